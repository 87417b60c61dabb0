"""The simulator: from releases to volumes, heads and power.

The Pyomo river in `models/parts/river.py` states the same physics as constraints.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from forecast.series import Calendar
from hydroplan_base import Array
from optimize.watercourse.network import Route
from optimize.watercourse.parts import Unit, concave_envelope, level_and_slope
from optimize.watercourse.plant import Plant
from optimize.watercourse.river import River
from optimize.watercourse.waterway import by_end


@dataclass(frozen=True, eq=False)
class Operation:
    """How a river ran."""

    discharge_m3s: Array  # [waterway, period]
    spill_m3s: Array  # [reservoir, period]
    volume: Array  # [reservoir, period], at each period's end, in the river's unit
    power_mw: Array  # [waterway, period], and negative in a pump
    head_m: Array  # [plant, period], at that volume; NaN for a plant without a head


class UnitLoads(NamedTuple):
    """How the units of a single plant run. With `relaxed`, a unit may be on for a share of a period."""

    on: Array  # [unit, period]
    discharge_m3s: Array  # [unit, period]
    head_share: float  # of the reference head, taken to hold throughout
    relaxed: bool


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

    volume[t] = volume[t-1] + hours × (inflow + arrivals − discharge − spill). Power is that of the `units`,
    or else of each waterway's best segments at the reference head, in the time that `pumping_share`,
    [reversible, period], leaves it.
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
    if units is None:
        flows = map(segment_flows_m3s, _segment_limits_m3s(river, calendar, pumping_share), discharge_m3s)
        power = segment_power_mw(river, np.vstack(list(flows)))
    else:
        power = _unit_power_mw(river.plants[0], units).sum(axis=0, keepdims=True)
    return Operation(discharge_m3s, spill_m3s, volume, power, heads_m(river, volume))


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


def _unit_power_mw(plant: Plant, loads: UnitLoads) -> Array:
    """Each unit's power, [unit, period]."""
    curves = zip(plant.machines, loads.on, loads.discharge_m3s, strict=True)
    at_reference = [
        on * np.interp(flow / on.clip(min=1e-12), *_curve(unit, loads.relaxed)) for unit, on, flow in curves
    ]
    return loads.head_share * np.array(at_reference)


def unit_discharge_m3s(plant: Plant, on: Array, power_mw: Array, head_share: float, relaxed: bool) -> Array:
    """The least discharge at which the units give this power. All are [..., unit, period]."""
    flows, while_on = np.zeros(on.shape), power_mw / on.clip(min=1e-12) / head_share
    for number, unit in enumerate(plant.machines):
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


def reference_head_m(river: River, position: int) -> float | None:
    """The head at which a plant's power is stated: by default that when half full. None if it has no head."""
    plant, storage = river.plants[position], river.storages[river.waterways[position].source or 0]
    if plant.tailwater_m is None:
        return None
    half_full = level_and_slope(storage.given.level_curve, np.array([storage.volume_at(0.5)]))[0][0]
    return plant.reference_head_m or float(half_full - plant.tailwater_m)


def spill_mw(river: River, operation: Operation) -> Array:
    """[period]: the energy that spill and the gates' water would have given before they rejoin the river."""
    energy = by_end(river.energy_mwh_per_he())
    spilled = np.array([energy[link.source] - energy[link.target] for link in river.spillways])
    return spilled @ operation.spill_m3s + gate_losses(river) @ operation.discharge_m3s


def gate_losses(river: River) -> Array:
    """By waterway, the MWh that one HE loses in a gate, and zero in any other."""
    energy = by_end(river.energy_mwh_per_he())
    return np.array(
        [energy[way.source] - energy[way.target] if way.kind == "gate" else 0.0 for way in river.waterways]
    )


def outflow_m3s(river: River, operation: Operation) -> Array:
    """[period]: what is released to the sea, less what is pumped from it."""
    kept = sum(getattr(operation, f"{route.release}_m3s")[route.source] for route in river.routes)
    return (river.intakes() @ operation.discharge_m3s + operation.spill_m3s).sum(axis=0) - kept


class CarriedRiver(River):
    """A river that remembers its latest releases, so that water in transit arrives on time."""

    step_hours: float
    discharge_m3s: tuple[tuple[float, ...], ...]  # [waterway, period], the latest first
    spill_m3s: tuple[tuple[float, ...], ...]

    @classmethod
    def from_steady_releases(cls, river: River, step_hours: float) -> Self:
        periods = ceil(max((route.delay_hours for route in river.routes), default=0) / step_hours) + 1
        return cls(
            **{key: getattr(river, key) for key in River.model_fields},
            step_hours=step_hours,
            discharge_m3s=tuple((way.prior_m3s,) * periods for way in river.waterways),
            spill_m3s=((0.0,) * periods,) * len(river.storages),
        )

    def after(self, operation: Operation) -> Self:
        """The river at the end of an operation."""
        # Clipping removes only the solver's tolerance.
        volumes = operation.volume[:, -1].clip(
            *np.array([(p.min_volume, p.max_volume) for p in self.storages]).T
        )
        moved = self.starting_from(volumes.tolist(), operation.discharge_m3s[:, -1].clip(min=0).tolist())
        kept = len(self.spill_m3s[0])
        return self.changed(
            reservoirs=moved.reservoirs,
            plants=moved.plants,
            gates=moved.gates,
            discharge_m3s=np.hstack([operation.discharge_m3s[:, ::-1], self.discharge_m3s])[
                :, :kept
            ].tolist(),
            spill_m3s=np.hstack([operation.spill_m3s[:, ::-1], self.spill_m3s])[:, :kept].tolist(),
        )

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        return tuple(
            route._replace(
                prior_m3s=getattr(self, f"{route.release}_m3s")[route.source],
                prior_step_hours=self.step_hours,
            )
            for route in self.steady_routes()
        )


def available_mw(river: River, calendar: Calendar) -> Array:
    """The power that is available, [waterway, period], and negative for a pump."""
    limits = river.segment_limits_m3s(calendar)
    return segment_power_mw(river, np.where(np.isfinite(limits), limits, 0))
