"""How the command line ends: with a status, and within ten seconds of Ctrl-C or SIGTERM.

A signal sets a flag, which long loops check. A watchdog ends the process if they are too slow.
"""

import math
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path

from hydroplan.base import TICK_SECONDS, WRITING, AbandonedError, Stop

# On Windows, Ctrl-Break stands in for SIGTERM, which no process can catch there.
SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
EXIT_SECONDS = 8.5  # after the signal, when the process is ended wherever it is


class Status(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    STOPPED = 3


def complain(error: Exception, status: Status) -> Status:
    print(f"Error: {error}", file=sys.stderr)
    return status


@dataclass
class _State:
    """What is known of signals. They belong to the process, and so does this."""

    handled: bool = False
    received_at: float | None = None
    answered: bool = False
    raised: bool = False
    whole_run: Stop = field(default_factory=Stop)
    stop: Stop | None = None
    announce: Callable[[], None] = field(default=lambda: None)


_state = _State()


def interrupted() -> bool:
    return _state.answered


@contextmanager
def handling_signals(status: int) -> Iterator[None]:
    """Handle SIGINT and SIGTERM.

    Both raise KeyboardInterrupt, but within `stopping_gently`. A forced exit has this `status`.
    """
    global _state
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    _state = _State(handled=True)
    with ExitStack() as stack:
        for number in SIGNALS:
            stack.callback(signal.signal, number, signal.signal(number, _answer))
        stack.enter_context(_state.whole_run.watched())
        stack.enter_context(_watchdog(status))
        try:
            yield
        except Exception:
            if _state.raised:  # some libraries turn a KeyboardInterrupt into an error of their own
                raise KeyboardInterrupt from None
            raise
        finally:
            _state = _State()


@contextmanager
def stopping_gently(announce: Callable[[], None]) -> Iterator[Stop]:
    """Let the first signal ask for the best result so far. The second ends the run at once."""
    stop = Stop()
    if _state.answered:
        stop.request(_state.received_at)
    if _state.handled:
        _state.stop, _state.announce = stop, announce
    try:
        with stop.watched():
            yield stop
    finally:
        _state.stop = None


@contextmanager
def telling_the_jobs(notice: Path) -> Iterator[None]:
    """Pass a signal on to a sweep's jobs in other processes, by the file `notice`, and wait for them."""
    with stopping_gently(notice.touch) as stop:
        stop.allow(math.inf)
        try:
            yield
        except Exception:
            if not interrupted():  # Ctrl-C ends a process that has had no job yet, and joblib reports that
                raise
    if interrupted():
        raise KeyboardInterrupt


@contextmanager
def heeding(notice: Path, status: int) -> Iterator[None]:
    """Let a job in a process of its own take the file `notice` for a signal."""
    if _state.handled or threading.current_thread() is not threading.main_thread():
        _state.stop = None
        yield
        return
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(TICK_SECONDS) and _state.received_at is None:
            if notice.exists():
                signal.raise_signal(signal.SIGTERM)  # on Windows, `os.kill` would end the process at once
                return

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # between jobs, where its death would end the others
    thread = threading.Thread(target=watch, daemon=True)
    with suppress(KeyboardInterrupt), handling_signals(status):
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()


def _answer(*_: object) -> None:
    first, _state.answered = not _state.answered, True
    _state.received_at = _state.received_at or time.time()
    if not first or _state.stop is None:
        _state.stop, _state.raised = None, True
        _state.whole_run.request(_state.received_at)  # since Python drops an exception within a finalizer
        raise KeyboardInterrupt
    _state.stop.request(_state.received_at)
    _state.announce()
    if _state.stop.is_unchecked:
        raise AbandonedError


@contextmanager
def _watchdog(status: int) -> Iterator[None]:
    """Force the exit where a signal gets no answer in time.

    Python runs a handler only once a library's compiled code returns, but it tells a socket at once.
    """
    reader, writer = socket.socketpair()
    ended, state = threading.Event(), _state

    def watch() -> None:
        while numbers := reader.recv(64):  # until the writer is closed
            if set(numbers) & set(SIGNALS):
                state.received_at = state.received_at or time.time()
                if not ended.wait(EXIT_SECONDS):
                    _exit_at_once(status)
                return

    thread = threading.Thread(target=watch, daemon=True)
    with reader:
        writer.setblocking(False)
        before = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            signal.set_wakeup_fd(before)
            writer.shutdown(socket.SHUT_WR)
            writer.close()
            thread.join()


def _exit_at_once(status: int) -> None:
    with WRITING:
        for worker in multiprocessing.active_children():
            worker.kill()
        print("Stopped.", file=sys.__stderr__, flush=True)
        os._exit(status)
