"""A planning problem, compiled, and the questions that the measures ask of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from forecast.base import Array
from forecast.control import Progress, Stop, silent
from forecast.scenarios import Scenarios
from optimize.engine.compiler import compile_problem
from optimize.engine.program import Layout, Program, evenly
from optimize.engine.recourse import Recourse
from optimize.engine.solver import Solution, Solver
from optimize.engine.workers import InProcess, Workers
from optimize.models.operation import Slacks, schedule_table
from optimize.models.planning import PlanningProblem

MOST_INTEGER_SCENARIOS = 32  # that are each solved with foresight, integers and all
GUESS_SHARE = 20  # one scenario in so many makes the first guess
_NO_DECISION = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Each scenario's profit under a decision, under the EV decision, and doing nothing."""

    decided: Array
    expected_value: Array
    doing_nothing: Array | None
    tables: dict[str, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Foresight:
    """What knowing each scenario would add to a decision's profit. With `relaxed`, at most that."""

    gains: Array
    subsample: bool
    relaxed: bool

    @property
    def method(self) -> Literal["exact", "relaxation", "subsample"]:
        return "relaxation" if self.relaxed else "subsample" if self.subsample else "exact"


@dataclass(frozen=True, eq=False)
class Compiled:
    problem: PlanningProblem
    program: Program

    @classmethod
    def of(cls, problem: PlanningProblem, example: Scenarios, foresight: bool = False) -> Self:
        return cls(problem, compile_problem(problem, Layout.of(problem.data(example)), foresight))

    def relaxed(self) -> Self:
        second = self.program.second
        return replace(
            self, program=replace(self.program, second=replace(second, integer=second.integer & False))
        )

    def recourse(self, scenarios: Scenarios, workers: Workers) -> Recourse:
        sample = self.program.sample(self.problem.data(scenarios), scenarios.probability)
        return Recourse(self.program, sample, workers)

    def alone(self, scenario: Scenarios) -> tuple[float, dict[str, Array]]:
        """The profit and the variables of one scenario, where there is no first stage."""
        with self.recourse(scenario, InProcess()) as recourse:
            detail = recourse.detail(_NO_DECISION, np.zeros(0, dtype=int))
        return float(detail.profits[0]), self.program.second.layout.unpack(detail.mean)


class Study:
    """`ev` is the optimum of the mean scenario, and `ev_decision` its first stage."""

    def __init__(self, problem: PlanningProblem, mean: Scenarios) -> None:
        self.problem = problem
        self.stochastic = Compiled.of(problem, mean)
        self.certain = Compiled.of(problem.under_certainty(), mean, foresight=True)
        self.ev, values = self.certain.alone(mean)
        first = self.stochastic.program.first
        self.ev_decision = first.layout.pack(problem.adopt(values)).clip(first.lower, first.upper)

    def tables(self, decision: Array) -> dict[str, pd.DataFrame]:
        return self.problem.tables(self.stochastic.program.first.layout.unpack(decision))

    @contextmanager
    def on(self, scenarios: Scenarios, workers: Workers) -> Iterator["Instance"]:
        with self.stochastic.recourse(scenarios, workers) as recourse:
            yield Instance(self, scenarios, recourse)

    def first_guess(
        self, scenarios: Scenarios, solver: Solver, workers: Workers, stop: Stop, progress: Progress
    ) -> Array:
        """Where scenarios are dear, the answer for a few of them. Otherwise the EV decision."""
        if not self.stochastic.program.large or len(scenarios) < 4 * GUESS_SHARE:
            return self.ev_decision
        with self.on(
            scenarios.take(evenly(scenarios.probability, len(scenarios) // GUESS_SHARE)), workers
        ) as few:
            return solver.solve(self.problem, few.recourse, self.ev_decision, stop, progress).decision

    def wait_and_see(self, scenarios: Scenarios, workers: Workers, relax: bool) -> Array:
        """Each scenario's own optimum, or with integers relaxed, a bound on it."""
        with (self.certain.relaxed() if relax else self.certain).recourse(scenarios, workers) as recourse:
            return recourse.profits(_NO_DECISION)


@dataclass(frozen=True, eq=False)
class Instance:
    """A study on one sample, whose scenarios keep their bases from one question to the next."""

    study: Study
    scenarios: Scenarios
    recourse: Recourse

    def solve(self, solver: Solver, start: Array, stop: Stop, progress: Progress = silent) -> Solution:
        solution = solver.solve(self.study.problem, self.recourse, start, stop, progress)
        if solution.converged or (self.recourse.program.large and solution.bound < np.inf):
            return solution
        # Foresight bounds the optimum too, and better than a solver that has barely begun.
        foresight = self.scenarios.probability @ self.study.wait_and_see(
            self.scenarios, self.recourse.workers, True
        )
        return replace(solution, bound=max(min(solution.bound, float(foresight)), solution.profit))

    def evaluate(self, decision: Array, progress: Progress) -> Evaluation:
        study, scenarios, recourse = self.study, self.scenarios, self.recourse
        problem, program = study.problem, recourse.program
        slacks = Slacks(problem.river, problem.limits(), program.second.layout)
        progress(f"Trying the plan on {len(scenarios):,} scenarios")
        detail = recourse.detail(decision, slacks.columns)
        progress("Trying the plan for the average forecast on them")
        expected_value, nothing = recourse.profits(study.ev_decision), problem.doing_nothing()
        doing_nothing = None if nothing is None else recourse.profits(program.first.layout.pack(nothing))
        tables = study.tables(decision) | problem.sensitivity(recourse)
        tables["schedule"] = schedule_table(
            problem.river, scenarios.calendar, program.second.layout.unpack(detail.mean)
        )
        tables["violations"] = slacks.table(detail.flagged, scenarios)
        return Evaluation(detail.profits, expected_value, doing_nothing, tables)

    def foresight(self, evaluation: Evaluation, most: int | None, seed: int, progress: Progress) -> Foresight:
        """Of all the scenarios, or of `most` drawn at random, if they are equally likely."""
        scenarios, decided = self.scenarios, evaluation.decided
        if subsample := most is not None and most < len(scenarios) and not np.ptp(scenarios.probability):
            chosen = np.random.default_rng(seed).choice(len(scenarios), most, replace=False)
            scenarios, decided = scenarios.take(chosen), decided[chosen]
        progress(f"Planning {len(scenarios):,} of them with foresight")
        relaxed = bool(self.recourse.program.first.integer.any()) and len(scenarios) > MOST_INTEGER_SCENARIOS
        gains = self.study.wait_and_see(scenarios, self.recourse.workers, relaxed) - decided
        return Foresight(gains, subsample, relaxed)
