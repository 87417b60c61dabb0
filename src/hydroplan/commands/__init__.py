"""The commands. Each is a module with a schema `Config` and a function `run(config, context)`."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from forecast.control import Progress, Stop, silent
from hydroplan.output.blocks import Block


@dataclass(frozen=True)
class Context:
    """What a command may ask of whoever runs it. Within `stoppable()`, it can be told to finish."""

    progress: Progress = silent
    stoppable: Callable[[], AbstractContextManager[Stop]] = lambda: nullcontext(Stop())
    interactive: bool = False


@dataclass(frozen=True)
class Outcome:
    """`value` is for Python callers. The terminal shows the summary; the report adds the details."""

    value: Any
    title: str
    summary: Sequence[Block]
    files: Callable[[], dict[str, bytes]]
    details: Callable[[], Sequence[Block]] | None
    converged: bool = True
    folder: Path | None = None  # where the files went
    finished: Path | None = None  # whose progress for `resume=` can go, once the files are written
