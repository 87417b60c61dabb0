"""The keys of `problem=expansion`, and the cost of capacity."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from forecast.series import Calendar
from hydroplan_base import Array, InputError
from optimize.models.problems.settings import ProblemSettings
from optimize.watercourse import River

YEAR_HOURS = 365 * 24


class Expansion(ProblemSettings):
    """The problem of how much capacity to add at each plant, before years of prices and inflows are known.

    Args:
        max_total_mw: The most to add in all plants, in MW.
        plant_max_mw: The most to add at some plants, in MW by name.
        cost_eur_mw: The cost of added capacity, in EUR/MW.
        plant_cost_eur_mw: The same by name, for plants that differ.
        life_years: The years over which that cost is spread.
        discount_rate: The rate per year.
        discounting: Whether to discount income. False is the paper's accounting.
        keep_water: Whether each reservoir ends at or above its start.
    """

    subject: ClassVar[str] = "Added capacity"
    tables: ClassVar[tuple[str, ...]] = ("expansion",)
    other_defaults: ClassVar[dict[str, Any]] = {
        "growth": [0, 0.04],
        "solver": {"gap": 0.0005},
        "saa": {"sizes": [16, 32, 64], "replications": 4, "tolerance": 0.02, "evaluation": 64},
    }
    default_days: ClassVar[int] = 365
    default_step: ClassVar[str] = "1d"
    values_water: ClassVar[bool] = False

    name: Literal["expansion"] = "expansion"
    max_total_mw: NonNegativeFloat = 1000
    plant_max_mw: dict[str, NonNegativeFloat] | None = None
    cost_eur_mw: NonNegativeFloat = 790_000
    plant_cost_eur_mw: dict[str, NonNegativeFloat] | None = None
    life_years: PositiveFloat = 40
    discount_rate: float = Field(default=0.05, ge=0, lt=1)
    discounting: bool = True
    keep_water: bool = True

    def check(self, river: River, calendar: Calendar) -> None:
        self.by_plant(river)
        if calendar.hours / YEAR_HOURS > self.life_years:
            raise InputError(
                f"The horizon is longer than problem.life_years, {self.life_years:g}. Shorten days=."
            )

    def cost_share(self, years: float) -> float:
        """The annuity over `years`: its present value, or without discounting its value at their end."""
        if self.discount_rate == 0:
            return years / self.life_years
        growth = 1 + self.discount_rate
        return (1 - growth**-years if self.discounting else growth**years - 1) / (
            1 - growth**-self.life_years
        )

    def by_plant(self, river: River) -> tuple[Array, Array]:
        """Each plant's limit in MW, and its cost in EUR/MW."""
        plants = range(len(river.plants))
        limits = river.by_plant_position(self.plant_max_mw, "problem.plant_max_mw")
        costs = river.by_plant_position(self.plant_cost_eur_mw, "problem.plant_cost_eur_mw")
        return (
            np.minimum([limits.get(plant, np.inf) for plant in plants], self.max_total_mw),
            np.array([costs.get(plant, self.cost_eur_mw) for plant in plants], dtype=float),
        )
