"""Ctrl-C and SIGTERM on the command line, which end the process within ten seconds."""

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
from pathlib import Path

from hydroplan_base import WRITING, AbandonedError, Stop

SIGNALS = (signal.SIGINT, signal.SIGTERM)
EXIT_SECONDS = 8.5  # after the signal, when the process is ended wherever it is
TICK_SECONDS = 0.1


@dataclass
class _State:
    """What is known of signals. They belong to the process, and so does this."""

    handled: bool = False
    received_at: float | None = None
    answered: bool = False
    raised: bool = False
    lost: type[BaseException] | None = None  # an interruption to raise again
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
        if os.name == "posix":
            stack.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, _abandon_if_overdue))
            stack.callback(signal.setitimer, signal.ITIMER_REAL, 0)
            stack.enter_context(_keeping_lost_interruptions())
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
                os.kill(os.getpid(), signal.SIGTERM)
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
        raise KeyboardInterrupt
    _state.stop.request(_state.received_at)
    _state.announce()
    if os.name == "posix":
        signal.setitimer(signal.ITIMER_REAL, TICK_SECONDS, TICK_SECONDS)


def _abandon_if_overdue(*_: object) -> None:
    if lost := _state.lost:
        _state.lost = None
        raise lost
    if _state.stop is not None and _state.stop.overdue:
        _state.stop.allow(math.inf)  # once is enough: what follows is the cleaning up
        raise AbandonedError


@contextmanager
def _keeping_lost_interruptions() -> Iterator[None]:
    """Raise again an interruption within a finalizer, which Python only prints."""
    before = sys.unraisablehook

    def keep(unraisable: "sys.UnraisableHookArgs") -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, TICK_SECONDS, TICK_SECONDS)
            _state.lost = unraisable.exc_type
        else:
            before(unraisable)

    sys.unraisablehook = keep
    try:
        yield
    finally:
        sys.unraisablehook = before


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
