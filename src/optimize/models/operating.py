"""Running the river over any calendar from a given stock: the model behind all long-term methods."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Var, quicksum

from forecast.series.calendar import Calendar
from hydroplan_base.arrays import Array
from optimize.engine.compile.program import Data
from optimize.models.parts.river import add_river, sales
from optimize.watercourse.river import River


class Floor(NamedTuple):
    """A least amount of energy after so many periods, with each reservoir's MWh per HE in it."""

    periods: int
    weights: Array


class HeadGain(NamedTuple):
    """What an HE above the reference earns through the head, [plant, period]."""

    eur_he: Array
    reference_he: Array


@dataclass(frozen=True, eq=False)
class Operating:
    """The model of running the river, whose first stage is the opening stock in HE.

    Its numbers are `price`, `inflow`, `violation_price`, `closing_eur_he[plant]`, `floor_mwh[floor]`,
    `floor_price`, and where a ramp starts from it, `prior_discharge[plant]`.
    """

    river: River
    calendar: Calendar
    floors: tuple[Floor, ...] = ()
    head: HeadGain | None = None

    def add_first_stage(self, first: Block) -> None:
        first.stock = Var(range(len(self.river.plants)))
        first.profit = Expression(expr=0)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """profit = Σ hours × price × power + the closing stock's value + the head's gain − what is broken."""
        add_river(second, self.river, self.calendar, data, start_stock=list(first.stock.values()))
        second.closing = Var(second.plants, within=NonNegativeReals)
        second.closes = Constraint(second.plants, rule=lambda _, p: second.closing[p] == second.end_stock[p])
        kept = quicksum(data["closing_eur_he"][p] * second.closing[p] for p in second.plants)
        costs = second.violation_cost + self._add_floors(second, first, data)
        second.profit = Expression(
            expr=sales(second, self.calendar, data["price"]) + kept + self._head_gain(second) - costs
        )

    def _add_floors(self, second: Block, first: Block, data: Data) -> Any:
        """weights · stock + shortfall ≥ floor, in MWh. Returns the cost of the shortfalls."""
        second.shortfall = Var(range(len(self.floors)), within=NonNegativeReals)

        def floor(_: Block, number: int) -> Any:
            periods, weights = self.floors[number]
            at_edge = {0: first.stock, self.calendar.periods: second.closing}.get(periods)
            energy = quicksum(
                float(weights[p]) * (second.volume[p, periods - 1] if at_edge is None else at_edge[p])
                for p in np.flatnonzero(weights).tolist()
            )
            return energy + second.shortfall[number] - data["floor_mwh"][number] >= 0

        second.floor = Constraint(range(len(self.floors)), rule=floor)
        return data["floor_price"].item() * quicksum(second.shortfall.values())

    def _head_gain(self, second: Block) -> Any:
        """Σ eur_he × (volume − reference)."""
        if self.head is None:
            return 0
        eur_he, reference = self.head.eur_he.tolist(), self.head.reference_he.tolist()
        return quicksum(eur_he[p][t] * (volume - reference[p]) for (p, t), volume in second.volume.items())
