"""The physics of machines: of one unit, plant or pump, and of those that run together on a penstock."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain, pairwise, product
from math import ceil
from typing import NamedTuple

import numpy as np

from forecast.series.calendar import Calendar
from hydroplan.base import Array, Mask
from optimize.watercourse.limits import DatedLimit, tightest
from optimize.watercourse.parts import Plant, Pump, Segment, Storage, concave_envelope, level_and_slope
from optimize.watercourse.units import Starts, Unit

GRID_STEPS = 8  # at least, over the discharges of a unit whose power is not linear between its points
ROOT_STEPS = 4
ROUNDING_MW = 1e-6
LOSS_STEPS, SETTLED_M3S = 30, 1e-7  # the flows at a unit's limits and the penstock's loss set each other
LEAST_FLOW_SHARE = 0.01
HEAD_STEP_M = 0.01
RATED_TOLERANCE = 5e-4  # of its greatest power, which a penstock's rated curve may lose for fewer segments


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

    @property
    def token_flow_m3s(self) -> float:
        """The least that counts as running. Or a machine could be spared a start at no flow."""
        return 0 if self.unit.starts_for_free else LEAST_FLOW_SHARE * self.grid_m3s[-1]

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
        if self.reference_head_m is None:
            return self.unit
        grid = self.grid_m3s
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


class Points(NamedTuple):
    """Where a combination can run. Each array begins with [period, point]."""

    flows_m3s: Array  # and then its machine
    power_mw: Array  # negative in a pump
    mw_per_m: Array  # that a higher head would add
    allowed: Mask
    machine_mw: Array  # and then its machine

    def room_mw(self, ends: "Points") -> tuple[Array, Array]:
        """How far each machine can go up and down, as all go to the last and the first allowed of `ends`."""
        periods = np.arange(len(ends.allowed))
        lowest = ends.machine_mw[periods, ends.allowed.argmax(axis=1), None]
        highest = ends.machine_mw[periods, -1 - ends.allowed[:, ::-1].argmax(axis=1), None]
        return _net_of_losses(highest - self.machine_mw), _net_of_losses(self.machine_mw - lowest)


def _net_of_losses(change_mw: Array) -> Array:
    """The machines that move make up for what a shared penstock then takes from one that cannot."""
    moved = change_mw.clip(min=0)
    net = change_mw.sum(axis=-1, keepdims=True).clip(min=0)
    return moved * net / moved.sum(axis=-1, keepdims=True).clip(min=1e-12)


@dataclass(frozen=True)
class Combination:
    """Machines that run together. Of the combinations in one `group`, at most one runs at a time.

    A group is the units on a penstock with losses, or else a single machine.
    """

    group: int
    positions: tuple[int, ...]  # among the river's machines
    machines: tuple[Machine, ...]

    @property
    def waterway(self) -> int:
        return self.machines[0].waterway

    def derated(self, available_mw: Sequence[float]) -> "Combination | None":
        """The combination with this power left in each machine, or None if one of them cannot run."""
        left = derated_machines(self.machines, available_mw)
        return replace(self, machines=left) if len(left) == len(self.machines) else None

    def loading_order(self, gross_head_m: float) -> Array:
        """[point, machine]: flows from the least to the greatest, each step where water gives the most."""
        steps = []
        for number, machine in enumerate(self.machines):
            grid = machine.grid_m3s
            if len(grid) > 1:
                best = concave_envelope(grid, machine.power_mw(grid, np.full(len(grid), gross_head_m)))
                slopes = np.minimum.accumulate((np.diff(best) / np.diff(grid)).round(9))
                steps += [(-slope, number, flow) for slope, flow in zip(slopes, grid[1:], strict=True)]
        flows = np.tile([machine.grid_m3s[0] for machine in self.machines], (len(steps) + 1, 1)).astype(float)
        for point, (_, number, flow) in enumerate(sorted(steps), 1):
            flows[point:, number] = flow
        return np.maximum(flows, [machine.token_flow_m3s for machine in self.machines])

    def points(self, flows_m3s: Array, gross_head_m: Array, margin_mw: float = 0.0) -> Points:
        """The points nearest to these flows, [period, point, machine], within each machine's limits."""
        flows, gross = flows_m3s, gross_head_m[:, None]
        loss_factor = self.machines[0].loss_factor
        for _ in range(LOSS_STEPS if loss_factor else 1):
            before, net = flows, gross - loss_factor * flows.sum(axis=2) ** 2
            limited = [
                one.within_limits(flows_m3s[..., n], net, margin_mw) for n, one in enumerate(self.machines)
            ]
            flows = np.stack(limited, axis=2)
            if np.abs(flows - before).max() < SETTLED_M3S:
                break
        net = gross - loss_factor * flows.sum(axis=2) ** 2
        power, higher = (
            np.stack([one.power_mw(flows[..., n], head) for n, one in enumerate(self.machines)], axis=2)
            for head in (net, net + HEAD_STEP_M)
        )
        least, most = np.array([(one.unit.min_mw, one.unit.max_mw) for one in self.machines]).T
        allowed = ((least - ROUNDING_MW <= power) & (power <= most + ROUNDING_MW)).all(axis=2)
        sign = -1 if self.machines[0].is_pump else 1
        mw_per_m = (higher - power).sum(axis=2) / HEAD_STEP_M
        return Points(flows, sign * power.sum(axis=2), mw_per_m, allowed, power)

    def all_points(self, gross_head_m: Array, margin_mw: float = 0.0, even: Mask | None = None) -> Points:
        """The points of its loading order at each period's head.

        In the `even` periods all machines rise together instead, so that each has room both ways.
        """
        order = self.loading_order(float(gross_head_m.mean()))
        flows = np.tile(order, (len(gross_head_m), 1, 1))
        if even is not None and len(self.machines) > 1:
            flows[even] = np.linspace(order[0], order[-1], len(order))
        return self.points(flows, gross_head_m, margin_mw)

    def least_head_m(self, lowest_m: float, highest_m: float) -> float | None:
        """The gross head from which it can reach its least power, if that lies between these."""
        at_lowest, at_highest = map(any, self.all_points(np.array([lowest_m, highest_m])).allowed)
        if at_lowest or not at_highest:
            return None
        for _ in range(2):
            heads = np.linspace(lowest_m, highest_m, 65)
            first = max(int(self.all_points(heads).allowed.any(axis=1).argmax()), 1)
            lowest_m, highest_m = heads[first - 1 : first + 1]
        # A step more, so that a plan on the edge can settle.
        return float(2 * highest_m - lowest_m)


def derated_machines(machines: Sequence[Machine], available_mw: Sequence[float]) -> tuple[Machine, ...]:
    """Those that can run with this power left in each, and with that as their `max_mw`."""
    return tuple(filter(None, map(Machine.derated, machines, available_mw)))


def alike(
    machines: Sequence[Machine], positions: Sequence[int], singled_out: Collection[int]
) -> list[list[int]]:
    """These positions in lists of machines that could swap places, with those that are running first.

    Units that are out or derated at different times cannot.
    """
    kinds: dict[object, list[int]] = {}
    for position in sorted(positions, key=lambda position: not machines[position].unit.running):
        machine = machines[position]
        limits = frozenset((limit.span, limit.available_mw) for limit in machine.limits)
        kind = machine.waterway, machine.unit.model_copy(update={"name": "", "running": False}), limits
        kinds.setdefault(position if position in singled_out else kind, []).append(position)
    return list(kinds.values())


def groups_of(machines: Sequence[Machine], positions: Sequence[int]) -> list[list[int]]:
    groups: dict[object, list[int]] = {}
    for position in positions:
        machine = machines[position]
        key = (machine.waterway, machine.unit.penstock) if machine.loss_factor else position
        groups.setdefault(key, []).append(position)
    return list(groups.values())


def combinations_of(
    machines: Sequence[Machine], positions: Sequence[int], singled_out: Collection[int] = ()
) -> tuple[Combination, ...]:
    """Those of the machines at these positions. Of units that are alike, the first start first."""
    found = []
    for number, group in enumerate(groups_of(machines, positions)):
        choices = [
            [kind[:count] for count in range(len(kind) + 1)] for kind in alike(machines, group, singled_out)
        ]
        for choice in product(*choices):
            if chosen := tuple(sorted(chain(*choice))):
                found.append(Combination(number, chosen, tuple(machines[position] for position in chosen)))
    return tuple(found)


def corners(flow_m3s: Array, power_mw: Array, tolerance_mw: float) -> list[int]:
    """Of points by rising flow, the corners of their concave envelope that add more than the tolerance."""
    kept, spans = {0, len(flow_m3s) - 1}, [(0, len(flow_m3s) - 1)]
    while spans:
        first, last = spans.pop()
        if last - first < 2:
            continue
        slope = (power_mw[last] - power_mw[first]) / (flow_m3s[last] - flow_m3s[first])
        above = power_mw[first:last] - power_mw[first] - slope * (flow_m3s[first:last] - flow_m3s[first])
        if above[highest := int(above.argmax())] > tolerance_mw:
            kept.add(first + highest)
            spans += [(first, first + highest), (first + highest, last)]
    return sorted(kept)


def envelope_segments(units: Sequence[Unit]) -> list[tuple[float, float]]:
    """Discharge in m³/s and MW per m³/s, the best first, of units that may run for any share of a period."""
    widths: dict[float, float] = {}
    for unit in units:
        curve_discharge, curve_power = unit.points
        least, most = unit.range_mw()
        if least > most + ROUNDING_MW:  # derated to below its curve
            continue
        power = np.unique(curve_power.clip(least, most))
        power = power[power > 0]
        discharge = np.r_[0, np.interp(power, curve_power, curve_discharge)]
        slopes = np.diff(concave_envelope(discharge, np.r_[0, power])) / np.diff(discharge)
        for width, slope in zip(np.diff(discharge).tolist(), slopes.round(12).tolist(), strict=True):
            widths[slope] = widths.get(slope, 0) + width
    return [(widths[slope], slope) for slope in sorted(widths, reverse=True)]


@lru_cache(maxsize=512)
def rated_segments(machines: tuple[Machine, ...]) -> list[tuple[float, float]]:
    """The segments of a plant's units at the reference head: the envelope of each group's combinations."""
    if not any(machine.unit.efficiency or machine.loss_factor for machine in machines):
        return envelope_segments([machine.unit for machine in machines])
    head_m = np.array([machines[0].reference_head_m])
    groups: dict[int, dict[float, float]] = {}
    for combination in combinations_of(machines, range(len(machines))):
        points = combination.all_points(head_m)
        found = zip(
            points.flows_m3s.sum(axis=2)[points.allowed], points.power_mw[points.allowed], strict=True
        )
        best = groups.setdefault(combination.group, {0.0: 0.0})
        for flow, power in found:
            best[round(flow, 6)] = max(power, best.get(round(flow, 6), 0.0))
    segments: list[tuple[float, float]] = []
    for best in groups.values():
        flow, power = np.array(sorted(best.items())).T
        kept = corners(flow[: power.argmax() + 1], power, RATED_TOLERANCE * power.max())
        widths = np.diff(flow[kept])
        segments += zip(widths.tolist(), (np.diff(power[kept]) / widths).tolist(), strict=True)
    return sorted(segments, key=lambda segment: -segment[1])
