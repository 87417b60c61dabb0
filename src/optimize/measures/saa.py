"""Sample average approximation: the measures, with confidence intervals, from sampled scenarios."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from forecast.sampling.sampler import Sampler
from forecast.series import Scenarios
from hydroplan_base import Array, Stop
from optimize.engine import NEUTRAL, InProcess, Risk, Solver, Work
from optimize.journal import Journal
from optimize.measures.dispatched import Losses, dispatch_losses
from optimize.measures.evaluation import (
    Evaluation,
    Foresight,
    Submission,
    evaluate,
    submission,
    with_foresight,
)
from optimize.measures.intervals import Estimate, Interval
from optimize.measures.result import BestPlan, Result, Round
from optimize.measures.settings import Saa, checked_size
from optimize.measures.study import Study
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.streams import Stream

log = logging.getLogger(__name__)

BATCHES = 16  # of the evaluation sample, where the scenarios within a draw depend on each other
# `tolerance=auto` allows bids this share of their regret, and any other plan this share of its profit.
REGRET_SHARE, PROFIT_SHARE = 0.25, 0.005
# Of the gap that is allowed by the regret, the solver may leave these shares unproven.
CANDIDATE_SHARE, REPLICATION_SHARE = 0.15, 0.25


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
            solver, risk = self.solver, self.study.risk
            if self.settings.tolerance != "auto":
                regret = np.nan
            if not np.isnan(regret):
                unproven = CANDIDATE_SHARE * self._allowed_gap(profit, regret)
                solver = solver.allowing(min(unproven, solver.allowance(profit)), profit)
            solution, threshold = instance.solve(solver, start, self.work.stop, report), 0.0
            if risk.weight:
                threshold = risk.threshold(
                    instance.recourse.profits(solution.decision), scenarios.probability
                )
        return Candidate(solution.decision, threshold, solution.profit, regret - (solution.profit - profit))

    def _round(self, size: int, candidate: Candidate) -> Round:
        count, solver, checked = self.settings.replications, self.solver, size
        if not np.isnan(candidate.regret):
            checked = checked_size(size)
            unproven = REPLICATION_SHARE * self._allowed_gap(candidate.profit, candidate.regret)
            solver = solver.allowing(unproven, candidate.profit)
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
                yield self.study, sample, solver, candidate, self.work.stop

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

    def _evaluation(
        self, decision: Array, sent: Submission | None, count: int, relax: bool
    ) -> tuple[Evaluation, Foresight, Losses | None]:
        self.work.progress(f"Drawing {count:,} fresh scenarios")
        batches = 1 if self.sampler.independent else min(BATCHES, count)
        fresh = self.sampler.draw(-(-count // batches), Stream.EVALUATION.random(self.seed), batches)
        with self.study.on(fresh, self.work.workers) as instance:
            evaluation = evaluate(instance, decision, sent, self.work.progress)
            most = self.settings.foresight_scenarios
            foresight = with_foresight(
                instance, evaluation.decided, most, self.seed, self.work.progress, relax
            )
            most = 0 if relax else self.settings.dispatch_scenarios
            losses = dispatch_losses(
                instance, decision, sent, evaluation, most, self.seed, self.work.progress
            )
            return evaluation, foresight, losses

    def _estimate(self, profits: Array, risk: Risk | None = None) -> Estimate:
        risk = risk or self.study.risk
        singly = self.sampler.independent and not risk.weight
        return Estimate.from_profits(profits, len(profits) if singly else min(BATCHES, len(profits)), risk)

    def measured(self, plan: BestPlan, sent: Submission | None, count: int, relax: bool = False) -> Result:
        """The result on `count` fresh scenarios, not marked as converged. `relax` spares all integers."""
        alpha, risk = self.alpha, self.study.risk
        evaluation, foresight, losses = self._evaluation(plan.decision, sent, count, relax)
        decided, expected_value = map(self._estimate, (evaluation.decided, evaluation.expected_value))
        submitted, ladder, nothing = (
            None if profits is None else self._estimate(profits)
            for profits in (evaluation.submitted, evaluation.ladder, evaluation.doing_nothing)
        )
        if foresight.subsample:
            ws = decided.interval(alpha / 4) + Interval.for_mean(foresight.gains, alpha / 4)
            gain = Interval.for_mean(foresight.gains, alpha / 3)
        else:
            best = self._estimate(evaluation.decided + foresight.gains)
            ws, gain = best.interval(alpha / 2), (best - decided).interval(alpha / 3)
        history = plan.history
        if not history:  # no plan gains more over this one than foresight does
            most = max(gain.high, 0.0) + foresight.unproven
            bounded = decided.interval(alpha / 3).widened(above=most)
            history = (
                Round(plan.scenarios, bounded, Interval(min(max(gain.estimate, 0.0), most), 0.0, most)),
            )
        gap = history[-1].gap.high
        unpaired = decided.interval(alpha / 6) - expected_value.interval(alpha / 6)
        dispatched = loss = None
        if losses is not None and evaluation.submitted is not None:
            # Even all of these scenarios are a sample.
            linear, lost = self._estimate(evaluation.submitted, NEUTRAL), Losses(losses.eur, None)
            dispatched, loss = linear.interval(alpha / 4) - lost.interval(alpha / 4), lost.interval(alpha / 2)
        result = Result(
            problem=self.study.problem.name,
            scenarios=plan.scenarios,
            confidence=self.settings.confidence,
            converged=False,
            ev=self.study.ev,
            vrp=decided.interval(alpha / 3).widened(above=gap),
            eev=expected_value.interval(alpha / 2),
            vss=(decided - expected_value).interval(alpha / 3).widened(above=gap),
            ws=ws.widened(above=foresight.unproven),
            evpi=gain.widened(gap, foresight.unproven).at_least_zero(),
            gap=history[-1].gap,
            risk=risk,
            expected_profit=self._estimate(evaluation.decided, NEUTRAL).interval(alpha / 2),
            cvar=self._estimate(evaluation.decided, risk.cvar_alone).interval(alpha / 2),
            export_cost=(decided - submitted).interval(alpha / 2) if submitted else None,
            ladder=ladder.interval(alpha / 2) if ladder else None,
            lead_over_ladder=(submitted - ladder).interval(alpha / 2) if submitted and ladder else None,
            dispatched=dispatched,
            dispatch_loss=loss,
            vss_unpaired=None if risk.weight else unpaired.widened(above=gap),
            history=history,
            ws_method=foresight.method,
            no_expansion=nothing.interval(alpha / 2) if nothing else None,
            tables=evaluation.tables,
            ev_tables=self.study.tables(self.study.ev_decision),
        )
        return result.as_upper_bounds() if foresight.relaxed else result


def _replicate(
    study: Study, scenarios: Scenarios, solver: Solver, candidate: Candidate, stop: Stop
) -> tuple[float, float]:
    """The candidate's objective on a sample, and a proven bound on that sample's optimum."""
    with study.on(scenarios, InProcess()) as instance:
        profits = instance.recourse.profits(candidate.decision) if study.risk.weight else None
        solution = instance.solve(solver, candidate.decision, stop)
    if profits is None:
        return solution.start_profit, solution.bound
    return float(scenarios.probability @ study.risk.terms(profits, candidate.threshold)), solution.bound
