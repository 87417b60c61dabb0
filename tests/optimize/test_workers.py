import os
import signal
import time
from pathlib import Path

import pytest

from hydroplan.base import SolverError
from optimize.engine.workers import Cached, Processes, Sender, WorkerLostError, forget


class Counter(Cached):
    def __init__(self, model=None):
        self.calls, self.model = 0, model

    def count(self):
        self.calls += 1
        return self.calls

    def grow(self):
        self.model = b"1" * 350_000_000
        time.sleep(1.1)  # loky looks at a worker's size once a second
        return self.count()


def test_a_resident_travels_once_and_leaves_with_its_original():
    sender, model = Sender(), Counter()
    share = Counter(model)
    first, second = (sender.pickled(Counter.count, (share,)) for _ in range(2))
    assert (len(first.new), len(second.new), first(), second(), share.calls) == (2, 0, 1, 2, 0)
    share = Counter(model)
    third = sender.pickled(Counter.count, (share,))
    assert (len(third.new), len(third.alive), third()) == (1, 2, 1)
    forget([sender.name])
    with pytest.raises(WorkerLostError):
        sender.pickled(Counter.count, (share,))()


def test_a_worker_that_grows_keeps_what_it_holds():
    share = Counter()
    with Processes(1) as workers:
        calls = [dict(workers.map(method, [(share,)]))[0] for method in (Counter.grow, Counter.count)]
    assert calls == [1, 2]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_lost_worker_costs_only_its_own_task(caplog):
    with Processes(2) as workers:
        first = dict(workers.map(os.getpid, [(), ()]))
        os.kill(first[0], signal.SIGKILL)
        second = dict(workers.map(os.getpid, [(), ()]))
        assert second[0] != first[0]
        assert second[1] == first[1]
        assert caplog.text.count("A worker was lost") == 1
        with pytest.raises(FileNotFoundError):  # a task's own error is no loss
            dict(workers.map(Path.read_text, [(Path("nowhere"),)]))
        with pytest.raises(SolverError, match="3 workers in turn"):
            dict(workers.map(os._exit, [(1,)]))
