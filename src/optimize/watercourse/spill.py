"""When a reservoir without spill gates spills: when it is full, or as much as its minimum flow needs."""

from typing import Any, NamedTuple

import numpy as np

from forecast.series import HOUR, Calendar
from hydroplan_base import Array
from optimize.watercourse.limits import tightest
from optimize.watercourse.physics import Operation, simulate, starts
from optimize.watercourse.river import River

ROUNDING_M3S, ROUNDING_HE = 1e-4, 1e-3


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
    for position, part in enumerate(river.parts):
        if part.waterway is not None and part.kind != "pump":
            way = river.waterways[part.waterway]
            least = tightest(way, "min_flow_m3s", calendar).mean(axis=1)
            is_plant = way.kind == "plant"
            flows.append(MinimumFlow("min_flow", position, way.source or 0, [part.waterway], is_plant, least))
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
