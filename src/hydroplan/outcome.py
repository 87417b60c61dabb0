"""What a command gets from whoever runs it, and what it gives back."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydroplan.catalogue import COMMANDS
from hydroplan.output.blocks import Block, Heading, Plot
from hydroplan_base import Progress, Stop, silent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Context:
    """What a command may ask of whoever runs it. Within `stoppable()`, it can be told to finish."""

    progress: Progress = silent
    stoppable: Callable[[], AbstractContextManager[Stop]] = lambda: nullcontext(Stop())
    interactive: bool = False


@dataclass(frozen=True)
class Outcome:
    """What a command's run gives. `value` is for Python callers, and the terminal shows the summary."""

    value: Any
    title: str
    summary: Sequence[Block]
    files: Callable[[], dict[str, bytes]]
    plotted: tuple[Any, ...] | None  # the arguments of `details` in its report.py; None for no report
    converged: bool = True
    folder: Path | None = None  # where the files went
    finished: Path | None = None  # whose progress for `resume=` can go, once the files are written


@dataclass(frozen=True)
class Report:
    """A run's report, as a page, in a notebook or as figures. Each loads Matplotlib, which is slow."""

    command: str
    title: str
    summary: Sequence[Block]
    plotted: tuple[Any, ...]
    warnings: Sequence[str]

    def details(self) -> list[Block]:
        return COMMANDS[self.command].module("report").details(*self.plotted)

    def page(self) -> bytes:
        from hydroplan.report.page import page_bytes

        # What the summary and the details have before their first headings leads the page.
        (told, explained), (shown, further) = (
            _at_first_heading(self.summary),
            _at_first_heading(self.details()),
        )
        return page_bytes(self.title, [*told, *shown, *explained, *further], self.warnings)

    def html(self) -> str:
        from hydroplan.report.page import summary_html

        return summary_html(self.title, self.summary, self.warnings)

    def figures(self) -> dict[str, "Figure"]:
        from hydroplan.report.page import drawn

        return {block.name: drawn(block) for block in self.details() if isinstance(block, Plot)}


def _at_first_heading(blocks: Sequence[Block]) -> tuple[Sequence[Block], Sequence[Block]]:
    place = next((n for n, block in enumerate(blocks) if isinstance(block, Heading)), len(blocks))
    return blocks[:place], blocks[place:]
