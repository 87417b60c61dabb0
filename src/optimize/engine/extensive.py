"""The solver that hands the whole extensive form to Pyomo: the cross-check and the baseline."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from hydroplan_base import Array, Progress, SolverError, Stop, silent
from optimize.engine.benders.recourse import Recourse
from optimize.engine.benders.solver import ABSOLUTE_GAP, THE_GAP, Enough, Gap, Solution, Solver
from optimize.engine.compile.program import Problem

_AGREEMENT = 1e-6


class Extensive(Solver):
    """The extensive form: all scenarios in one model, which any Pyomo solver can take.

    Args:
        gap: The relative gap to prove. A linear problem is solved exactly.
        backend: The name of a Pyomo solver.
        options: That solver's own options, such as +solver.options.solver=ipm.
    """

    name: Literal["extensive"] = "extensive"
    gap: Gap = 0.001
    backend: str = "highs"
    options: dict[str, bool | int | float | str] = Field(default={})

    def check(self) -> None:
        from optimize.engine.compile.extensive_form import check_backend  # Pyomo is slow to load

        check_backend(self.backend, self.options)

    def solve(
        self,
        problem: Problem,
        recourse: Recourse,
        start: Array,
        stop: Stop,
        progress: Progress = silent,
        enough: Enough = THE_GAP,
    ) -> Solution:
        from optimize.engine.compile.extensive_form import extensive_form, first_stage_values, solve_with

        sample, stage = recourse.sample, recourse.program.first
        found, claimed, bound = None, -math.inf, math.inf
        if not stop.due:
            progress("building the extensive form")
            model = extensive_form(problem, recourse.program.data_layout, sample, recourse.risk)
            progress(f"solving the extensive form with {self.backend}")
            claimed, bound = solve_with(
                self.backend, self.options, self.gap, model, stop, bool(stage.integer.any())
            )
            if claimed > -math.inf:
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
