"""Take a table out from among a sheet's titles, notes, totals and further tables."""

import logging
import re
from collections.abc import Sequence
from itertools import islice, pairwise, zip_longest

import numpy as np
import pandas as pd

from forecast.readers.anchors import WIDTH_AND_TYPE, Start, filled_count, has_number, is_subheader
from forecast.readers.dates import parse_clock, split_stamp
from forecast.readers.numbers import is_error, readings
from forecast.readers.settings import Reading
from forecast.readers.sheets import Cell, Row
from forecast.readers.table import UNNAMED, Table, as_text
from forecast.series import vocabulary
from hydroplan_base import Array, InputError, is_named, limits, says, words

log = logging.getLogger(__name__)

NOTED_ROWS = 200  # of a table, beside which notes are looked for
_ROUNDING = 0.01  # the share by which a total may differ from the sum


def table_of(start: Start, source: str, reading: Reading) -> Table:
    sheet = start.sheet
    rows, place = list(sheet.rows()), f"{source}, {sheet.row_word}"
    found = start.header is not None and not start.anchor.header_rows
    if found and any(_is_decimal(cell) for cell in rows[start.header or 0].cells):
        raise InputError(
            f"{place} {rows[start.header or 0].number}: this is neither a header nor a row with a date below one. "
            "Add a header, correct the date, or give the header's line with read.header_row=."
        )
    body, others = _body(rows, start, place)
    if start.header is None:
        header = [f"{UNNAMED}{number}" for number in range(1, max(len(row.cells) for row in body) + 1)]
    else:
        header = _header(rows, start.header, start)
    limits.COLUMNS.check(len(header), source)
    if sheet.separator == " ":
        body = [_rejoined(row, start.column, len(header)) for row in body]
    width = _check_widths(body, header, place, reading)
    limits.CELLS.check(width * len(body), source)
    grid = np.full((len(body), width), "", dtype=object)
    for position, cells in enumerate(islice(zip_longest(*(row.cells for row in body), fillvalue=""), width)):
        grid[:, position] = cells
    names = [name or f"{UNNAMED}{position}" for position, name in enumerate(header[:width], 1)]
    frame = pd.DataFrame(grid, [row.number for row in body], names, dtype=object)
    above = rows[: start.data if start.header is None else start.header]
    title = [[as_text(cell) for cell in row.cells] for row in above]
    # A header with no cells below it says something of the whole table.
    title += [[name] for name in header[width:] if name]
    notes = [*_notes_below(others), *_notes_beside(body, names), *filter(None, [sheet.name])]
    return Table(
        frame, source, reading, sheet.row_word, title, "point" if sheet.separator == "," else None, notes
    )


def _header(rows: list[Row], at: int, start: Start) -> list[str]:
    """With the units from a row below it, and, where names repeat, the groups from the row above."""
    names, is_given = [as_text(cell) for cell in rows[at].cells], bool(start.anchor.header_rows)
    names[0] = names[0].removeprefix("# ")
    above = rows[at - 1].cells if at else []
    for number, row in enumerate(rows[at + 1 : start.data]):
        below = [as_text(cell) for cell in row.cells]
        if (is_given or not number) and is_subheader(row.cells, start.column):
            names = [
                f"{name} ({unit})" if unit.strip("-") and not WIDTH_AND_TYPE.fullmatch(unit) else name
                for name, unit in zip_longest(names, (cell.strip("()[]") for cell in below), fillvalue="")
            ]
        elif is_given:
            names = _grouped(names, below)
    return _grouped(above, names) if _repeats(names) and filled_count(above) > 1 else names


def _grouped(groups: Sequence[Cell], names: list[str]) -> list[str]:
    """Each name after the cell above it. Where names repeat, that cell spans the empty ones to its right."""
    joined, group = [], ""
    for cell, name in zip_longest(groups, names, fillvalue=""):
        group = as_text(cell) or (group if _repeats(names) else "")
        is_part = is_named(name, "|".join(vocabulary.DATE_PARTS.values()))
        joined.append(name if is_part else f"{group} {name}".strip())
    return joined


def _repeats(names: list[str]) -> bool:
    return len(set(names) - {""}) < filled_count(names)


def _body(rows: list[Row], start: Start, place: str) -> tuple[list[Row], list[Row]]:
    """The rows of data, up to the next table, and the other rows below the header.

    Notes, totals and repeated headers are passed over, but no row that may be data.
    """
    anchor, below = start.anchor, rows[start.data :]
    headers = [] if start.header is None else [row.cells for row in rows[start.header : start.data]]
    totals = _total_rows(below, start.column) if anchor.names else set()
    is_data = [row.number not in totals and anchor.is_data(row.cells, start.column) for row in below]
    last = len(is_data) - 1 - is_data[::-1].index(True) if any(is_data) else -1
    title = {undated(row.cells) for row in rows[: start.data]} - set(map(undated, headers))
    body: list[Row] = []
    others = [] if start.header is None else rows[start.header + 1 : start.data]
    for position, row in enumerate(below):
        if is_data[position]:
            body.append(row)
            continue
        first = as_text(row.cells[start.column]) if start.column < len(row.cells) else ""
        before = rows[start.data + position - 1]
        attached = row.number == before.number + 1 and (not body or before is body[-1])
        if row.cells in headers:
            continue
        if position < last and not anchor.names and not _names_a_statistic(row.cells, start.column):
            _refuse_another_series(row, title, below[position + 1].cells in headers, place)
        if as_text(row.cells[0]).startswith("#") and not is_error(row.cells[0]):
            others.append(row)
        elif row.number in totals or (not anchor.names and _names_a_statistic(row.cells, start.column)):
            log.info("%s %d is left out, as a total.", place, row.number)
            others.append(row)
        elif (
            anchor.names
            and attached
            and first
            and (filled_count(row.cells) > 1 or position < last or is_error(first))
        ):
            body.append(row)
        elif (position < last and has_number(row.cells)) or (
            attached and (first[:1].isdigit() or is_error(first))
        ):
            raise InputError(
                f"{place} {row.number}: '{first[:60]}' is not a date or time. Write one such as 2026-03-10 "
                "or 2026-03-10T00:00+01:00, or remove the row."
            )
        elif filled_count(row.cells) > 1:
            level = logging.WARNING if position < last else logging.INFO
            log.log(level, "%s %d: the table ends here, and what follows is left out.", place, row.number)
            return body, others + below[position:]
        else:
            if anchor.names and attached:
                log.warning("%s %d has no values, and is left out as a note.", place, row.number)
            others.append(row)
    return body, others


def undated(cells: Sequence[Cell]) -> str:
    """A title's words, without what changes from one export of a series to the next."""
    dates = (
        r"\b(?:19|20)\d\d\b(?:[-./]\d+)*|\b\d\d?[-./:]\d\d(?:[-./:]\d+)?\b|(?:page|sid[ae]|sivu|seite) \d+"
    )
    return " ".join(words(re.sub(dates, "", " ".join(map(as_text, cells)), flags=re.IGNORECASE)))


def _refuse_another_series(row: Row, title: set[str], above_header: bool, place: str) -> None:
    """A line among the data may be the title of another station, zone or unit."""
    text, shown = undated(row.cells), " ".join(map(as_text, row.cells)).strip()
    is_name = bool(title) and filled_count(row.cells) == 1 and shown.isalpha()
    if text and text not in title and (above_header or is_name or says(text, vocabulary.SERIES_TITLE)):
        raise InputError(
            f"{place} {row.number}: '{shown[:60]}' may begin another series. Give each series a file or a "
            "column of its own, or remove the line."
        )


def _notes_below(rows: list[Row]) -> list[str]:
    """Further tables, with their headers, speak only of themselves."""
    notes = []
    for row, following in pairwise([*rows, Row(0, [""])]):
        text = " ".join(as_text(cell) for cell in row.cells if cell != "")
        heads_a_table = following.number == row.number + 1 and _is_row_of_numbers(following.cells)
        if not (_is_row_of_numbers(row.cells) or heads_a_table):
            notes.append(text)
    return notes


def _is_row_of_numbers(cells: list[Cell]) -> bool:
    return has_number(cells) and not is_named(as_text(cells[0]), rf"(?:{vocabulary.MISSING})(?: \w+)*")


def _notes_beside(body: list[Row], names: Sequence[str]) -> list[str]:
    noted = [name.startswith(UNNAMED) or is_named(name, vocabulary.NOTE) for name in names]
    cells = dict.fromkeys(
        as_text(cell)
        for row in body[:NOTED_ROWS]
        for cell, is_note in zip_longest(row.cells, noted)
        if cell and is_note is not False
    )
    return [
        cell for cell in cells if not (readings(cell).is_number or split_stamp(cell) or parse_clock(cell))
    ]


def _rejoined(row: Row, column: int, width: int) -> Row:
    """Where spaces separate the cells, they also part a date from its time."""
    cells = row.cells
    if len(cells) != width + 1 or column + 1 >= len(cells) or not parse_clock(str(cells[column + 1])):
        return row
    return Row(row.number, [*cells[:column], f"{cells[column]} {cells[column + 1]}", *cells[column + 2 :]])


def _check_widths(body: list[Row], header: Sequence[str], place: str, reading: Reading) -> int:
    """The number of columns. A separator too many or too few would shift the values."""
    named = max(
        (position for position, name in enumerate(header, 1) if name or reading.value_column), default=0
    )
    for row in body:
        if len(row.cells) > named and has_number(row.cells[named:]):
            raise InputError(
                f"{place} {row.number}: there are more numbers than the header has names. Name every "
                "column, or give a header's first line with read.header_row=. Put numbers with a comma in quotes."
            )
    width = min(max((len(row.cells) for row in body), default=named), len(header))
    if short := [row.number for row in body if len(row.cells) < min(width, named)]:
        log.warning(
            "%s %d has fewer cells than others (%d such in all). The last are taken as empty.",
            *(place, short[0], len(short)),
        )
    return width


def _is_decimal(cell: Cell) -> bool:
    """Whole numbers may name stations or hours."""
    return readings(cell).is_number and not as_text(cell).isdigit()


def _names_a_statistic(cells: Sequence[Cell], column: int) -> bool:
    return says(_label(cells, column), vocabulary.STATISTIC)


def _total_rows(rows: Sequence[Row], column: int) -> set[int]:
    """The numbers of the rows that sum up the others, in a table of plants whose names are in `column`.

    A longer name, such as `Total river`, could be a plant's, so its row must also hold a sum.
    """
    labelled = [row for row in rows if says(_label(row.cells, column), vocabulary.TOTAL)]
    numbers = {row.number for row in labelled}
    plants = [row for row in rows if row.number not in numbers]
    return {
        row.number
        for row in labelled
        if is_named(_label(row.cells, column), vocabulary.TOTAL) or _holds_a_sum(row, plants)
    }


def _label(cells: Sequence[Cell], column: int) -> str:
    """The cell in that column, or else the first."""
    return as_text(next((cell for cell in (*cells[column : column + 1], *cells) if cell != ""), ""))


def _holds_a_sum(row: Row, others: Sequence[Row]) -> bool:
    """In most of its columns: of all the others, or of those just above it."""
    row_values = _values(row, len(row.cells))
    values = np.array([_values(other, len(row.cells)) for other in others]).reshape(-1, *row_values.shape)
    above = np.array([other.number < row.number for other in others], dtype=bool)
    sums = np.concatenate([np.nancumsum(values[above][::-1], axis=0), np.nansum(values, axis=0)[None]])
    agrees = np.isclose(sums, row_values, rtol=_ROUNDING).any(axis=2)
    return bool((2 * agrees.sum(axis=1) > np.isfinite(row_values).any(axis=1).sum()).any())


def _values(row: Row, width: int) -> Array:
    """[column, decimal mark]"""
    return np.array([readings(cell) for cell in [*row.cells, *[""] * width][:width]], dtype=float)
