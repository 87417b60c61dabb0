"""A planning problem, compiled, and the questions that the measures ask of it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecast.base import Array
from forecast.control import Progress, Stop, silent
from forecast.scenarios import Scenarios
from optimize.engine.compiler import compile_problem
from optimize.engine.program import Layout, Program
from optimize.engine.recourse import Recourse
from optimize.engine.solver import Solution, Solver
from optimize.engine.workers import InProcess, Workers
from optimize.models.operation import Slacks, schedule_table
from optimize.models.planning import PlanningProblem

_NO_DECISION = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Each scenario's profit under a decision, under the EV decision, and with foresight."""

    decided: Array
    expected_value: Array
    wait_and_see: Array
    tables: dict[str, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Compiled:
    problem: PlanningProblem
    program: Program

    def recourse(self, scenarios: Scenarios, workers: Workers) -> Recourse:
        sample = self.program.sample(self.problem.data(scenarios), scenarios.probability)
        return Recourse(self.program, sample, workers)


class Study:
    """`ev` is the optimum of the mean scenario, and `ev_decision` its first stage."""

    def __init__(self, problem: PlanningProblem, mean: Scenarios) -> None:
        self.problem = problem
        self.stochastic = _compile(problem, mean, foresight=False)
        self.certain = _compile(problem.under_certainty(), mean, foresight=True)
        with self.certain.recourse(mean, InProcess()) as recourse:
            detail = recourse.detail(_NO_DECISION, np.zeros(0, dtype=int))
        self.ev = float(detail.profits[0])
        certain_decision = self.certain.program.second.layout.unpack(detail.mean)
        first = self.stochastic.program.first
        self.ev_decision = first.layout.pack(problem.adopt(certain_decision)).clip(first.lower, first.upper)

    def solve(
        self,
        scenarios: Scenarios,
        solver: Solver,
        start: Array,
        workers: Workers,
        stop: Stop,
        progress: Progress = silent,
    ) -> Solution:
        with self.stochastic.recourse(scenarios, workers) as recourse:
            solution = solver.solve(self.problem, recourse, start, stop, progress)
        if solution.converged:
            return solution
        # Foresight bounds the optimum too, and better than a solver that has barely begun.
        foresight = float(scenarios.probability @ self.wait_and_see(scenarios, workers))
        return replace(solution, bound=max(min(solution.bound, foresight), solution.profit))

    def wait_and_see(self, scenarios: Scenarios, workers: Workers) -> Array:
        """Each scenario's own optimum."""
        with self.certain.recourse(scenarios, workers) as recourse:
            return recourse.profits(_NO_DECISION)

    def evaluate(
        self, scenarios: Scenarios, decision: Array, workers: Workers, progress: Progress
    ) -> Evaluation:
        program, river = self.stochastic.program, self.problem.river
        slacks = Slacks(river, program.second.layout)
        with self.stochastic.recourse(scenarios, workers) as recourse:
            progress(f"Trying the plan on {len(scenarios):,} scenarios")
            detail = recourse.detail(decision, slacks.columns)
            progress("Trying the plan for the average forecast on them")
            expected_value = recourse.profits(self.ev_decision)
        tables = self.problem.tables(program.first.layout.unpack(decision)) | {
            "schedule": schedule_table(river, scenarios.calendar, program.second.layout.unpack(detail.mean)),
            "violations": slacks.table(detail.flagged, scenarios),
        }
        progress("Planning each of them with foresight")
        return Evaluation(detail.profits, expected_value, self.wait_and_see(scenarios, workers), tables)


def _compile(problem: PlanningProblem, example: Scenarios, foresight: bool) -> Compiled:
    layout = Layout({name: values.shape[1:] for name, values in problem.data(example).items()})
    return Compiled(problem, compile_problem(problem, layout, foresight))
