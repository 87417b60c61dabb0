"""A planning problem, compiled, and the questions that the measures ask of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecast.series import Scenarios
from hydroplan_base import Array, Progress, Stop, silent
from optimize.engine import (
    NEUTRAL,
    THE_GAP,
    Cached,
    Enough,
    LShaped,
    Recourse,
    Risk,
    Solution,
    Solver,
    Stage,
    Work,
    Workers,
    evenly,
)
from optimize.engine.compile import highs
from optimize.engine.compile.extensive_form import extensive_form
from optimize.measures.result import BestPlan
from optimize.models.compiled import NO_DECISION, Compiled
from optimize.models.planning import PlanningProblem
from optimize.models.problems.day_ahead.curves import fitted_curves
from optimize.models.problems.day_ahead.model import DayAheadModel, across_prices
from optimize.models.problems.day_ahead.stress import with_stress_days

# A first guess rests on one scenario in so many, and on at least so many.
GUESS_SHARE, LEAST_GUESS = 10, 100
LARGE_GUESS_SHARE, LARGE_LEAST_GUESS = 20, 4
GUESS_GAP = 3  # times the solver's
# Curves fitted to more scenarios are no better, and fewer still show which of two starts is.
FITTED_SCENARIOS, MOST_COMPARED = 256, 32
COMPARED_SHARE, LEAST_COMPARED = 16, 4  # one in so many, since they are solved from cold and then set aside
UNSAMPLED_WEIGHT = 1e-4  # of a point that no scenario reaches, so that it moves no further than it must


class Start(NamedTuple):
    """Where a solver begins. For bids, also its objective and its regret: what foresight would add."""

    decision: Array
    profit: float = 0.0
    regret: float = np.nan


class Study(Cached):
    """A compiled problem. `ev` is the optimum of the mean scenario, and `ev_decision` its first stage."""

    def __init__(self, problem: PlanningProblem, mean: Scenarios, risk: Risk = NEUTRAL) -> None:
        self.certain = Compiled.from_problem(problem.under_certainty(), mean, foresight=True)
        self.ev, values = self.certain.alone(mean)
        if isinstance(problem, DayAheadModel) and problem.shapes is not None:
            problem = with_stress_days(problem, self.certain, mean, values["curve"][:, 0])
        self.problem, self.mean, self.risk = problem, mean, risk
        self.stochastic = Compiled.from_problem(problem, mean)
        first = self.stochastic.program.first
        self.ev_decision = first.layout.pack(problem.adopt(values)).clip(first.lower, first.upper)

    def tables(self, decision: Array) -> dict[str, pd.DataFrame]:
        return self.problem.tables(self.stochastic.program.first.layout.unpack(decision))

    def model_file(self, scenarios: Scenarios, format: str) -> bytes:
        """The extensive form on these scenarios, as an LP or MPS file."""
        program = self.stochastic.program
        sample = program.sample(self.problem.data(scenarios), scenarios.probability)
        with TemporaryDirectory() as folder:
            path = Path(folder, f"model.{format}")
            model = extensive_form(self.problem, program.data_layout, sample, self.risk)
            model.write(str(path), io_options={"symbolic_solver_labels": True})
            return path.read_bytes()

    def bidding_alone(self, decision: Array) -> tuple[DayAheadModel, Compiled]:
        """The problem that remains when all but the orders is decided, and the same under certainty."""
        assert isinstance(self.problem, DayAheadModel)
        day = self.problem.bidding_alone(self.stochastic.program.first.layout.unpack(decision))
        if day is self.problem:
            return day, self.certain
        return day, Compiled.from_problem(day.under_certainty(), self.mean, foresight=True)

    @contextmanager
    def on(
        self, scenarios: Scenarios, workers: Workers, best: BestPlan | None = None
    ) -> Iterator["Instance"]:
        """The study on these scenarios.

        However the block ends, `best` gets the best decision tried, unless it has a checked one.
        """
        with self.stochastic.recourse(scenarios, workers, self.risk) as recourse:
            try:
                yield Instance(self, scenarios, recourse)
            finally:
                if best is not None and not best.history and recourse.best is not None:
                    best.decision, best.scenarios = recourse.best, len(scenarios)

    def first_guess(
        self, scenarios: Scenarios, solver: Solver, work: Work, best: BestPlan | None = None
    ) -> Array:
        """A start: where it pays, the answer for a few scenarios across the prices. Else the EV decision."""
        if type(self.problem) is DayAheadModel:  # the fitted curves of `Instance.improved` are better
            return self.ev_decision
        large = self.stochastic.program.large
        share, least = (LARGE_GUESS_SHARE, LARGE_LEAST_GUESS) if large else (GUESS_SHARE, LEAST_GUESS)
        count = max(len(scenarios) // share, least)
        if len(scenarios) < 4 * count or not isinstance(solver, LShaped):
            return self.ev_decision
        rough = solver.model_copy(update={"gap": GUESS_GAP * solver.gap})
        chosen = evenly(scenarios.probability, count, np.abs(scenarios.price).mean(axis=1))
        with self.on(scenarios.take(chosen), work.workers, best) as few:
            return rough.solve(
                self.problem, few.recourse, self.ev_decision, work.stop, work.progress
            ).decision

    def wait_and_see(self, scenarios: Scenarios, workers: Workers, relax: bool) -> tuple[Array, Array]:
        """Each scenario's own optimum, with its integers relaxed or not, and a bound on that.

        They differ only where the linear model sends forced flow through a poor segment.
        """
        with (self.certain.relaxed() if relax else self.certain).recourse(scenarios, workers) as recourse:
            bounds = recourse.profits(NO_DECISION)
            with_integers = self.certain.program.second.integer.any()
            return bounds if with_integers else recourse.attained_profits(NO_DECISION), bounds


@dataclass(frozen=True, eq=False)
class Instance:
    """A study on one sample, whose scenarios keep their bases from one question to the next."""

    study: Study
    scenarios: Scenarios
    recourse: Recourse

    def improved(self, decision: Array) -> Start:
        """For bids, the better of this decision and one with curves fitted to the scenarios' own optima."""
        study, recourse = self.study, self.recourse
        if not isinstance(study.problem, DayAheadModel):
            return Start(decision)
        (day, certain), layout = study.bidding_alone(decision), recourse.program.first.layout
        chosen, few = across_prices(self.scenarios, FITTED_SCENARIOS)
        optima = certain.optima(few, recourse.workers)
        sell_mw, buy_mw = day.decided_limits()
        curve = fitted_curves(day.book, few, optima.power_mw).clip(-buy_mw[:, None], sell_mw[:, None])
        fitted = layout.pack(layout.unpack(decision) | {"curve": curve, "blocks": 0 * day.book.block_prices})
        if day.dear_mw is not None or day.cheap_mw is not None:
            fitted = self.nearest_orders(recourse.program.first, fitted)
        compared = min(max(len(self.scenarios) // COMPARED_SHARE, LEAST_COMPARED), MOST_COMPARED)
        with study.on(across_prices(self.scenarios, compared)[1], recourse.workers) as trial:
            better = max((decision, fitted), key=trial.recourse.objective)
        profits = recourse.profits(better)
        regret = study.risk.objective(optima.profits, few.probability) - study.risk.objective(
            profits[chosen], few.probability
        )
        return Start(better, study.risk.objective(profits, self.scenarios.probability), max(regret, 0.0))

    def nearest_orders(self, box: Stage, decision: Array) -> Array:
        """The decision within `box` whose curves are nearest to this one's, at the sample's prices."""
        day = self.study.problem
        assert isinstance(day, DayAheadModel)
        sample, weights = self.scenarios, np.zeros(len(decision))
        chances = np.tensordot(sample.probability, day.book.clear(sample.price)["curve_weight"], 1)
        box.layout.unpack(weights)["curve"][:] = chances + UNSAMPLED_WEIGHT
        box.layout.unpack(weights)["blocks"][:] = day.calendar.periods
        return highs.nearest_point(box, decision, weights)

    def solve(
        self, solver: Solver, start: Array, stop: Stop, progress: Progress = silent, enough: Enough = THE_GAP
    ) -> Solution:
        solution = solver.solve(self.study.problem, self.recourse, start, stop, progress, enough)
        solution = replace(solution, decision=self.study.problem.preferred(solution.decision, self.recourse))
        if solution.converged or enough.progress or (self.recourse.program.large and solution.bound < np.inf):
            return solution
        # Foresight bounds the optimum too, and better than a solver that has barely begun.
        with self.study.certain.relaxed().recourse(self.scenarios, self.recourse.workers) as certain:
            best = certain.profits(NO_DECISION)
        foresight = self.study.risk.objective(best, self.scenarios.probability)
        return replace(solution, bound=max(min(solution.bound, foresight), solution.profit))
