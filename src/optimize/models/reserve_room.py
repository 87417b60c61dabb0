"""How much reserve capacity a river can hold, and at what least power. No price has a part in that."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.environ import Block, Expression, Var, quicksum

from forecast.series import Calendar, Scenarios
from hydroplan_base import Array, Indices, InputError, SolverError, listed
from optimize.engine import Data, Layout
from optimize.engine.compile import highs
from optimize.engine.compile.compiler import compile_problem
from optimize.models.parts import (
    Availability,
    Linearisation,
    Reserves,
    add_reserves,
    add_river,
    held_and_short_mw,
    needs,
    unpriced_data,
)
from optimize.reserve_products import DOWNWARD, LOTS_MW, PRODUCT_NAMES
from optimize.watercourse import River, available_mw

# What counts, per MW or MWh: first the river's limits, then what is sold, and last what is offered.
LIMIT_WEIGHT, SOLD_WEIGHT = 1e5, 1e3
LATE_WEIGHT = 0.9  # of the last period beside the first, so that water runs out as late as it can
SHARES = 8  # of a wanted offer, each worth less than the one before, so that scarce room is spread evenly
AMPLE_M3S = 1e6
MAX_NODES = 200
ROUNDING_MW = 1e-4


@dataclass(frozen=True, eq=False)
class Room:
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
    at_least_power: bool = False  # and then with no regard for the river's limits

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
        add_river(second, river, calendar, known, self.running, linear=linear)
        slacks = add_reserves(second, river, calendar, needed, self.running, linear)
        weights = (SOLD_WEIGHT * np.linspace(1, LATE_WEIGHT, calendar.periods)).tolist()
        short = quicksum(weights[t] * slack for (_, t), slack in slacks.items())
        other = quicksum(second.power.values()) if self.at_least_power else second.violation_cost
        second.profit = Expression(expr=-short - other)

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

    def solved(self) -> tuple[highs.Found, dict[str, Array]]:
        stage = compile_problem(self, Layout({}), foresight=True).without_data()
        found = highs.search(stage, {}, "the room for reserves", mip_max_nodes=MAX_NODES, mip_rel_gap=1e-7)
        if found.values is None:
            raise SolverError("HiGHS found no way to hold the reserves, though all units may stand still.")
        return found, stage.layout.unpack(found.values)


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
        for t in np.flatnonzero(mw.any(axis=0)).tolist():
            stops = {plant: [shares[t]] for plant, shares in self.running.items()}
            key = (times[t].date(), mw[:, t].tobytes(), str(stops))  # dated limits change by the day
            if key not in self._found:
                period = replace(self.calendar, start=times[t], periods=1)
                self._found[key] = self._in_period(period, mw[:, [t]], stops)
            least[t] = self._found[key]
        return Reserves(mw, least)

    def _in_period(self, period: Calendar, mw: Array, stops: Availability) -> float:
        """What is held downward, plus the least power of the units that must run, less the pumps' power."""
        river = self.river
        if not (river.committed or river.reversibles):
            return float((DOWNWARD @ mw).item() + available_mw(river, period).clip(max=0).sum())
        ample = np.full((len(river.storages), 1), AMPLE_M3S)
        found, values = Room(river, period, ample, mw, stops, at_least_power=True).solved()
        short_mw = held_and_short_mw(river, mw, values)[1].sum()
        # Rounding removes the margin that the curves keep inside a unit's limits.
        return round(float(-found.profit - SOLD_WEIGHT * short_mw), 2)


def check_room(
    river: River, scenario: Scenarios, mw: Array, source: str, running: Availability | None = None
) -> None:
    """Refuse more than the river can hold in this scenario, naming the first period and its products."""
    calendar = scenario.calendar
    found, values = Room(river, calendar, river.inflow(scenario)[0], mw, running or {}).solved()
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
    raise InputError(
        f"{source}: at {calendar.times[t].isoformat()}, {river.name} can hold only {listed(sold)}"
        + (f", and it falls short in {later} later period(s)" if later else "")
        + ". It lacks the power, the water or the qualified plants. Check the MW, the state and "
        "qualified_mw, or buy some of it back."
    )


def deliverable_mw(
    river: River, scenarios: Scenarios, sold_mw: Array, wanted_mw: Array, hours: Sequence[Indices]
) -> Array:
    """As much of `wanted_mw`, [product, hour], as can be held at once at the least inflows, in whole lots."""
    driest = river.inflow(scenarios).min(axis=0)
    _, values = Room(river, scenarios.calendar, driest, sold_mw, {}, wanted_mw, hours).solved()
    lots = np.floor(values["offered"].sum(axis=2) / LOTS_MW[:, None] + ROUNDING_MW)
    return (LOTS_MW[:, None] * lots).round(9)
