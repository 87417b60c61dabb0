"""The simulator: from releases to volumes, heads and power, and when a reservoir must spill.

The Pyomo river in `models/parts/river.py` states the same physics as constraints.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from forecast.series.calendar import HOUR, Calendar
from hydroplan.base import Array, Mask
from optimize.watercourse.limits import tightest
from optimize.watercourse.machines import groups_of
from optimize.watercourse.network import Route
from optimize.watercourse.parts import concave_envelope, level_and_slope
from optimize.watercourse.positions import by_end
from optimize.watercourse.river import River
from optimize.watercourse.units import Unit

ROUNDING_M3S, ROUNDING_HE = 1e-4, 1e-3


@dataclass(frozen=True, eq=False)
class Operation:
    """How a river ran."""

    discharge_m3s: Array  # [waterway, period]
    spill_m3s: Array  # [reservoir, period]
    volume: Array  # [reservoir, period], at each period's end, in the river's unit
    power_mw: Array  # [waterway, period], and negative in a pump
    head_m: Array  # [plant, period], at that volume; NaN for a plant without a head
    # [machine, period], with no rows where the waterways were run on their segments:
    running: Array
    unit_m3s: Array
    unit_mw: Array

    def released_m3s(self, route: Route) -> Array:
        """[period]: what was sent along a route."""
        return (self.discharge_m3s if route.release == "discharge" else self.spill_m3s)[route.source]


class UnitLoads(NamedTuple):
    """How the river's machines run, [machine, period].

    `head_share`, of the reference head, is taken to hold throughout in place of the true heads. Only then may
    a unit be on for a share of a period, and with `relaxed` it runs on its curve's envelope.
    """

    on: Array
    discharge_m3s: Array
    head_share: float | None = None
    relaxed: bool = False


def simulate(
    river: River,
    calendar: Calendar,
    inflow_m3s: Array,
    discharge_m3s: Array,
    spill_m3s: Array,
    units: UnitLoads | None = None,
    pumping_share: Array | None = None,
) -> Operation:
    """Run the river from its start with these releases. It keeps no limit: that is for who chose them.

    volume[t] = volume[t-1] + hours × (inflow + arrivals − discharge − spill). Power is that of the `units` at
    each period's opening levels, or else of each waterway's best segments at the reference head, in the time
    that `pumping_share`, [reversible, period], leaves it.
    """
    arrivals = in_transit_m3s(river, calendar)
    edges = calendar.step_hours * np.arange(calendar.periods + 1)
    for route in river.routes:
        released = (discharge_m3s if route.release == "discharge" else spill_m3s)[route.source]
        arrivals[route.target] += np.diff(
            np.interp(edges - route.delay_hours, edges, np.r_[0, released.cumsum()])
        )
    released_m3s = river.intakes() @ discharge_m3s + spill_m3s
    change_he = calendar.step_hours * (inflow_m3s + arrivals - released_m3s).cumsum(axis=1)
    volume = (river.start_volume_he()[:, None] + change_he) / river.he_per_unit
    heads = heads_m(river, volume)
    if units is None:
        flows = map(segment_flows_m3s, _segment_limits_m3s(river, calendar, pumping_share), discharge_m3s)
        power, none = segment_power_mw(river, np.vstack(list(flows))), np.zeros((0, calendar.periods))
        return Operation(discharge_m3s, spill_m3s, volume, power, heads, none, none, none)
    unit_mw = machine_power_mw(river, units, opening_volumes(river, volume))
    power = machine_owners(river) @ unit_mw
    return Operation(discharge_m3s, spill_m3s, volume, power, heads, units.on, units.discharge_m3s, unit_mw)


def opening_volumes(river: River, closing: Array) -> Array:
    """[reservoir, period], in the river's unit."""
    return np.c_[[storage.start_volume for storage in river.storages], closing[:, :-1]]


def machine_owners(river: River) -> Mask:
    """Which waterway each machine belongs to, [waterway, machine]."""
    return np.equal.outer(range(len(river.waterways)), [machine.waterway for machine in river.machines])


def machine_power_mw(river: River, loads: UnitLoads, opening: Array) -> Array:
    """[machine, period], negative in a pump. Net head = head − loss_factor × (all flow in its penstock)²."""
    power, heads = np.zeros(loads.on.shape), heads_m(river, opening)
    for group in groups_of(river.machines, range(len(river.machines))):
        for position in group:
            machine, on, flow = river.machines[position], loads.on[position], loads.discharge_m3s[position]
            if loads.head_share is not None:
                curve = _curve(machine.as_curve(loads.head_share), loads.relaxed)
                power[position] = on * np.interp(flow / on.clip(min=1e-12), *curve)
            elif machine.is_pump:
                power[position] = -on * np.interp(flow, *machine.unit.points)
            else:
                lost_m = machine.loss_factor * loads.discharge_m3s[group].sum(axis=0) ** 2
                power[position] = on * machine.power_mw(flow, heads[machine.waterway] - lost_m)
    return power + 0.0


def starts(river: River, operation: Operation) -> Array:
    """[machine, period]: 1 where a machine runs after standing still."""
    before = [machine.unit.running for machine in river.machines][: len(operation.running)]
    return np.diff(np.c_[before, operation.running]).clip(min=0)


def start_cost_eur(river: River, operation: Operation, price: Array) -> float:
    pairs = zip(river.machines, starts(river, operation), strict=False)
    return sum(
        float(started @ (one.unit.start_cost_eur + one.unit.start_mwh * price)) for one, started in pairs
    )


def in_transit_m3s(river: River, calendar: Calendar) -> Array:
    """What arrives of the water that was released before the calendar."""
    arriving, hours = np.zeros((len(river.storages), calendar.periods)), calendar.step_hours
    for route in river.routes:
        periods = min(int(route.delay_hours // hours) + 1, calendar.periods)
        left = [route.on_its_way_he(period * hours) for period in range(periods + 1)]
        arriving[route.target, :periods] -= np.diff(left) / hours
    return arriving


def segment_flows_m3s(limits_m3s: Array, discharge_m3s: Array | float) -> Array:
    """[segment, period]: as much of a discharge as segments of these limits can take, the best first."""
    return np.diff(np.minimum(limits_m3s.cumsum(axis=0), discharge_m3s), axis=0, prepend=0)


def _segment_limits_m3s(river: River, calendar: Calendar, pumping_share: Array | None) -> list[Array]:
    """Each waterway's, where reversible pumps have a share of each period and their turbine the rest."""
    limits = [way.segment_limits_m3s(calendar) for way in river.waterways]
    if pumping_share is None:
        return limits
    time_left = [np.ones_like(limit) for limit in limits]
    for pair, share in zip(river.reversibles, pumping_share, strict=True):
        time_left[pair.plant] -= np.outer(pair.shares, share)
        for pump in pair.pumps:
            time_left[pump] *= share
    return [limit * share for limit, share in zip(limits, time_left, strict=True)]


def segment_power_mw(river: River, flows_m3s: Array) -> Array:
    """Each waterway's power, from the flows of all the river's segments, [segment, period]."""
    return (river.segment_owners() * river.segment_mw_per_m3s()) @ flows_m3s


def unit_discharge_m3s(units: Sequence[Unit], on: Array, power_mw: Array, relaxed: bool) -> Array:
    """The least discharge at which units on these curves give this power. All are [..., unit, period]."""
    flows, while_on = np.zeros(on.shape), power_mw / on.clip(min=1e-12)
    for number, unit in enumerate(units):
        discharge, power = _curve(unit, relaxed)
        flows[..., number, :] = np.interp(while_on[..., number, :], power, discharge)
    return on * flows


def _curve(unit: Unit, relaxed: bool) -> tuple[Array, Array]:
    discharge, power = unit.points
    return discharge, concave_envelope(discharge, power) if relaxed else power


def levels_m(river: River, volume: Array) -> tuple[Array, Array]:
    """Each surface's level, and its rise per unit of volume. They are NaN and 0 without a level curve."""
    levels, slopes = np.full(volume.shape, np.nan), np.zeros(volume.shape)
    for position, storage in enumerate(river.storages):
        if curve := storage.given.level_curve:
            levels[position], slopes[position] = level_and_slope(curve, volume[position])
    return levels, slopes


def heads_m(river: River, volume: Array) -> Array:
    """[plant, period]: the fall to the tailwater, or to the reservoir below while that is higher."""
    levels, _ = levels_m(river, volume)
    heads = np.full((len(river.plants), volume.shape[1]), np.nan)
    for position, (plant, way) in enumerate(zip(river.plants, river.waterways, strict=False)):
        if plant.tailwater_m is not None:
            below = np.nan if way.target is None else levels[way.target]
            heads[position] = levels[way.source] - np.fmax(plant.tailwater_m, below)
    return heads


def least_flows_m3s(river: River, calendar: Calendar) -> Array:
    """The least flow at which each machine runs, at the lowest head that a plan could give it."""
    emptiest, fullest = river.volume_limits_he().T
    flows = []
    for machine in river.machines:
        flow = machine.grid_m3s[:1].astype(float)
        if machine.reference_head_m is not None:
            r, volume_he = river.waterways[machine.waterway].source or 0, fullest.copy()
            drawn_m3s = sum(way.max_flow_m3s for way in river.drawing_from(r))
            volume_he[r] = max(river.start_volume_he()[r] - calendar.hours * drawn_m3s, emptiest[r])
            head_m = heads_m(river, volume_he[:, None] / river.he_per_unit)[machine.waterway]
            lost_m = machine.loss_factor * machine.within_limits(flow, head_m, 0) ** 2
            flow = machine.within_limits(flow, head_m - lost_m, 0.01)
        elif not machine.is_pump:
            flow = machine.within_limits(flow, np.zeros(1), 0)
        flows.append(max(flow[0], machine.token_flow_m3s))
    return np.array(flows)


def head_gain_mw(river: River, volume: Array, mw_per_m: Array) -> Array:
    """The power that one more unit of volume adds through the heads, [reservoir, period].

    `mw_per_m` is what a metre of head adds at each plant. A reservoir raises the head of the plants that draw
    from it, and lowers that of those whose outlet it covers.
    """
    levels, slopes = levels_m(river, volume)
    gain = np.zeros(volume.shape)
    for position, (plant, way) in enumerate(zip(river.plants, river.waterways, strict=False)):
        if plant.tailwater_m is not None:
            gain[way.source] += mw_per_m[position] * slopes[way.source]
            if way.target is not None:
                covered = levels[way.target] > plant.tailwater_m
                gain[way.target] -= np.where(covered, mw_per_m[position] * slopes[way.target], 0)
    return gain


def spill_mw(river: River, operation: Operation) -> Array:
    """[period]: the energy that spill and the gates' water would have given before they rejoin the river."""
    energy = by_end(river.energy_mwh_per_he())
    spilled = np.array([energy[link.source] - energy[link.target] for link in river.spillways])
    passed = np.where([way.kind == "gate" for way in river.waterways], energy_falls(river), 0.0)
    return spilled @ operation.spill_m3s + passed @ operation.discharge_m3s


def energy_falls(river: River) -> Array:
    """By waterway, the energy content in MWh per HE at its source less that at its target."""
    energy = by_end(river.energy_mwh_per_he())
    return np.array([energy[way.source] - energy[way.target] for way in river.waterways])


def outflow_m3s(river: River, operation: Operation) -> Array:
    """[period]: what is released to the sea, less what is pumped from it."""
    kept = sum(operation.released_m3s(route) for route in river.routes)
    return (river.intakes() @ operation.discharge_m3s + operation.spill_m3s).sum(axis=0) - kept


def available_mw(river: River, calendar: Calendar) -> Array:
    """The power that is available, [waterway, period], and negative for a pump."""
    limits = river.segment_limits_m3s(calendar)
    return segment_power_mw(river, np.where(np.isfinite(limits), limits, 0))


class MinimumFlow(NamedTuple):
    """A least sum of these waterways' flows, and with `counts_spill`, of spill and unstorable inflow."""

    limit: str
    part: int
    reservoir: int
    waterways: list[int]
    counts_spill: bool
    least_m3s: Array  # [period]


def minimum_flows(river: River, calendar: Calendar) -> list[MinimumFlow]:
    """Those that hold at some time in the calendar."""
    flows = []
    for position, part in river.waterway_parts().items():
        if (way := river.waterways[position]).kind != "pump":
            least = tightest(way, "min_flow_m3s", calendar).mean(axis=1)
            is_plant = way.kind == "plant"
            flows.append(MinimumFlow("min_flow", part, way.source or 0, [position], is_plant, least))
    for r, reservoir in enumerate(river.reservoirs):
        least = tightest(reservoir, "min_flow_m3s", calendar).mean(axis=1)
        flows.append(MinimumFlow("min_release", r, r, river.outlets(r), True, least))
    return [flow for flow in flows if flow.least_m3s.any()]


def overflowing(river: River, calendar: Calendar) -> list[int]:
    """The reservoirs under the rule. Periods of days have none, since their means hide floods."""
    return river.overflowing if calendar.step <= HOUR else []


def volume_range_he(river: River, calendar: Calendar) -> tuple[Array, Array]:
    """Each reservoir's least and greatest volume at each period's end, under its dated limits."""
    least, most = (
        river.he_per_unit * np.array([tightest(lake, key, calendar)[:, -1] for lake in river.storages])
        for key in ("min_volume", "max_volume")
    )
    return least, most


def start_spills_m3s(river: River) -> Array:
    """[reservoir, machine]: what the reservoir above a machine spills when that starts."""
    spills = np.zeros((len(river.storages), len(river.machines)))
    for position, machine in enumerate(river.machines):
        way = river.waterways[machine.waterway]
        spills[way.target if machine.is_pump else way.source, position] = machine.unit.start_spill_m3s
    return spills


def lacking_m3s(river: River, flow: MinimumFlow, inflow_m3s: Array, discharge_m3s: Array) -> Array:
    """[period]: the spill that a minimum flow needs beside these discharges."""
    passing = river.storages[flow.reservoir].given.unstorable_inflow_share * inflow_m3s[flow.reservoir]
    return (flow.least_m3s - passing.clip(min=0) - discharge_m3s[flow.waterways].sum(axis=0)).clip(min=0)


def needed_spill_m3s(river: River, calendar: Calendar, inflow_m3s: Array, operation: Operation) -> Array:
    """[reservoir, period]: the spill that minimum flows and starts need."""
    needed = np.zeros(operation.spill_m3s.shape)
    if len(operation.running):
        needed = start_spills_m3s(river) @ starts(river, operation)
    for flow in minimum_flows(river, calendar):
        if flow.counts_spill:
            lacking = lacking_m3s(river, flow, inflow_m3s, operation.discharge_m3s)
            needed[flow.reservoir] = np.maximum(needed[flow.reservoir], lacking)
    return needed


def spilling_early(river: River, calendar: Calendar, inflow_m3s: Array, operation: Operation) -> list[int]:
    """The reservoirs from which an operation spills more than they can."""
    beyond_need = operation.spill_m3s - needed_spill_m3s(river, calendar, inflow_m3s, operation)
    room_he = volume_range_he(river, calendar)[1] - river.he_per_unit * operation.volume
    early = (beyond_need > ROUNDING_M3S) & (room_he > ROUNDING_HE)
    return [r for r in overflowing(river, calendar) if early[r].any()]


def without_early_spill(river: River, calendar: Calendar, inflow_m3s: Array, planned: Operation) -> Operation:
    """The same discharges, with each reservoir left to overflow by itself."""
    spill, full_he = planned.spill_m3s.copy(), volume_range_he(river, calendar)[1]
    needed, ruled = needed_spill_m3s(river, calendar, inflow_m3s, planned), overflowing(river, calendar)

    def run() -> Operation:
        return simulate(river, calendar, inflow_m3s, planned.discharge_m3s, spill)

    for r in river.upstream_first():
        if r in ruled:
            spill[r] = np.minimum(spill[r], needed[r])
            above_he = (river.he_per_unit * run().volume[r] - full_he[r]).clip(min=0)
            spill[r] += np.diff(np.maximum.accumulate(above_he), prepend=0) / calendar.step_hours
    return run()


def most_overflow_m3s(river: River, edges_hours: Array, inflow_m3s: Array, full_he: Array) -> Array:
    """What could overflow if a reservoir released nothing, and all above it as much as they can.

    The inflow and the result are [scenario, reservoir, step], for steps between `edges_hours`.
    """
    hours, (least_he, most_he) = np.diff(edges_hours), river.volume_limits_he().T
    arriving = inflow_m3s.astype(float)
    overflow, count = np.zeros(arriving.shape), len(arriving)
    for route in river.routes:
        on_its_way = [route.on_its_way_he(at) if at < route.delay_hours else 0.0 for at in edges_hours]
        arriving[:, route.target] -= np.diff(on_its_way) / hours
    for way in river.waterways:
        if way.kind == "pump":
            arriving[:, way.target] += way.max_flow_m3s
    for r in river.upstream_first():
        highest_he = np.empty((count, len(hours)))  # before any release
        volume_he = np.full(count, river.start_volume_he()[r])
        for step, length in enumerate(hours):
            highest_he[:, step] = volume_he + length * arriving[:, r, step]
            volume_he = highest_he[:, step].clip(least_he[r], most_he[r])
        overflow[:, r] = (highest_he - full_he[r]).clip(min=0) / hours
        all_water = (highest_he - least_he[r]).clip(min=0) / hours
        for route in river.routes:
            if route.release == "spill" and route.source == r:
                most = overflow[:, r] + _most_needed_m3s(river, r) if r in river.overflowing else np.inf
            elif route.release == "discharge" and route.source in river.outlets(r):
                most = greatest_flow_m3s(river, route.source)
            else:
                continue
            released = np.minimum(all_water, most)
            arriving[:, route.target] += _delayed(released, edges_hours, route.delay_hours)
    return overflow


def greatest_flow_m3s(river: River, waterway: int) -> float:
    """What a waterway takes at any head."""
    machines = [river.machines[position] for position in river.machines_of(waterway)]
    return float(sum(one.grid_m3s[-1] for one in machines)) or river.waterways[waterway].max_flow_m3s


def _most_needed_m3s(river: River, reservoir: int) -> float:
    """The most that a reservoir's minimum flows and starts need on any day."""
    owners: list[Any] = [way for way in river.drawing_from(reservoir) if way.kind == "plant"]
    least = [
        limit.min_flow_m3s or 0.0
        for owner in (*owners, *river.reservoirs[reservoir : reservoir + 1])
        for limit in (owner, *owner.limits)
    ]
    return max(least, default=0.0) + float(start_spills_m3s(river)[reservoir].sum())


def _delayed(flow_m3s: Array, edges_hours: Array, delay_hours: float) -> Array:
    """The mean flows in the same steps, after a delay. They are [scenario, step]."""
    hours = np.diff(edges_hours)
    so_far = np.c_[np.zeros(len(flow_m3s)), (flow_m3s * hours).cumsum(axis=1)]
    place = np.interp(edges_hours - delay_hours, edges_hours, np.arange(len(edges_hours)))
    before = place.astype(int).clip(max=len(hours) - 1)
    arrived = so_far[:, before] + (place - before) * (so_far[:, before + 1] - so_far[:, before])
    return np.diff(arrived) / hours
