"""Text and HTML as rows of cells, with no thought yet for what they mean."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from html.parser import HTMLParser
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from hydroplan_base import InputError, limits

Cell: TypeAlias = str | float

# The rarest first: a file with semicolons may well have commas too.
SEPARATORS = ("\t", ";", "|", ",", "  ", " ")


class Row(NamedTuple):
    """A row's cells, and its number in the file."""

    number: int
    cells: list[Cell]


@dataclass(frozen=True)
class Sheet:
    """A grid of cells, from a workbook, from HTML or from text.

    `rows` leaves out empty rows. A workbook's sheet has a `name`, and text has a `separator`.
    """

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None
    hidden: bool = False
    row_word: str = "row"


def text_sheets(text: str, path: Path) -> list[Sheet]:
    """One for each way to split the lines."""
    lines = io.StringIO(text, newline=None).readlines()
    separators: tuple[str, ...] = SEPARATORS
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0])):
        separators, lines[0] = (declared[1],), "\n"
    return [
        Sheet(partial(_split, lines, mark, path), separator=mark, row_word="line")
        for mark in separators
        if mark in text
    ]


def html_sheet(text: str, path: Path) -> Sheet:
    if re.search("<table", text, re.IGNORECASE) and not re.search("</table", text, re.IGNORECASE):
        raise InputError(f"{path}: its table has no end, so the file was cut short. Get it again.")
    parser = _HtmlRows(path)
    try:
        parser.feed(text)
    except AssertionError:  # the parser's way to reject a declaration
        raise InputError(f"{path}: not valid HTML. Get the file again, or save it as CSV.") from None
    return Sheet(lambda: filled_rows([" ".join(cell.split()) for cell in row] for row in parser.rows))


def _split(lines: list[str], separator: str, path: Path) -> Iterator[Row]:
    if separator == "  ":
        yield from filled_rows(re.split(r" {2,}", line.strip()) for line in lines)
        return
    dialect: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True}
    reader, done = csv.reader(map(str.strip, lines) if separator == " " else lines, **dialect), 0
    try:
        for cells in reader:
            if reader.line_num > done + 1:  # a stray quote would swallow the lines below it
                list(csv.reader(lines[done : reader.line_num], strict=True, **dialect))
            if any(stripped := [cell.strip() for cell in cells]):
                yield Row(done + 1, stripped)  # type: ignore[arg-type]
            done = reader.line_num
    except csv.Error:
        raise InputError(f"{path}, line {done + 1}: a quote is never closed. Close or remove it.") from None


def filled_rows(grid: Iterator[list[Any]]) -> Iterator[Row]:
    return (Row(number, cells) for number, cells in enumerate(grid, 1) if any(cell != "" for cell in cells))


class _HtmlRows(HTMLParser):
    """A parser that collects the text of an HTML page's tables and titles, row by row."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.rows: list[list[str]] = [[]]
        self.cell: int | None = None  # the one that is open

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows += [[]] if self.rows[-1] else []
            self.cell = None
        elif tag in ("td", "th", "caption"):
            span = re.fullmatch(r"[1-9]\d?", dict(attrs).get("colspan") or "")
            self.cell = len(self.rows[-1])
            self.rows[-1] += [""] * (int(span[0]) if span else 1)
            limits.COLUMNS.check(len(self.rows[-1]), self.path)
        elif tag in ("h1", "h2", "h3", "p") and self.cell is None:  # a title may hold the unit
            self.rows.append([""])
            self.cell = 0
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "caption", "tr", "table"):
            self.cell = None

    def handle_data(self, data: str) -> None:
        if self.cell is not None:
            self.rows[-1][self.cell] += data
