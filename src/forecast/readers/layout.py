"""Where a table lies in a sheet, among titles, notes, totals and further tables."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress, islice, pairwise, takewhile, zip_longest

import numpy as np
import pandas as pd

from forecast.readers.columns import is_unit
from forecast.readers.files import Cell, Row, Sheet, filled_rows
from forecast.readers.settings import Reading
from forecast.readers.stamps import epoch_as_time, parse_clock, parse_date, period_as_date, split_stamp
from forecast.readers.table import UNNAMED, Mark, Table, as_text, is_error, readings
from forecast.series import vocabulary
from hydroplan.base import InputError, folded, is_named, limits, says, split_unit, words

log = logging.getLogger(__name__)

HEAD_ROWS = (500, 4_000, 32_000)  # within which a table is looked for, in turn
WIDTH_AND_TYPE = re.compile(r"\d*[sdn]|[-=:]{2,}")  # a row of formats or rules under a header
_LONGEST_STEP_DAYS = 31
NOTED_ROWS = 200  # of a table, beside which notes are looked for
_DATES_AND_PAGES = re.compile(
    r"(?i)\b(?:19|20)\d\d\b(?:[-./]\d+)*|\b\d\d?[-./:]\d\d(?:[-./:]\d+)?\b|(?:page|sid[ae]|sivu|seite) \d+"
)
_MISSING_KEY = rf"(?:{vocabulary.MISSING})(?: \w+)*"  # as in `Missing values; -999`
_ROUNDING = 0.01  # the share by which a total may differ from the sum


@dataclass(frozen=True)
class Anchor:
    """The rule that finds a table: a header with one of these names, or else a column of times."""

    names: tuple[str, ...] = ()
    whole_dates: bool = True  # rather than years, months, weeks or seconds since 1970
    needs_numbers: bool = True  # in each row below a named header
    header_rows: tuple[int, ...] = ()  # as the user numbers them, with 0 for none

    @property
    def wanted(self) -> str:
        if self.names:
            return f"a header with the column '{self.names[0]}', and further columns beside it"
        if self.header_rows:
            return "read.header_row= the line of the header, right above the rows with dates"
        return "a header, and beside the values a column of dates such as 2026-03-10, not serial numbers"

    def is_time(self, text: str) -> bool:
        if self.whole_dates:
            return split_stamp(text) is not None
        is_year = re.fullmatch(r"[0-9]{4}(\.0)?", text)
        stamp = split_stamp(f"{text[:4]}-01-01" if is_year else epoch_as_time(period_as_date(text)))
        return bool(stamp and parse_date(stamp[0], "day_first"))

    def is_data(self, cells: list[Cell], column: int) -> bool:
        if self.names:
            return filled_count(cells) > 1 and (has_number(cells) or not self.needs_numbers)
        cell = cells[column] if column < len(cells) else ""
        return bool(self.whole_dates and split_stamp(str(cell))) or self.is_time(as_text(cell))


@dataclass(frozen=True)
class TableStart:
    """Where a table begins: the positions of its header and first data, and the column that data fill."""

    sheet: Sheet
    anchor: Anchor
    header: int | None
    data: int
    column: int
    has_values: bool = True
    is_series: bool = True  # rather than a single date, or a few far apart, as titles have


def find_table(ways: Sequence[Sheet], anchor: Anchor) -> TableStart | None:
    """In the best of several ways to split the same text."""
    found, fault = [], None
    for sheet, known_by in _layouts(ways, anchor):
        try:
            start = _start(sheet, known_by)
        except InputError as error:  # the quotes may pair up rightly under another separator
            fault = fault or error
            continue
        if start is None or (fault and start.header is None):
            continue
        # Without a header, a comma may be a decimal mark, and two spaces may be only padding.
        if start.is_series and (start.header is not None or start.sheet.separator not in (",", "  ")):
            return start
        found.append(start)
    if fault and not found:
        raise fault
    return max(found, key=lambda start: (start.has_values, start.is_series), default=None)


def is_subheader(cells: list[Cell], column: int) -> bool:
    texts = [as_text(cell) for position, cell in enumerate(cells) if cell != "" and position != column]
    if texts and all(WIDTH_AND_TYPE.fullmatch(text) for text in texts):
        return True
    return bool(texts) and all(is_unit(text) or text == "-" for text in texts)


def filled_count(cells: Sequence[Cell]) -> int:
    return len(cells) - cells.count("")


def has_number(cells: Sequence[Cell]) -> bool:
    return any(readings(cell).is_number for cell in cells)


def _layouts(ways: Sequence[Sheet], anchor: Anchor) -> Iterator[tuple[Sheet, Anchor]]:
    """The usual one first; then dates in parts; then times along a row."""
    yield from ((sheet, anchor) for sheet in ways)
    if not anchor.names:
        yield from ((sheet, replace(anchor, whole_dates=False)) for sheet in ways)
    for sheet in () if anchor.names or anchor.header_rows else ways:
        yield replace(sheet, rows=partial(_transposed_rows, sheet), row_word="column"), anchor


def _start(sheet: Sheet, anchor: Anchor) -> TableStart | None:
    if any(anchor.header_rows):
        return _numbered_start(sheet, anchor)
    for size in HEAD_ROWS:
        head = [row.cells for row in islice(sheet.rows(), size)]
        start = _named_start(sheet, anchor, head) if anchor.names else _dated_start(sheet, anchor, head)
        if len(head) < size or (start and start.is_series):
            break
    return replace(start, header=None) if start and anchor.header_rows else start


def _numbered_start(sheet: Sheet, anchor: Anchor) -> TableStart | None:
    """The header runs from the user's first row to the data."""
    header = None
    for position, (number, cells) in enumerate(sheet.rows()):
        if number == min(anchor.header_rows) and not any(split_stamp(as_text(cell)) for cell in cells):
            header = position
        elif number > max(anchor.header_rows):
            if dated := _time_columns(cells, anchor):
                return None if header is None else TableStart(sheet, anchor, header, position, dated[0])
            if has_number(cells):
                break
    return None


def _named_start(sheet: Sheet, anchor: Anchor, head: list[list[Cell]]) -> TableStart | None:
    found = [
        (position, column)
        for position, cells in enumerate(head)
        if filled_count(cells) > 1
        for column, cell in enumerate(cells)
        if folded(split_unit(as_text(cell))[0]) in anchor.names
    ]
    if not found:
        return None
    # A title may be a pair, such as `name; Skellefteälven`.
    header, column = max(found, key=lambda place: filled_count(head[place[0]]))
    below = head[header + 1 : header + 2]
    data = header + 2 if below and is_subheader(below[0], column) else header + 1
    return TableStart(sheet, anchor, header, data, column)


def _dated_start(sheet: Sheet, anchor: Anchor, head: list[list[Cell]]) -> TableStart | None:
    dated = [_time_columns(cells, anchor) for cells in head]
    # A title may hold dates too, such as the first and last, but has fewer rows than the table.
    if not (counts := Counter(chain(*dated))):
        return None
    valued = Counter(chain(*compress(dated, map(has_number, head))))
    column = max(counts, key=lambda column: (counts[column], valued[column]))
    runs: dict[int | None, list[int]] = {}
    header = None
    for position, cells in enumerate(head):
        if column in dated[position]:
            runs.setdefault(header, []).append(position)
        elif header == position - 1 and is_subheader(cells, column):
            continue
        elif filled_count(cells[:column] + cells[column + 1 :]):
            header = position

    def described(header: int | None, run: list[int]) -> TableStart:
        # Of several numbers that might be years, only one is.
        times = [set(dated[row]) if anchor.whole_dates else {column} for row in run]
        has_values = any(
            has_number([cell for position, cell in enumerate(head[row]) if position not in skipped])
            for row, skipped in zip(run, times, strict=True)
        )
        is_series = has_values and _follow_in_turn([as_text(head[row][column]) for row in run])
        if header is not None and not _is_header(head[header], head[run[0]], column, sheet.separator):
            header = None
        return TableStart(sheet, anchor, header, run[0], column, has_values, is_series)

    starts = [described(header, run) for header, run in runs.items()]
    return max(starts, key=lambda start: (start.has_values, start.is_series))


def _time_columns(cells: list[Cell], anchor: Anchor) -> list[int]:
    texts = [as_text(cell) for cell in cells] if len(cells) > 1 else []
    if not anchor.whole_dates and any(split_stamp(text) and epoch_as_time(text) == text for text in texts):
        return []  # beside a whole date, 1950 is a value
    return [column for column, text in enumerate(texts) if anchor.is_time(text)]


def _follow_in_turn(cells: list[str]) -> bool:
    """Whether most are within a month of another. Parts of dates cannot tell, and pass if there are two."""
    stamps = [stamp for cell in cells if (stamp := split_stamp(cell))]
    if len(stamps) < len(cells):
        return len(cells) > 1
    for order in ("day_first", "month_first"):
        days = sorted(day for text, _ in stamps if (day := parse_date(text, order)))
        near = sum((later - day).days <= _LONGEST_STEP_DAYS for day, later in pairwise(days))
        if near and 2 * near >= len(days) - 1:
            return True
    return False


def _is_header(cells: list[Cell], first_data: list[Cell], column: int, separator: str | None) -> bool:
    """Rather than the last line of a title, such as `Unit: ; m³/s`, above a table that has none."""
    texts = [as_text(cell) for cell in cells]
    if separator == " " and len(first_data) - len(texts) + (1 if texts[0] == "#" else 0) not in (0, 1):
        return False
    is_key = texts[0].endswith(":") and not all(text.endswith(":") for text in texts if text)
    keys = f"{vocabulary.UNIT}|{vocabulary.STATION}|{_MISSING_KEY}"
    return not (is_key or (column == 0 and is_named(texts[0], keys)))


def _transposed_rows(sheet: Sheet) -> Iterator[Row]:
    """With the times down a column, where they lie along a row and each series on a row below it."""
    rows, day = list(islice(sheet.rows(), limits.COLUMNS.most + 1)), ""
    for position, row in enumerate(rows if len(rows) <= limits.COLUMNS.most else []):
        times = [as_text(cell) for cell in row.cells]
        opening = next(filter(parse_clock, times), "")
        if day and re.match(r"0?[01]\b", opening):  # a day's hours, with its date in the title
            times = [f"{day} {text}" if parse_clock(text) else text for text in times]
        first, *more = [column for column, text in enumerate(times) if split_stamp(text)] or [0]
        below = (later.cells for later in rows[position + 1 :] if first and more)
        if series := list(takewhile(lambda cells: has_number(cells[1:]), below)):
            header = "hour ending" if opening == "1" else _text(times[:first]) or "time"
            notes = rows[:position] + rows[position + 1 + len(series) :]
            yield from (Row(0, [_text(note.cells)]) for note in notes)  # as part of the title
            yield Row(first, [header, *(_text(cells[:first]) for cells in series)])
            turned = filled_rows(map(list, zip_longest(times, *series, fillvalue="")))
            yield from (column for column in turned if first < column.number <= len(times))
            return
        day = " ".join([*day.split(), *filter(split_stamp, _text(row.cells).split())])


def _text(cells: Sequence[Cell]) -> str:
    return " ".join(filter(None, map(as_text, cells)))


def table_of(start: TableStart, source: str, reading: Reading) -> Table:
    sheet = start.sheet
    rows, place = list(sheet.rows()), f"{source}, {sheet.row_word}"
    # A whole number may name a station or an hour.
    found = rows[start.header] if start.header is not None and not reading.header_row else Row(0, [])
    if any(readings(cell).is_number and not as_text(cell).isdigit() for cell in found.cells):
        raise InputError(
            f"{place} {found.number}: this is neither a header nor a row with a date below one. "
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
    padded = (cells if len(cells) == width else [*cells, *[""] * width][:width] for _, cells in body)
    grid = np.fromiter(chain.from_iterable(padded), object, width * len(body)).reshape(len(body), width)
    names = [name or f"{UNNAMED}{position}" for position, name in enumerate(header[:width], 1)]
    frame = pd.DataFrame(grid, [row.number for row in body], names, dtype=object)
    above = rows[: start.data if start.header is None else start.header]
    title = [[as_text(cell) for cell in row.cells] for row in above]
    # A header with no cells below it says something of the whole table.
    title += [[name] for name in header[width:] if name]
    notes = [*_notes_below(others), *_notes_beside(body, names), *filter(None, [sheet.name])]
    usual_mark: Mark | None = "point" if sheet.separator == "," else None
    return Table(frame, source, reading, sheet.row_word, title, usual_mark, notes)


def _header(rows: list[Row], at: int, start: TableStart) -> list[str]:
    """With the units from the row below it, and with the further rows that the user has made part of it."""
    names, is_given = [as_text(cell) for cell in rows[at].cells], bool(start.anchor.header_rows)
    names[0] = names[0].removeprefix("# ")
    for row in rows[at + 1 : start.data if is_given else min(at + 2, start.data)]:
        below = [as_text(cell) for cell in row.cells]
        if is_subheader(row.cells, start.column):
            names = [
                f"{name} ({unit})" if unit.strip("-") and not WIDTH_AND_TYPE.fullmatch(unit) else name
                for name, unit in zip_longest(names, (cell.strip("()[]") for cell in below), fillvalue="")
            ]
        elif is_given:
            names = _grouped(names, below)
    return names


def _grouped(groups: list[str], names: list[str]) -> list[str]:
    """Each name after the cell above it. Where names repeat, that cell spans the empty ones to its right."""
    joined, group, spans = [], "", len(set(names) - {""}) < filled_count(names)
    for cell, name in zip_longest(groups, names, fillvalue=""):
        group = cell or (group if spans else "")
        is_part = is_named(name, vocabulary.ANY_DATE_PART)
        joined.append(name if is_part else f"{group} {name}".strip())
    return joined


def _body(rows: list[Row], start: TableStart, place: str) -> tuple[list[Row], list[Row]]:
    """The rows of data, up to the next table, and the other rows below the header.

    Notes, totals and repeated headers are passed over, but no row that may be data.
    """
    anchor, below = start.anchor, rows[start.data :]
    headers = [] if start.header is None else [row.cells for row in rows[start.header : start.data]]
    totals = _total_rows(below, start.column) if anchor.names else set()
    is_data = [number not in totals and anchor.is_data(cells, start.column) for number, cells in below]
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
        is_total = row.number in totals
        if not anchor.names:
            is_total = says(_label(row.cells, start.column), vocabulary.STATISTIC)
            if position < last and not is_total:
                _refuse_another_series(row, title, below[position + 1].cells in headers, place)
        is_part, is_like_a_date = anchor.names and attached, first[:1].isdigit() or is_error(first)
        if as_text(row.cells[0]).startswith("#") and not is_error(row.cells[0]):
            others.append(row)
        elif is_total:
            log.info("%s %d is left out, as a total.", place, row.number)
            others.append(row)
        elif is_part and first and (filled_count(row.cells) > 1 or position < last or is_error(first)):
            body.append(row)
        elif is_part and not first and has_number(row.cells) and not _holds_a_sum(row, body):
            raise InputError(f"{place} {row.number}: it has a number, but no name. Add one, or remove it.")
        elif (position < last and has_number(row.cells)) or (attached and is_like_a_date):
            raise InputError(
                f"{place} {row.number}: '{first[:60]}' is not a date or time. Write one such as 2026-03-10 "
                "or 2026-03-10T00:00+01:00, or remove the row."
            )
        elif filled_count(row.cells) > 1:
            level = logging.WARNING if position < last else logging.INFO
            log.log(level, "%s %d: the table ends here, and what follows is left out.", place, row.number)
            return body, others + below[position:]
        else:
            if is_part:
                log.warning("%s %d has no values, and is left out as a note.", place, row.number)
            others.append(row)
    return body, others


def undated(cells: Sequence[Cell]) -> str:
    """A title's words, without what changes from one export of a series to the next."""
    return " ".join(words(_DATES_AND_PAGES.sub("", _text(cells))))


def _refuse_another_series(row: Row, title: set[str], above_header: bool, place: str) -> None:
    """A line among the data may be the title of another station, zone or unit."""
    text, shown = undated(row.cells), _text(row.cells)
    is_name = bool(title) and filled_count(row.cells) == 1 and shown.isalpha()
    if text and text not in title and (above_header or is_name or says(text, vocabulary.SERIES_TITLE)):
        raise InputError(
            f"{place} {row.number}: '{shown[:60]}' may begin another series. Give each series a file or a "
            "column of its own, or remove the line."
        )


def _notes_below(rows: list[Row]) -> list[str]:
    """Further tables, with their headers, speak only of themselves."""
    in_tables = {row.number - above for row in rows if _is_row_of_numbers(row.cells) for above in (0, 1)}
    return [_text(row.cells) for row in rows if row.number not in in_tables]


def _is_row_of_numbers(cells: list[Cell]) -> bool:
    return has_number(cells) and not is_named(as_text(cells[0]), _MISSING_KEY)


def _notes_beside(body: list[Row], names: Sequence[str]) -> list[str]:
    noted = [name.startswith(UNNAMED) or is_named(name, vocabulary.NOTE) for name in names]
    cells = dict.fromkeys(
        as_text(cell)
        for row in body[:NOTED_ROWS]
        for cell, is_note in zip_longest(row.cells, noted)
        if cell and is_note is not False
    )
    return [cell for cell in cells if not (has_number([cell]) or split_stamp(cell) or parse_clock(cell))]


def _rejoined(row: Row, column: int, width: int) -> Row:
    """Where spaces separate the cells, they also part a date from its time."""
    cells = row.cells
    if len(cells) != width + 1 or column + 1 >= len(cells) or not parse_clock(str(cells[column + 1])):
        return row
    return Row(row.number, [*cells[:column], f"{cells[column]} {cells[column + 1]}", *cells[column + 2 :]])


def _check_widths(body: list[Row], header: Sequence[str], place: str, reading: Reading) -> int:
    """The number of columns. A separator too many or too few would shift the values."""
    # A column that the user names by its number needs no header.
    named = max((n for n, name in enumerate(header, 1) if name or reading.value_column), default=0)
    for row in body:
        if len(row.cells) > named and has_number(row.cells[named:]):
            raise InputError(
                f"{place} {row.number}: there are more numbers than the header has names. Name every "
                "column, put numbers with a comma in quotes, or give the header with read.header_row=."
            )
    width = min(max((len(row.cells) for row in body), default=named), len(header))
    least = min(width, named)
    if short := [row.number for row in body if len(row.cells) < least]:
        log.warning(
            "%s %d has fewer cells than others (%d such in all). The last are taken as empty.",
            *(place, short[0], len(short)),
        )
    return width


def _total_rows(rows: Sequence[Row], column: int) -> set[int]:
    """The numbers of the rows that sum up the others, in a table of plants whose names are in `column`.

    A longer name, such as `Total river`, could be a plant's, so its row must also hold a sum.
    """
    labelled = [row for row in rows if says(_label(row.cells, column), vocabulary.TOTAL)]
    numbers = {row.number for row in labelled}
    plants = [row for row in rows if row.number not in numbers]
    named = [row for row in labelled if is_named(_label(row.cells, column), vocabulary.TOTAL)]
    return {row.number for row in labelled if row in named or _holds_a_sum(row, plants)}


def _label(cells: Sequence[Cell], column: int) -> str:
    """The cell in that column, or else the first."""
    return as_text(next((cell for cell in (*cells[column : column + 1], *cells) if cell != ""), ""))


def _holds_a_sum(row: Row, others: Sequence[Row]) -> bool:
    """In most of its columns: of all the others, or of those just above it."""
    agrees = []
    for column, cell in enumerate(row.cells):
        if others and readings(cell).is_number:
            values = np.array([readings([*other.cells[column:], ""][0]) for other in others], dtype=float)
            above = values[[other.number < row.number for other in others]][::-1]
            sums = np.vstack([np.nancumsum(above, axis=0), np.nansum(values, axis=0)])
            agrees.append(np.isclose(sums, np.array(readings(cell), dtype=float), rtol=_ROUNDING).any(axis=1))
    return bool(agrees) and bool((np.mean(agrees, axis=0) > 0.5).any())
