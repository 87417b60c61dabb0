"""What a run says: its progress and warnings on standard error, and its summary on standard output."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import rich.table
from rich import box
from rich.console import Console
from rich.status import Status
from rich.text import Text

from hydroplan.base import PACKAGES
from hydroplan.commands.execution import handled_by
from hydroplan.reports.blocks import Block, Heading, TextTable

LOG_INTERVAL_SECONDS = 10  # between lines of progress, where they cannot overwrite each other


class Terminal(logging.Handler):
    """The progress, log and summary of one job."""

    def __init__(self) -> None:
        super().__init__()
        self._errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._status = Status("", console=self._errors)
        self._last_line = time.monotonic()
        self._said: set[str] = set()

    @contextmanager
    def showing_the_log(self) -> Iterator[None]:
        for package in PACKAGES:
            logging.getLogger(package).setLevel(logging.INFO)
        try:
            with handled_by(self):
                yield
        finally:
            self._status.stop()
            for package in PACKAGES:
                logging.getLogger(package).setLevel(logging.NOTSET)

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() in self._said:
            return
        self._said.add(record.getMessage())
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

    def announce_stop(self) -> None:
        self._errors.print("Finishing with the best result so far. Press Ctrl-C again to quit at once.")

    def show(self, title: str, summary: Sequence[Block], folder: Path | None) -> None:
        console = Console(markup=False, highlight=False, emoji=False)
        if not console.is_terminal:
            console.width = 120
        blocks: list[Block] = [Heading(title), *summary]
        if folder:
            report = " and report.html" if (folder / "report.html").exists() else ""
            blocks.append(f"The files{report} are in {folder}")
        for block in blocks:
            if isinstance(block, TextTable):
                console.print(_rich_table(block), crop=False)
            elif isinstance(block, Heading):
                console.print(f"\n{block.text}", style="bold", soft_wrap=True)
            else:
                console.print(block, soft_wrap=True)


def _rich_table(table: TextTable) -> rich.table.Table:
    shown = rich.table.Table(box=box.SIMPLE_HEAD)
    for position, name in enumerate(table.header):
        numbers = position >= table.text_columns
        words = " ".join([name, *(row[position] for row in table.rows)]).split()
        longest = None if numbers else max(map(len, words), default=0)
        shown.add_column(name, justify="right" if numbers else "left", no_wrap=numbers, min_width=longest)
    for row in table.rows:
        shown.add_row(*row)
    return shown
