"""How long work tells of its progress and is told to stop, and how our processes start."""

import atexit
import gc
import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.metadata import version
from typing import Self

Progress = Callable[[str], None]
# The seconds after a request to stop by which the running step, the result, and its files must be done.
STEP_SECONDS, RESULT_SECONDS, FILES_SECONDS = 1.0, 5.0, 7.5

TICK_SECONDS = 0.1  # between looks at a stop, while we wait
WATCH_SECONDS = 1.0
COLLECTION_THRESHOLD = 100_000  # new objects


class AbandonedError(KeyboardInterrupt):
    """A step is given up after a request to stop."""


def silent(_: str) -> None:
    pass


@dataclass
class Stop:
    """Tells every loop to return its best result: at a time since the epoch, or on request."""

    deadline: float = math.inf
    requested_at: float = math.inf
    allowed: float = STEP_SECONDS  # from the request until the running step is abandoned
    is_unchecked: bool = False  # whether the running step never looks at the request

    def request(self, at: float | None = None) -> None:
        self.deadline, self.requested_at = 0.0, min(at or time.time(), self.requested_at)

    @contextmanager
    def watched(self) -> Iterator[Self]:
        """Let `abandon_if_overdue` go by this stop."""
        token = _watched.set(self)
        try:
            yield self
        finally:
            _watched.reset(token)

    def allow(self, seconds: float) -> None:
        self.allowed = seconds

    def check(self) -> None:
        """Call it before a long step, so that none begins after a request."""
        if self.requested:
            raise AbandonedError

    @contextmanager
    def unchecked(self) -> Iterator[None]:
        """A block in a library that has no checks of ours, which the signal itself therefore abandons."""
        self.is_unchecked = True
        try:
            self.check()
            yield
        finally:
            self.is_unchecked = False

    @contextmanager
    def abandonable(self) -> Iterator[None]:
        """A block that may end anywhere after a request. What follows it makes a result of what there is."""
        with suppress(AbandonedError):
            yield
        if self.requested:
            self.allow(RESULT_SECONDS)

    @property
    def requested(self) -> bool:
        return self.requested_at < math.inf

    @property
    def seconds_allowed(self) -> float:
        """The seconds that are left before the running step is abandoned."""
        return max(self.requested_at + self.allowed - time.time(), 0.0)

    @property
    def overdue(self) -> bool:
        return self.seconds_allowed == 0

    def within(self, seconds: float | None) -> None:
        if seconds is not None:
            self.deadline = min(self.deadline, time.time() + seconds)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.time(), 0.0)

    @property
    def due(self) -> bool:
        return self.seconds_left == 0


_watched: ContextVar[Stop | None] = ContextVar("watched", default=None)


def abandon_if_overdue() -> None:
    """Give up the running step if a request to stop allows it no more time. Long loops call it often."""
    if (stop := _watched.get()) is not None and stop.overdue:
        stop.allow(math.inf)  # once is enough: what follows is the cleaning up
        raise AbandonedError


def collect_garbage_seldom() -> None:
    """For a process of our own. Python would spend seconds on the libraries' objects, loading and exiting."""
    gc.set_threshold(COLLECTION_THRESHOLD)
    atexit.register(gc.freeze)


def follow_the_parent(parent: int) -> None:
    """Leave signals to the parent process, and end when it is killed."""
    collect_garbage_seldom()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()
        # A worker starts none itself. Otherwise Pyomo's lock is reported as leaked when the worker is killed.
        multiprocessing.set_start_method("fork", force=True)


def installed_version() -> str:
    return version("hydroplan")
