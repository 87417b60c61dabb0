"""Two-stage plans and their measures: on given scenarios, or by sample average approximation (SAA)."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from forecast.sampling import Resampler, Sampler
from forecast.series.calendar import Scenarios
from hydroplan.base import AbandonedError, Array, Stop
from optimize.engine.recourse import NEUTRAL, Risk
from optimize.engine.solvers import THE_GAP, Solver, StoppingRule
from optimize.engine.workers import InProcess, Work
from optimize.measures.evaluation import BATCHES, LEAST_EVALUATED, Controls, Estimator, result_of, tried
from optimize.measures.result import Interval, Result, Round
from optimize.measures.settings import Saa, checked_size
from optimize.measures.study import StochasticPlan, Study, Submission
from optimize.repeating import Journal, Stream

log = logging.getLogger(__name__)

# `tolerance=auto` allows bids this share of their regret, and any other plan this share of its profit.
REGRET_SHARE, PROFIT_SHARE = 0.25, 0.005
# Of the gap that is allowed by the regret, the solver may leave these shares unproven.
CANDIDATE_SHARE, REPLICATION_SHARE = 0.15, 0.25
ENOUGH_SHARE = 0.7  # a replication stops once it has proven that the plan is this near its optimum
STALL_SHARE = 0.06  # planning stops when four passes gain less, unless the size is the last
# After a stop: the numbers of scenarios that are tried in turn, and those whose prices shape the orders.
HURRIED_COUNTS, LARGE_HURRIED_COUNTS, ORDER_SCENARIOS = (8, 32, 128, 512), (4, 16, 64), 256
SPARE_SECONDS = 1.0  # more scenarios are not worth the report's time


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
class Optimiser:
    """How a two-stage plan is found, and then measured.

    With a `sampler`, the SAA loop draws the scenarios, and those that are given only shape the problem.
    Without one, the plan is for the given scenarios, which are all that can happen unless `is_sample`.
    """

    solver: Solver
    risk: Risk = NEUTRAL
    work: Work = field(default_factory=Work)
    saa: Saa = field(default_factory=Saa)
    sampler: Sampler | None = None
    seed: int = 0
    journal: Journal = field(default_factory=Journal)
    is_sample: bool = False

    def plan(self, study: Study, scenarios: Scenarios) -> StochasticPlan:
        """A request to stop leaves the best decision so far."""
        plan = StochasticPlan(study, study.ev_decision)
        self.work.stop.within(self.saa.time_limit)
        with self.work.stop.abandonable():
            if self.sampler is None:
                self._plan_on(plan, scenarios)
            elif not self.saa.measure:
                self._plan_on(plan, self.planning_sample(self.saa.sizes[0]))
            else:
                SaaLoop(study, self).run(plan)
                self.work.stop.check()
                plan.sent = self._submission(plan, plan.scenarios)
            plan.finished = True
        return plan

    def measure(self, plan: StochasticPlan, scenarios: Scenarios) -> Result | None:
        """The plan's measures. After a stop they rest on a few scenarios, or are None for lack of time."""
        if plan.finished and not self.work.stop.requested:
            with self.work.stop.abandonable():
                if self.sampler is None:
                    return self._measured_exactly(plan)
                return self._measured(plan, self.saa.evaluation)
        # The workers may be busy with the step that was abandoned, and new ones take seconds to start.
        self.work.workers.close(at_once=True)
        work = replace(self.work, workers=InProcess())
        alone = replace(self, work=work, sampler=self.sampler or Resampler(scenarios))
        plan.converged = plan.finished = False
        return alone._measured_in_a_hurry(plan)

    def planning_sample(self, size: int) -> Scenarios:
        assert self.sampler is not None
        return self.sampler.draw(size, Stream.CANDIDATE.random(self.seed, size))

    def _plan_on(self, plan: StochasticPlan, scenarios: Scenarios) -> None:
        study, work = plan.study, self.work
        start = study.first_guess(plan, scenarios, self.solver, work.telling("First guess"))
        with study.improving(plan, scenarios, work.workers) as instance:
            solving = work.telling(f"Solving {len(scenarios):,} scenarios")
            solution = instance.solve(self.solver, study.improved(instance, start).decision, solving)
        plan.decision, plan.scenarios, plan.converged = solution.decision, len(scenarios), solution.converged
        work.stop.check()
        plan.sent = study.submission(
            instance, plan.decision, work, self.is_sample or self.sampler is not None
        )
        plan.solved = instance, solution

    def _submission(self, plan: StochasticPlan, size: int) -> Submission | None:
        """What to send, shaped by the sample that is planned on at this size."""
        if not plan.study.submits:
            return None
        instance = plan.study.on(self.planning_sample(size), self.work.workers)
        return plan.study.submission(instance, plan.decision, self.work, sampled=True)

    def _measured_exactly(self, plan: StochasticPlan) -> Result:
        assert plan.solved is not None
        instance, solution = plan.solved
        trial = tried(plan, instance, self.saa, self.seed, self.work.progress)
        estimator = Estimator(self.saa.confidence, instance.scenarios.probability)
        result = result_of(plan, trial, estimator, self.seed)
        is_near = result.gap.high <= self.solver.allowance(solution.profit)
        return replace(result, converged=plan.converged or is_near)

    def _measured(self, plan: StochasticPlan, count: int) -> Result:
        """The result on so many fresh scenarios."""
        sampler, work, controls = self.sampler, self.work, None
        assert sampler is not None
        work.progress(f"Drawing {count:,} fresh scenarios")
        batches = 1 if sampler.independent else min(BATCHES, count)
        fresh = sampler.draw(-(-count // batches), Stream.EVALUATION.random(self.seed), batches)
        trial = tried(
            plan, plan.study.on(fresh, work.workers), self.saa, self.seed, work.progress, not plan.finished
        )
        is_narrowed = (
            plan.finished and self.saa.measure and self.saa.controls and len(fresh) >= LEAST_EVALUATED
        )
        if plan.sent and is_narrowed:
            work.progress("Drawing many more prices and inflows, to narrow the intervals")
            random = Stream.CONTROLS.random(self.seed)
            controls = Controls.drawn(plan.sent, fresh, sampler, self.saa.controls, random, work)
        estimator = Estimator(self.saa.confidence, None, sampler.independent, controls)
        return result_of(plan, trial, estimator, self.seed)

    def _measured_in_a_hurry(self, plan: StochasticPlan) -> Result | None:
        """The result on as many scenarios as there is time for, with orders if those were ready."""
        fewest, *more = LARGE_HURRIED_COUNTS if plan.study.stochastic.program.large else HURRIED_COUNTS

        def timed(count: int) -> tuple[Result, float]:
            began = time.monotonic()
            return self._measured(plan, min(count, self.saa.evaluation)), (time.monotonic() - began) / count

        result = None
        with suppress(AbandonedError):
            result, seconds_each = timed(fewest)
            if plan.sent is None and plan.study.submits:
                plan.sent = self._submission(plan, ORDER_SCENARIOS)
                result, seconds_each = timed(fewest)
            for count in more:
                seconds = count * seconds_each + SPARE_SECONDS
                if count > self.saa.evaluation or seconds > self.work.stop.seconds_allowed:
                    break
                result, seconds_each = timed(count)
        return result


class SaaLoop:
    """The SAA loop: plan on a sample, bound the plan's distance from the best, and grow the sample.

    An interval's error rate α falls in thirds on its low limit, its high limit, and the gap's.

    The gap's third is shared among the rounds, since the loop stops at the first small gap.
    """

    def __init__(self, study: Study, optimiser: Optimiser) -> None:
        assert optimiser.sampler is not None
        self.study, self.sampler, self.planning_sample = study, optimiser.sampler, optimiser.planning_sample
        self.solver, self.settings, self.seed = optimiser.solver, optimiser.saa, optimiser.seed
        self.work, self.journal, self.alpha = optimiser.work, optimiser.journal, 1 - optimiser.saa.confidence

    def run(self, best: StochasticPlan) -> None:
        """Improve the plan, round by round."""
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
            best.converged = latest.gap.high <= allowed
            if best.converged or self.work.stop.due:
                break

    def _allowed_gap(self, profit: float, regret: float) -> float:
        tolerance, least = self.settings.tolerance, self.settings.tolerance_eur
        if not np.isnan(regret):
            return max(REGRET_SHARE * regret, least)
        return max((PROFIT_SHARE if tolerance == "auto" else tolerance) * abs(profit), least)

    def _candidate(self, size: int, start: Array, best: StochasticPlan) -> Candidate:
        if step := self.journal.recall(name := f"candidate-{size}"):
            return Candidate(step["decision"], *(float(step[name]) for name in Candidate._fields[1:]))
        self.work.stop.check()
        candidate = self._planned(size, start, best)
        self.journal.record(name, candidate._asdict())
        return candidate

    def _planned(self, size: int, start: Array, best: StochasticPlan) -> Candidate:
        scenarios, work = self.planning_sample(size), self.work.telling(f"Planning on {size:,} scenarios")
        if size == self.settings.sizes[0]:
            start = self.study.first_guess(best, scenarios, self.solver, work)
        with self.study.improving(best, scenarios, work.workers) as instance:
            start, profit, regret = self.study.improved(instance, start)
            solver, risk, rule = self.solver, self.study.risk, THE_GAP
            if self.settings.tolerance != "auto":
                regret = np.nan
            if not np.isnan(regret):
                allowed = self._allowed_gap(profit, regret)
                solver = solver.allowing(min(CANDIDATE_SHARE * allowed, solver.allowance(profit)), profit)
                if size < self.settings.sizes[-1] and self.study.improves_steadily:
                    # The replications will prove it.
                    rule = StoppingRule(least_progress=STALL_SHARE * allowed)
            solution, threshold = instance.solve(solver, start, work, rule), 0.0
            if risk.weight:
                profits = instance.recourse.profits(solution.decision)
                threshold = risk.threshold(profits, scenarios.probability)
        return Candidate(solution.decision, threshold, solution.profit, regret - (solution.profit - profit))

    def _round(self, size: int, candidate: Candidate) -> Round:
        count, solver, checked, rule = self.settings.replications, self.solver, size, THE_GAP
        if not np.isnan(candidate.regret):
            checked, allowed = checked_size(size), self._allowed_gap(candidate.profit, candidate.regret)
            solver = solver.allowing(REPLICATION_SHARE * allowed, candidate.profit)
            if not self.study.risk.weight:  # or the plan's own threshold would add to the gap
                rule = StoppingRule(absolute_gap=ENOUGH_SHARE * allowed)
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
                yield self.study, sample, solver, candidate, rule, self.work.stop

        workers = self.work.workers
        if self.study.is_solved_at_once(solver, checked, workers):  # one at a time needs less memory
            workers = InProcess()
        for number, (profit, bound) in workers.map(_replicate, tasks()):
            steps[left[number]] = {"profit": profit, "bound": bound}
            self.journal.record(names[left[number]], steps[left[number]])
        profits = np.array([steps[number]["profit"] for number in range(count)])
        bounds = np.array([steps[number]["bound"] for number in range(count)])
        gap = Interval.for_mean((bounds - profits).clip(min=0), self.alpha / 3 / len(self.settings.sizes))
        earned, optimum = (Interval.for_mean(units, self.alpha / 2) for units in (profits, bounds))
        return Round(
            size, Interval(earned.estimate, earned.low, optimum.high), Interval(gap.estimate, 0.0, gap.high)
        )


def _replicate(
    study: Study, scenarios: Scenarios, solver: Solver, candidate: Candidate, rule: StoppingRule, stop: Stop
) -> tuple[float, float]:
    """The candidate's objective on a sample, and a proven bound on that sample's optimum."""
    instance = study.on(scenarios, InProcess())
    profits = instance.recourse.profits(candidate.decision) if study.risk.weight else None
    solution = instance.solve(solver, candidate.decision, Work(stop=stop), rule)
    if profits is None:
        return solution.start_profit, solution.bound
    return float(scenarios.probability @ study.risk.terms(profits, candidate.threshold)), solution.bound
