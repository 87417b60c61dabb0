"""Limits that hold on some days only, and the tightest limit in each period."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Annotated, Any, Protocol, Self

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PlainValidator, model_validator

from forecast.series import HOUR, QUARTER, Calendar
from hydroplan_base import Array, Mask, Schema

_LEAP_YEAR = 2000


def _day(value: Any) -> str:
    text = str(value)
    try:
        if re.fullmatch(r"(\d{4}-)?\d\d-\d\d", text):
            date.fromisoformat(f"{_LEAP_YEAR}-{text}"[-10:])
            return text
    except ValueError:
        pass
    raise ValueError(f"'{value}' is not a day. Write 2026-05-15, or month and day, 05-15, for every year")


class DatedLimit(Schema):
    """A limit that holds on some days only. It can only tighten the part's own.

    Args:
        first_day: Such as 2027-03-01, or 05-15 for every year. A season may run past New Year.
        last_day: Likewise. Both days are included.
        min_volume: The least volume, in the river's unit.
        max_volume: The greatest.
        min_level_m: The least level, in place of `min_volume`.
        max_level_m: The greatest, in place of `max_volume`.
        min_flow_m3s: The least flow, in m³/s, counted as for the part's own `min_flow_m3s`.
        max_flow_m3s: A gate's greatest flow, in m³/s.
        available_mw: The power that is available in a plant or a pump, in MW.
    """

    first_day: Annotated[str, PlainValidator(_day, json_schema_input_type=str)]
    last_day: Annotated[str, PlainValidator(_day, json_schema_input_type=str)]
    min_volume: NonNegativeFloat | None = None
    max_volume: NonNegativeFloat | None = None
    min_level_m: float | None = None
    max_level_m: float | None = None
    min_flow_m3s: NonNegativeFloat | None = None
    max_flow_m3s: NonNegativeFloat | None = None
    available_mw: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.first_day) != len(self.last_day):
            raise ValueError("give a year in both first_day and last_day, or in neither")
        if not self.yearly and self.first_day > self.last_day:
            raise ValueError("first_day comes after last_day. Swap them")
        if not self.limited:
            raise ValueError(
                "it limits nothing. Add a limit, such as min_volume, min_flow_m3s or available_mw"
            )
        return self

    @property
    def limited(self) -> list[str]:
        """The keys that it sets."""
        return [key for key, value in self if value is not None and not key.endswith("_day")]

    @property
    def yearly(self) -> bool:
        return len(self.first_day) == len("05-15")

    def holds_on(self, days: pd.DatetimeIndex) -> Mask:
        """Whether it holds at each of these local times."""
        first, last = (int(day.replace("-", "")) for day in (self.first_day, self.last_day))
        number = np.asarray(100 * days.month + days.day + (0 if self.yearly else 10_000 * days.year))
        return (first <= number) & (number <= last) if first <= last else (first <= number) | (number <= last)


def check_dated(limits: Sequence[DatedLimit], ranges: Mapping[str, tuple[float, float]], kind: str) -> None:
    """Refuse a limit that would have no effect: one that the part lacks, or a looser one than its own."""
    for number, limit in enumerate(limits, 1):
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


class Limited(Protocol):
    """Anything with limits of its own, which dated ones of the same keys may tighten."""

    @property
    def limits(self) -> Sequence[DatedLimit]: ...


def tightest(part: Limited, key: str, calendar: Calendar, own: float | None = None) -> Array:
    """[period, piece]: the part's own limit, or the tightest dated one, hour by hour in long periods.

    `own` stands in for the part's.
    """
    undated = getattr(part, key) if own is None else own
    dated = [limit for limit in part.limits if getattr(limit, key) is not None]
    if not dated:
        return np.full((calendar.periods, 1), float(undated))
    piece = QUARTER if calendar.step % HOUR else HOUR
    times = Calendar(calendar.start, piece, calendar.periods * max(calendar.step // piece, 1)).times
    values = [np.where(limit.holds_on(times), getattr(limit, key), undated) for limit in dated]
    tighter = np.max if key.startswith("min_") else np.min
    return tighter([np.full(len(times), undated), *values], axis=0).reshape(calendar.periods, -1)
