"""How much reserve capacity a river can hold, and at what least power. No price has a part in that."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.environ import Block, ConstraintList, Expression, Var, quicksum

from forecast.series.calendar import Calendar, Scenarios
from hydroplan.base import Array, Indices, InputError, SolverError, listed
from optimize.engine.compiler import compile_problem
from optimize.engine.lp.highs import HighsModel, MipSolution, search_mip
from optimize.engine.lp.program import Data, Layout, LinearProgram
from optimize.models.parts.limits import spill_data, spill_reasons
from optimize.models.parts.linearisation import Linearisation
from optimize.models.parts.reserves import Reserves, add_reserves, held_and_short_mw, holdings, needs
from optimize.models.parts.river import add_river, unpriced_data
from optimize.models.parts.units import Availability
from optimize.models.readout import modelled_power_mw
from optimize.reserve_products import AUTOMATIC_UPWARD, DOWNWARD, LEAST_LOAD_SHARE, LOTS_MW, PRODUCT_NAMES
from optimize.watercourse.physics import available_mw, minimum_flows
from optimize.watercourse.river import River

# What counts, per MW or MWh: first the river's limits, then what is sold, and last what is offered.
LIMIT_WEIGHT, SOLD_WEIGHT = 1e5, 1e3
LATE_WEIGHT = 0.9  # of the last period beside the first, so that water runs out as late as it can
SHARES = 8  # of a wanted offer, each worth less than the one before, so that scarce room is spread evenly
SIZE_WEIGHT = 0.01
AMPLE_M3S = 1e6
MAX_NODES = 200
ROUNDING_MW = 1e-4

# What can leave too little room, with its rows in the model, in the order in which they are lifted.
CAUSES = {
    "qualified_mw": ("qualified",),
    "FCR per unit": ("unit_fcr",),
    "ramp": ("activated_ramp", "ramp"),
    "minimum flow": ("activated_flow", "water_below", "min_flow", "min_release"),
    "water": ("endurance", "room_for_water", "water_balance"),
}
REMEDIES = {
    "qualified_mw": "The plants are not qualified for more. Check their qualified_mw",
    "FCR per unit": "The rules let a unit give no more FCR. Check the MW",
    "ramp": "Activating more would break a ramp limit. Check the MW and max_ramp_m3s_per_h",
    "minimum flow": "More would break a minimum flow. Check the MW, min_flow_m3s and max_spill_m3s",
    "water": "It lacks the water, or the room to store it. Check the MW and the state",
    "power": "It lacks the power, between its machines' least and greatest. Check the MW and the outages",
}


@dataclass(frozen=True, eq=False)
class ReserveRoom:
    """A river in one scenario, with whole units, that holds as much as it can.

    `wanted_mw`, [product, hour], may be offered on top of `sold_mw`, [product, period], in those `hours`.
    """

    river: River
    calendar: Calendar
    inflow_m3s: Array  # [reservoir, period]
    sold_mw: Array
    running: Availability = field(default_factory=dict)
    wanted_mw: Array = field(default_factory=lambda: np.zeros((0, 0)))
    hours: Sequence[Indices] = ()
    at_least_power: bool = False  # and then with any water, and from any flow before
    by_plant: bool = False  # whether each hour's offers must stay at the same plants

    def add_first_stage(self, first: Block) -> None:
        wanted = self.wanted_mw.tolist()
        first.offered = Var(
            *map(range, self.wanted_mw.shape),
            range(SHARES),
            bounds=lambda _, p, hour, share: (0, wanted[p][hour] / SHARES),
        )
        first.profit = Expression(
            expr=quicksum((1 - share / SHARES) * mw for (_, _, share), mw in first.offered.items())
        )

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        river, calendar, needed = self.river, self.calendar, needs(self.sold_mw)
        for p, hour in np.argwhere(self.wanted_mw > 0).tolist():
            for t in self.hours[hour].tolist():
                needed[p, t] = needed.get((p, t), 0) + quicksum(first.offered[p, hour, :])
        no_gain = np.zeros((len(river.waterways), calendar.periods))
        linear = Linearisation.at(river, calendar, self._volumes(), no_gain, whole=True)
        known = unpriced_data(river, self.inflow_m3s, LIMIT_WEIGHT)
        overflow = spill_data(river, calendar, self.inflow_m3s[None])
        known |= {
            name: (0 if self.at_least_power else 1) * m3s[0].astype(object) for name, m3s in overflow.items()
        }
        add_river(second, river, calendar, known, self.running, linear=linear)
        slacks = add_reserves(second, river, calendar, needed, self.running, linear)
        weights = (SOLD_WEIGHT * np.linspace(1, LATE_WEIGHT, calendar.periods)).tolist()
        short = quicksum(weights[t] * slack for (_, t), slack in slacks.items())
        other = self._least_power(second) if self.at_least_power else second.violation_cost
        second.profit = Expression(
            expr=(self._at_plants(second, first, needed) if self.by_plant else 0) - short - other
        )

    def _at_plants(self, second: Block, first: Block, needed: dict[tuple[int, int], Any]) -> Any:
        """Σ lots over the plants = what is offered, and each holds its own all hour. Large ones go first."""
        river, ways, held = self.river, range(len(self.river.waterways)), defaultdict(list)
        for (p, machine, t), mw in zip(holdings(river, needed), second.held.values(), strict=True):
            held[p, river.machines[machine].waterway, t].append(mw)
        second.lots = Var(
            *map(range, self.wanted_mw.shape),
            ways,
            bounds=lambda _, p, hour, way: (0, float(self.wanted_mw[p, hour] / LOTS_MW[p])),
        )
        second.at_plants = ConstraintList()
        for p, hour in np.argwhere(self.wanted_mw > 0).tolist():
            shares_mw = [float(LOTS_MW[p]) * second.lots[p, hour, way] for way in ways]
            second.at_plants.add(quicksum(shares_mw) == quicksum(first.offered[p, hour, :]))
            for way, t in product(ways, self.hours[hour].tolist()):
                second.at_plants.add(shares_mw[way] <= quicksum(held[p, way, t]))
        sizes = [SIZE_WEIGHT * way.available_mw / river.capacity_mw for way in river.waterways]
        return quicksum(sizes[way] * float(LOTS_MW[p]) * lots for (p, _, way), lots in second.lots.items())

    def _least_power(self, second: Block) -> Any:
        """Σ power, above the minimum flows if anything is held downward."""
        second.water_balance.deactivate()
        slacks = (second.min_flow_slack, second.min_release_slack, second.max_spill_slack)
        broken = quicksum(amount for slack in slacks for amount in slack.values())
        weight = LIMIT_WEIGHT if (DOWNWARD @ self.sold_mw).any() else 0
        return quicksum(second.power.values()) + weight * broken

    def _volumes(self) -> Array:
        """Those that set the heads: the opening ones, or for offers, the lowest that a plan could reach."""
        river, hours = self.river, self.calendar.step_hours * np.arange(self.calendar.periods)
        volumes = np.tile(river.start_volume_he()[:, None], len(hours))
        if self.wanted_mw.size:
            drawn_m3s = river.intakes() @ [
                way.max_flow_m3s if way.kind == "plant" else 0 for way in river.waterways
            ]
            volumes = np.maximum(volumes - np.outer(drawn_m3s, hours), river.volume_limits_he()[:, :1])
        return volumes / river.he_per_unit

    @cached_property
    def stage(self) -> LinearProgram:
        stage = compile_problem(self, Layout({}), foresight=True).without_data()
        # When a reservoir is full matters little to its reserves, and would slow the search.
        for number, reason in enumerate(spill_reasons(self.river, self.calendar)):
            stage.layout.unpack(stage.integer)["spilling"][number] = reason.flow is not None
        return stage

    def solved(self) -> tuple[MipSolution, dict[str, Array]]:
        stage = self.stage
        found = search_mip(stage, "the room for reserves", max_nodes=MAX_NODES, relative_gap=1e-7)
        if found.values is None:
            raise SolverError("HiGHS found no way to hold the reserves, though all units may stand still.")
        return found, stage.layout.unpack(found.values)

    def causes(self, amounts_mw: Callable[[dict[str, Array]], Array]) -> NDArray[Any]:
        """What bounds each of a solution's amounts, [product, time]: the first cause whose lifting raises it.

        Units may run for part of a period here, which is faster. What no cause explains is put down to power.
        """
        stage, model = self.stage, HighsModel(self.stage)

        def solved_mw() -> Array:
            model.solve("what limits the reserves")
            return amounts_mw(stage.layout.unpack(model.point()))

        before = solved_mw()
        causes = np.full(before.shape, "power", dtype=object)
        for cause, names in CAUSES.items():
            rows = np.concatenate([stage.rows[name] for name in names])
            free = np.full(len(rows), np.inf)
            model.set_row_bounds(rows, -free, free)
            if cause == "qualified_mw":
                held = stage.layout.places["held"]
                model.set_bounds(held, np.zeros(len(held)), np.full(len(held), np.inf))
            gain = (after := solved_mw()) - before
            # Products that only trade places have gained nothing.
            causes[(causes == "power") & (gain > ROUNDING_MW) & (gain.sum(axis=0) > ROUNDING_MW)] = cause
            before = after
        return causes


@dataclass(eq=False)
class LeastPower:
    """Finds the least power at which a river can hold reserves, and remembers it."""

    river: River
    calendar: Calendar
    running: Availability = field(default_factory=dict)
    _found: dict[tuple[Any, ...], float] = field(default_factory=dict)

    def reserves(self, mw: Array) -> Reserves | None:
        """These MW, [product, period], with their least power. None if there are none."""
        if not mw.any():
            return None
        least, times = np.zeros(self.calendar.periods), self.calendar.times
        in_force = self.river.limits_in_force(self.calendar)
        for t in np.flatnonzero(mw.any(axis=0)).tolist():
            stops = {plant: [shares[t]] for plant, shares in self.running.items()}
            key = (in_force[t], mw[:, t].tobytes(), str(stops))
            if key not in self._found:
                period = replace(self.calendar, start=times[t], periods=1)
                self._found[key] = self._in_period(period, mw[:, [t]], stops)
            least[t] = self._found[key]
        return Reserves(mw, least)

    @cached_property
    def _is_one_machine(self) -> bool:
        """Whether any plant can hold any reserve at any load."""
        river = self.river
        return not (
            river.committed
            or river.reversibles
            or any(plant.qualified_mw is not None or plant.max_ramp_m3s_per_h for plant in river.plants)
            or minimum_flows(river, self.calendar)
            or any(storage.given.max_spill_m3s is not None for storage in river.storages)
        )

    def _in_period(self, period: Calendar, mw: Array, stops: Availability) -> float:
        """What is held downward, above the least loads and the minimum flows, less the pumps' power."""
        river = self.river
        if self._is_one_machine:
            least_mw = max((DOWNWARD @ mw).item(), LEAST_LOAD_SHARE * (AUTOMATIC_UPWARD @ mw).item())
            return float(least_mw + available_mw(river, period).clip(max=0).sum())
        ample = np.full((len(river.storages), 1), AMPLE_M3S)
        _, values = ReserveRoom(river, period, ample, mw, stops, at_least_power=True).solved()
        # Rounding removes the margin that the curves keep inside a unit's limits at a head.
        return round(float(modelled_power_mw(river, values).sum()), 2 if river.has_heads else 5)


def check_room(
    river: River, scenario: Scenarios, mw: Array, source: str, running: Availability | None = None
) -> None:
    """Refuse more than the river can hold in this scenario, naming the first period, its products and why."""
    calendar = scenario.calendar
    room = ReserveRoom(river, calendar, river.inflow(scenario)[0], mw, running or {})
    found, values = room.solved()
    short = held_and_short_mw(river, mw, values)[1]
    # A search that was cut short proves nothing. The plan will list what it cannot hold.
    if not found.proven or not len(periods := np.flatnonzero(short.max(axis=0) > ROUNDING_MW)):
        return
    t, later = periods[0], len(periods) - 1
    sold = [
        f"{mw[p, t] - short[p, t]:.4g} of the {mw[p, t]:g} MW of {PRODUCT_NAMES[p]}"
        if short[p, t] > ROUNDING_MW
        else f"the {mw[p, t]:g} MW of {PRODUCT_NAMES[p]}"
        for p in sorted(np.flatnonzero(mw[:, t]), key=lambda p: -short[p, t])
    ]
    if (mw[:, t] > river.qualified_mw().sum(axis=1) + ROUNDING_MW).any():
        cause = "qualified_mw"
    else:
        # Which product falls short is a matter of chance, so their sum is followed.
        cause = room.causes(lambda at: -held_and_short_mw(river, mw, at)[1].sum(axis=0, keepdims=True))[0, t]
    raise InputError(
        f"{source}: at {calendar.times[t].isoformat()}, {river.name} can hold only {listed(sold)}"
        + (f", and it falls short in {later} later period(s)" if later else "")
        + f". {REMEDIES[cause]}, or buy some of it back."
    )


@dataclass(frozen=True, eq=False)
class OfferRoom:
    """What a river can offer of `wanted_mw`, by product, in each of these hours and at the least inflows."""

    river: River
    scenarios: Scenarios
    sold_mw: Array
    wanted_mw: Array
    hours: Sequence[Indices]

    @cached_property
    def qualified_mw(self) -> Array:
        """[product, hour]: what the plants are qualified for beside what is sold."""
        sold_mw = np.transpose([self.sold_mw[:, periods].max(axis=1) for periods in self.hours])
        return (self.river.qualified_mw().sum(axis=1, keepdims=True) - sold_mw).clip(min=0)

    @cached_property
    def _room(self) -> ReserveRoom:
        driest = self.river.inflow(self.scenarios).min(axis=0)
        wanted_mw = np.minimum(self.wanted_mw[:, None], self.qualified_mw)
        return ReserveRoom(
            self.river, self.scenarios.calendar, driest, self.sold_mw, {}, wanted_mw, self.hours
        )

    @cached_property
    def deliverable_mw(self) -> Array:
        """[product, hour]: as much as can be held at once, in whole lots."""
        return in_lots(self._room.solved()[1]["offered"].sum(axis=2))

    def by_plant_mw(self, offered_mw: Array) -> Array:
        """[product, hour, waterway]: whole lots that can all be held at once, up to these offers in sum."""
        room = replace(self._room, wanted_mw=offered_mw, by_plant=True)
        lots = room.solved()[1]["lots"]
        fewer, more = np.floor(lots + ROUNDING_MW), np.ceil(lots - ROUNDING_MW)
        if (fewer < more).any():  # few are, so the search among their neighbours is short
            stage = room.stage.with_bounds(lots=(fewer, more))
            stage = replace(stage, integer=stage.integer.copy())
            stage.layout.unpack(stage.integer)["lots"][:] = True
            found = search_mip(stage, "the offers by plant", max_nodes=MAX_NODES, relative_gap=1e-7)
            fewer = fewer if found.values is None else stage.layout.unpack(found.values)["lots"].round()
        return (LOTS_MW[:, None, None] * fewer).round(9)

    def causes(self) -> NDArray[Any]:
        """[product, hour]: why no more can be held, wherever that is less than is wanted."""
        causes = np.full(self.qualified_mw.shape, "qualified_mw", dtype=object)
        if (cut := self.deliverable_mw < in_lots(self._room.wanted_mw)).any():
            causes[cut] = self._room.causes(lambda values: values["offered"].sum(axis=2))[cut]
        return causes


def in_lots(mw: Array) -> Array:
    """[product, hour], rounded down."""
    return (LOTS_MW[:, None] * np.floor(mw / LOTS_MW[:, None] + ROUNDING_MW)).round(9)
