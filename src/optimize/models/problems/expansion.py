"""How much capacity to add at each plant, before years of prices and inflows are known."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pyomo.environ import Block, Constraint, Expression, Var, quicksum

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, rounded
from optimize.engine.lp.program import Data
from optimize.models.parts.limits import Limit, add_end_target
from optimize.models.parts.river import add_river, river_data, sales
from optimize.models.planning import Decision, PlanInputs, PlanningProblem
from optimize.models.problems.settings import YEAR_HOURS, Expansion


@dataclass(frozen=True, eq=False)
class ExpansionModel(PlanningProblem):
    name: ClassVar[str] = "expansion"

    max_total_mw: float
    max_mw: Array  # [plant]
    cost_eur_mw: Array  # [plant], the share that the horizon bears
    discount: Array  # [period]
    keep_water: bool

    def add_first_stage(self, first: Block) -> None:
        """0 ≤ added ≤ the plant's limit, Σ added ≤ the total limit, and profit = −Σ cost × added."""
        plants = range(len(self.river.plants))
        first.added = Var(plants, bounds=lambda _, plant: (0, float(self.max_mw[plant])))
        first.total = Constraint(expr=quicksum(first.added.values()) <= self.max_total_mw)
        first.profit = Expression(expr=-quicksum(float(self.cost_eur_mw[p]) * first.added[p] for p in plants))

    def add_operation(self, second: Block, first: Block, data: Data) -> None:
        """Each discharge limit grows by 1 + added / capacity. profit = Σ hours × discounted price × power."""
        growth = {
            position: [1 + first.added[position] / plant.available_mw] * self.calendar.periods
            for position, plant in enumerate(self.river.waterways[: len(self.river.plants)])
            if self.max_mw[position] > 0
        }
        add_river(second, self.river, self.calendar, data, growth)
        profit: Any = sales(second, self.calendar, data["price"], self.discount) - second.violation_cost
        if self.keep_water:
            ends = [second.volume[reservoir, self.calendar.periods - 1] for reservoir in second.reservoirs]
            profit -= add_end_target(second, self.river, ends, self.river.start_volume_he(), data)
        second.profit = Expression(expr=profit)

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        return {"price": scenarios.price * self.discount, **river_data(self.river, scenarios, 0)}

    def limits(self) -> list[Limit]:
        limits, periods = super().limits(), self.calendar.periods
        if self.keep_water:
            limits.append(
                Limit("end_target", range(len(self.river.storages)), range(periods - 1, periods), "HE")
            )
        return limits

    def doing_nothing(self) -> Decision:
        return {"added": np.zeros(len(self.river.plants))}

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        return {
            "expansion": pd.DataFrame(
                {"plant": [plant.name for plant in self.river.plants], "added_mw": rounded(decision["added"])}
            )
        }


def expansion_model(settings: Expansion, inputs: PlanInputs) -> ExpansionModel:
    calendar = inputs.pilot.calendar
    midpoints = (np.arange(calendar.periods) + 0.5) * calendar.step_hours / YEAR_HOURS
    discount = (1 + (settings.discount_rate if settings.discounting else 0.0)) ** -midpoints
    limits, costs = settings.by_plant(inputs.river)
    costs *= settings.cost_share(calendar.hours / YEAR_HOURS)
    return ExpansionModel(
        inputs.river, calendar, settings.max_total_mw, limits, costs, discount, settings.keep_water
    )
