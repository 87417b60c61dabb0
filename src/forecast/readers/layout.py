"""Find the table among a sheet's titles, notes and further tables."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecast import limits
from forecast.errors import InputError
from forecast.names import folded
from forecast.readers.dates import parse_clock, split_stamp
from forecast.readers.numbers import readings
from forecast.readers.settings import Reading
from forecast.readers.sheets import Cell, Row, Sheet
from forecast.readers.table import UNNAMED, Table, as_text, split_unit
from forecast.readers.units import is_unit

log = logging.getLogger(__name__)

HEAD_ROWS = 500  # within which a table must begin
_TOTALS = ("total", "totals", "totalt", "grandtotal", "sum", "summa", "summe", "mean", "average")
_WIDTH_AND_TYPE = re.compile(r"\d*[sdn]|[-=:]{2,}")  # a row of formats or rules under a header


class Start(NamedTuple):
    """Positions among a sheet's rows, and the column that every row of data fills."""

    header: int
    data: int
    column: int


@dataclass(frozen=True)
class Anchor:
    """How to know a table: by a header with one of these names, or else by a column of dates."""

    names: tuple[str, ...] = ()

    @property
    def wanted(self) -> str:
        if self.names:
            return f"a header with the column '{self.names[0]}', and further columns beside it"
        return "a header, and beside the values a column of dates such as 2026-03-10, not serial numbers"

    def start(self, sheet: Sheet) -> Start | None:
        head = [row.cells for row in islice(sheet.rows(), HEAD_ROWS)]
        return self._named_start(head) if self.names else _dated_start(head)

    def is_data(self, cells: list[Cell], column: int) -> bool:
        if self.names:
            return _count(cells) > 1 and _has_number(cells) and not _is_total(cells)
        return column < len(cells) and split_stamp(as_text(cells[column])) is not None

    def _named_start(self, head: list[list[Cell]]) -> Start | None:
        found = [
            (position, column)
            for position, cells in enumerate(head)
            for column, cell in enumerate(cells)
            if _count(cells) > 1 and folded(split_unit(as_text(cell))[0]) in self.names
        ]
        if not found:
            return None
        # A title may be a pair, such as `name; Skellefteälven`.
        header, column = max(found, key=lambda place: _count(head[place[0]]))
        below = head[header + 1 : header + 2]
        return Start(header, header + 1 + bool(below and _is_subheader(below[0], column)), column)


def table_of(sheet: Sheet, anchor: Anchor, start: Start, source: str, reading: Reading) -> Table:
    rows, row_word = list(sheet.rows()), "line" if sheet.separator else "row"
    if start.header < 0 or any(_is_decimal(cell) for cell in rows[start.header].cells):
        row = rows[max(start.header, 0)]
        raise InputError(
            f"{source}, {row_word} {row.number}: this is neither a header nor a row with a date below one. "
            "Add a header that names the columns, or correct the date."
        )
    header = _header(rows, start)
    limits.COLUMNS.check(len(header), source)
    body = _body(rows, anchor, start, f"{source}, {row_word}")
    if sheet.separator == " ":
        body = [_rejoined(row, start.column, len(header)) for row in body]
    width = _check_widths(body, header, f"{source}, {row_word}")
    limits.CELLS.check(width * len(body), source)
    grid = np.full((len(body), width), "", dtype=object)
    for position, cells in enumerate(islice(zip_longest(*(row.cells for row in body), fillvalue=""), width)):
        grid[:, position] = cells
    names = [name or f"{UNNAMED}{position}" for position, name in enumerate(header[:width], 1)]
    frame = pd.DataFrame(grid, [row.number for row in body], names, dtype=object)
    title = [[as_text(cell) for cell in row.cells] for row in rows[: start.header]]
    # A header with no cells below it says something of the whole table.
    title += [[name] for name in header[width:] if name]
    return Table(frame, source, reading, row_word, title, "point" if sheet.separator == "," else None)


def _dated_start(head: list[list[Cell]]) -> Start | None:
    dated = [
        {column for column, cell in enumerate(cells) if split_stamp(as_text(cell))}
        if len(cells) > 1
        else set()
        for cells in head
    ]
    # A title may hold dates too, such as the first and last, but has fewer rows than the table.
    columns = [column for found in dated for column in sorted(found)]
    if not columns:
        return None
    column = max(dict.fromkeys(columns), key=columns.count)
    runs: dict[int, list[int]] = {}
    header = -1
    for position, cells in enumerate(head):
        if column in dated[position]:
            runs.setdefault(header, []).append(position)
        elif _count(cells) > (column < len(cells) and cells[column] != "") and not (
            header == position - 1 >= 0 and _is_subheader(cells, column)
        ):
            header = position
    valued = {key: run for key, run in runs.items() if any(_has_number(head[row]) for row in run)} or runs
    header = next(iter(valued)) if valued is not runs else max(runs, key=lambda key: len(runs[key]))
    return Start(header, valued[header][0], column)


def _is_subheader(cells: list[Cell], column: int) -> bool:
    texts = [as_text(cell) for position, cell in enumerate(cells) if cell != "" and position != column]
    if texts and all(_WIDTH_AND_TYPE.fullmatch(text) for text in texts):
        return True
    return bool(texts) and all(is_unit(text) or text == "-" for text in texts)


def _header(rows: list[Row], start: Start) -> list[str]:
    """With the units from a row below it, and, where names repeat, the groups from the row above."""
    names = [as_text(cell) for cell in rows[start.header].cells]
    names[0] = names[0].removeprefix("# ")
    if start.header + 1 < start.data and _is_subheader(below := rows[start.header + 1].cells, start.column):
        units = (as_text(cell).strip("()[]") for cell in below)
        names = [
            f"{name} ({unit})" if unit.strip("-") and not _WIDTH_AND_TYPE.fullmatch(unit) else name
            for name, unit in zip_longest(names, units, fillvalue="")
        ]
    filled = [name for name in names if name]
    if len(set(filled)) < len(filled) and start.header and _count(above := rows[start.header - 1].cells) > 1:
        group = ""
        for position, cell in enumerate([*above, *[""] * len(names)][: len(names)]):
            group = as_text(cell) or group
            names[position] = f"{group} {names[position]}".strip()
    return names


def _body(rows: list[Row], anchor: Anchor, start: Start, place: str) -> list[Row]:
    """Up to the next table. Notes and repeated headers are passed over, but no row that may be data."""
    headers = [row.cells for row in rows[start.header : start.data]]
    is_data = [anchor.is_data(row.cells, start.column) for row in rows[start.data :]]
    last = len(is_data) - 1 - is_data[::-1].index(True) if any(is_data) else -1
    body: list[Row] = []
    for position, (before, row) in enumerate(pairwise(rows[start.data - 1 :])):
        if is_data[position]:
            body.append(row)
            continue
        first = as_text(row.cells[start.column]) if start.column < len(row.cells) else ""
        if row.cells in headers or as_text(row.cells[0]).startswith("#"):
            continue
        attached = row.number == before.number + 1 and (not body or before is body[-1])
        if _is_total(row.cells):
            log.info("%s %d is left out, as a total.", place, row.number)
        elif anchor.names and attached and first and (_count(row.cells) > 1 or position < last):
            body.append(row)
        elif (position < last and _has_number(row.cells)) or (attached and first[:1].isdigit()):
            raise InputError(
                f"{place} {row.number}: '{first[:60]}' is not a date or time. Write one such as 2026-03-10 "
                "or 2026-03-10T00:00+01:00, or remove the row."
            )
        elif _count(row.cells) > 1:
            level = logging.WARNING if position < last else logging.INFO
            log.log(level, "%s %d: the table ends here, and what follows is left out.", place, row.number)
            break
        elif anchor.names and attached:
            log.warning("%s %d has no values, and is left out as a note.", place, row.number)
    return body


def _rejoined(row: Row, column: int, width: int) -> Row:
    """Where spaces separate the cells, they also part a date from its time."""
    cells = row.cells
    if len(cells) != width + 1 or not parse_clock(str(cells[column + 1])):
        return row
    return Row(row.number, [*cells[:column], f"{cells[column]} {cells[column + 1]}", *cells[column + 2 :]])


def _check_widths(body: list[Row], header: Sequence[str], place: str) -> int:
    """The number of columns. A separator too many or too few would shift the values."""
    named = max((position for position, name in enumerate(header, 1) if name), default=0)
    for row in body:
        if len(row.cells) > named and _has_number(row.cells[named:]):
            raise InputError(
                f"{place} {row.number}: there are more numbers than the header has names. Name every "
                "column, and put numbers with a comma in quotes."
            )
    width = min(max((len(row.cells) for row in body), default=named), len(header))
    if short := [row.number for row in body if len(row.cells) < min(width, named)]:
        log.warning(
            "%s %d has fewer cells than others (%d such in all). The last are taken as empty.",
            *(place, short[0], len(short)),
        )
    return width


def _is_total(cells: Sequence[Cell]) -> bool:
    return folded(as_text(next(cell for cell in cells if cell != ""))).rstrip(":") in _TOTALS


def _count(cells: Sequence[Cell]) -> int:
    return len(cells) - cells.count("")


def _has_number(cells: Sequence[Cell]) -> bool:
    return any(readings(cell).is_number for cell in cells)


def _is_decimal(cell: Cell) -> bool:
    """Whole numbers may name stations or hours."""
    return readings(cell).is_number and not as_text(cell).isdigit()
