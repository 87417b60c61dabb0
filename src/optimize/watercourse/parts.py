"""What a part of a river may have besides its rating: segments, a level curve and generating units."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator
from scipy.optimize import isotonic_regression

from hydroplan_base import Array, Items, Schema


class LevelPoint(Schema):
    """A point on a level curve: a volume in the river's unit, and the surface's level in m."""

    volume: NonNegativeFloat
    level_m: float


def level_and_slope(curve: Sequence[LevelPoint], volume: Array) -> tuple[Array, Array]:
    """The level in m, and its slope in m per unit of volume."""
    volumes, levels = np.array([(point.volume, point.level_m) for point in curve]).T
    piece = (np.searchsorted(volumes, volume) - 1).clip(0, len(curve) - 2)
    return np.interp(volume, volumes, levels), (np.diff(levels) / np.diff(volumes))[piece]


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


class Segment(Schema):
    """A part of a plant's or a pump's flow, at one efficiency.

    Args:
        discharge_m3s: Its width, in m³/s.
        mw_per_m3s: The power that each m³/s of it gives in a plant, or takes in a pump, in MW.
    """

    discharge_m3s: PositiveFloat
    mw_per_m3s: PositiveFloat


class NamedPart(Schema):
    """A reservoir, a plant, a gate or a pump."""

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    kind: ClassVar[str]

    name: str = Field(min_length=1)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Leave out what is not given."""
        return ((name, value) for name, value in self if value != type(self).model_fields[name].default)
