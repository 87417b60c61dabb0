"""The interface of the solvers."""

from abc import abstractmethod
from dataclasses import dataclass
from math import inf
from typing import Annotated, Self

from pydantic import Field

from hydroplan_base import Array, Choice, Progress, Stop, silent
from optimize.engine.benders.recourse import Recourse
from optimize.engine.compile.program import Problem

# Bounds this close count as equal, since a relative gap means nothing at a profit of zero.
ABSOLUTE_GAP = 1e-3
Gap = Annotated[float, Field(ge=0, lt=1)]


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's decision. `profit` is its objective on the sample, and no decision has more than `bound`."""

    decision: Array
    profit: float
    bound: float
    converged: bool
    start_profit: float


@dataclass(frozen=True)
class Enough:
    """What lets a solver stop short of its gap, in the objective's unit."""

    profit: float = inf  # a decision that earns this
    gain: float = 0.0  # a proof that no decision earns more than this over the start
    progress: float = 0.0  # four passes that together gain less than this, which prove nothing


THE_GAP = Enough()


class Solver(Choice):
    gap: Gap

    def check(self) -> None:
        """Refuse what can be refused before any long work."""

    @abstractmethod
    def solve(
        self,
        problem: Problem,
        recourse: Recourse,
        start: Array,
        stop: Stop,
        progress: Progress = silent,
        enough: Enough = THE_GAP,
    ) -> Solution:
        """Return a decision at least as good as `start`, which must be feasible."""

    def allowing(self, amount: float, profit: float) -> Self:
        """A solver whose allowance at this profit is `amount`."""
        return self.model_copy(update={"gap": amount / max(abs(profit), amount, ABSOLUTE_GAP)})

    def allowance(self, profit: float) -> float:
        """How far above `profit` the bound may lie."""
        return max(self.gap * abs(profit), ABSOLUTE_GAP)
