"""What every planning problem offers, beyond the two stages that the engine needs."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self, TypeAlias

import pandas as pd
from pyomo.environ import Block, ConcreteModel

from forecast.series import Calendar, Scenarios
from hydroplan_base import Array
from optimize.engine import Data, Problem, Recourse, Tuning
from optimize.market import Market
from optimize.models.horizon import PlanHorizon, plan_horizon
from optimize.models.parts import Availability, Limit, Linearisation, Reserves, WaterValue, operating_limits
from optimize.models.user_terms import Model, UserTerms
from optimize.watercourse import River

Decision: TypeAlias = dict[str, Array]  # the first stage's variables, by name


@dataclass(frozen=True, eq=False)
class PlanningProblem(Problem):
    """A two-stage problem whose second stage holds the river. A user's `terms` may add to it."""

    name: ClassVar[str]
    tuning: ClassVar[Tuning] = Tuning()

    river: River
    calendar: Calendar
    terms: UserTerms | None = field(default=None, kw_only=True)
    linear: Linearisation | None = field(default=None, kw_only=True)  # None runs all waterways on segments

    @property
    def horizon(self) -> PlanHorizon:
        return plan_horizon(self.river, self.calendar)

    @abstractmethod
    def add_operation(self, second: Block, first: Block, data: Data) -> None:
        """The second stage, without the user's terms."""

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        self.add_operation(second, first, data)
        if self.terms is not None:
            self.terms.add_to(Model(self.river, self.calendar, first, second, data, self.availability(first)))

    def with_terms(
        self, function: Callable[[Model], None] | None, pilot: Scenarios, strict: bool = True
    ) -> Self:
        """The problem with a user's terms, which are tried in the mean scenario."""
        if function is None:
            return self
        trial = ConcreteModel()
        first = trial.first = Block()
        second = trial.second = Block()
        data = {name: values.astype(object)[0, ...] for name, values in self.data(pilot.mean()).items()}
        self.add_first_stage(first)
        self.add_operation(second, first, data)
        model = Model(self.river, self.calendar, first, second, data, self.availability(first))
        return replace(self, terms=UserTerms(function).tried_on(model, strict))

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


class PlanInputs(NamedTuple):
    """What a problem is built from. The `pilot` sample sets its calendar and its price levels."""

    river: River
    market: Market
    water_value: WaterValue
    pilot: Scenarios
    terms: Callable[[Model], None] | None = None
    linear: Linearisation | None = None
    reserves: Reserves | None = None
