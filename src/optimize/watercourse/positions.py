"""A river's parts by position, as models and tables see them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field

from forecast.series.calendar import Calendar, Timezone
from hydroplan.base import Array, Items, Mask, Schema
from optimize.reserve_products import PRODUCT_NAMES
from optimize.watercourse.limits import DatedLimit, in_pieces, tightest
from optimize.watercourse.machines import (
    Combination,
    Machine,
    combinations_of,
    derated_machines,
    envelope_segments,
    plant_machines,
    pump_machine,
    rated_segments,
)
from optimize.watercourse.parts import (
    VOLUME_UNITS,
    Gate,
    Plant,
    Pump,
    Reservoir,
    Spill,
    Storage,
    level_points,
)


@dataclass(frozen=True)
class Waterway:
    """A plant, a gate or a pump. `source` and `target` are reservoirs' positions, and None is the sea."""

    kind: Literal["plant", "gate", "pump"]
    name: str
    source: int | None
    target: int | None
    widths_m3s: tuple[float, ...]  # of its segments, the best first
    mw_per_m3s: tuple[float, ...]  # zero in a gate, and negative in a pump
    limits: Sequence[DatedLimit]
    delay_hours: float = 0.0
    prior_m3s: float = 0.0
    min_flow_m3s: float = 0.0
    max_ramp_m3s_per_h: float | None = None
    machines: tuple[Machine, ...] = ()  # a plant's
    turbine: "Waterway | None" = None  # a reversible pump's plant, with only the machines that reverse

    @classmethod
    def from_plant(
        cls, plant: Plant, machines: tuple[Machine, ...], positions: Mapping[str | None, int]
    ) -> Self:
        given = [(segment.discharge_m3s, segment.mw_per_m3s) for segment in plant.curve]
        segments = given or rated_segments(machines)
        return cls(
            "plant",
            plant.name,
            positions[plant.reservoir or plant.name],
            positions.get(plant.downstream),
            tuple(width for width, _ in segments),
            tuple(slope for _, slope in segments),
            plant.limits,
            plant.discharge_delay_min / 60,
            plant.prior_discharge_m3s,
            plant.min_flow_m3s,
            plant.max_ramp_m3s_per_h,
            machines,
        )

    @classmethod
    def from_gate(cls, gate: Gate, positions: Mapping[str | None, int]) -> Self:
        return cls(
            "gate",
            gate.name,
            positions[gate.reservoir],
            positions.get(gate.downstream),
            (inf if gate.max_flow_m3s is None else gate.max_flow_m3s,),
            (0.0,),
            gate.limits,
            gate.delay_min / 60,
            gate.prior_flow_m3s,
            gate.min_flow_m3s,
        )

    @classmethod
    def from_pump(cls, pump: Pump, positions: Mapping[str | None, int]) -> Self:
        return cls(
            "pump",
            pump.name,
            positions.get(pump.reservoir),
            positions[pump.upstream],
            tuple(segment.discharge_m3s for segment in pump.curve),
            tuple(-segment.mw_per_m3s for segment in pump.curve),
            pump.limits,
        )

    def reversing(self, plant: "Waterway", unit: int | None) -> Self:
        """This pump as the reverse of a plant's unit, by its position there, or of the whole plant."""
        return replace(
            self, turbine=plant if unit is None else replace(plant, machines=(plant.machines[unit],))
        )

    @property
    def max_flow_m3s(self) -> float:
        return sum(self.widths_m3s)

    @property
    def available_mw(self) -> float:
        """What it gives or takes at full flow, at the reference head."""
        return 0.0 if self.kind == "gate" else abs(float(np.dot(self.widths_m3s, self.mw_per_m3s)))

    def turbine_uptime(self, calendar: Calendar) -> Array:
        """The share of each period in which a reversible pump's turbine is not out. It is 1 for any other."""
        if (turbine := self.turbine) is None:
            return np.ones(calendar.periods)
        units_mw = sum(machine.hourly_mw(calendar) for machine in turbine.machines)
        return ((tightest(turbine, "available_mw", calendar) > 0) & (units_mw > 0)).mean(axis=1)

    def segment_limits_m3s(self, calendar: Calendar) -> Array:
        """[segment, period]: the available power goes to the best segments first, of those its units have."""
        if self.kind == "gate":
            return tightest(self, "max_flow_m3s", calendar).mean(axis=1)[None]
        left, limits = tightest(self, "available_mw", calendar), []
        whole = left >= self.available_mw
        for width, mw_per_m3s in zip(self._widths_left_m3s(calendar), map(abs, self.mw_per_m3s), strict=True):
            flow = np.where(whole, width, (left / mw_per_m3s).clip(0, width))
            limits.append(flow.mean(axis=1))
            left = left - flow * mw_per_m3s
        # Where a turbine is out for only some of a period, the pair's shared time limits its pump.
        return np.array(limits) * (self.turbine_uptime(calendar) > 0)

    def _widths_left_m3s(self, calendar: Calendar) -> Array:
        """[segment, period, piece]: what its units' own limits leave of each segment."""
        if not any(machine.limits for machine in self.machines):
            return np.reshape(self.widths_m3s, (-1, 1, 1))
        hourly = np.array(np.broadcast_arrays(*(machine.hourly_mw(calendar) for machine in self.machines)))
        states, which = np.unique(hourly.reshape(len(hourly), -1), axis=1, return_inverse=True)
        widths = [self._widths_of(derated_machines(self.machines, state)) for state in states.T.tolist()]
        return np.transpose(widths)[:, which.reshape(hourly.shape[1:])]

    def _widths_of(self, machines: tuple[Machine, ...]) -> Array:
        """Its segments as far as these machines fill them. Their power goes to the nearest in efficiency."""
        if machines == self.machines:
            return np.array(self.widths_m3s)
        slopes, power_mw = np.array(self.mw_per_m3s), np.zeros(len(self.mw_per_m3s))
        for width, slope in rated_segments(machines):
            left_mw = width * slope
            for segment in np.argsort(np.abs(slopes - slope)):
                taken_mw = min(left_mw, self.widths_m3s[segment] * slopes[segment] - power_mw[segment])
                power_mw[segment] += taken_mw
                left_mw -= taken_mw
        # Rounding spares the solver a sliver of a segment.
        return np.minimum((power_mw / slopes).round(9), self.widths_m3s)


@dataclass(frozen=True)
class Reversible:
    """A turbine, and the pumps that cannot run at the same time. They are positions among the waterways."""

    plant: int
    pumps: tuple[int, ...]
    machines: tuple[int, ...]  # the turbine's, by their positions in the river
    shares: tuple[float, ...]  # the turbine's, of each of its plant's segments


def by_end(values: Array) -> dict[int | None, float]:
    """The reservoirs' values by a waterway's `source` or `target`, with zero for the sea."""
    return {None: 0.0, **dict(enumerate(values.tolist()))}


class Part(NamedTuple):
    """What a name stands for, and so a row in tables. A plant and its reservoir may share one."""

    name: str
    kind: Literal["reservoir", "plant", "gate", "pump"]
    reservoir: int | None
    waterway: int | None


class Positions(Schema):
    """The parts of a river."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str
    """Any text."""
    timezone: Timezone
    """The zone of its days, such as Europe/Oslo."""
    volume_unit: Literal["HE", "Mm3"]
    """Mm3, or HE: the hour equivalent, one m³/s for an hour."""
    spill: Spill = "overflow"
    """overflow, if its reservoirs spill only when full or for their minimum flows, or controlled, if they
    have spill gates. A reservoir may state its own."""
    reservoirs: Items[Reservoir] = ()
    """Its reservoirs, besides those that plants have of their own."""
    plants: Items[Plant] = Field(min_length=1)
    """Its plants, in any order."""
    gates: Items[Gate] = ()
    """Its releases without power."""
    pumps: Items[Pump] = ()
    """Its pumps."""
    _production_fee: float = 0.0
    _may_lose_water: bool = False

    @property
    def production_fee(self) -> float:
        """What the plants pay in EUR/MWh. It is the market's, and so in no river file, but in every model."""
        return self._production_fee

    def paying(self, production_fee: float) -> Self:
        copy = self.model_copy()
        copy._production_fee = production_fee
        return copy

    @property
    def may_lose_water(self) -> bool:
        """Whether a run's inflows may be negative. Only then do its models have a slack for that."""
        return self._may_lose_water

    def losing_water(self, may_lose: bool = True) -> Self:
        copy = self.model_copy()
        copy._may_lose_water = may_lose
        return copy

    def in_the_run_of(self, other: "Positions") -> Self:
        """A copy with what the other has from its run, and not from its file."""
        return self.paying(other.production_fee).losing_water(other.may_lose_water)

    def changed(self, **changes: Any) -> Self:
        """A copy with these changes, checked anew."""
        return super().changed(**changes).in_the_run_of(self)

    def net_price(self, price: float) -> float:
        """What a stored MWh is worth, if it can be sold at this price."""
        return max(float(price) - self._production_fee, 0.0)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy without what was worked out from the old parts."""
        copy = super().model_copy(update=update, deep=deep)
        for cached in vars(copy).keys() - type(self).model_fields.keys():
            del vars(copy)[cached]
        return copy

    @property
    def given_parts(self) -> tuple[Reservoir | Plant | Gate | Pump, ...]:
        return *self.reservoirs, *self.plants, *self.gates, *self.pumps

    @cached_property
    def storages(self) -> tuple[Storage, ...]:
        """All reservoirs: those listed, and then the plants' own."""
        owners = [plant for plant in self.plants if plant.reservoir is None]
        return tuple(given.as_storage() for given in (*self.reservoirs, *owners))

    @property
    def names(self) -> tuple[str, ...]:
        """The reservoirs' names."""
        return tuple(storage.name for storage in self.storages)

    @property
    def overflowing(self) -> list[int]:
        """The reservoirs without spill gates, which spill only when full or for their minimum flow."""
        return [r for r, lake in enumerate(self.storages) if (lake.given.spill or self.spill) == "overflow"]

    @cached_property
    def machines(self) -> tuple[Machine, ...]:
        """The plants' units, with a plant that has none as one, and then the pumps."""
        storages, machines = dict(zip(self.names, self.storages, strict=True)), []
        for position, plant in enumerate(self.plants):
            machines += plant_machines(plant, position, storages[plant.reservoir or plant.name])
        pumps = enumerate(self.pumps, len(self.plants) + len(self.gates))
        return *machines, *(pump_machine(pump, position) for position, pump in pumps)

    def machines_of(self, waterway: int) -> list[int]:
        return [position for position, machine in enumerate(self.machines) if machine.waterway == waterway]

    def rated_mw(self, waterway: int) -> float:
        """What its machines may give or take at any head."""
        return sum(self.machines[machine].unit.max_mw for machine in self.machines_of(waterway))

    @cached_property
    def committed(self) -> tuple[int, ...]:
        """The waterways that segments only approximate: with a head, units, a fixed speed or start costs."""
        plants = [n for n, plant in enumerate(self.plants) if plant.units or plant.tailwater_m is not None]
        pumps = enumerate(self.pumps, len(self.plants) + len(self.gates))
        return *plants, *(n for n, pump in pumps if pump.fixed_speed or not pump.starts_for_free)

    @property
    def has_heads(self) -> bool:
        return any(plant.tailwater_m is not None for plant in self.plants)

    @cached_property
    def combinations(self) -> tuple[Combination, ...]:
        """Those of the committed waterways."""
        positions = [position for way in self.committed for position in self.machines_of(way)]
        return combinations_of(self.machines, positions, self.reversible_units)

    @cached_property
    def least_levels(self) -> dict[int, tuple[float, float]]:
        """For the combinations that cannot run on a low reservoir: the least head in m, and its volume."""
        found = {}
        for number, combination in enumerate(self.combinations):
            if combination.machines[0].reference_head_m is None:
                continue
            storage = self.storages[self.waterways[combination.waterway].source or 0]
            volumes, levels = level_points(storage.given.level_curve)
            heads = levels - self.plants[combination.waterway].tailwater_m
            lowest_m, highest_m = np.interp([storage.min_volume, storage.max_volume], volumes, heads)
            if (head_m := combination.least_head_m(lowest_m, highest_m)) is not None:
                found[number] = head_m, min(float(np.interp(head_m, heads, volumes)), storage.max_volume)
        return found

    @cached_property
    def combinations_with(self) -> tuple[tuple[int, ...], ...]:
        """For each machine, the combinations in which it runs."""
        return tuple(
            tuple(number for number, one in enumerate(self.combinations) if machine in one.positions)
            for machine in range(len(self.machines))
        )

    @property
    def reversible_units(self) -> list[int]:
        """The machines that a pump singles out from the others of their plant."""
        return [pair.machines[0] for pair in self.reversibles if len(pair.machines) == 1]

    @cached_property
    def waterways(self) -> tuple[Waterway, ...]:
        """The plants, the gates and the pumps, so a plant has the same position here as in `plants`."""
        positions: dict[str | None, int] = {name: position for position, name in enumerate(self.names)}
        plants = [
            Waterway.from_plant(plant, tuple(self.machines[m] for m in self.machines_of(n)), positions)
            for n, plant in enumerate(self.plants)
        ]
        pumps = [Waterway.from_pump(pump, positions) for pump in self.pumps]
        for number, pump in enumerate(self.pumps):
            if turbines := self.turbines_named_by(pump):
                plant, unit = turbines[0]
                pumps[number] = pumps[number].reversing(plants[plant], unit)
        return *plants, *(Waterway.from_gate(gate, positions) for gate in self.gates), *pumps

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The reservoirs in their order, and then the waterways that have names of their own."""
        parts = {name: Part(name, "reservoir", position, None) for position, name in enumerate(self.names)}
        for position, way in enumerate(self.waterways):
            parts[way.name] = Part(way.name, way.kind, way.source if way.name in parts else None, position)
        return tuple(parts.values())

    def waterway_parts(self) -> dict[int, int]:
        """Each waterway's position among the parts, in the parts' order."""
        return {part.waterway: p for p, part in enumerate(self.parts) if part.waterway is not None}

    def drawing_from(self, reservoir: int) -> list[Waterway]:
        return [way for way in self.waterways if way.source == reservoir]

    def outlets(self, reservoir: int) -> list[int]:
        """The plants and the gates that draw from a reservoir."""
        return [n for n, way in enumerate(self.waterways) if way.source == reservoir and way.kind != "pump"]

    def turbines_named_by(self, pump: Pump) -> list[tuple[int, int | None]]:
        """The plants, each with a unit or as a whole, that a pump's `reversible` can mean."""
        found: list[tuple[int, int | None]] = []
        for position, plant in enumerate(self.plants):
            units = [number for number, unit in enumerate(plant.units) if unit.name == pump.reversible]
            if units or plant.name == pump.reversible:
                found.append((position, units[0] if units else None))
        # Many plants have a G1.
        sources = [plant.reservoir or plant.name for plant in self.plants]
        above = [turbine for turbine in found if sources[turbine[0]] == pump.upstream]
        return above or found

    @cached_property
    def reversibles(self) -> tuple[Reversible, ...]:
        pumps: dict[tuple[int, int | None], list[int]] = {}
        for position, pump in enumerate(self.pumps, len(self.plants) + len(self.gates)):
            if pump.reversible is not None:
                pumps.setdefault(self.turbines_named_by(pump)[0], []).append(position)
        reversibles = []
        for (position, unit), partners in pumps.items():
            way, machines = self.waterways[position], self.machines_of(position)
            shares = [1.0] * len(way.widths_m3s)
            if unit is not None:
                flows = [self.machines[machine].grid_m3s[-1] for machine in machines]
                shares = [flows[unit] / sum(flows)] * len(shares)
                # Where units keep their own segments, the turbine's are known exactly.
                units = self.plants[position].units
                if not any(one.efficiency or one.penstock for one in units):
                    widths = {slope: width for width, slope in envelope_segments([units[unit]])}
                    shares = [
                        widths.get(slope, 0) / width
                        for width, slope in zip(way.widths_m3s, way.mw_per_m3s, strict=True)
                    ]
                machines = [machines[unit]]
            reversibles.append(Reversible(position, tuple(partners), tuple(machines), tuple(shares)))
        return tuple(reversibles)

    def intakes(self) -> Mask:
        """Which reservoir each waterway draws from, [reservoir, waterway]."""
        return np.array(
            [[way.source == position for way in self.waterways] for position in range(len(self.storages))]
        )

    def segment_owners(self) -> Mask:
        """Which waterway each segment belongs to, [waterway, segment], with all segments in one row."""
        counts = [len(way.widths_m3s) for way in self.waterways]
        return np.eye(len(counts), dtype=bool).repeat(counts, axis=1)

    def segments_of(self, waterway: int) -> range:
        """The positions of its segments in that row."""
        first = sum(len(way.widths_m3s) for way in self.waterways[:waterway])
        return range(first, first + len(self.waterways[waterway].widths_m3s))

    def segment_mw_per_m3s(self) -> Array:
        return np.concatenate([way.mw_per_m3s for way in self.waterways])

    def segment_limits_m3s(self, calendar: Calendar) -> Array:
        """[segment, period]"""
        return np.vstack([way.segment_limits_m3s(calendar) for way in self.waterways])

    def flow_limits_m3s(self, calendar: Calendar) -> Array:
        """[waterway, period]"""
        return np.array([way.segment_limits_m3s(calendar).sum(axis=0) for way in self.waterways])

    @property
    def has_dated_limits(self) -> bool:
        return any(part.limits for part in self.given_parts)

    def limits_in_force(self, calendar: Calendar) -> list[bytes]:
        """A key for each period, which is the same for periods under the same dated limits."""
        pieces = in_pieces(calendar)
        held = [limit.touches(pieces) for part in self.given_parts for limit in part.limits]
        by_period = np.reshape(held, (len(held), calendar.periods, pieces.periods // calendar.periods))
        return [by_period[:, t].tobytes() for t in range(calendar.periods)]

    @property
    def capacity_mw(self) -> float:
        return sum(way.available_mw for way in self.waterways[: len(self.plants)])

    def qualified_mw(self) -> Array:
        """The most that may be held, [reserve product, plant]. It is infinite where no plant states any."""
        unstated = np.inf if all(plant.qualified_mw is None for plant in self.plants) else 0.0
        stated = [plant.qualified_mw or {} for plant in self.plants]
        return np.array([[limits.get(name, unstated) for limits in stated] for name in PRODUCT_NAMES])

    @property
    def pump_capacity_mw(self) -> float:
        return sum(pump.full_power_mw for pump in self.pumps)

    @property
    def he_per_unit(self) -> float:
        """HE (one m³/s for an hour) in one `volume_unit`."""
        return VOLUME_UNITS[self.volume_unit]

    def volume_limits_he(self) -> Array:
        """Each reservoir's limits, [reservoir, least or most]."""
        return self.he_per_unit * np.array([(lake.min_volume, lake.max_volume) for lake in self.storages])

    def fills(self, volume_he: Array) -> Array:
        """The fills from 0 to 1, of volumes that end with [reservoir, period]."""
        least, most = self.volume_limits_he().T[..., None]
        return (volume_he - least) / np.where(most > least, most - least, 1)

    def start_volume_he(self) -> Array:
        return self.he_per_unit * np.array([storage.start_volume for storage in self.storages])

    def end_volume_he(self) -> Array:
        """The least volumes at the end of the horizon, which are zero where none is given."""
        return self.he_per_unit * np.array([storage.end_volume for storage in self.storages])
