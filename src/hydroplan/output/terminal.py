"""Progress and notes on standard error, the summary on standard output, and Ctrl-C."""

import logging
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from rich.console import Console, RenderableType
from rich.status import Status
from rich.text import Text

from forecast.control import Stop

PACKAGES = ("forecast", "optimize", "hydroplan")
LOG_INTERVAL_SECONDS = 10  # between lines of progress, where they cannot overwrite each other


class Terminal(logging.Handler):
    """Within a `with` block, it shows what our packages log."""

    def __init__(self) -> None:
        super().__init__()
        self.interrupted = False
        self._errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._status = Status("", console=self._errors)
        self._last_line = time.monotonic()

    def __enter__(self) -> Self:
        for logger in map(logging.getLogger, PACKAGES):
            logger.addHandler(self)
            logger.setLevel(logging.INFO)
        return self

    def __exit__(self, *_: object) -> None:
        self._status.stop()
        for logger in map(logging.getLogger, PACKAGES):
            logger.removeHandler(self)
            logger.setLevel(logging.NOTSET)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._errors.print(f"Warning: {record.getMessage()}", style="yellow")
        else:
            self._errors.print(record.getMessage())

    def progress(self, step: str) -> None:
        if self._errors.is_terminal:
            self._status.update(Text(step))
            self._status.start()
        elif time.monotonic() - self._last_line > LOG_INTERVAL_SECONDS:
            self._errors.print(f"{step} ...")
            self._last_line = time.monotonic()

    @contextmanager
    def stopping_gently(self) -> Iterator[Stop]:
        """The first Ctrl-C asks for the best result so far. The second ends the run at once."""
        stop = Stop()
        if threading.current_thread() is not threading.main_thread():
            yield stop
            return

        def request(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True
            stop.request()
            self._errors.print("Finishing with the best result so far. Press Ctrl-C again to quit at once.")

        before = {number: signal.signal(number, request) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield stop
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def show(self, summary: Sequence[RenderableType], folder: str | Path | None) -> None:
        console = Console(markup=False, highlight=False, emoji=False)
        if not console.is_terminal:
            console.width = 110
        for part in [*summary, *([f"The files are in {folder}"] if folder else [])]:
            console.print(part, soft_wrap=isinstance(part, str))
