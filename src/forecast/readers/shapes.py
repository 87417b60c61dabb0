"""Tables of unusual shapes, turned into one with a column of dates and a row for each period."""

import logging
import re
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from forecast.readers.dates import (
    YEARS,
    epoch_seconds,
    parse_clock,
    period_as_date,
    split_stamp,
    week_as_date,
)
from forecast.readers.numbers import readings
from forecast.readers.stamps import date_columns, has_clock, marks_ends
from forecast.readers.table import UNNAMED, Table, as_text
from forecast.series import vocabulary
from hydroplan_base import InputError, is_named, listed, says

log = logging.getLogger(__name__)


def as_series(table: Table) -> Table:
    return _with_named_values(_with_hours_as_rows(with_whole_dates(table)))


def with_whole_dates(table: Table) -> Table:
    """From seconds since 1970, from a column each for year, month and day, or from months or weeks."""
    table = _as_the_user_names(table)
    for name in table.columns:
        if _counts_seconds(table, name):
            times = [
                datetime.fromtimestamp(int(cell[:10]), UTC) if epoch_seconds(cell) else cell
                for cell in table.text(name)
            ]
            table = _replaced(table, [name], name, [str(time) for time in times])
    if not date_columns(table):
        table = _from_parts(table) or _from_month_columns(table) or _from_periods(table) or table
    return _without_daily_totals(_with_minutes(table))


def _as_the_user_names(table: Table) -> Table:
    """With the keys of `read` applied, so that the times come first and under headers that are understood."""
    times, values, frame = table.named_by("time_column"), table.named_by("value_column"), table.frame
    if marks := table.reading.items("missing"):
        frame = frame.astype(object).mask(frame.map(partial(_is_marked, marks=marks)), "")
    if times:
        # The ends of trades, and the times at which forecasts were issued, are times of another kind.
        dated = [
            name
            for name in date_columns(table)
            if not (marks_ends(name) or is_named(name, vocabulary.ISSUE_TIME))
        ]
        frame = frame[[*times, *(name for name in table.columns if name not in (*times, *dated))]]
    headers = dict(zip(times, _time_headers(table, times), strict=True))
    headers |= {
        name: name.replace(UNNAMED, "column ") if values[1:] else "value"
        for name in values
        if name.startswith(UNNAMED)
    }
    chosen = [headers.get(name, name) for name in values]
    return (
        replace(table, frame=frame.rename(columns=headers), chosen=chosen)
        if times or values or marks
        else table
    )


def _is_marked(cell: object, marks: list[str]) -> bool:
    number = readings(cell)
    return any(
        as_text(cell) == mark or (number.is_number and readings(mark).point in number) for mark in marks
    )


def _time_headers(table: Table, names: list[str]) -> list[str]:
    """For a date and its end or time of day; or for a date's parts, by their headers or their order."""
    dated, parts = date_columns(table), ["year", "month", "day", "hour", "minute"]
    if not names[1:]:
        return [name.replace(UNNAMED, "time ") for name in names]
    if names[0] in dated and len(names) == 2:
        second = names[1].replace(UNNAMED, "column ")
        return [names[0], f"{second} ({'end' if names[1] in dated else 'period'})"]
    stated = [
        next((part for part, pattern in vocabulary.DATE_PARTS.items() if says(name, pattern)), "")
        for name in names
    ]
    if all(stated) and len(set(stated)) == len(names):
        return stated
    if names[0] in dated and len(names) == 3:
        return [names[0], "hour", "minute"]
    if not 3 <= len(names) <= len(parts):
        raise InputError(
            f"{table.source}: {listed(names)} do not tell a time. Give read.time_column= a date and a time of "
            "day, or year, month and day. A year and a week or a month need such headers."
        )
    return (
        [*parts[2::-1], *parts[3:]][: len(names)]
        if _holds_whole_numbers(table, names[2], YEARS)
        else parts[: len(names)]
    )


def _counts_seconds(table: Table, name: str) -> bool:
    headers = f"{vocabulary.EPOCH}|{vocabulary.STARTS}|{vocabulary.ENDS}"
    named = name == table.columns[0] or says(name, headers)
    cells = table.sample(name)
    return named and bool(cells) and all(map(epoch_seconds, cells))


def _from_parts(table: Table) -> Table | None:
    year, month, day, week = (_named(table, part) for part in ("year", "month", "day", "week"))
    if year and month:
        names = [year, month, day] if day else [year, month]
        years, months = _whole(table, year), _whole(table, month)
        days = _whole(table, day) if day else ["1"] * len(table)
        dates = [
            f"{y}-{m}-{d}" if m.isdigit() else f"{d} {m} {y}"
            for y, m, d in zip(years, months, days, strict=True)
        ]
        return _replaced(table, names, "-".join(names), dates)
    if year and week:
        dates = list(map(week_as_date, _whole(table, year), _whole(table, week)))
        return _replaced(table, [year, week], f"{year}-{week}", dates)
    names = table.columns[:3]
    if len(table.columns) <= 3 or not all(name.startswith(UNNAMED) for name in names):
        return None
    if _holds_whole_numbers(table, names[0], YEARS) or _holds_whole_numbers(table, names[2], YEARS):
        parts = zip(*(_whole(table, name) for name in names), strict=True)
        return _replaced(table, names, "date", ["-".join(date) for date in parts])
    return None


def _from_month_columns(table: Table) -> Table | None:
    """A row for each year, and a column for each month."""
    year = _named(table, "year")
    months = [name for name in table.columns if not name.isdigit() and split_stamp(f"1 {name} 2000")]
    if not year or len(months) != 12:
        return None
    dates = [f"1 {month} {number}" for number in _whole(table, year) for month in months]
    return _replaced(_stacked(table, months), [year], year, dates)


def _from_periods(table: Table) -> Table | None:
    headers = f"{vocabulary.TIME}|{vocabulary.DATE_PARTS['month']}"
    for name in table.columns:
        cells = table.text(name).tolist()
        if says(name, vocabulary.DATE_PARTS["week"]):
            cells = [re.sub(r"^(\d{4})[-/.]?(\d\d?)$", r"\1-W\2", cell) for cell in cells]
        elif name != table.columns[0] and not says(name, headers):
            continue
        if split_stamp(period_as_date(cells[0])):
            return _replaced(table, [name], name, list(map(period_as_date, cells)))
    return None


def _with_minutes(table: Table) -> Table:
    hour = _named(table, "hour")
    minute = next(iter(table.columns[table.columns.index(hour) + 1 :]), "") if hour else ""
    if not hour or not is_named(minute, f"{vocabulary.DATE_PARTS['minute']}|mm"):
        return table
    if not (_holds_whole_numbers(table, hour, range(25)) and _holds_whole_numbers(table, minute, range(60))):
        return table
    clocks = [f"{h}:{m:0>2}" for h, m in zip(_whole(table, hour), _whole(table, minute), strict=True)]
    return _replaced(table, [hour, minute], hour, clocks)


def _without_daily_totals(table: Table) -> Table:
    """Such a row has its date, and a word in place of the hour."""
    dated = date_columns(table)
    for name in (name for name in table.columns if name not in dated):
        if says(name, vocabulary.CLOCK) and any(map(parse_clock, table.sample(name))):
            cells = table.text(name)
            words = [
                cell for cell in set(cells) if not parse_clock(cell) and says(cell, vocabulary.STATISTIC)
            ]
            if (total := np.isin(cells, words)).any():
                place = table.place(int(total.argmax()))
                log.info("%s is left out, as a total (%d such in all).", place, total.sum())
                table = table.rows(np.flatnonzero(~total))
    return table


def _with_hours_as_rows(table: Table) -> Table:
    """A table with a row per day and a column per hour, turned into one with a row per hour."""
    hours = [name for name in table.columns if parse_clock(name)]
    if len(hours) < 23 or not (dated := date_columns(table)) or has_clock(table, dated[0]):
        return table
    long = _stacked(table, hours)
    return replace(long, frame=long.frame.assign(hour=np.tile(hours, len(table))))


def _stacked(table: Table, names: list[str]) -> Table:
    """With a row for each cell of these columns, as `value`, and without the columns that sum them up."""
    statistics = [name for name in table.columns if is_named(name, vocabulary.STATISTIC)]
    long = table.frame.drop(columns=names + statistics).iloc[np.repeat(np.arange(len(table)), len(names))]
    return replace(table, frame=long.assign(value=table.frame[names].to_numpy().ravel()))


def _with_named_values(table: Table) -> Table:
    """Without a header, the values are known only as the one column of numbers beside the times."""
    dated = date_columns(table)
    numeric = [name for name in table.columns if name not in dated and table.holds_numbers(name)]
    if table.chosen or not dated or not numeric or not all(name.startswith(UNNAMED) for name in numeric):
        return table
    names = {}
    dates_repeat = len(set(table.text(dated[0]))) < len(table) and not has_clock(table, dated[0])
    if len(numeric) > 1 and dates_repeat and _holds_whole_numbers(table, numeric[0], range(26)):
        names[numeric.pop(0)] = "hour"
    if len(numeric) > 1:
        raise InputError(
            f"{table.source}: {len(numeric)} columns hold numbers, and none has a name. "
            "Add a header, or give the number of the values' column with read.value_column=."
        )
    return replace(table, frame=table.frame.rename(columns=names | {numeric[0]: "value"}))


def _named(table: Table, part: str) -> str | None:
    return next((name for name in table.columns if is_named(name, vocabulary.DATE_PARTS[part])), None)


def _holds_whole_numbers(table: Table, name: str, within: range) -> bool:
    cells = [cell.removesuffix(".0") for cell in table.sample(name)]
    return all(re.fullmatch("[0-9]{1,4}", cell) and int(cell) in within for cell in cells)


def _whole(table: Table, name: str) -> list[str]:
    """With 2024.0, as a table of floats has it, as 2024."""
    return [cell.removesuffix(".0") for cell in table.text(name)]


def _replaced(table: Table, names: list[str], name: str, cells: list[str]) -> Table:
    """With one column in place of these."""
    frame = table.frame.drop(columns=names)
    frame.insert(min(map(table.columns.index, names)), name, np.array(cells, object), allow_duplicates=True)
    return replace(table, frame=frame)
