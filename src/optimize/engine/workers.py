"""Where tasks run: in this process, or on workers that may be lost and replaced.

A task travels as bytes, in which a model or a chunk of the scenarios is sent to each worker only once.
"""

import io
import logging
import os
import pickle
import signal
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from multiprocessing import resource_tracker
from typing import Any, Literal, NamedTuple, Self, TypeAlias, TypeVar
from uuid import uuid4
from weakref import WeakKeyDictionary

import cloudpickle
from loky import ProcessPoolExecutor, cpu_count
from threadpoolctl import ThreadpoolController

from hydroplan.base import (
    TICK_SECONDS,
    Progress,
    SolverError,
    Stop,
    abandon_if_overdue,
    follow_the_parent,
    limits,
    silent,
)

# On a worker: the objects that it holds, for each sender.
_cache: dict[str, dict[str, Any]] = {}

log = logging.getLogger(__name__)
T = TypeVar("T")
ATTEMPTS = 3  # of one task
WATCH_SECONDS = 1.0
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# loky takes a worker that has grown by 300 MB for leaking, and replaces it. Ours would lose its bases.
_MAY_GROW = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}


BackendName: TypeAlias = Literal["interior", "highs"]


class Backend(NamedTuple):
    """What solves the batches of linear programs in this process, and on how many threads."""

    name: BackendName = "interior"
    threads: int = 1

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """A task takes the name along to its worker."""
        token = _backend.set(self)
        try:
            with blas_threads(1):  # they spin between calls, and would take the cores from ours
                yield
        finally:
            _backend.reset(token)


_backend: ContextVar[Backend | None] = ContextVar("backend", default=None)


def current_backend() -> Backend:
    return _backend.get() or Backend()


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """A block in which NumPy's and SciPy's linear algebra has so many threads."""
    return _libraries().limit(limits=count, user_api="blas")


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # it has a BLAS of its own, which must be loaded to be found

    return ThreadpoolController()


def pieces_for_threads(count: int, most: int) -> list[tuple[int, int]]:
    """The starts and ends of nearly equal pieces of at most `most` items, as many for each thread."""
    threads = current_backend().threads
    pieces = min(threads * -(-count // (threads * most)), count)
    return list(pairwise(count * piece // pieces for piece in range(pieces + 1)))


def on_threads(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """The tasks' results in order, from the backend's threads. Only code without the GIL gains by them."""
    if (count := current_backend().threads) == 1 or len(tasks) == 1:
        results = []
        for task in tasks:
            abandon_if_overdue()
            results.append(task())
        return results
    stops, pool = [Stop() for _ in tasks], _threads(count, os.getpid())
    futures = [pool.submit(_watching, stop, task) for stop, task in zip(stops, tasks, strict=True)]
    try:
        while True:  # ends with the tasks
            abandon_if_overdue()
            if not wait(futures, TICK_SECONDS).not_done:
                return [future.result() for future in futures]
    finally:
        for future, stop in zip(futures, stops, strict=True):
            future.cancel()
            stop.allow(0)
            stop.request()


def _watching(stop: Stop, task: Callable[[], T]) -> T:
    with stop.watched():
        return task()


@cache
def _threads(count: int, process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, so it needs its own."""
    return ThreadPoolExecutor(count)


class Cached:
    """An object that a worker keeps its copy of, for as long as the original lives.

    The copy may gather state, such as bases, but must work without it: a new worker gets a fresh one.
    """


class WorkerLostError(Exception):
    """A worker has died, or no longer holds what it was sent."""


@dataclass(frozen=True)
class PickledTask:
    sender: str
    alive: frozenset[str]
    new: dict[str, bytes]
    task: bytes
    backend: BackendName

    def __call__(self) -> Any:
        held = _cache.setdefault(self.sender, {})
        for key in held.keys() - self.alive:
            del held[key]
        if self.alive - held.keys() - self.new.keys():
            raise WorkerLostError

        class Reader(pickle.Unpickler):
            def persistent_load(self, key: str) -> Any:
                return held[key]

        for key, content in self.new.items():
            held[key] = Reader(io.BytesIO(content)).load()
        function, arguments = Reader(io.BytesIO(self.task)).load()
        with Backend(self.backend).in_use():
            return function(*arguments)


class Sender:
    """Knows what one worker holds."""

    def __init__(self) -> None:
        self.name = uuid4().hex
        self._keys: WeakKeyDictionary[Cached, str] = WeakKeyDictionary()

    def pickled(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> PickledTask:
        new: dict[str, bytes] = {}
        task = _Writer((function, arguments), self._keys, new).written()
        return PickledTask(self.name, frozenset(self._keys.values()), new, task, current_backend().name)


class _Writer(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes a key for each `Cached` inside `whole`, and adds to `new` those that have none yet.

    cloudpickle also takes a function from the user's script or notebook.
    """

    def __init__(self, whole: Any, keys: WeakKeyDictionary[Cached, str], new: dict[str, bytes]) -> None:
        self.buffer, self.whole, self.keys, self.new = io.BytesIO(), whole, keys, new
        super().__init__(self.buffer, pickle.HIGHEST_PROTOCOL)

    def written(self) -> bytes:
        self.dump(self.whole)
        return self.buffer.getvalue()

    def persistent_id(self, part: Any) -> str | None:
        if not isinstance(part, Cached) or part is self.whole:
            return None
        if part not in self.keys:
            content = _Writer(part, self.keys, self.new).written()
            self.keys[part] = uuid4().hex
            self.new[self.keys[part]] = content
        return self.keys[part]


def is_worker() -> bool:
    """Whether this process runs tasks for another."""
    return bool(_cache)


def forget(senders: list[str]) -> None:
    """Empty these senders' cache, on a worker that outlives the run."""
    for sender in senders:
        _cache.pop(sender, None)


class Workers(ABC):
    count: int
    is_local = True  # whether they share this machine's cores

    @abstractmethod
    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        """Yield each task's number and result as it ends. A task is made only when a worker is free.

        The first tasks go to the workers in order, so that each finds what it cached in the call before.
        """

    @abstractmethod
    def close(self, at_once: bool) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.close(at_once=failure is not None)


class InProcess(Workers):
    count = 1

    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        return enumerate(function(*arguments) for arguments in tasks)

    def close(self, at_once: bool) -> None:
        pass


@dataclass(frozen=True)
class Work:
    """Where a long job runs, what stops it, and where it tells of its progress."""

    workers: Workers = field(default_factory=InProcess)
    stop: Stop = field(default_factory=Stop)
    progress: Progress = silent

    def telling(self, job: str) -> Self:
        """The same, whose steps are told as parts of this job."""
        return replace(self, progress=lambda step: self.progress(f"{job}: {step}"))


class _Running(NamedTuple):
    worker: int
    number: int
    arguments: tuple[Any, ...]
    attempt: int


class Remote(Workers):
    """Workers in other processes. One that is lost is replaced, and only its task is run again."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.busy = False  # also once a `map` is abandoned, whose tasks run on
        self.senders = [Sender() for _ in range(count)]

    @abstractmethod
    def submit(self, worker: int, pickled: PickledTask) -> Future[Any]: ...

    @abstractmethod
    def replace(self, worker: int) -> None: ...

    def missing(self) -> set[int]:
        """Workers that are gone or stuck, though their tasks have not failed."""
        return set()

    def result(self, future: Future[T]) -> T:
        if not future.done():
            future.cancel()
            raise WorkerLostError
        return future.result()

    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        waiting = enumerate(tasks)
        running: dict[Future[T], _Running] = {}

        def begin(task: _Running) -> None:
            pickled = self.senders[task.worker].pickled(function, task.arguments)
            running[self.submit(task.worker, pickled)] = task

        self.busy = True
        for worker, (number, arguments) in zip(range(self.count), waiting, strict=False):
            begin(_Running(worker, number, arguments, 1))
        while running:
            done = _first_done(running)
            missing = set() if done else self.missing()
            for future, task in list(running.items()):
                if future not in done and task.worker not in missing:
                    continue
                del running[future]
                try:
                    answer = self.result(future)
                except (BrokenExecutor, WorkerLostError):
                    begin(self._again(task))
                    continue
                if following := next(waiting, None):
                    begin(_Running(task.worker, *following, 1))
                yield task.number, answer
        self.busy = False

    def _again(self, task: _Running) -> _Running:
        if task.attempt == ATTEMPTS:
            raise SolverError(
                f"{ATTEMPTS} workers in turn were lost on the same task. If memory ran out, use fewer "
                "workers, or give each more memory."
            )
        log.warning("A worker was lost. Another takes over its task.")
        self.replace(task.worker)
        self.senders[task.worker] = Sender()
        return task._replace(attempt=task.attempt + 1)


def _first_done(futures: Iterable[Future[T]]) -> set[Future[T]]:
    """Those that end first, or none if it is time to look for missing workers."""
    for _ in range(round(WATCH_SECONDS / TICK_SECONDS)):
        abandon_if_overdue()
        if done := wait(futures, TICK_SECONDS, FIRST_COMPLETED).done:
            break
    return done


class Processes(Remote):
    """Spawned processes, which need no main guard in the user's script."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._executors = [_spawned() for _ in range(count)]

    def submit(self, worker: int, pickled: PickledTask) -> Future[Any]:
        try:
            return self._executors[worker].submit(pickled)
        except BrokenExecutor as error:  # it died while idle
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def replace(self, worker: int) -> None:
        self._executors[worker].shutdown(wait=True, kill_workers=True)
        self._executors[worker] = _spawned()

    def close(self, at_once: bool) -> None:
        for executor in self._executors:
            executor.shutdown(wait=True, kill_workers=at_once or self.busy)


def local_workers(count: int | None) -> Workers:
    """Workers on this machine: by default, one for each core that this process may use."""
    limits.WORKERS.check(count or 0, f"workers={count}")
    count = count or cpu_count()
    return InProcess() if count == 1 else Processes(count)


def _spawned() -> ProcessPoolExecutor:
    executor = ProcessPoolExecutor(
        1, initializer=follow_the_parent, initargs=(os.getpid(),), env=_ONE_THREAD | _MAY_GROW
    )
    with _signals_held():
        executor.submit(__import__, "optimize.engine.lp")  # while the parent builds its model
    return executor


@contextmanager
def _signals_held() -> Iterator[None]:
    """A worker inherits the hold, so that Ctrl-C in a terminal does not reach it while it starts."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # which would lift the hold
    before = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
