"""Where tasks run: in this process, or in a process per core."""

import signal
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, Self, TypeVar

from loky import ProcessPoolExecutor, cpu_count

T = TypeVar("T")

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Workers(ABC):
    """Numbered workers. A task names its worker, so that it finds what earlier tasks left there."""

    count: int

    @abstractmethod
    def submit(self, worker: int, function: Callable[..., T], *arguments: Any) -> Future[T]: ...

    @abstractmethod
    def close(self, at_once: bool) -> None: ...

    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        """Yield each task's number and result as it ends. A task is made only when a worker is free."""
        waiting = enumerate(tasks)
        running: dict[Future[T], tuple[int, int]] = {}
        free = list(range(self.count))
        while True:
            for worker, (number, arguments) in zip(free, waiting, strict=False):
                running[self.submit(worker, function, *arguments)] = worker, number
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done.pop()
            worker, number = running.pop(done)
            free = [worker]
            yield number, done.result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.close(at_once=failure is not None)


class InProcess(Workers):
    count = 1

    def submit(self, worker: int, function: Callable[..., T], *arguments: Any) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(function(*arguments))
        return future

    def close(self, at_once: bool) -> None:
        pass


class Processes(Workers):
    """Spawned processes, which need no main guard in the user's script."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._executors = [
            ProcessPoolExecutor(max_workers=1, initializer=_leave_interrupts_to_the_parent, env=_ONE_THREAD)
            for _ in range(count)
        ]
        for executor in self._executors:
            executor.submit(_load_the_solver)

    def submit(self, worker: int, function: Callable[..., T], *arguments: Any) -> Future[T]:
        return self._executors[worker].submit(function, *arguments)

    def close(self, at_once: bool) -> None:
        for executor in self._executors:
            executor.shutdown(wait=True, kill_workers=at_once)


def local_workers(count: int | None) -> Workers:
    """By default, one for each core that this process may use."""
    count = count or cpu_count()
    return InProcess() if count == 1 else Processes(count)


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _load_the_solver() -> None:
    """Start up while the parent is still building its model."""
    import optimize.engine.recourse  # noqa: F401
