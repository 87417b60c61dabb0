"""Running the river for a week and then a coarse year, from a given stock of water."""

from dataclasses import dataclass

import numpy as np
from pyomo.environ import Block, Expression, Var

from forecast.series.calendar import Calendar
from forecast.series.scenarios import Scenarios
from hydroplan_base.arrays import Array
from optimize.engine.compile.program import Data
from optimize.models.parts.limits import add_end_target
from optimize.models.parts.river import add_river, river_data, sales
from optimize.watercourse.river import River


@dataclass(frozen=True, eq=False)
class WeekAheadModel:
    """A week and a year. The first stage is the opening stock in HE, so the cuts are the water's value."""

    river: River
    week: Calendar
    tail: Calendar
    target_he: Array

    def add_first_stage(self, first: Block) -> None:
        first.stock = Var(range(len(self.river.plants)))
        first.profit = Expression(expr=0)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """profit = Σ hours × price × power − the cost of broken limits, and of ending below the target."""
        stock, profit = list(first.stock.values()), 0
        for name, calendar in (("week", self.week), ("tail", self.tail)):
            part = Block()
            second.add_component(name, part)
            numbers = {"inflow": data[f"{name}_inflow"], "violation_price": data["violation_price"]}
            add_river(part, self.river, calendar, numbers, start_stock=stock)
            profit += sales(part, calendar, data[f"{name}_price"]) - part.violation_cost
            stock = list(part.end_stock.values())
        second.profit = Expression(
            expr=profit - add_end_target(second, self.river, stock, self.target_he, data)
        )

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        week, tail = scenarios.on(self.week), scenarios.on(self.tail)
        early, late = river_data(self.river, week, 0), river_data(self.river, tail, 0)
        return {
            "week_price": week.price,
            "week_inflow": early["inflow"],
            "tail_price": tail.price,
            "tail_inflow": late["inflow"],
            "violation_price": np.maximum(early["violation_price"], late["violation_price"]),
        }
