"""Text and HTML as rows of cells, with no thought yet for what they mean."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import lxml.html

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
    """A row for each row of its tables, and for each heading, since that may hold the unit."""
    if "</table" not in text.lower():
        raise InputError(f"{path}: it has no whole table, so it may be cut short. Get the file again.")
    page = lxml.html.fromstring(f"<html>{text}")
    for line_break in page.iter("br"):
        line_break.text = " "
    grid: list[list[str]] = []
    for row in page.xpath(
        "//tr | //caption | //*[self::h1 or self::h2 or self::h3 or self::p][not(ancestor::tr)]"
    ):
        grid.append([])
        for cell in row.xpath("td | th") if row.tag == "tr" else [row]:
            span = re.fullmatch(r"[1-9]\d?", cell.get("colspan", ""))
            grid[-1] += [" ".join(cell.text_content().split()), *[""] * (int(span[0]) - 1 if span else 0)]
        limits.COLUMNS.check(len(grid[-1]), path)
    return Sheet(partial(filled_rows, grid))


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


def filled_rows(grid: Iterable[list[Any]]) -> Iterator[Row]:
    return (Row(number, cells) for number, cells in enumerate(grid, 1) if cells.count("") < len(cells))
