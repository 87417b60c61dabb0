"""Dates and times of day as they are spelled in different countries."""

import re
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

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


class Clock(NamedTuple):
    """A time of day, with its `zone` and the `end` of its range as written.

    A `bare` hour, such as 7, may count the hours rather than tell the time.
    """

    seconds: int
    zone: str
    bare: bool
    end: str = ""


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


def epoch_seconds(cell: str) -> int | None:
    """Of a whole minute from 2001 to 2049, written in seconds or milliseconds since 1970."""
    if not re.fullmatch(r"[0-9]{10}(?:000)?", cell):
        return None
    seconds = int(cell[:10])
    return seconds if 1_000_000_000 <= seconds < 2_500_000_000 and seconds % 60 == 0 else None
