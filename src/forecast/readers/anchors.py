"""Where a table begins in a sheet."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise, takewhile

from forecast.readers.dates import (
    ORDERS,
    YEARS,
    epoch_seconds,
    parse_clock,
    parse_date,
    period_as_date,
    split_stamp,
)
from forecast.readers.numbers import readings
from forecast.readers.sheets import Cell, Row, Sheet
from forecast.readers.table import as_text
from forecast.readers.units import is_unit
from forecast.series import vocabulary
from hydroplan_base import InputError, folded, is_named, limits, split_unit

HEAD_ROWS = (500, 4_000, 32_000)  # within which a table is looked for, in turn
WIDTH_AND_TYPE = re.compile(r"\d*[sdn]|[-=:]{2,}")  # a row of formats or rules under a header
_LONGEST_STEP_DAYS = 31


def _may_tell_a_date(text: str) -> bool:
    """A year, a month, a week, or seconds since 1970."""
    if re.fullmatch(r"[0-9]{4}(\.0)?", text):
        return int(text[:4]) in YEARS
    stamp = split_stamp(period_as_date(text))
    return epoch_seconds(text) is not None or bool(stamp and parse_date(stamp[0], "day_first"))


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
        return split_stamp(text) is not None if self.whole_dates else _may_tell_a_date(text)

    def is_data(self, cells: list[Cell], column: int) -> bool:
        if self.names:
            return filled_count(cells) > 1 and (has_number(cells) or not self.needs_numbers)
        return column < len(cells) and self.is_time(as_text(cells[column]))


@dataclass(frozen=True)
class Start:
    """Where a table begins: the positions of its header and first data, and the column that data fill."""

    sheet: Sheet
    anchor: Anchor
    header: int | None
    data: int
    column: int
    has_values: bool = True
    is_series: bool = True  # rather than a single date, or a few far apart, as titles have


def find_table(ways: Sequence[Sheet], anchor: Anchor) -> Start | None:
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
        yield from (
            (replace(sheet, rows=partial(_transposed_rows, sheet), row_word="column"), anchor)
            for sheet in ways
            if not anchor.header_rows
        )


def _start(sheet: Sheet, anchor: Anchor) -> Start | None:
    if any(anchor.header_rows):
        return _numbered_start(sheet, anchor)
    for size in HEAD_ROWS:
        head = [row.cells for row in islice(sheet.rows(), size)]
        start = _named_start(sheet, anchor, head) if anchor.names else _dated_start(sheet, anchor, head)
        if len(head) < size or (start and start.is_series):
            break
    return replace(start, header=None) if start and anchor.header_rows else start


def _numbered_start(sheet: Sheet, anchor: Anchor) -> Start | None:
    """The header runs from the user's first row to the data."""
    header = None
    for position, (number, cells) in enumerate(sheet.rows()):
        if number == min(anchor.header_rows) and not any(split_stamp(as_text(cell)) for cell in cells):
            header = position
        elif number > max(anchor.header_rows) and (
            (dated := _time_columns(cells, anchor)) or has_number(cells)
        ):
            return Start(sheet, anchor, header, position, dated[0]) if dated and header is not None else None
    return None


def _named_start(sheet: Sheet, anchor: Anchor, head: list[list[Cell]]) -> Start | None:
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
    return Start(sheet, anchor, header, data, column)


def _dated_start(sheet: Sheet, anchor: Anchor, head: list[list[Cell]]) -> Start | None:
    dated = [_time_columns(cells, anchor) for cells in head]
    # A title may hold dates too, such as the first and last, but has fewer rows than the table.
    if not (counts := Counter(column for found in dated for column in found)):
        return None
    column = counts.most_common(1)[0][0]
    runs: dict[int | None, list[int]] = {}
    header = None
    for position, cells in enumerate(head):
        if column in dated[position]:
            runs.setdefault(header, []).append(position)
        elif header == position - 1 and is_subheader(cells, column):
            continue
        elif filled_count(cells[:column] + cells[column + 1 :]):
            header = position

    def described(header: int | None, run: list[int]) -> Start:
        # Of several numbers that might be years, only one is.
        times = [set(dated[row]) if anchor.whole_dates else {column} for row in run]
        has_values = any(
            has_number([cell for position, cell in enumerate(head[row]) if position not in skipped])
            for row, skipped in zip(run, times, strict=True)
        )
        is_series = has_values and _follow_in_turn([as_text(head[row][column]) for row in run])
        if header is not None and not _is_header(head[header], head[run[0]], column, sheet.separator):
            header = None
        return Start(sheet, anchor, header, run[0], column, has_values, is_series)

    starts = [described(header, run) for header, run in runs.items()]
    return max(starts, key=lambda start: (start.has_values, start.is_series))


def _time_columns(cells: list[Cell], anchor: Anchor) -> list[int]:
    texts = [as_text(cell) for cell in cells] if len(cells) > 1 else []
    if not anchor.whole_dates and any(split_stamp(text) and not epoch_seconds(text) for text in texts):
        return []  # beside a whole date, 1950 is a value
    return [column for column, text in enumerate(texts) if anchor.is_time(text)]


def _follow_in_turn(cells: list[str]) -> bool:
    """Whether most are within a month of another. Parts of dates cannot tell, and pass if there are two."""
    stamps = [stamp for cell in cells if (stamp := split_stamp(cell))]
    if len(stamps) < len(cells):
        return len(cells) > 1
    for order in ORDERS:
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
    keys = rf"{vocabulary.UNIT}|{vocabulary.STATION}|(?:{vocabulary.MISSING})(?: \w+)*"
    return not (is_key or (column == 0 and is_named(texts[0], keys)))


def _transposed_rows(sheet: Sheet) -> Iterator[Row]:
    """With the times down a column, where they lie along a row and each series on a row below it."""
    rows = list(islice(sheet.rows(), limits.COLUMNS.most + 1))
    if len(rows) > limits.COLUMNS.most:
        return
    days: set[str] = set()  # in the title
    for position, row in enumerate(rows):
        texts = [as_text(cell) for cell in row.cells]
        dated = [column for column, text in enumerate(texts) if split_stamp(text)]
        timed = [column for column, text in enumerate(texts) if parse_clock(text)]
        below = (later.cells for later in rows[position + 1 :] if len(dated) > 1 or len(timed) > 1)
        series = list(takewhile(lambda cells: has_number(cells[1:]), below))
        if series and len(dated) > 1 and dated[0] > 0:
            first, header = dated[0], [" ".join(texts[: dated[0]]).strip() or "time"]
            times = [[text] for text in texts]
        elif series and len(days) == 1 and _are_hours([texts[column] for column in timed]) and timed[0] > 0:
            first, header = timed[0], ["date", "hour ending" if texts[timed[0]] == "1" else "hour"]
            times = [[*days, text] for text in texts]
        else:
            days |= {word for text in texts for word in text.split() if split_stamp(word)}
            continue
        # Notes go above the table, as part of its title.
        notes = [*rows[:position], *rows[position + 1 + len(series) :]]
        yield from (Row(0, [" ".join(map(as_text, note.cells)).strip()]) for note in notes)
        yield Row(first, [*header, *(" ".join(map(as_text, cells[:first])).strip() for cells in series)])
        for column in range(first, len(texts)):
            values = [cells[column] if column < len(cells) else "" for cells in series]
            if texts[column] or any(value != "" for value in values):
                yield Row(column + 1, [*times[column], *values])
        return


def _are_hours(texts: list[str]) -> bool:
    """From the start of a day, and rising."""
    seconds = [clock.seconds for text in texts if (clock := parse_clock(text))]
    return len(seconds) > 1 and seconds[0] <= 3600 and seconds == sorted(seconds)
