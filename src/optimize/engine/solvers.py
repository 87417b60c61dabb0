"""The interface of the two-stage solvers, and the one that hands the whole extensive form to Pyomo."""

from abc import abstractmethod
from dataclasses import dataclass
from math import inf
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from hydroplan.base import Array, Choice, Schema, SolverError
from optimize.engine.lp.program import Problem, TwoStageProgram
from optimize.engine.recourse import Recourse, Risk
from optimize.engine.workers import BackendName, Work, Workers

# Bounds this close count as equal, since a relative gap means nothing at a profit of zero.
ABSOLUTE_GAP = 1e-3
Gap = Annotated[float, Field(ge=0, lt=1)]

_AGREEMENT = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's decision. `profit` is its objective on the sample, and no decision has more than `bound`."""

    decision: Array
    profit: float
    bound: float
    converged: bool
    start_profit: float


@dataclass(frozen=True)
class StoppingRule:
    """What lets a solver stop short of its gap, in the objective's unit."""

    target: float = inf  # a decision that earns this
    absolute_gap: float = 0.0  # a proof that no decision earns more than this over the start
    least_progress: float = 0.0  # four passes that together gain less than this, which prove nothing


THE_GAP = StoppingRule()


class BatchSolver(Schema):
    """The solver of the many linear programs that differ only in their scenario."""

    backend: BackendName = "interior"
    """interior solves eight at once by an interior-point method. highs solves one at a time, by simplex."""


class Solver(Choice):
    gap: Gap

    def check(self) -> None:
        """Refuse what can be refused before any long work."""

    @property
    def batch_backend(self) -> BackendName:
        """What solves each scenario by itself, also for the water values and the measures."""
        return "highs"

    def solves_at_once(self, program: TwoStageProgram, scenarios: int, risk: Risk, workers: Workers) -> bool:
        """Whether it takes such a sample whole, on all cores."""
        return False

    @abstractmethod
    def solve(
        self, problem: Problem, recourse: Recourse, start: Array, work: Work, rule: StoppingRule = THE_GAP
    ) -> Solution:
        """Return a decision at least as good as `start`, which must be feasible."""

    def allowing(self, amount: float, profit: float) -> Self:
        """A solver whose allowance at this profit is `amount`."""
        return self.model_copy(update={"gap": amount / max(abs(profit), amount, ABSOLUTE_GAP)})

    def allowance(self, profit: float) -> float:
        """How far above `profit` the bound may lie."""
        return max(self.gap * abs(profit), ABSOLUTE_GAP)


class Extensive(Solver):
    """The extensive form: all scenarios in one model, which any Pyomo solver can take."""

    name: Literal["extensive"] = "extensive"
    gap: Gap = 0.001
    """The relative gap to prove. A linear problem is solved exactly."""
    backend: str = "highs"
    """The name of a Pyomo solver."""
    options: dict[str, bool | int | float | str] = Field(default={})
    """That solver's own options, such as +solver.options.solver=ipm."""

    def check(self) -> None:
        from optimize.engine.compiler import check_backend  # Pyomo is slow to load

        check_backend(self.backend, self.options)

    def solve(
        self, problem: Problem, recourse: Recourse, start: Array, work: Work, rule: StoppingRule = THE_GAP
    ) -> Solution:
        from optimize.engine.compiler import extensive_form, first_stage_values, solve_with

        sample, stage = recourse.sample, recourse.program.first
        found, claimed, bound = None, -inf, inf
        if not work.stop.due:
            work.progress("building the extensive form")
            model = extensive_form(problem, recourse.program.data_layout, sample, recourse.risk)
            work.progress(f"solving the extensive form with {self.backend}")
            claimed, bound = solve_with(
                self.backend, self.options, self.gap, model, work.stop, bool(stage.integer.any())
            )
            if claimed > -inf:
                values = first_stage_values(model)
                found = np.where(stage.integer, np.round(values), values).clip(stage.lower, stage.upper)
        start_profit = recourse.objective(start)
        best, profit = start, start_profit
        if found is not None:
            earned = recourse.objective(found)
            slack = _AGREEMENT * abs(earned) + ABSOLUTE_GAP
            if not claimed - slack <= earned <= bound + slack:
                raise SolverError(
                    f"{self.backend} reports a profit of {claimed}, but its decision earns {earned}."
                )
            if earned >= profit:
                best, profit = found, earned
        converged = bound - profit <= self.allowance(profit) + _AGREEMENT * abs(profit)
        return Solution(best, profit, max(bound, profit), converged, start_profit)
