"""Limits that hold on some days or hours only, and the tightest limit in each period."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from typing import Annotated, Any, Protocol, Self

import numpy as np
import pandas as pd
from pydantic import ConfigDict, NonNegativeFloat, PlainValidator, model_validator

from forecast.readers.stamps import YEARS
from forecast.series.calendar import HOUR, QUARTER, Calendar
from hydroplan.base import Array, Mask, Schema, suggestion

_LEAP_YEAR = 2000
DAY_KEYS, TIME_KEYS = ("first_day", "last_day"), ("start", "end")
_WHEN_AND_WHERE = (*DAY_KEYS, *TIME_KEYS, "unit")
_DATE = r"\d{4}-\d\d-\d\d"
_TIME = re.compile(
    rf"(?P<day>{_DATE})(?:T|\s+)(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?"
    r"\s*(?:(?P<utc>Z|UTC)|(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?"
)


def _day(value: Any) -> str:
    text = str(value)
    try:
        if re.fullmatch(r"(\d{4}-)?\d\d-\d\d", text):
            date.fromisoformat(f"{_LEAP_YEAR}-{text}"[-10:])
            return text
    except ValueError:
        pass
    remedy = "Write 2026-05-15, or month and day, 05-15, for every year"
    if _TIME.fullmatch(text):
        remedy = "For clock times, give start and end in place of first_day and last_day"
    raise ValueError(f"'{value}' is not a day. {remedy}")


def _time(value: Any) -> str:
    """As 2026-03-10 08:00, with seconds and an offset if it has them."""
    if found := _TIME.fullmatch(str(value).strip().upper()):
        offset = "Z" if found["utc"] else ""
        if found["sign"]:
            offset = f"{found['sign']}{found['hours']:0>2}:{found['minutes'] or '00'}"
        clock = f"{found['hour']:0>2}:{found['minute']}:{found['second'] or '00'}"
        with suppress(ValueError):
            time = datetime.fromisoformat(f"{found['day']} {clock.replace('24:00:00', '00:00')}{offset}")
            if time.year in YEARS:
                time += timedelta(days=clock == "24:00:00")
                return time.isoformat(" ", "seconds" if time.second else "minutes")
    raise ValueError(
        f"'{value}' is not a time. Write one such as 2026-03-10 08:00, on the river's clock, or with an "
        "offset, 2026-03-10 08:00+01:00"
    )


def _start(value: Any) -> str:
    return _time(f"{value} 00:00" if re.fullmatch(_DATE, str(value)) else value)


def _end(value: Any) -> str:
    if re.fullmatch(_DATE, str(value)):
        raise ValueError(
            f"'{value}' has no clock time. Write {value} 00:00 to end before that day, or {value} 24:00 to "
            "include it"
        )
    return _time(value)


def _instant(text: str, zone: tzinfo | str | None, earlier: bool) -> pd.Timestamp:
    """Of an hour that the clock shows twice, the `earlier` or the later."""
    time = pd.Timestamp(text)
    return time if time.tz else time.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward")


class DatedLimit(Schema):
    """A limit that holds on some days, or between two clock times. It can only tighten the part's own."""

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    first_day: Annotated[str, PlainValidator(_day, json_schema_input_type=str)] | None = None
    """Such as 2027-03-01, or 05-15 for every year. A season may run past New Year."""
    last_day: Annotated[str, PlainValidator(_day, json_schema_input_type=str)] | None = None
    """Likewise. Both days are included."""
    start: Annotated[str, PlainValidator(_start, json_schema_input_type=str)] | None = None
    """In place of the days, a time such as 2027-03-01 08:00, on the river's clock or with an offset."""
    end: Annotated[str, PlainValidator(_end, json_schema_input_type=str)] | None = None
    """The time from which it no longer holds."""
    unit: str | None = None
    """The one unit of a plant that `available_mw` limits. Without `available_mw`, the unit is out."""
    min_volume: NonNegativeFloat | None = None
    """The least volume, in the river's unit."""
    max_volume: NonNegativeFloat | None = None
    """The greatest."""
    min_level_m: float | None = None
    """The least level, in place of `min_volume`."""
    max_level_m: float | None = None
    """The greatest, in place of `max_volume`."""
    min_flow_m3s: NonNegativeFloat | None = None
    """The least flow, in m³/s, counted as for the part's own `min_flow_m3s`."""
    max_flow_m3s: NonNegativeFloat | None = None
    """A gate's greatest flow, in m³/s."""
    available_mw: NonNegativeFloat | None = None
    """The power that is available in a plant, a unit or a pump, in MW."""

    @model_validator(mode="before")
    @classmethod
    def _take_the_unit_out(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("unit") is not None and given.get("available_mw") is None:
            return given | {"available_mw": 0}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = tuple(key for key in (*DAY_KEYS, *TIME_KEYS) if getattr(self, key) is not None)
        if given not in (DAY_KEYS, TIME_KEYS):
            if len(given) != 1:
                raise ValueError("give either first_day and last_day, or start and end with clock times")
            [missing] = set(DAY_KEYS if given[0] in DAY_KEYS else TIME_KEYS) - set(given)
            raise ValueError(f"the key '{missing}' is missing. Add it")
        first, last = self.span
        if self.start is None:
            if len(first) != len(last):
                raise ValueError("give a year in both first_day and last_day, or in neither")
            if not self.yearly and first > last:
                raise ValueError("first_day comes after last_day. Swap them")
        if not self.limited:
            raise ValueError(
                "it limits nothing. Add a limit, such as min_volume, min_flow_m3s or available_mw"
            )
        if self.unit is not None and (others := [key for key in self.limited if key != "available_mw"]):
            raise ValueError(f"a unit takes only available_mw. Give {others[0]} an entry without unit")
        return self

    def check_times(self, timezone: str) -> None:
        """Refuse clock times that the river's clock skips or shows twice, or that are out of order."""
        if self.start is None:
            return
        instants = []
        for key, text in zip(TIME_KEYS, self.span, strict=True):
            earlier, later = (_instant(text, timezone, earlier) for earlier in (True, False))
            if earlier != later:
                raise ValueError(
                    f"{key} {text} comes twice in {timezone}, as the clock goes back. Write "
                    f"{_time(earlier)} for the first, or {_time(later)} for the second"
                )
            if earlier.tz_localize(None) != pd.Timestamp(text).tz_localize(None):
                raise ValueError(
                    f"{key} {text} does not exist in {timezone}, as the clock goes forward. Write "
                    f"{earlier:%Y-%m-%d %H:%M}, or add an offset"
                )
            instants.append(earlier)
        if instants[0] >= instants[1]:
            raise ValueError(f"end {self.end} is not after start {self.start}. Correct one of them")

    @property
    def span(self) -> tuple[str, str]:
        """Its first and last day, or its start and end."""
        first, last = self.first_day or self.start, self.last_day or self.end
        assert first is not None
        assert last is not None
        return first, last

    @property
    def limited(self) -> list[str]:
        """The keys that it sets."""
        return [key for key, value in self if value is not None and key not in _WHEN_AND_WHERE]

    @property
    def yearly(self) -> bool:
        return len(self.span[0]) == len("05-15")

    @property
    def is_outage(self) -> bool:
        """Whether it passes, unlike a permit's terms: it has clock times, or limits only power."""
        return self.start is not None or self.limited == ["available_mw"]

    def touches(self, calendar: Calendar) -> Mask:
        """Whether it holds in some of each period. The periods are of an hour or less."""
        if self.start is not None:
            start, end = self.span
            edges, zone = calendar.edges, calendar.start.tz
            return (edges[1:] > _instant(start, zone, True)) & (edges[:-1] < _instant(end, zone, False))
        days = calendar.times
        first, last = (int(day.replace("-", "")) for day in self.span)
        number = np.asarray(100 * days.month + days.day + (0 if self.yearly else 10_000 * days.year))
        return (first <= number) & (number <= last) if first <= last else (first <= number) | (number <= last)


def check_dated(
    limits: Sequence[DatedLimit],
    ranges: Mapping[str, tuple[float, float]],
    kind: str,
    units_mw: Mapping[str, float] | None = None,
) -> None:
    """Refuse a limit that would have no effect: one that the part lacks, or a looser one than its own.

    `units_mw` has the greatest power of each of a plant's units.
    """
    for number, limit in enumerate(limits, 1):
        if limit.unit is not None:
            _check_unit(limit, units_mw, f"limits, entry {number}", kind)
            continue
        for key in limit.limited:
            if key not in ranges:
                raise ValueError(
                    f"limits, entry {number}: {kind} has no {key}. Move it to the part that it limits"
                )
            least, most = ranges[key]
            paired = getattr(limit, key.replace("min_", "max_")) if key.startswith("min_") else None
            most = most if paired is None else min(most, paired)
            if not least <= (value := getattr(limit, key)) <= most:
                raise ValueError(
                    f"limits, entry {number}: {key} {value:g} is outside {least:g} to {most:g}. A dated "
                    "limit can only tighten the part's own, so give the part the loosest"
                )


def _check_unit(limit: DatedLimit, units_mw: Mapping[str, float] | None, place: str, kind: str) -> None:
    if units_mw is None:
        raise ValueError(f"{place}: {kind} has no units. Remove unit, or move the entry to the unit's plant")
    if (unit := str(limit.unit)) not in units_mw:
        remedy = (
            suggestion(unit, units_mw)
            if units_mw
            else "The plant has no units, so give the available_mw of the whole plant in place of unit"
        )
        raise ValueError(f"{place}: there is no unit '{unit}'. {remedy}")
    if (limit.available_mw or 0) > (most := units_mw[unit]):
        raise ValueError(
            f"{place}: available_mw {limit.available_mw:g} is above the max_mw {most:g} of unit "
            f"'{unit}'. Give the power that is left in that unit"
        )


class Limited(Protocol):
    """Anything with limits of its own, which dated ones of the same keys may tighten."""

    @property
    def limits(self) -> Sequence[DatedLimit]: ...


def tightest(
    part: Limited, key: str, calendar: Calendar, own: float | None = None, unit: str | None = None
) -> Array:
    """[period, piece]: the part's own limit, or the tightest dated one, hour by hour in long periods.

    `own` stands in for the part's. The limits are those on the whole part, or else those on this `unit`.
    """
    undated = getattr(part, key) if own is None else own
    dated = [limit for limit in part.limits if getattr(limit, key) is not None and limit.unit == unit]
    if not dated:
        return np.full((calendar.periods, 1), float(undated))
    pieces = in_pieces(calendar)
    values = [np.where(limit.touches(pieces), getattr(limit, key), undated) for limit in dated]
    tighter = np.max if key.startswith("min_") else np.min
    return tighter([np.full(pieces.periods, undated), *values], axis=0).reshape(calendar.periods, -1)


def in_pieces(calendar: Calendar) -> Calendar:
    """The same time in hours, or in quarters where its periods are no whole hours."""
    piece = QUARTER if calendar.step % HOUR else HOUR
    return Calendar(calendar.start, piece, calendar.periods * max(calendar.step // piece, 1))
