"""Generating units as a user gives them: a curve or an efficiency table, a penstock, and their starts."""

from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from hydroplan.base import Array, Items, Schema

MW_PER_M3S_AND_M = 9.81e-3  # of water that falls without losses
LEAST_BEST_PERCENT = 2  # a table with none above it holds shares


class CurvePoint(Schema):
    """A point on a unit's curve."""

    discharge_m3s: NonNegativeFloat
    """A discharge, in m³/s."""
    power_mw: NonNegativeFloat
    """Its power, in MW."""


class Efficiency(Schema):
    """A unit's efficiency: linear between these points, and constant beyond the heads."""

    discharges_m3s: Items[NonNegativeFloat] = Field(min_length=2)
    """Rising discharges, in m³/s. The unit runs only from the first to the last."""
    heads_m: Items[PositiveFloat] = Field(min_length=1)
    """Rising net heads, in m."""
    percent: Items[Items[float]]
    """A row for each head, with the efficiency in % at each discharge."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("discharges_m3s", "heads_m"):
            for number, (before, value) in enumerate(pairwise(getattr(self, key)), 2):
                if value <= before:
                    raise ValueError(
                        f"{key}, entry {number}: {value:g} is not above {before:g}. Sort the table"
                    )
        if len(self.percent) != len(self.heads_m):
            raise ValueError(
                f"percent has {len(self.percent)} rows for {len(self.heads_m)} heads. Give one for each"
            )
        for number, (head_m, row) in enumerate(zip(self.heads_m, self.percent, strict=True), 1):
            self._check_row(row, f"percent, row {number} ({head_m:g} m)")
        return self

    def _check_row(self, row: Items[float], place: str) -> None:
        flows = self.discharges_m3s
        if len(row) != len(flows):
            raise ValueError(f"{place}: {len(row)} values for {len(flows)} discharges. Give one for each")
        for flow, percent in zip(flows, row, strict=True):
            if not 0 <= percent <= 100:
                raise ValueError(f"{place}: {percent:g} at {flow:g} m³/s is outside 0 to 100%. Correct it")
        if max(row) < LEAST_BEST_PERCENT:
            raise ValueError(
                f"{place}: its best is {max(row):g}%. Give percentages, such as 92, and not shares"
            )
        for flow, (before, power) in zip(flows[1:], pairwise(np.multiply(flows, row)), strict=True):
            if power <= before:
                raise ValueError(
                    f"{place}: {flow:g} m³/s gives no more power than the discharge before it. Correct it, "
                    "or end the table at the greatest power"
                )

    def power_mw(self, discharge_m3s: Array, net_head_m: Array) -> Array:
        """0.00981 × discharge × net head × percent / 100."""
        percent = sum(
            np.interp(net_head_m, self.heads_m, weights) * np.interp(discharge_m3s, self.discharges_m3s, row)
            for weights, row in zip(np.eye(len(self.heads_m)), self.percent, strict=True)
        )
        return MW_PER_M3S_AND_M * discharge_m3s * net_head_m * percent / 100


class Penstock(Schema):
    """A pipe to one or more of a plant's units."""

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    name: str = Field(min_length=1)
    """Any text."""
    loss_factor: NonNegativeFloat
    """The head that it loses, in m, is this times the square of all its flow in m³/s."""


class Starts(Schema):
    """What it takes to start a unit or a pump."""

    start_cost_eur: NonNegativeFloat = 0
    """The cost of each start, in EUR."""
    start_mwh: NonNegativeFloat = 0
    """The energy that each start buys at that period's price, in MWh."""
    start_spill_m3s: NonNegativeFloat = 0
    """What the reservoir above it spills, at least, in the period of a start."""
    running: bool = False
    """Whether it ran in the period before the horizon."""

    @property
    def starts_for_free(self) -> bool:
        return not (self.start_cost_eur or self.start_mwh or self.start_spill_m3s)


class Unit(Starts):
    """A generating unit. It is off, or within its discharges and within `min_mw` to `max_mw`."""

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    name: str = Field(min_length=1)
    """Any text."""
    min_mw: NonNegativeFloat
    """Its least power when running, in MW."""
    max_mw: PositiveFloat
    """Its greatest power, in MW."""
    curve: Items[CurvePoint] = ()
    """Its power at each discharge, rising, at the plant's reference head."""
    efficiency: Efficiency | None = None
    """Or its efficiency by discharge and net head."""
    penstock: str | None = None
    """The name of one of its plant's penstocks."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError(
                f"min_mw {self.min_mw:g} is above max_mw {self.max_mw:g}. "
                "Lower the minimum, or raise the maximum"
            )
        if len(self.curve) == 1 or bool(self.curve) == bool(self.efficiency):
            raise ValueError("give either a curve of two points or more, or an efficiency table")
        if self.efficiency:
            return self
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

    def range_mw(self) -> tuple[float, float]:
        """What its limits and its curve both allow."""
        return max(self.min_mw, self.curve[0].power_mw), min(self.max_mw, self.curve[-1].power_mw)

    def on_points(self, discharge_m3s: Array, power_mw: Array) -> "Unit":
        """A copy with this curve. It is not checked, since at some heads a unit cannot run at all."""
        points = zip(discharge_m3s.tolist(), power_mw.tolist(), strict=True)
        curve = tuple(
            CurvePoint.model_construct(discharge_m3s=flow, power_mw=power) for flow, power in points
        )
        return self.model_copy(update={"curve": curve, "efficiency": None, "penstock": None})
