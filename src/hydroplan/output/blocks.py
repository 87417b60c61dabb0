"""What summaries and reports are made of. A plain string is a paragraph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Table:
    """The first `text_columns` are aligned left, and the rest, which hold numbers, right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


@dataclass(frozen=True)
class Plot:
    """A plot, whose `name` is its key among a result's figures."""

    name: str
    caption: str
    draw: Callable[["Figure"], None]
    height_inches: float = 3.2


Block: TypeAlias = str | Heading | Table | Plot
