"""The physics of one machine: a unit, a plant without units, or a pump."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np

from forecast.series import Calendar
from hydroplan_base import Array
from optimize.watercourse.limits import DatedLimit, tightest
from optimize.watercourse.parts import Segment, level_and_slope
from optimize.watercourse.plant import Plant
from optimize.watercourse.pump import Pump
from optimize.watercourse.reservoir import Storage
from optimize.watercourse.units import Starts, Unit

GRID_STEPS = 8  # at least, over the discharges of a unit whose power is not linear between its points
ROOT_STEPS = 4


@dataclass(frozen=True)
class Machine:
    """A machine. Its `unit` has positive power even in a pump. Without a head it has no reference head."""

    unit: Unit
    waterway: int
    is_pump: bool = False
    reference_head_m: float | None = None
    loss_factor: float = 0.0  # of its penstock
    limits: tuple[DatedLimit, ...] = ()  # those that name its unit. The others are its waterway's

    def available_mw(self, calendar: Calendar) -> Array:
        """By period, its unit's `max_mw` after its own dated limits. Those of the whole plant come on top."""
        hourly = self.hourly_mw(calendar)
        # The mean of equal numbers may be a rounding error off them.
        return hourly.mean(axis=1).clip(hourly.min(axis=1), hourly.max(axis=1))

    def hourly_mw(self, calendar: Calendar) -> Array:
        """The same, [period, piece], hour by hour in long periods. Below `min_mw` it has none."""
        most = tightest(self, "available_mw", calendar, self.unit.max_mw, self.unit.name)
        return np.where(most < self.unit.min_mw, 0.0, most)

    def derated(self, available_mw: float) -> "Machine | None":
        """The machine with this `max_mw`, or None if that is too little to run on."""
        if available_mw >= self.unit.max_mw:
            return self
        if available_mw <= 0 or available_mw < self.unit.min_mw:
            return None
        return replace(self, unit=self.unit.model_copy(update={"max_mw": available_mw}), limits=())

    def power_mw(self, discharge_m3s: Array, net_head_m: Array) -> Array:
        """What it gives or takes while it runs. A curve's power is in proportion to the net head."""
        if self.unit.efficiency:
            return self.unit.efficiency.power_mw(discharge_m3s, net_head_m)
        share = (
            np.ones_like(net_head_m) if self.reference_head_m is None else net_head_m / self.reference_head_m
        )
        return share * np.interp(discharge_m3s, *self._points)

    @cached_property
    def _points(self) -> Array:
        return self.unit.points

    @cached_property
    def grid_m3s(self) -> Array:
        """Its discharges, close enough for power to be nearly linear between them."""
        table = self.unit.efficiency
        given = np.array(table.discharges_m3s) if table else self._points[0]
        if not (table or self.loss_factor) or len(given) == 1:
            return given
        widest = np.ptp(given) / GRID_STEPS
        parts = [
            np.linspace(low, high, ceil((high - low) / widest - 1e-9) + 1)[1:]
            for low, high in pairwise(given)
        ]
        return np.concatenate([given[:1], *parts])

    def within_limits(self, discharge_m3s: Array, net_head_m: Array, margin_mw: float) -> Array:
        """The nearest of its discharges at which power is `margin_mw` inside its limits, if there is one."""
        unit, grid, power = self.unit, self.grid_m3s, self.power_mw(discharge_m3s, net_head_m)
        margin_mw = min(margin_mw, (unit.max_mw - unit.min_mw) / 2)
        wanted = power.clip(unit.min_mw + margin_mw if unit.min_mw else 0, unit.max_mw - margin_mw)
        outside, flows = wanted != power, discharge_m3s.copy()
        if len(grid) == 1 or not outside.any():
            return flows
        wanted, heads = wanted[outside], net_head_m[outside]
        step = (self.power_mw(grid, heads[:, None]) < wanted[:, None]).sum(axis=1).clip(1, len(grid) - 1)
        low, high = grid[step - 1], grid[step]
        at_low = self.power_mw(low, heads)
        slope, found = ((self.power_mw(high, heads) - at_low) / (high - low)).clip(min=1e-12), low
        for _ in range(ROOT_STEPS):
            found = (found + (wanted - self.power_mw(found, heads)) / slope).clip(low, high)
        flows[outside] = found
        return flows

    def as_curve(self, head_share: float) -> Unit:
        """The unit with its curve at this share of the reference head, alone on its penstock."""
        grid = self.grid_m3s
        if self.reference_head_m is None:
            return self.unit
        net_head_m = head_share * self.reference_head_m - self.loss_factor * grid**2
        return self.unit.on_points(grid, self.power_mw(grid, net_head_m))


def plant_machines(plant: Plant, waterway: int, storage: Storage) -> list[Machine]:
    """Its units, or else the whole plant as one that has no minimum and starts for free."""
    head_m = None
    if plant.tailwater_m is not None:
        half_full = level_and_slope(storage.given.level_curve, np.array([storage.volume_at(0.5)]))[0][0]
        head_m = plant.reference_head_m or float(half_full - plant.tailwater_m)
    losses = {penstock.name: penstock.loss_factor for penstock in plant.penstocks}
    return [
        Machine(
            unit,
            waterway,
            reference_head_m=head_m,
            loss_factor=losses.get(unit.penstock or "", 0.0),
            limits=tuple(limit for limit in plant.limits if limit.unit == unit.name),
        )
        for unit in plant.units or [_as_unit(plant.name, plant.curve)]
    ]


def pump_machine(pump: Pump, waterway: int) -> Machine:
    unit = _as_unit(pump.name, pump.curve).model_copy(
        update={key: getattr(pump, key) for key in Starts.model_fields}
    )
    return Machine(unit.on_points(*unit.points[:, -1:]) if pump.fixed_speed else unit, waterway, is_pump=True)


def _as_unit(name: str, segments: Sequence[Segment]) -> Unit:
    steps = [(segment.discharge_m3s, segment.discharge_m3s * segment.mw_per_m3s) for segment in segments]
    discharge, power = np.cumsum([(0, 0), *steps], axis=0).T
    return Unit.model_construct(name=name, min_mw=0.0, max_mw=float(power[-1])).on_points(discharge, power)
