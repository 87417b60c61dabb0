"""A river's parts by position, as models and tables see them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field

from forecast.series import Calendar, Timezone
from hydroplan_base import Array, Items, Mask, Schema
from optimize.reserve_products import PRODUCT_NAMES
from optimize.watercourse.combinations import Combination, combinations_of, envelope_segments
from optimize.watercourse.gate import Gate
from optimize.watercourse.limits import in_pieces
from optimize.watercourse.machines import Machine, plant_machines, pump_machine
from optimize.watercourse.plant import Plant
from optimize.watercourse.pump import Pump
from optimize.watercourse.reservoir import VOLUME_UNITS, Reservoir, Spill, Storage
from optimize.watercourse.waterway import Reversible, Waterway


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
    timezone: Timezone
    volume_unit: Literal["HE", "Mm3"]
    spill: Spill = "overflow"
    reservoirs: Items[Reservoir] = ()
    plants: Items[Plant] = Field(min_length=1)
    gates: Items[Gate] = ()
    pumps: Items[Pump] = ()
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
        copy = self.model_copy()
        copy._production_fee, copy._may_lose_water = other.production_fee, other.may_lose_water
        return copy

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
            volumes, levels = np.array(
                [(point.volume, point.level_m) for point in storage.given.level_curve]
            ).T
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
                if not any(one.efficiency or one.penstock for one in self.plants[position].units):
                    widths = {
                        slope: width
                        for width, slope in envelope_segments([self.plants[position].units[unit]])
                    }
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

    def segment_mw_per_m3s(self) -> Array:
        return np.concatenate([way.mw_per_m3s for way in self.waterways])

    def segment_limits_m3s(self, calendar: Calendar) -> Array:
        """[segment, period]"""
        return np.vstack([way.segment_limits_m3s(calendar) for way in self.waterways])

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
