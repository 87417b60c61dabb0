"""What a plant may have besides its rating: a level curve, dated limits and generating units."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field, NonNegativeFloat, PlainValidator, PositiveFloat, model_validator
from scipy.optimize import isotonic_regression

from hydroplan_base import Array, Items, Mask, Schema

_LEAP_YEAR = 2000


class LevelPoint(Schema):
    """A point on a level curve: a volume in the river's unit, and the surface's level in m."""

    volume: NonNegativeFloat
    level_m: float


def check_levels(curve: Sequence[LevelPoint], tailwater_m: float | None, least: float, most: float) -> None:
    if not curve:
        if tailwater_m is not None:
            raise ValueError("tailwater_m has no use without a level_curve. Add one, or remove it")
        return
    if any(b.volume <= a.volume or b.level_m < a.level_m for a, b in pairwise(curve)):
        raise ValueError("level_curve: volume and level_m must rise from point to point. Sort them")
    if len(curve) < 2 or curve[0].volume > least or curve[-1].volume < most:
        raise ValueError(f"level_curve must reach from volume {least:g} to {most:g}. Add points")
    if tailwater_m is None or tailwater_m >= curve[0].level_m:
        raise ValueError("give tailwater_m, the level at the plant's outlet, below all of its level_curve")


def level_and_slope(curve: Sequence[LevelPoint], volume: Array) -> tuple[Array, Array]:
    """The level in m, and its slope in m per unit of volume."""
    volumes, levels = np.array([(point.volume, point.level_m) for point in curve]).T
    piece = (np.searchsorted(volumes, volume) - 1).clip(0, len(curve) - 2)
    return np.interp(volume, volumes, levels), (np.diff(levels) / np.diff(volumes))[piece]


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
    """A limit that holds on some days only. It can only tighten the plant's own.

    Args:
        first_day: Such as 2027-03-01, or 05-15 for every year. A season may run past New Year.
        last_day: Likewise. Both days are included.
        min_volume: The least volume, in the river's unit.
        max_volume: The greatest.
        min_flow_m3s: The least discharge plus spill, in m³/s.
        available_mw: The power that is available, in MW.
    """

    first_day: Annotated[str, PlainValidator(_day, json_schema_input_type=str)]
    last_day: Annotated[str, PlainValidator(_day, json_schema_input_type=str)]
    min_volume: NonNegativeFloat | None = None
    max_volume: NonNegativeFloat | None = None
    min_flow_m3s: NonNegativeFloat | None = None
    available_mw: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.first_day) != len(self.last_day):
            raise ValueError("give a year in both first_day and last_day, or in neither")
        if not self.yearly and self.first_day > self.last_day:
            raise ValueError("first_day comes after last_day. Swap them")
        if all(value is None for key, value in self if not key.endswith("_day")):
            raise ValueError("it limits nothing. Add min_volume, max_volume, min_flow_m3s or available_mw")
        return self

    @property
    def yearly(self) -> bool:
        return len(self.first_day) == len("05-15")

    def holds_on(self, days: pd.DatetimeIndex) -> Mask:
        """Whether it holds at each of these local times."""
        first, last = (int(day.replace("-", "")) for day in (self.first_day, self.last_day))
        number = np.asarray(100 * days.month + days.day + (0 if self.yearly else 10_000 * days.year))
        return (first <= number) & (number <= last) if first <= last else (first <= number) | (number <= last)


class CurvePoint(Schema):
    """A point on a unit's curve: a discharge in m³/s, and its power in MW."""

    discharge_m3s: NonNegativeFloat
    power_mw: NonNegativeFloat


class Unit(Schema):
    """A generating unit. It is off, or runs on its curve within its two limits.

    Args:
        name: Any text.
        min_mw: Its least power when running, in MW.
        max_mw: Its greatest power, in MW.
        start_cost_eur: The cost of each start, in EUR.
        curve: Its power at each discharge, rising, at the plant's reference head.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    name: str = Field(min_length=1)
    min_mw: NonNegativeFloat
    max_mw: PositiveFloat
    start_cost_eur: NonNegativeFloat = 0
    curve: Items[CurvePoint] = Field(min_length=2)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError(
                f"min_mw {self.min_mw:g} is above max_mw {self.max_mw:g}. "
                "Lower the minimum, or raise the maximum"
            )
        for number, (before, point) in enumerate(pairwise(self.curve), 2):
            if point.discharge_m3s <= before.discharge_m3s or point.power_mw <= before.power_mw:
                raise ValueError(
                    f"curve, point {number}: discharge_m3s and power_mw must both rise from point to point. "
                    "Sort the points, and leave out those past the greatest power"
                )
        first, last = self.curve[0], self.curve[-1]
        if first.power_mw and not first.discharge_m3s:
            raise ValueError("curve, point 1: it gives power without water. Correct it")
        if first.power_mw > self.max_mw or last.power_mw < self.min_mw:
            raise ValueError(
                f"its curve, from {first.power_mw:g} to {last.power_mw:g} MW, is outside min_mw to max_mw. "
                "Give both in MW"
            )
        return self

    @property
    def points(self) -> Array:
        """The curve as an array, [discharge or power, point]."""
        return np.array([(point.discharge_m3s, point.power_mw) for point in self.curve]).T

    def range_mw(self, head: float = 1.0) -> tuple[float, float]:
        """What its limits and its curve both allow, at this share of the reference head."""
        lowest, highest = head * self.curve[0].power_mw, head * self.curve[-1].power_mw
        return max(self.min_mw, lowest), min(self.max_mw, highest)


def concave_envelope(x: Array, y: Array) -> Array:
    """At each x, the least concave function that is nowhere below y."""
    widths = np.diff(x)
    slopes = isotonic_regression(np.diff(y) / widths, weights=widths, increasing=False).x
    return y[0] + np.r_[0, np.cumsum(slopes * widths)]


def envelope_segments(units: Sequence[Unit]) -> list[tuple[float, float]]:
    """Discharge in m³/s and MW per m³/s, the best first, of units that may run for any share of a period."""
    widths: dict[float, float] = {}
    for unit in units:
        curve_discharge, curve_power = unit.points
        power = np.unique(curve_power.clip(*unit.range_mw()))
        power = power[power > 0]
        discharge = np.r_[0, np.interp(power, curve_power, curve_discharge)]
        slopes = np.diff(concave_envelope(discharge, np.r_[0, power])) / np.diff(discharge)
        for width, slope in zip(np.diff(discharge).tolist(), slopes.round(12).tolist(), strict=True):
            widths[slope] = widths.get(slope, 0) + width
    return [(widths[slope], slope) for slope in sorted(widths, reverse=True)]
