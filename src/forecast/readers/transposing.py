"""Tables with their times along a row, and a series on each row below it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from forecast.readers.dates import parse_clock, split_stamp
from forecast.readers.numbers import readings
from forecast.readers.sheets import Cell, Row, Sheet
from forecast.readers.table import as_text
from hydroplan_base import limits


def transposed(sheet: Sheet) -> Sheet:
    """With the times down a column. It has no rows if no row holds times."""
    return replace(sheet, rows=partial(_rows, sheet), row_word="column")


def _rows(sheet: Sheet) -> Iterator[Row]:
    rows = list(islice(sheet.rows(), limits.COLUMNS.most + 1))
    if len(rows) > limits.COLUMNS.most:
        return
    days: set[str] = set()  # in the title
    for position, row in enumerate(rows):
        texts = [as_text(cell) for cell in row.cells]
        dated = [column for column, text in enumerate(texts) if split_stamp(text)]
        timed = [column for column, text in enumerate(texts) if parse_clock(text)]
        series = _series(rows[position + 1 :]) if len(dated) > 1 or len(timed) > 1 else []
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


def _series(rows: list[Row]) -> list[list[Cell]]:
    """The rows at the top that hold numbers."""
    series = []
    for row in rows:
        if not any(readings(cell).is_number for cell in row.cells[1:]):
            break
        series.append(row.cells)
    return series


def _are_hours(texts: list[str]) -> bool:
    """From the start of a day, and rising."""
    seconds = [clock.seconds for text in texts if (clock := parse_clock(text))]
    return len(seconds) > 1 and seconds[0] <= 3600 and seconds == sorted(seconds)
