"""Tables of unusual shapes, turned into one with a column of dates and a row for each period."""

import logging
import re
from dataclasses import replace

import numpy as np

from forecast.readers import stamps
from forecast.readers.stamps import date_columns, epoch_as_time, parse_clock, period_as_date, split_stamp
from forecast.readers.table import UNNAMED, Table, readings
from forecast.series import vocabulary
from hydroplan.base import InputError, is_named, listed, says

log = logging.getLogger(__name__)


def as_series(table: Table) -> Table:
    return _with_named_values(_with_hours_as_rows(with_whole_dates(table)))


def with_whole_dates(table: Table) -> Table:
    """From seconds since 1970, from a column each for year, month and day, or from months or weeks."""
    table = _as_the_user_names(table)
    for name in table.columns:
        if _counts_seconds(table, name):
            table = _replaced(table, [name], name, list(map(epoch_as_time, table.text(name))))
    if not date_columns(table):
        table = _from_parts(table) or _from_month_columns(table) or _from_periods(table) or table
    for name in set(table.chosen) - set(table.columns):
        raise InputError(f"{table.source}: '{name}' tells the time. Give read.value_column= another column.")
    return _without_daily_totals(table)


def _as_the_user_names(table: Table) -> Table:
    """With the keys of `read` applied. The times come first, under headers that say what they are."""
    times, values = table.named_by("time_column"), table.named_by("value_column")
    marks = {mark: readings(mark).point for mark in table.reading.items("missing")}
    frame = table.frame.replace([mark for mark in marks if marks[mark] is None], "") if marks else table.frame
    unnamed = [name for name in values if name.startswith(UNNAMED)]
    headers = {name: name.replace(UNNAMED, "column ") if values[1:] else "value" for name in unnamed}
    codes = [code for code in marks.values() if code is not None]
    if values or marks:
        chosen = [headers.get(name, name) for name in values]
        table = replace(table, frame=frame.rename(columns=headers), chosen=chosen, codes=codes)
    if not times:
        return table
    # The ends of trades, and when forecasts were issued, are times of another kind.
    dated = date_columns(table)
    rivals = [n for n in dated if not (stamps.marks_ends(n) or is_named(n, vocabulary.ISSUE_TIME))]
    frame = table.frame[[*times, *(name for name in table.columns if name not in (*times, *rivals))]]
    headers = dict(zip(times, _time_headers(table, times, dated), strict=False))
    table = replace(table, frame=frame.rename(columns=headers))
    if "minute" not in headers.values():
        return table
    clocks = [f"{h}:{m:0>2}" for h, m in zip(_whole(table, "hour"), _whole(table, "minute"), strict=True)]
    return _replaced(table, ["hour", "minute"], "hour", clocks)


def _time_headers(table: Table, names: list[str], dated: list[str]) -> list[str]:
    """A date may have an end or a time of day after it. Its parts go by their headers or their order."""
    stated = [part for name in names for part, words in vocabulary.DATE_PARTS.items() if says(name, words)]
    if len(names) == 1 or (names[0] in dated and len(names) == 2):
        return [names[0], f"{names[-1]} ({'end' if names[-1] in dated else 'time, period'})"]
    if names[0] in dated and len(names) == 3:
        return [names[0], "hour", "minute"]
    if len(set(stated)) == len(stated) == len(names) and ("hour" in stated or "minute" not in stated):
        return stated
    if not 3 <= len(names) <= 5:
        remedy = "Give read.time_column= a date and a time of day, or year, month and day."
        raise InputError(f"{table.source}: {listed(names)} do not tell a time. {remedy}")
    year_is_last = _holds_whole_numbers(table, names[2], stamps.YEARS)
    return [*(("day", "month", "year") if year_is_last else ("year", "month", "day")), "hour", "minute"]


def _counts_seconds(table: Table, name: str) -> bool:
    headers = f"{vocabulary.EPOCH}|{vocabulary.STARTS}|{vocabulary.ENDS}"
    named = name == table.columns[0] or says(name, headers)
    cells = table.sample(name)
    return named and bool(cells) and all(epoch_as_time(cell) != cell for cell in cells)


def _from_parts(table: Table) -> Table | None:
    year, month, day, week, *_ = map(table.called, vocabulary.DATE_PARTS.values())
    if year and month:
        names = [year, month, day] if day else [year, month]
        days = _whole(table, day) if day else ["1"] * len(table)
        parts = zip(_whole(table, year), _whole(table, month), days, strict=True)
        dates = [f"{y}-{m}-{d}" if m.isdigit() else f"{d} {m} {y}" for y, m, d in parts]
        return _replaced(table, names, "-".join(names), dates)
    if year and week:
        dates = list(map(stamps.week_as_date, _whole(table, year), _whole(table, week)))
        return _replaced(table, [year, week], f"{year}-{week}", dates)
    names = table.columns[:3]
    has_years = any(_holds_whole_numbers(table, name, stamps.YEARS) for name in names[::2])
    if not (has_years and table.columns[3:] and all(name.startswith(UNNAMED) for name in names)):
        return None
    dates = ["-".join(date) for date in zip(*(_whole(table, name) for name in names), strict=True)]
    return _replaced(table, names, "date", dates)


def _from_month_columns(table: Table) -> Table | None:
    """A row for each year, and a column for each month."""
    year = table.called(vocabulary.DATE_PARTS["year"])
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


def _without_daily_totals(table: Table) -> Table:
    """Such a row has its date, and a word in place of the hour."""
    for name in table.columns:
        if says(name, vocabulary.CLOCK) and not any(map(split_stamp, table.sample(name)[:9])):
            totals = [c for c in set(table.text(name)) if c[:1].isalpha() and says(c, vocabulary.STATISTIC)]
            if totals and (is_total := np.isin(table.text(name), totals)).any():
                log.info("%s: %d row(s) are left out, as totals.", table.source, is_total.sum())
                table = table.rows(np.flatnonzero(~is_total))
    return table


def _with_hours_as_rows(table: Table) -> Table:
    """A table with a row per day and a column per hour, turned into one with a row per hour."""
    hours = [name for name in table.columns if parse_clock(name)]
    if (
        table.chosen
        or len(hours) < 23
        or not (dated := date_columns(table))
        or stamps.has_clock(table, dated[0])
    ):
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
    dates_repeat = len(set(table.text(dated[0]))) < len(table) and not stamps.has_clock(table, dated[0])
    if len(numeric) > 1 and dates_repeat and _holds_whole_numbers(table, numeric[0], range(26)):
        names[numeric.pop(0)] = "hour"
    if len(numeric) > 1:
        raise InputError(
            f"{table.source}: {len(numeric)} columns hold numbers, and none has a name. "
            "Add a header, or give the number of the values' column with read.value_column=."
        )
    return replace(table, frame=table.frame.rename(columns=names | {numeric[0]: "value"}))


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
