"""Dask pauses a worker that is short of memory, and then gives it no task. All is on 127.0.0.1."""

import pytest
from distributed import LocalCluster, get_worker
from distributed.core import Status

from hydroplan.base import SolverError
from optimize.engine import cluster as module
from optimize.engine.cluster import Cluster
from tests.hydroplan.test_faults import until

pytestmark = pytest.mark.slow


@pytest.fixture
def dask(monkeypatch):
    """Two workers in this process. Without a memory limit, nothing but the test pauses or resumes them."""
    monkeypatch.setattr(module, "PAUSE_SECONDS", 0, raising=False)
    monkeypatch.setattr(module, "WORKER_SECONDS", 0.5)
    monkeypatch.setattr("optimize.engine.workers.WATCH_SECONDS", 0.1)
    private = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    private |= {"worker_dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, memory_limit=0, **private) as local:
        yield local


@pytest.fixture(autouse=True)
def no_endless_wait(monkeypatch):
    missing, calls = Cluster.missing, []

    def counted(workers):
        calls.append(None)
        assert len(calls) < 200, "It hangs."
        return missing(workers)

    monkeypatch.setattr(Cluster, "missing", counted)


def pause(dask, number):
    worker = dask.workers[number]
    worker.loop.add_callback(setattr, worker, "status", Status.paused)
    until(lambda: dask.scheduler.workers[worker.address].status == Status.paused)


def worker_name():
    return get_worker().name


def names(workers):
    return {name for _, name in workers.map(worker_name, [()] * 4)}


def test_the_others_take_over(dask, caplog):
    with Cluster(dask.scheduler_address) as workers:
        assert names(workers) == {0, 1}
        pause(dask, 0)
        assert names(workers) == {1}
    assert "is paused" in caplog.text
    with Cluster(dask.scheduler_address) as workers:
        assert (workers.count, names(workers)) == (1, {1})


def test_the_run_ends_when_all_are_paused(dask):
    with Cluster(dask.scheduler_address) as workers:
        pause(dask, 0)
        pause(dask, 1)
        with pytest.raises(SolverError, match="paused for lack of memory"):
            names(workers)
    with pytest.raises(SolverError, match="--memory-limit"):
        Cluster(dask.scheduler_address)
