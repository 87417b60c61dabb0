"""From the keys `workers` and `cluster` to workers."""

from importlib.util import find_spec

from hydroplan.keys.shared import PlanningKeys
from hydroplan_base.errors import InputError
from optimize.engine.parallel.workers import Workers, local_workers


def started_workers(keys: PlanningKeys) -> Workers:
    if keys.cluster is None:
        return local_workers(keys.workers)
    if keys.workers is not None:
        raise InputError("cluster= uses all the cluster's workers. Remove workers=.")
    if find_spec("distributed") is None:
        raise InputError('cluster= needs Dask. Install the extra, in a clone with pip install ".[cluster]".')
    from optimize.engine.parallel.cluster import Cluster

    return Cluster(keys.cluster)
