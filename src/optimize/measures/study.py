"""A planning problem, compiled, and the questions that the measures ask of it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, Progress
from optimize.engine.benders import LShaped
from optimize.engine.compiler import extensive_form
from optimize.engine.lp.program import Layout, evenly
from optimize.engine.recourse import NEUTRAL, Recourse, Risk
from optimize.engine.solvers import THE_GAP, Solution, Solver, StoppingRule
from optimize.engine.workers import Cached, Work, Workers
from optimize.measures.result import Interval, Result, Round
from optimize.models.planning import NO_DECISION, Compiled, Decision, PlanningProblem

# A first guess rests on one scenario in so many, and on at least so many.
GUESS_SHARE, LEAST_GUESS = 10, 100
LARGE_GUESS_SHARE, LARGE_LEAST_GUESS = 20, 4
GUESS_GAP = 3  # times the solver's


class WarmStart(NamedTuple):
    """Where a solver begins, and if it is known, its objective and its regret: what foresight would add."""

    decision: Array
    profit: float = 0.0
    regret: float = np.nan


class Submission(Protocol):
    """A decision in the form in which it is sent, with the usual way to decide as its yardstick."""

    def tables_on(self, scenarios: Scenarios) -> dict[str, pd.DataFrame]: ...

    def profits(self, instance: Instance) -> list[Array]:
        """Its own and the yardstick's, in each scenario."""

    def controls(self, scenarios: Scenarios) -> Array:
        """[scenario, control]: functions of the price alone that move with its profit."""

    def inflow_controls(self, scenarios: Scenarios) -> Array:
        """The same of the inflows."""


@dataclass(eq=False)
class StochasticPlan:
    """The best decision so far, the size of its sample, and once it is checked, the SAA loop's rounds.

    It is `finished` unless a stop came first. A plan without rounds keeps its instance, as `solved`.
    `tables` and `figures` are for its result, beside the measures.
    """

    study: Study
    decision: Array
    scenarios: int = 1
    history: tuple[Round, ...] = ()
    sent: Submission | None = None
    converged: bool = False
    finished: bool = False
    solved: tuple[Instance, Solution] | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Each scenario's profit under a decision, and once it is compared, under its orders and others."""

    decided: Array
    tables: dict[str, pd.DataFrame]
    may_spill_early: bool  # from a reservoir that is not full, as a linear model can
    submitted: Array | None = None
    ladder: Array | None = None
    expected_value: Array | None = None
    doing_nothing: Array | None = None


@dataclass(frozen=True, eq=False)
class DispatchLosses:
    """The linear profit less the dispatched one: in all scenarios, by `probability`, or in a random few.

    A schedule also has its plan for the mean scenario: the `tables`, and what that earns.
    """

    eur: Array
    probability: Array | None
    tables: dict[str, pd.DataFrame] | None = None
    mean_profit: float = np.nan

    def interval(self, tail: float) -> Interval:
        if self.probability is None:
            return Interval.for_mean(self.eur, tail)
        return Interval.exact(float(self.probability @ self.eur))

    def taken_from(self, result: Result) -> Result:
        """A schedule's result, with the plan that can be run and what is truly earned."""
        if self.tables is None or (loss := result.dispatch_loss) is None:
            return result
        names = ("vrp", "eev", "ws") * result.is_measured + ("expected_profit", "cvar")
        figures = {name: getattr(result, name) - loss for name in names}
        profits = result.tables["profits"].copy()
        lost_eur = loss.estimate if self.probability is None else self.eur
        for column in ("profit", "ev_plan_profit"):
            profits[column] = (profits[column] - lost_eur).round(2)
        tables = result.tables | self.tables | {"profits": profits}
        return replace(result, **figures, ev=self.mean_profit, tables=tables)


class Study(Cached):
    """A compiled problem. `ev` is the optimum of the mean scenario, and `ev_decision` its first stage.

    A kind of problem that has a better start, orders to send or units to dispatch has a subclass.
    """

    submits = False  # whether its decision has a `submission`
    improves_steadily = False  # so that planning may stop at a stall, and leave the proof to the replications

    def __init__(self, problem: PlanningProblem, mean: Scenarios, risk: Risk = NEUTRAL) -> None:
        self.mean, self.risk = mean, risk
        self.certain = Compiled.from_problem(problem.under_certainty(), mean, foresight=True)
        self.ev, values = self.certain.alone(mean)
        self.problem = self.completed(problem, values)
        self.stochastic = Compiled.from_problem(self.problem, mean)
        first = self.stochastic.program.first
        self.ev_decision = first.layout.pack(self.problem.adopt(values)).clip(first.lower, first.upper)

    @property
    def layout(self) -> Layout:
        """That of a decision."""
        return self.stochastic.program.first.layout

    def completed(self, problem: PlanningProblem, certain: Decision) -> PlanningProblem:
        """The problem with any limits that follow from the mean scenario's plan."""
        return problem

    def tables(self, decision: Array) -> dict[str, pd.DataFrame]:
        return self.problem.tables(self.layout.unpack(decision))

    def model_file(self, scenarios: Scenarios, format: str) -> bytes:
        """The extensive form on these scenarios, as an LP or MPS file."""
        program, sample = self.stochastic.program, self.stochastic.sample(scenarios)
        with TemporaryDirectory() as folder:
            path = Path(folder, f"model.{format}")
            model = extensive_form(self.problem, program.data_layout, sample, self.risk)
            model.write(str(path), io_options={"symbolic_solver_labels": True})
            return path.read_bytes()

    def on(self, scenarios: Scenarios, workers: Workers) -> Instance:
        return Instance(self, scenarios, self.stochastic.recourse(scenarios, workers, self.risk))

    @contextmanager
    def improving(self, plan: StochasticPlan, scenarios: Scenarios, workers: Workers) -> Iterator[Instance]:
        """However the block ends, the plan gets the best decision tried, unless it has a checked one."""
        instance = self.on(scenarios, workers)
        try:
            yield instance
        finally:
            if not plan.history and instance.recourse.best is not None:
                plan.decision, plan.scenarios = instance.recourse.best, len(scenarios)

    def is_solved_at_once(self, solver: Solver, scenarios: int, workers: Workers) -> bool:
        return solver.solves_at_once(self.stochastic.program, scenarios, self.risk, workers)

    def first_guess(self, plan: StochasticPlan, scenarios: Scenarios, solver: Solver, work: Work) -> Array:
        """A start: where it pays, the answer for a few scenarios across the prices. Else the EV decision."""
        large = self.stochastic.program.large
        share, least = (LARGE_GUESS_SHARE, LARGE_LEAST_GUESS) if large else (GUESS_SHARE, LEAST_GUESS)
        count = max(len(scenarios) // share, least)
        if self.improves_steadily or len(scenarios) < 4 * count or not isinstance(solver, LShaped):
            return self.ev_decision
        if self.is_solved_at_once(solver, len(scenarios), work.workers):
            return self.ev_decision
        rough = solver.model_copy(update={"gap": GUESS_GAP * solver.gap})
        chosen = evenly(scenarios.probability, count, np.abs(scenarios.price).mean(axis=1))
        with self.improving(plan, scenarios.take(chosen), work.workers) as few:
            return rough.solve(self.problem, few.recourse, self.ev_decision, work).decision

    def improved(self, instance: Instance, decision: Array) -> WarmStart:
        """This decision, or a better one to start from."""
        return WarmStart(decision)

    def submission(self, instance: Instance, decision: Array, work: Work, sampled: bool) -> Submission | None:
        """What to send. Scenarios that are not `sampled` are all that can happen, so no gain is noise."""
        return None

    def dispatch_losses(
        self,
        instance: Instance,
        plan: StochasticPlan,
        evaluation: Evaluation,
        most: int | None,
        seed: int,
        progress: Progress,
    ) -> DispatchLosses | None:
        """The losses in at most so many scenarios. None for none, or where the linear model is exact."""
        return None

    def wait_and_see(self, scenarios: Scenarios, workers: Workers, relax: bool) -> tuple[Array, Array]:
        """Each scenario's own optimum, with its integers relaxed or not, and a bound on that.

        They differ only where the linear model sends forced flow through a poor segment.
        """
        recourse = (self.certain.relaxed() if relax else self.certain).recourse(scenarios, workers)
        solved = recourse.batch.solve(NO_DECISION)
        with_integers = self.certain.program.second.integer.any()
        return solved.value if with_integers else recourse.attained_profits(NO_DECISION), solved.bound


@dataclass(frozen=True, eq=False)
class Instance:
    """A study on one sample, whose scenarios keep their bases from one question to the next."""

    study: Study
    scenarios: Scenarios
    recourse: Recourse

    def solve(self, solver: Solver, start: Array, work: Work, rule: StoppingRule = THE_GAP) -> Solution:
        study, recourse = self.study, self.recourse
        solution = solver.solve(study.problem, recourse, start, work, rule)
        solution = replace(solution, decision=study.problem.preferred(solution.decision, recourse))
        if solution.converged or rule.least_progress or (recourse.program.large and solution.bound < np.inf):
            return solution
        # Foresight bounds the optimum too, and better than a solver that has barely begun.
        certain = study.certain.relaxed().recourse(self.scenarios, recourse.workers)
        foresight = study.risk.objective(certain.batch.solve(NO_DECISION).bound, self.scenarios.probability)
        return replace(solution, bound=max(min(solution.bound, foresight), solution.profit))
