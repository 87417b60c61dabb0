"""Sample average approximation: the measures, with confidence intervals, from sampled scenarios."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from forecast.sampling.sampler import Sampler
from forecast.series import Scenarios
from hydroplan_base import Array, Stop
from optimize.engine import THE_GAP, Enough, InProcess, Solver, Work
from optimize.journal import Journal
from optimize.measures.fresh import FreshTrial
from optimize.measures.intervals import Interval
from optimize.measures.result import BestPlan, Result, Round
from optimize.measures.settings import Saa, checked_size
from optimize.measures.study import Study
from optimize.measures.submission import (
    Submission,
    submission,
)
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.streams import Stream

log = logging.getLogger(__name__)

# `tolerance=auto` allows bids this share of their regret, and any other plan this share of its profit.
REGRET_SHARE, PROFIT_SHARE = 0.25, 0.005
# Of the gap that is allowed by the regret, the solver may leave these shares unproven.
CANDIDATE_SHARE, REPLICATION_SHARE = 0.15, 0.25
ENOUGH_SHARE = 0.7  # a replication stops once it has proven that the plan is this near its optimum
STALL_SHARE = 0.06  # planning stops when four passes gain less, unless the size is the last


class Candidate(NamedTuple):
    """A decision to be checked on fresh samples.

    The tail's threshold is part of it: with each sample's own, the gap would come out too small.
    """

    decision: Array
    threshold: float = 0.0
    profit: float = 0.0
    regret: float = np.nan  # of bids, where it sets the tolerance


def pilot_sample(sampler: Sampler, seed: int) -> Scenarios:
    return sampler.pilot(Stream.PILOT.random(seed))


@dataclass(frozen=True)
class SaaLoop:
    """The SAA loop: plan on a sample, bound the plan's distance from the best, and grow the sample.

    An interval's error rate α falls in thirds on its low limit, its high limit, and the gap's.

    The gap's third is shared among the rounds, since the loop stops at the first small gap.
    """

    study: Study
    sampler: Sampler
    solver: Solver
    settings: Saa
    seed: int
    work: Work
    journal: Journal

    @property
    def alpha(self) -> float:
        return 1 - self.settings.confidence

    def run(self, best: BestPlan) -> Result:
        """A request to stop abandons it, and leaves the plan so far in `best`."""
        candidate = Candidate(self.study.ev_decision)
        history: list[Round] = []
        for size in self.settings.sizes:
            trial = self._candidate(size, candidate.decision, best)
            if not history:
                best.decision, best.scenarios = trial.decision, size
            if history and self.work.stop.due:
                break
            latest = self._round(size, trial)
            # A round that was cut short is valid but loose; the one before it says more.
            if history and self.work.stop.due and latest.gap.high > history[-1].gap.high:
                break
            candidate = trial
            history.append(latest)
            best.decision, best.scenarios, best.history = candidate.decision, size, tuple(history)
            allowed = self._allowed_gap(latest.vrp.estimate, candidate.regret)
            log.info(
                "%s scenarios: the plan is at most %s EUR from the best; the aim is %s.",
                *(f"{number:,.0f}" for number in (size, latest.gap.high, allowed)),
            )
            if latest.gap.high <= allowed or self.work.stop.due:
                break
        self.work.stop.check()
        sent = self.orders(best.decision, best.scenarios)
        self.work.stop.check()
        result, last = self.measured(best, sent, self.settings.evaluation), history[-1]
        return replace(
            result, converged=last.gap.high <= self._allowed_gap(last.vrp.estimate, candidate.regret)
        )

    def _allowed_gap(self, profit: float, regret: float) -> float:
        tolerance, least = self.settings.tolerance, self.settings.tolerance_eur
        if not np.isnan(regret):
            return max(REGRET_SHARE * regret, least)
        return max((PROFIT_SHARE if tolerance == "auto" else tolerance) * abs(profit), least)

    def planning_sample(self, size: int) -> Scenarios:
        return self.sampler.draw(size, Stream.CANDIDATE.random(self.seed, size))

    def _candidate(self, size: int, start: Array, best: BestPlan) -> Candidate:
        if step := self.journal.recall(name := f"candidate-{size}"):
            return Candidate(step["decision"], *(float(step[name]) for name in Candidate._fields[1:]))
        self.work.stop.check()
        candidate = self._planned(size, start, best)
        self.journal.record(name, candidate._asdict())
        return candidate

    def _planned(self, size: int, start: Array, best: BestPlan) -> Candidate:
        def report(step: str) -> None:
            self.work.progress(f"Planning on {size:,} scenarios: {step}")

        scenarios = self.planning_sample(size)
        if size == self.settings.sizes[0]:
            start = self.study.first_guess(scenarios, self.solver, replace(self.work, progress=report), best)
        with self.study.on(scenarios, self.work.workers, best) as instance:
            start, profit, regret = instance.improved(start)
            solver, risk, enough = self.solver, self.study.risk, THE_GAP
            if self.settings.tolerance != "auto":
                regret = np.nan
            if not np.isnan(regret):
                allowed = self._allowed_gap(profit, regret)
                solver = solver.allowing(min(CANDIDATE_SHARE * allowed, solver.allowance(profit)), profit)
                if size < self.settings.sizes[-1] and type(self.study.problem) is DayAheadModel:
                    enough = Enough(progress=STALL_SHARE * allowed)  # the replications will prove it
            solution, threshold = instance.solve(solver, start, self.work.stop, report, enough), 0.0
            if risk.weight:
                threshold = risk.threshold(
                    instance.recourse.profits(solution.decision), scenarios.probability
                )
        return Candidate(solution.decision, threshold, solution.profit, regret - (solution.profit - profit))

    def _round(self, size: int, candidate: Candidate) -> Round:
        count, solver, checked, enough = self.settings.replications, self.solver, size, THE_GAP
        if not np.isnan(candidate.regret):
            checked, allowed = checked_size(size), self._allowed_gap(candidate.profit, candidate.regret)
            solver = solver.allowing(REPLICATION_SHARE * allowed, candidate.profit)
            if not self.study.risk.weight:  # or the plan's own threshold would add to the gap
                enough = Enough(gain=ENOUGH_SHARE * allowed)
        names = [f"replication-{size}-{replication}" for replication in range(count)]
        steps = {number: step for number, name in enumerate(names) if (step := self.journal.recall(name))}
        left = [replication for replication in range(count) if replication not in steps]

        def tasks() -> Iterator[tuple[Any, ...]]:
            fresh = self.sampler.draw(checked, Stream.REPLICATION.random(self.seed, size), count)
            for replication in left:
                self.work.stop.check()
                self.work.progress(
                    f"Checking the plan on fresh samples of {checked:,}: {replication + 1} of {count}"
                )
                sample = fresh.take(np.arange(checked) + checked * replication)
                yield self.study, sample, solver, candidate, enough, self.work.stop

        for number, (profit, bound) in self.work.workers.map(_replicate, tasks()):
            steps[left[number]] = {"profit": profit, "bound": bound}
            self.journal.record(names[left[number]], steps[left[number]])
        profits, bounds = (
            np.array([steps[number][key] for number in range(count)]) for key in ("profit", "bound")
        )
        gap = Interval.for_mean((bounds - profits).clip(min=0), self.alpha / 3 / len(self.settings.sizes))
        earned, optimum = (Interval.for_mean(units, self.alpha / 2) for units in (profits, bounds))
        return Round(
            size, Interval(earned.estimate, earned.low, optimum.high), Interval(gap.estimate, 0.0, gap.high)
        )

    def orders(self, decision: Array, size: int) -> Submission | None:
        """The orders of a plan with bids, shaped by the sample that is planned on at this size."""
        if not isinstance(self.study.problem, DayAheadModel):
            return None
        with self.study.on(self.planning_sample(size), self.work.workers) as instance:
            return submission(instance, decision, self.work.stop, self.work.progress)

    def measured(self, plan: BestPlan, sent: Submission | None, count: int, relax: bool = False) -> Result:
        return FreshTrial(self.study, self.sampler, self.settings, self.seed, self.work).result(
            plan, sent, count, relax
        )


def _replicate(
    study: Study, scenarios: Scenarios, solver: Solver, candidate: Candidate, enough: Enough, stop: Stop
) -> tuple[float, float]:
    """The candidate's objective on a sample, and a proven bound on that sample's optimum."""
    with study.on(scenarios, InProcess()) as instance:
        profits = instance.recourse.profits(candidate.decision) if study.risk.weight else None
        solution = instance.solve(solver, candidate.decision, stop, enough=enough)
    if profits is None:
        return solution.start_profit, solution.bound
    return float(scenarios.probability @ study.risk.terms(profits, candidate.threshold)), solution.bound
