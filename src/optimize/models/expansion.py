"""How much capacity to add at each plant, before years of prices and inflows are known."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat
from pyomo.environ import Block, Constraint, Expression, Var, quicksum

from forecast.base import Array, rounded
from forecast.calendar import Calendar
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from optimize.engine.problem import Data
from optimize.market import Market
from optimize.models.limits import Limit, add_end_target
from optimize.models.planning import Decision, PlanningProblem, ProblemSettings
from optimize.models.river_model import add_river, river_data, sales
from optimize.models.water_value import WaterValue
from optimize.rivers.river import River

YEAR_HOURS = 365 * 24


@dataclass(frozen=True, eq=False)
class Expansion(PlanningProblem):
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

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """Each discharge limit grows by 1 + added / capacity. profit = Σ hours × discounted price × power."""
        growth = {
            position: [1 + first.added[position] / plant.full_power_mw] * self.calendar.periods
            for position, plant in enumerate(self.river.plants)
            if self.max_mw[position] > 0
        }
        add_river(second, self.river, self.calendar, data, growth)
        profit: Any = sales(second, self.calendar, data["discounted_price"]) - second.violation_cost
        if self.keep_water:
            ends = [second.volume[plant, self.calendar.periods - 1] for plant in second.plants]
            profit -= add_end_target(second, self.river, ends, self.river.start_volume_he(), data)
        second.profit = Expression(expr=profit)

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        return {"discounted_price": scenarios.price * self.discount, **river_data(self.river, scenarios, 0)}

    def limits(self) -> list[Limit]:
        last = range(self.calendar.periods - 1, self.calendar.periods)
        return (
            super().limits()
            + [Limit("end_target", range(len(self.river.plants)), last, "HE")] * self.keep_water
        )

    def doing_nothing(self) -> Decision:
        return {"added": np.zeros(len(self.river.plants))}

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        return {
            "expansion": pd.DataFrame({"plant": self.river.names, "added_mw": rounded(decision["added"])})
        }


class ExpansionSettings(ProblemSettings):
    default_days: ClassVar[int] = 365
    default_step: ClassVar[str] = "1d"
    values_water: ClassVar[bool] = False

    name: Literal["expansion"]
    max_total_mw: NonNegativeFloat
    plant_max_mw: dict[str, NonNegativeFloat] | None
    cost_eur_mw: NonNegativeFloat
    plant_cost_eur_mw: dict[str, NonNegativeFloat] | None
    life_years: PositiveFloat
    discount_rate: float = Field(ge=0, lt=1)
    discounting: bool
    keep_water: bool

    def check(self, river: River, calendar: Calendar) -> None:
        self._by_plant(river)
        if calendar.hours / YEAR_HOURS > self.life_years:
            raise InputError(
                f"The horizon is longer than problem.life_years, {self.life_years:g}. Shorten days=."
            )

    def build(self, river: River, market: Market, water_value: WaterValue, pilot: Scenarios) -> Expansion:
        calendar = pilot.calendar
        midpoints = (np.arange(calendar.periods) + 0.5) * calendar.step_hours / YEAR_HOURS
        discount = (1 + self.discount_rate * self.discounting) ** -midpoints
        limits, costs = self._by_plant(river)
        costs *= self.cost_share(calendar.hours / YEAR_HOURS)
        return Expansion(river, calendar, self.max_total_mw, limits, costs, discount, self.keep_water)

    def cost_share(self, years: float) -> float:
        """The annuity over `years`: its present value, or without discounting its value at their end."""
        if self.discount_rate == 0:
            return years / self.life_years
        growth = 1 + self.discount_rate
        return (1 - growth**-years if self.discounting else growth**years - 1) / (
            1 - growth**-self.life_years
        )

    def _by_plant(self, river: River) -> tuple[Array, Array]:
        plants = range(len(river.plants))
        limits = river.by_position(self.plant_max_mw, "problem.plant_max_mw")
        costs = river.by_position(self.plant_cost_eur_mw, "problem.plant_cost_eur_mw")
        return (
            np.minimum([limits.get(plant, np.inf) for plant in plants], self.max_total_mw),
            np.array([costs.get(plant, self.cost_eur_mw) for plant in plants], dtype=float),
        )
