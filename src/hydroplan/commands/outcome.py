"""What a command gets from whoever runs it, and what it gives back."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import pandas as pd

from hydroplan.base import Progress, Stop, silent
from hydroplan.reports.blocks import Block, Heading, Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


T = TypeVar("T")


@dataclass(frozen=True)
class Context:
    """What a command may ask of whoever runs it. Within `stoppable()`, it can be told to finish."""

    progress: Progress = silent
    stoppable: Callable[[], AbstractContextManager[Stop]] = lambda: nullcontext(Stop())
    interactive: bool = False
    now: pd.Timestamp = field(default_factory=lambda: read_clock())


def read_clock() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


class Plots(NamedTuple):
    """A function in `reports/plots/`, and its arguments. It loads on first use, and Matplotlib with it."""

    function_at: str
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What a command's run gives. `value` is for Python callers, and the terminal shows the summary."""

    value: T
    title: str
    summary: Sequence[Block]
    files: Callable[[], dict[str, bytes]]
    plots: Plots | None = None  # None for no report
    converged: bool = True
    keys: dict[str, Any] | None = None  # for config.yaml, where the run has filled some in
    finished: Path | None = None  # whose progress for `resume=` can go, once the files are written
    folder: Path | None = None  # where the files went


@dataclass(frozen=True)
class Report:
    """A run's report, as a page, in a notebook or as figures. Each loads Matplotlib, which is slow."""

    title: str
    summary: Sequence[Block]
    plots: Plots
    warnings: Sequence[str]

    def details(self) -> list[Block]:
        return resolve_name(self.plots.function_at)(*self.plots.arguments)

    def page(self) -> bytes:
        from hydroplan.reports.plots.page import page_bytes

        # What the summary and the details have before their first headings leads the page.
        told, explained = _at_first_heading(self.summary)
        shown, further = _at_first_heading(self.details())
        return page_bytes(self.title, [*told, *shown, *explained, *further], self.warnings)

    def html(self) -> str:
        from hydroplan.reports.plots.page import summary_html

        return summary_html(self.title, self.summary, self.warnings)

    def figures(self) -> dict[str, "Figure"]:
        from hydroplan.reports.plots.page import drawn

        return {block.name: drawn(block) for block in self.details() if isinstance(block, Plot)}


def _at_first_heading(blocks: Sequence[Block]) -> tuple[Sequence[Block], Sequence[Block]]:
    place = next((n for n, block in enumerate(blocks) if isinstance(block, Heading)), len(blocks))
    return blocks[:place], blocks[place:]
