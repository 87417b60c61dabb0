"""What a table's clock reads on each row, with dates and times as countries spell them.

A table of an unusual shape is first turned into one with a column of dates.
"""

import logging
import re
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from forecast.readers.table import UNNAMED, Table, readings
from forecast.series import vocabulary
from forecast.series.calendar import HOUR, QUARTER
from hydroplan.base import Array, InputError, is_named, listed, says

log = logging.getLogger(__name__)
Order: TypeAlias = Literal["day_first", "month_first"]
ORDERS: tuple[Order, ...] = ("day_first", "month_first")
YEARS = range(1800, 2201)
CENTURY_TURNS = 50  # 49 is 2049, and 50 is 1950
_LONGEST = 100  # characters in a cell with a range of times
# How the names begin, in English, German, Finnish and the Scandinavian languages.
_MONTH_NAMES = (
    *("jan|jän|tammi", "feb|helmi", "mar(?!ras)|mär|mrz|maalis", "apr|huhti", "may|ma[ij]|touko", "jun|kesä"),
    *("jul|heinä", "aug|elo", "sep|syys", "o[ck]t|loka", "nov|marras", "de[csz]|joulu"),
)
_MONTH = rf"(?:{'|'.join(_MONTH_NAMES)})[a-z]*\.?"
_DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d{4}|\d\d?[/.]\d\d?[/.]\d\d(?!\d)"
    rf"|\d\d?\.?[- ]?{_MONTH},?[- ]?\d\d(?:\d\d)?|{_MONTH} \d\d?,? \d{{4}}|(?:1[89]|2[01])\d\d[01]\d[0-3]\d)"
)
_WEEKDAY = (
    r"(?:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|[a-zåöø]+(?:dag|tag|tai)|mittwoch|keskiviikko"
    r"|m[aå]n|ti[rs]|ons|tors?|fre|l[öø]r|s[öø]n|m[aio]|d[io]|fr|s[aou]|t[io]|ke|pe|la)\.?,? )?"
)
_STAMP = re.compile(rf"{_WEEKDAY}({_DATE})(.*?)(?: ?(?:--?|to|/) ?({_DATE}[\w:.+() -]*))?")
_CLOCK = re.compile(
    r"[t ,_/]*(?:klo?\.? ?|h|hour ?)?"
    r"(?P<hour>\d\d?)(?:[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,]\d+)?)?|[ab]|\.0)?"
    r" ?(?:(?P<half>[ap]m)|uhr)?"
    r" ?\(?(?P<zone>z|utc|gmt|[ce]es?t|mes?z|(?:utc|gmt)?[+-](?:0?\d|1[0-4])(?::?(?:00|15|30|45))?)?\)?"
    r"(?: ?(?:-|to) ?(?P<end>\d[\d:.apm ]*(?:\(?[a-z]+\)?)?))?"
)
_TIDY = str.maketrans(dict.fromkeys("–—−‑", "-") | dict.fromkeys("\xa0\u202f", " "))  # noqa: RUF001
_NO_DATE = "is not a date or time. Write one such as 2026-03-10 or 2026-03-10T00:00+01:00."


class Clock(NamedTuple):
    """A time of day, with its `zone` and the `end` of its range as written.

    A `bare` hour, such as 7, may count the hours rather than tell the time.
    """

    seconds: int
    zone: str
    bare: bool
    end: str = ""


_MIDNIGHT = Clock(0, "", False)


def split_stamp(cell: str) -> tuple[str, str] | None:
    """A cell's date and the time of day after it, as text. Of a range, its start."""
    if len(cell) > _LONGEST:
        return None
    # The quick way for the usual stamps, whose two halves repeat all through a file.
    if _is_usual_date(day := cell[:10]) and (clock := _usual_clock(cell[10:])) is not None:
        return day, clock
    match = _STAMP.fullmatch((cell if cell.isascii() else cell.translate(_TIDY)).lower())
    return (match[1], match[2]) if match and (not match[2] or parse_clock(match[2])) else None


def range_end(cell: str) -> str:
    """Of a range such as `07:00-09:00` or `2026-03-10 07:00 - 2026-03-10 09:00`. Any other cell has none."""
    stamp = _STAMP.fullmatch(cell.translate(_TIDY).lower()) if len(cell) <= _LONGEST else None
    if stamp and stamp[3]:
        return stamp[3]
    clock = parse_clock(stamp[2] if stamp else cell)
    return (clock.end or (clock.zone[1:] if clock.zone.startswith("-") else "")) if clock else ""


@lru_cache(maxsize=10_000)
def _is_usual_date(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d|\d\d[-/.]\d\d[-/.]\d{4}", text, re.ASCII))


@lru_cache(maxsize=10_000)
def _usual_clock(text: str) -> str | None:
    is_usual = re.fullmatch(r"[T ]\d\d:\d\d(:\d\d)?(Z|\+\d\d:\d\d)?", text, re.ASCII) and parse_clock(text)
    return text.lower() if is_usual or not text else None


@lru_cache(maxsize=10_000)
def parse_clock(text: str) -> Clock | None:
    match = _CLOCK.fullmatch(text.translate(_TIDY).lower()) if len(text) < _LONGEST else None
    if not match:
        return None
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if hour > (12 if match["half"] else 25) or minute > 59 or second > 59:
        return None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    bare = not any(match[part] for part in ("minute", "half", "zone", "end"))
    return Clock(3600 * hour + 60 * minute + second, match["zone"] or "", bare, match["end"] or "")


def needs_order(text: str) -> bool:
    """Whether a date from `split_stamp` begins with a day and a month, both as numbers."""
    return bool(re.match(r"\d\d?[-/.] ?\d", text))


def parse_date(text: str, order: Order) -> date | None:
    """Of text from `split_stamp`. None if there is no such day."""
    numbers = [int(digits) for digits in re.findall(r"\d+", text)]
    if len(numbers) == 1:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    elif len(numbers) == 2:
        (day, year), month = numbers, 1 + [bool(re.search(name, text)) for name in _MONTH_NAMES].index(True)
    elif not needs_order(text):
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "day_first" else (numbers[1], numbers[0], numbers[2])
    if year < 100:
        year += 2000 if year < CENTURY_TURNS else 1900
    try:
        return date(year, month, day) if year in YEARS else None
    except ValueError:
        return None


def period_as_date(cell: str) -> str:
    """A month such as 2027-01, 01/2027 or Jan 2027, or a week such as 2027-W03, as its first day.

    Other cells stay as they are.
    """
    text = cell.lower()
    if match := re.fullmatch(r"(\d{4})[-/.m]?(\d\d?)", text):
        return f"{match[1]}-{match[2]}-01"
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return f"{match[2]}-{match[1]}-01"
    if match := re.fullmatch(r"(\d{4})[- ]?(?:w|u|v|kw) ?(\d\d?)", text):
        return week_as_date(match[1], match[2])
    return f"1 {text}" if re.fullmatch(rf"{_MONTH}[- ]?\d\d(?:\d\d)?", text) else cell


def week_as_date(year: str, week: str) -> str:
    """The Monday of an ISO week, or text that is no date."""
    try:
        return date.fromisocalendar(int(year), int(week), 1).isoformat()
    except (ValueError, OverflowError):
        return f"week {week} of {year}"


def epoch_as_time(cell: str) -> str:
    """Of a whole minute from 2001 to 2049, in seconds or milliseconds since 1970. Other cells stay."""
    if re.fullmatch(r"(?:1\d|2[0-4])\d{8}(?:000)?", cell, re.ASCII) and int(cell[:10]) % 60 == 0:
        return str(datetime.fromtimestamp(int(cell[:10]), UTC))
    return cell


@dataclass(frozen=True, eq=False)
class Stamps:
    """The wall-clock time of each row: its period's start, or with `ends` its end.

    `zones` holds what each cell says of its zone. `counted` has the numbers, from 1, of periods
    that each last `step`.
    """

    columns: tuple[str, ...]  # the date's, and the hour's if it has its own
    wall: pd.DatetimeIndex
    zones: pd.Categorical
    timed: bool
    counted: Array | None = None
    spare_columns: tuple[str, ...] = ()  # that tell the time too
    ends: bool = False
    step: pd.Timedelta = HOUR


def date_columns(table: Table) -> list[str]:
    def dated(name: str) -> bool:
        if table.frame[name].dtype.kind == "M":
            return True
        cells = [cell for cell in table.sample(name) if cell]
        return 2 * sum(split_stamp(cell) is not None for cell in cells) >= max(len(cells), 1)

    return [name for name in table.columns if dated(name)]


def read_stamps(table: Table) -> Stamps:
    dated = date_columns(table)
    if not dated:
        raise InputError(
            f"{table.source}: none of {listed(table.columns)} holds times or dates. Add a column such as "
            "`time`, or name the parts of the date with read.time_column=[year,month,day]."
        )
    starts = [name for name in dated if not marks_ends(name)]
    if len(starts) < len(dated):  # beside an end, its start counts, and not when the row was made
        starts = [name for name in starts if says(name, vocabulary.STARTS)] or starts
    name = max(starts or dated, key=lambda name: _preference(table, name))
    if table.frame[name].dtype.kind == "M":
        stamps = _typed(table, name)
    else:
        days, clocks = split_dates(table, name)
        stamps = _joined(table, (name,), days, clocks)
    hours = [other for other in table.columns if other not in dated and _tells_the_hour(table, other)]
    if hours and not stamps.timed:
        clock = min(hours, key=marks_ends)
        if _counts_quarters(table, clock):
            stamps = _by_quarter_numbers(table, (name, clock), stamps.wall)
        else:
            stamps = _joined(table, (name, clock), stamps.wall, table.text(clock).tolist())
    if stamps.counted is None and not stamps.ends and _said_to_be_ends(table, stamps):
        if not stamps.timed:
            raise InputError(f"{table.source}: '{name}' marks the end of each period. Give their starts.")
        stamps = replace(stamps, ends=True)
    return replace(stamps, spare_columns=(*dated, *hours))


def marks_ends(header: str) -> bool:
    return (says(header, vocabulary.ENDS) or is_named(header, "he")) and not says(header, vocabulary.STARTS)


def _said_to_be_ends(table: Table, stamps: Stamps) -> bool:
    """By the header, or by a note where neither the header nor a range shows the start."""
    name = stamps.columns[-1]
    if marks_ends(name):
        return True
    if not stamps.timed or says(name, vocabulary.STARTS):
        return False
    noted = any(says(remark, vocabulary.NOTE_OF_ENDS) for remark in table.remarks)
    return noted and not re.search(r"\d\s+[-–]\s+\d|^\d\d?(:\d\d)?[-–]\d\d?(:\d\d)?$", table.text(name)[0])


def offset_minutes(zone: str) -> float:
    """Of a zone such as `z`, `+01:00` or `utc+1`. NaN for any other."""
    if match := re.fullmatch(r"(?:utc|gmt)?([+-])(\d\d?):?(\d\d)?", zone):
        minutes = 60 * int(match[2]) + int(match[3] or 0)
        return -minutes if match[1] == "-" else minutes
    return 0 if zone in ("z", "utc", "gmt") else np.nan


def _preference(table: Table, name: str) -> tuple[bool, ...]:
    """The surest column: one that varies, has the time of day, and is in UTC or has offsets."""
    cells = table.sample(name)
    stamp = split_stamp(cells[0]) if cells else None
    clock = parse_clock(stamp[1]) if stamp else None
    return (
        not says(name, vocabulary.ISSUED),
        len(cells) > 1,
        _has_clock(table, name),
        says(name, "utc|gmt") or bool(clock and clock.zone),
        says(name, vocabulary.TIME),
    )


def _has_clock(table: Table, name: str) -> bool:
    stamps = filter(None, map(split_stamp, table.sample(name)))
    return any((parse_clock(clock) or _MIDNIGHT).seconds for _, clock in stamps)


def _tells_the_hour(table: Table, name: str) -> bool:
    cells = table.sample(name)
    if _counts_quarters(table, name):
        return True
    clocks = [clock for cell in cells if (clock := parse_clock(cell))]
    if not clocks or 2 * len(clocks) < len(cells):
        return False
    is_named_so = says(name, f"{vocabulary.CLOCK}|{vocabulary.ENDS}")
    return is_named_so or all(re.search(r"\d ?[:\-–]|\d\xa0-", cell) for cell in cells if cell)


def _counts_quarters(table: Table, name: str) -> bool:
    """By its header, or by periods with higher numbers than a day has hours."""
    cells = table.sample(name)
    if not cells or not all(re.fullmatch(r"([0-9]{1,2}|100)(\.0)?", cell) for cell in cells if cell):
        return False
    beyond_hours = any(cell and float(cell) > 25 for cell in cells)
    return says(name, vocabulary.QUARTER) or (beyond_hours and says(name, vocabulary.PERIOD))


def _by_quarter_numbers(table: Table, columns: tuple[str, str], days: pd.DatetimeIndex) -> Stamps:
    numbers = table.numbers(columns[1])
    by_day = pd.Series(numbers).groupby(days)
    if days.nunique() > 1 and not says(columns[1], vocabulary.QUARTER):
        last = by_day.transform("max")
        is_coarse = (last.isin([24, 48]) & (by_day.transform("nunique") == last)).to_numpy()
        table.refuse(is_coarse, columns[1], "may count hours or half hours. Write times of day.")
    numbers += numbers.min() == 0
    wall = days + pd.to_timedelta(15 * (numbers - 1), "min").as_unit("us")
    return Stamps(columns, wall, pd.Categorical([""] * len(wall)), True, numbers, step=QUARTER)


def _typed(table: Table, name: str) -> Stamps:
    times = pd.DatetimeIndex(table.frame[name])
    table.refuse(times.isna() | ~times.year.isin(YEARS), name, _NO_DATE)
    wall = times.tz_localize(None).as_unit("us")
    zones = pd.Categorical([""] * len(wall))
    if times.tz is not None:
        minutes = (wall - times.tz_convert(None)) // pd.Timedelta(minutes=1)
        zones = pd.Categorical(minutes).rename_categories(
            lambda offset: f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}"
        )
    return Stamps((name,), wall, zones, bool((wall != wall.normalize()).any()))


def split_dates(table: Table, name: str) -> tuple[pd.DatetimeIndex, list[str]]:
    """A column's days, and its times of day as text."""
    rows, cells = pd.factorize(table.text(name))
    parts = [split_stamp(cell) or ("", "") for cell in cells]
    codes, texts = pd.factorize(np.array([day for day, _ in parts], dtype=object))
    table.refuse((texts == "")[codes][rows], name, _NO_DATE)
    days = _parsed_dates(table, name, texts.tolist(), codes[rows])
    table.refuse(np.array([day is None for day in days])[codes][rows], name, "is no real date. Correct it.")
    clocks = np.array([clock for _, clock in parts], dtype=object)[rows]
    return pd.DatetimeIndex(np.array(days, "datetime64[us]")[codes][rows]), clocks.tolist()


def _parsed_dates(table: Table, name: str, texts: list[str], rows: np.ndarray) -> list[date | None]:
    """The dates, with day and month in the one order that suits the whole column."""
    doubtful = np.array([needs_order(text) for text in texts])
    if not doubtful.any():
        return [parse_date(text, "day_first") for text in texts]
    by_order = {order: [parse_date(text, order) for text in texts] for order in ORDERS}
    if table.reading.dates and None not in by_order[table.reading.dates]:
        return by_order[table.reading.dates]
    day_first, month_first = by_order.values()
    if None in day_first or None in month_first:
        days = min(by_order.values(), key=lambda days: days.count(None))
        late = np.array([day is not None and day.day > 12 for day in days])
        if not doubtful.all() and (late == doubtful).all():
            complaint = (
                "is spelled unlike the later days of the month, so a spreadsheet may have swapped its day "
                "and month. Export the dates again, all alike."
            )
            table.refuse(~doubtful[rows], name, complaint)
        return days
    if day_first == month_first or all("." in text for text in np.array(texts)[doubtful]):
        return day_first
    fitting = [order for order, days in by_order.items() if _fits(days, monthly=says(name, "month"))]
    if len(fitting) != 1 or (len(rows) == len(texts) and not says(name, "month")):
        differs = np.array([one != other for one, other in zip(day_first, month_first, strict=True)])
        complaint = (
            "may have the day or the month first, and no other date settles it. "
            "Say which with read.dates=day_first or read.dates=month_first."
        )
        table.refuse(differs[rows], name, complaint)
    log.info("%s: only with the %s do the dates follow in turn.", table.source, fitting[0].replace("_", " "))
    return by_order[fitting[0]]


def _fits(days: list[date | None], monthly: bool) -> bool:
    known = sorted(set(filter(None, days)))
    if monthly:
        return all(day.day == 1 for day in known)
    return (known[-1] - known[0]).days + 1 == len(known) > 1


def _joined(table: Table, columns: tuple[str, ...], days: pd.DatetimeIndex, cells: list[str]) -> Stamps:
    codes, texts = pd.factorize(np.array(cells, dtype=object))
    parsed = [parse_clock(text) if text or columns[1:] else _MIDNIGHT for text in texts]
    complaint = "is not a time of day. Write one such as 07:00."
    table.refuse(np.array([clock is None for clock in parsed])[codes], columns[-1], complaint)
    clocks = [clock or _MIDNIGHT for clock in parsed]
    seconds: Array = np.array([clock.seconds for clock in clocks], dtype=float)
    zones = np.array([clock.zone for clock in clocks], dtype=object)
    # 00:00-04:00 is a range, not an offset, in a column of its own, or where each ends after it starts.
    dashed = np.array([zone.startswith("-") for zone in zones])
    later = -60 * np.array([offset_minutes(zone) for zone in zones[dashed]]) > seconds[dashed]
    is_iso = any(re.match(r"t| ?\d+:\d+:", text) for text in texts) and len(set(zones[dashed])) <= 2
    if columns[1:] or (later.sum() >= max(len(later) - 1, 1) and not is_iso):
        zones[dashed] = ""
    header, hours = columns[-1], set(seconds // 3600)
    counted = all(clock.bare for clock in clocks) and min(hours) > 0
    counted = counted and not (says(header, vocabulary.STARTS) and max(hours) < 24)
    if counted and says(header, vocabulary.PERIOD) and len(hours) < 23:
        table.fail(0, header, "may count hours or quarters. Call it `hour ending` or `quarter`.")
    if counted and max(hours) < 23 and not marks_ends(header):
        table.fail(0, header, "may be an hour's start or a period's number. Write times such as 07:00.")
    numbers = None
    if counted:
        numbers = seconds[codes] / 3600
        seconds -= 3600
    # 24:00 can only end a period, so then every time does.
    ends = not counted and seconds.max() == 86400 and seconds.min() > 0
    if not counted and not ends:
        table.refuse((seconds >= 86400)[codes], columns[-1], "ends a period. Give the periods' starts.")
    wall = days + pd.to_timedelta(seconds[codes], "s").as_unit("us")
    return Stamps(columns, wall, pd.Categorical(zones[codes]), bool(seconds.any()), numbers, ends=bool(ends))


def as_series(table: Table) -> Table:
    """The table with whole dates, a row for each time, and a name for its values."""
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
    rivals = [n for n in dated if not (marks_ends(n) or is_named(n, vocabulary.ISSUE_TIME))]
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
    year_is_last = _holds_whole_numbers(table, names[2], YEARS)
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
        dates = list(map(week_as_date, _whole(table, year), _whole(table, week)))
        return _replaced(table, [year, week], f"{year}-{week}", dates)
    names = table.columns[:3]
    has_years = any(_holds_whole_numbers(table, name, YEARS) for name in names[::2])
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
    if table.chosen or len(hours) < 23 or not (dated := date_columns(table)) or _has_clock(table, dated[0]):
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
    dates_repeat = len(set(table.text(dated[0]))) < len(table) and not _has_clock(table, dated[0])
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
