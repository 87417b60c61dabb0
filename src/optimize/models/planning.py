"""What every planning problem offers, beyond the two stages that the engine needs."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self, TypeAlias

import pandas as pd

from forecast.base import Array, Schema
from forecast.calendar import Calendar
from forecast.scenarios import Scenarios
from optimize.engine.problem import Problem
from optimize.engine.program import Tuning
from optimize.engine.recourse import Recourse
from optimize.market import Market
from optimize.models.limits import Limit, operating_limits
from optimize.models.water_value import WaterValue
from optimize.rivers.river import River

Decision: TypeAlias = dict[str, Array]  # the first stage's variables, by name


@dataclass(frozen=True, eq=False)
class PlanningProblem(Problem):
    """Its second stage holds the river model."""

    name: ClassVar[str]
    tuning: ClassVar[Tuning] = Tuning()

    river: River
    calendar: Calendar

    @abstractmethod
    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        """The numbers that the second stage reads, each leading with the scenario."""

    @abstractmethod
    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        """The decision as users read it, by file name."""

    def limits(self) -> list[Limit]:
        """Those that may be broken at a price."""
        return operating_limits(self.river, self.calendar)

    def under_certainty(self) -> Self:
        """The problem of one who knows the scenario: the same optimum, without the needless choices."""
        return self

    def adopt(self, certain: Decision) -> Decision:
        """A first stage of `under_certainty()`, as a first stage of this problem."""
        return certain

    def doing_nothing(self) -> Decision | None:
        """For an investment, the first stage that its gain is measured against."""
        return None

    def preferred(self, decision: Array, recourse: Recourse) -> Array:
        """A first stage that earns as much on this sample, and that an operator would rather have."""
        return decision

    def sensitivity(self, recourse: Recourse) -> dict[str, pd.DataFrame]:
        """Further tables, on how the optimum over a sample depends on the limits."""
        return {}


class ProblemSettings(Schema):
    """The keys under `problem.`."""

    default_days: ClassVar[int] = 1
    default_step: ClassVar[str] = "1h"
    values_water: ClassVar[bool] = True
    bids: ClassVar[bool] = False

    name: str

    def check(self, river: River, calendar: Calendar) -> None:
        """Refuse what can be refused before any long work."""

    @abstractmethod
    def build(
        self, river: River, market: Market, water_value: WaterValue, pilot: Scenarios
    ) -> PlanningProblem: ...
