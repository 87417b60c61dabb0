"""The workers that the keys ask for."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from hydroplan.keys.shared import PlanningKeys
from hydroplan.outcome import Context
from hydroplan_base import InputError
from optimize.engine import Work, Workers, local_workers


@contextmanager
def started_work(keys: PlanningKeys, context: Context) -> Iterator[Work]:
    """The long part of a run, which can be stopped, on the workers that the keys ask for."""
    with _workers(keys) as workers, context.stoppable() as stop:
        yield Work(workers, stop, context.progress)


def _workers(keys: PlanningKeys) -> Workers:
    if keys.cluster is None:
        return local_workers(keys.workers)
    if keys.workers is not None:
        raise InputError("cluster= uses all the cluster's workers. Remove workers=.")
    if find_spec("distributed") is None:
        raise InputError('cluster= needs Dask. Install the extra, in a clone with pip install ".[cluster]".')
    from optimize.engine.parallel.cluster import Cluster

    return Cluster(keys.cluster)
