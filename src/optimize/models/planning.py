"""What every planning problem offers, beyond the two stages that the engine needs."""

from typing import ClassVar, Protocol, Self, TypeAlias

import pandas as pd

from forecast.base import Array
from forecast.scenarios import Scenarios
from optimize.engine.problem import Problem
from optimize.river import River

Decision: TypeAlias = dict[str, Array]  # the first stage's variables, by name


class PlanningProblem(Problem, Protocol):
    """Its second stage holds the river model."""

    name: ClassVar[str]

    @property
    def river(self) -> River: ...

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        """The numbers that the second stage reads, each leading with the scenario."""

    def under_certainty(self) -> Self:
        """The problem of one who knows the scenario: the same optimum, without the needless choices."""

    def adopt(self, certain: Decision) -> Decision:
        """A first stage of `under_certainty()`, as a first stage of this problem."""

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        """The decision as users read it, by file name."""
