"""What every planning problem offers, beyond the two stages that the engine needs."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Self, TypeAlias

import pandas as pd
from pyomo.environ import Block, ConcreteModel

from forecast.series import Calendar, Scenarios
from hydroplan_base import Array
from optimize.engine import Data, Problem, Recourse, Tuning
from optimize.models.parts import Availability, Limit, operating_limits
from optimize.models.user_terms import Model, add_user_terms
from optimize.watercourse import River

Decision: TypeAlias = dict[str, Array]  # the first stage's variables, by name


@dataclass(frozen=True, eq=False)
class PlanningProblem(Problem):
    """A two-stage problem whose second stage holds the river. A user's function `terms` may add to it."""

    name: ClassVar[str]
    tuning: ClassVar[Tuning] = Tuning()

    river: River
    calendar: Calendar
    terms: Callable[[Model], None] | None = field(default=None, kw_only=True)

    @abstractmethod
    def add_operation(self, second: Block, first: Block, data: Data) -> None:
        """The second stage, without the user's terms."""

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        self._add_with_terms(second, first, data)

    def user_limits(self, scenario: Scenarios) -> list[tuple[str, int]]:
        """The name and the period of each of the user's constraints that may be broken at a price."""
        if self.terms is None:
            return []
        model = ConcreteModel()
        model.first, model.second = Block(), Block()
        self.add_first_stage(model.first)
        data = {name: values.astype(object)[0, ...] for name, values in self.data(scenario).items()}
        return self._add_with_terms(model.second, model.first, data)

    def _add_with_terms(self, second: Block, first: Block, data: Data) -> list[tuple[str, int]]:
        self.add_operation(second, first, data)
        if self.terms is None:
            return []
        return add_user_terms(
            self.terms, Model(self.river, self.calendar, first, second, data, self.availability(first))
        )

    def availability(self, first: Block) -> Availability:
        """For the plants that may stand still: 1 in the periods in which each runs, and else 0."""
        return {}

    @abstractmethod
    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        """The numbers that the second stage reads, each leading with the scenario."""

    @abstractmethod
    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        """The decision as users read it, by file name."""

    def limits(self) -> list[Limit]:
        """The limits that may be broken at a price."""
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
