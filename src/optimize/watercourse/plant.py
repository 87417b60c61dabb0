"""A plant with its reservoir, and its limits in each period."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from math import inf
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from forecast.series import HOUR, QUARTER, RESERVED_COLUMNS, Calendar
from hydroplan_base import Array, Items, Schema
from optimize.watercourse.parts import (
    CurvePoint,
    DatedLimit,
    LevelPoint,
    Unit,
    check_levels,
    envelope_segments,
    level_and_slope,
)

VOLUME_UNITS = {"HE": 1.0, "Mm3": 1e6 / 3600}  # in HE
SEA = "sea"


class Segment(Schema):
    """A part of a plant's discharge, at one efficiency.

    Args:
        discharge_m3s: Its width, in m³/s.
        mw_per_m3s: The power from each m³/s of it, in MW.
    """

    discharge_m3s: PositiveFloat
    mw_per_m3s: PositiveFloat


@lru_cache(maxsize=512)
def _envelope(units: Items[Unit]) -> tuple[Segment, ...]:
    return tuple(Segment(discharge_m3s=width, mw_per_m3s=slope) for width, slope in envelope_segments(units))


class Plant(Schema):
    """A plant with its reservoir. Volumes are in the river's `volume_unit`.

    Its power is given by `capacity_mw` and `max_discharge_m3s`, or by `segments`, or by `units`.

    Args:
        name: Any text. It also names the plant's series of inflow.
        capacity_mw: Its power at full discharge, in MW.
        max_discharge_m3s: That discharge, in m³/s.
        segments: The parts of its discharge, the most efficient first.
        units: Its generating units, which only sdp commits.
        max_volume: The most that the reservoir holds.
        start_volume: What it holds at the start.
        min_volume: The least that it may hold.
        downstream: The plant that its discharge runs to. None is the sea.
        discharge_delay_min: The travel time to there, in minutes.
        spill_to: The plant that its spill runs to, or "sea". None is `downstream`.
        spill_delay_min: The travel time to there, in minutes. None is that of the discharge.
        max_spill_m3s: The greatest spill, in m³/s.
        prior_discharge_m3s: The steady release before the start, in m³/s, which is still on its way.
        min_flow_m3s: The least discharge plus spill, in m³/s.
        unstorable_inflow_share: Inflow that passes the reservoir by, as a share of the local inflow.
        max_ramp_m3s_per_h: The greatest change of discharge, in m³/s per hour.
        limits: Limits that hold on some days only.
        maintenance_hours: The length of its stop, in hours.
        mean_inflow_m3s: Its mean local inflow, in m³/s, for `inflow_model="constant"`.
        inflow_from: Series of inflow and their weights, whose sum is its local inflow.
        level_curve: The reservoir's level at each volume.
        tailwater_m: The level at the plant's outlet, in m.
        reference_head_m: The head at which its power is stated, in m. None is the head when half full.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    name: str = Field(min_length=1)
    capacity_mw: PositiveFloat | None = None
    max_discharge_m3s: PositiveFloat | None = None
    segments: Items[Segment] | None = None
    units: Items[Unit] = ()
    max_volume: NonNegativeFloat
    start_volume: NonNegativeFloat
    min_volume: NonNegativeFloat = 0
    downstream: str | None = None
    discharge_delay_min: NonNegativeFloat = 0
    spill_to: str | None = None
    spill_delay_min: NonNegativeFloat | None = None
    max_spill_m3s: NonNegativeFloat | None = None
    prior_discharge_m3s: NonNegativeFloat = 0
    min_flow_m3s: NonNegativeFloat = 0
    unstorable_inflow_share: NonNegativeFloat = 0
    max_ramp_m3s_per_h: PositiveFloat | None = None
    limits: Items[DatedLimit] = ()
    maintenance_hours: NonNegativeFloat = 0
    mean_inflow_m3s: NonNegativeFloat | None = None
    inflow_from: dict[str, NonNegativeFloat] | None = Field(default=None, min_length=1)
    level_curve: Items[LevelPoint] = ()
    tailwater_m: float | None = None
    reference_head_m: PositiveFloat | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name.lower() in RESERVED_COLUMNS:
            raise ValueError(f"'{self.name}' is a column of scenario files. Give the plant another name")
        rated = [self.capacity_mw is not None, self.max_discharge_m3s is not None]
        if any(rated) != all(rated) or [all(rated), bool(self.segments), bool(self.units)].count(True) != 1:
            raise ValueError("give either capacity_mw and max_discharge_m3s, or segments, or units")
        if len({unit.name for unit in self.units}) < len(self.units):
            raise ValueError("two units have the same name. Rename one")
        if self.reference_head_m and not self.level_curve:
            raise ValueError("reference_head_m has no use without a level_curve. Add one, or remove it")
        if any(later.mw_per_m3s > earlier.mw_per_m3s for earlier, later in pairwise(self.curve)):
            raise ValueError("mw_per_m3s rises from one segment to the next. List the best segment first")
        if self.start_volume > self.max_volume:
            raise ValueError(
                f"start_volume {self.start_volume:.10g} is above max_volume {self.max_volume:.10g}. "
                "Lower the start, or raise the maximum"
            )
        if self.start_volume < self.min_volume:
            raise ValueError(
                f"start_volume {self.start_volume:.10g} is below min_volume {self.min_volume:.10g}. "
                "Raise the start, or lower the minimum"
            )
        for number, limit in enumerate(self.limits, 1):
            self._check_dated(limit, f"limits, entry {number}")
        check_levels(self.level_curve, self.tailwater_m, self.min_volume, self.max_volume)
        return self

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Leave out what is not given."""
        return ((name, value) for name, value in self if value != type(self).model_fields[name].default)

    def _check_dated(self, limit: DatedLimit, place: str) -> None:
        """Refuse a limit looser than the plant's own, which would be passed over without a word."""
        ranges = {
            "min_volume": (
                self.min_volume,
                self.max_volume if limit.max_volume is None else limit.max_volume,
            ),
            "max_volume": (self.min_volume, self.max_volume),
            "min_flow_m3s": (self.min_flow_m3s, inf),
            "available_mw": (0, self.full_power_mw + 1e-6),
        }
        for key, (least, most) in ranges.items():
            if (value := getattr(limit, key)) is not None and not least <= value <= most:
                raise ValueError(
                    f"{place}: {key} {value:g} is outside {least:g} to {most:g}. A dated limit can only "
                    "tighten the plant's own, so give the plant the loosest"
                )

    @property
    def curve(self) -> Sequence[Segment]:
        """The segments, the units' envelope, or 75% of the discharge at best efficiency and 25% at 95%."""
        if self.segments:
            return self.segments
        if self.units:
            return _envelope(self.units)
        assert self.capacity_mw is not None
        assert self.max_discharge_m3s is not None
        best = self.capacity_mw / (0.9875 * self.max_discharge_m3s)
        return (
            Segment(discharge_m3s=0.75 * self.max_discharge_m3s, mw_per_m3s=best),
            Segment(discharge_m3s=0.25 * self.max_discharge_m3s, mw_per_m3s=0.95 * best),
        )

    @property
    def machines(self) -> Sequence[Unit]:
        """The units, or else the whole plant as one that has no minimum and starts for free."""
        if self.units:
            return self.units
        steps = [(part.discharge_m3s, part.discharge_m3s * part.mw_per_m3s) for part in self.curve]
        points = [CurvePoint(discharge_m3s=q, power_mw=p) for q, p in np.cumsum([(0, 0), *steps], axis=0)]
        return (Unit(name=self.name, min_mw=0, max_mw=self.full_power_mw, curve=tuple(points)),)

    @property
    def head_m(self) -> float | None:
        """The reference head, which by default is that when half full. None without a level curve."""
        if self.tailwater_m is None:
            return None
        half_full = level_and_slope(self.level_curve, np.array([self.volume_at(0.5)]))[0][0]
        return self.reference_head_m or float(half_full - self.tailwater_m)

    @property
    def full_power_mw(self) -> float:
        return sum(segment.discharge_m3s * segment.mw_per_m3s for segment in self.curve)

    @property
    def full_discharge_m3s(self) -> float:
        return sum(segment.discharge_m3s for segment in self.curve)

    @property
    def start_fill(self) -> float:
        return (self.start_volume - self.min_volume) / (self.max_volume - self.min_volume or 1)

    def volume_at(self, fill: float) -> float:
        """The volume at a fill, where 0 is the minimum and 1 the maximum."""
        return min(self.min_volume + fill * (self.max_volume - self.min_volume), self.max_volume)


def tightest(plant: Plant, key: str, calendar: Calendar) -> Array:
    """[period, part]: the plant's own limit, or the tightest dated one, hour by hour in long periods."""
    undated = plant.full_power_mw if key == "available_mw" else getattr(plant, key)
    dated = [limit for limit in plant.limits if getattr(limit, key) is not None]
    if not dated:
        return np.full((calendar.periods, 1), float(undated))
    part = QUARTER if calendar.step % HOUR else HOUR
    times = Calendar(calendar.start, part, calendar.periods * max(calendar.step // part, 1)).times
    values = [np.where(limit.holds_on(times), getattr(limit, key), undated) for limit in dated]
    tighter = np.max if key.startswith("min_") else np.min
    return tighter([np.full(len(times), undated), *values], axis=0).reshape(calendar.periods, -1)


def segment_limits_m3s(plant: Plant, calendar: Calendar) -> Array:
    """[segment, period]: the available power goes to the most efficient segments first."""
    left, limits = tightest(plant, "available_mw", calendar), []
    whole = left >= plant.full_power_mw
    for segment in plant.curve:
        flow = np.where(
            whole, segment.discharge_m3s, (left / segment.mw_per_m3s).clip(0, segment.discharge_m3s)
        )
        limits.append(flow.mean(axis=1))
        left = left - flow * segment.mw_per_m3s
    return np.array(limits)
