"""A planning problem with its arrays, ready to be solved on any scenarios."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from forecast.series import Scenarios
from hydroplan_base import Array
from optimize.engine import NEUTRAL, InProcess, Layout, Program, Recourse, Risk, Workers
from optimize.engine.compile.compiler import compile_problem
from optimize.models.planning import PlanningProblem
from optimize.models.preferences import operator_preferences
from optimize.models.readout import power_matrix

NO_DECISION = np.zeros(0)


class Optima(NamedTuple):
    """Each scenario's own best plan."""

    profits: Array
    power_mw: Array  # [scenario, period]


@dataclass(frozen=True, eq=False)
class Compiled:
    problem: PlanningProblem
    program: Program

    @classmethod
    def from_problem(cls, problem: PlanningProblem, example: Scenarios, foresight: bool = False) -> Self:
        program = compile_problem(problem, Layout.for_data(problem.data(example)), foresight)
        preferences = operator_preferences(problem.river, program.second.layout)
        # Reserves add many columns, but a neighbour's basis still beats solving anew.
        tuning = replace(problem.tuning, light_columns=program.second.layout.shapes.get("held", (0,))[0])
        return cls(problem, replace(program, preferences=preferences, tuning=tuning))

    def relaxed(self) -> Self:
        second = self.program.second
        return replace(
            self, program=replace(self.program, second=replace(second, integer=second.integer & False))
        )

    def recourse(self, scenarios: Scenarios, workers: Workers, risk: Risk = NEUTRAL) -> Recourse:
        sample = self.program.sample(self.problem.data(scenarios), scenarios.probability)
        return Recourse(self.program, sample, workers, risk)

    def optima(self, scenarios: Scenarios, workers: Workers) -> Optima:
        """Each scenario's own optimum, for a problem compiled with foresight."""
        power = power_matrix(self.problem.river, self.program.second.layout)
        with self.recourse(scenarios, workers) as recourse:
            detail = recourse.detail(NO_DECISION, tracked=power, tidy=False)
        return Optima(detail.profits, detail.tracked)

    def alone(self, scenario: Scenarios, decision: Array = NO_DECISION) -> tuple[float, dict[str, Array]]:
        """The profit and the second stage's variables in one scenario."""
        with self.recourse(scenario, InProcess()) as recourse:
            detail = recourse.detail(decision)
        return float(detail.profits[0]), self.program.second.layout.unpack(detail.mean)
