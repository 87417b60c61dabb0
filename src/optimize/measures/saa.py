"""Sample average approximation: the measures, with confidence intervals, from sampled scenarios."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from forecast.base import Array, Schema
from forecast.control import Progress, Stop, silent
from forecast.noise import Sampling
from forecast.sampler import Sampler
from forecast.scenarios import Scenarios
from optimize.engine.solver import Solver
from optimize.engine.workers import InProcess, Workers
from optimize.measures.intervals import Interval
from optimize.measures.result import Result, Round
from optimize.measures.study import Study

log = logging.getLogger(__name__)

BATCHES = 16  # of the evaluation sample, where the scenarios within a draw depend on each other
# Each use of random numbers has a stream of its own, so that no sample depends on another.
PILOT, CANDIDATE, REPLICATION, EVALUATION = range(4)


class SaaSettings(Schema):
    """The keys under `saa.`."""

    sizes: tuple[PositiveInt, ...]
    replications: Annotated[int, Field(ge=2)]
    evaluation: Annotated[int, Field(ge=2)]
    foresight_scenarios: Annotated[int, Field(ge=2)] | None
    tolerance: NonNegativeFloat
    tolerance_eur: NonNegativeFloat
    confidence: float = Field(ge=0.5, lt=1)
    time_limit: PositiveFloat | None
    sampling: Sampling
    resample: bool

    @field_validator("sizes", mode="before")
    @classmethod
    def _listed(cls, sizes: Any) -> Any:
        return [sizes] if isinstance(sizes, int) else sizes

    @field_validator("sizes")
    @classmethod
    def _rising(cls, sizes: tuple[int, ...]) -> tuple[int, ...]:
        if not sizes or any(later <= earlier for earlier, later in pairwise(sizes)):
            raise ValueError("give one or more sizes in rising order, such as [128,256]")
        return sizes


def pilot_sample(sampler: Sampler, seed: int) -> Scenarios:
    return sampler.pilot(np.random.default_rng([seed, PILOT]))


@dataclass(frozen=True)
class Saa:
    """An interval's error rate α falls in thirds on its low limit, its high limit, and the gap's.

    The gap's third is shared among the rounds, since the loop stops at the first small gap.
    """

    study: Study
    sampler: Sampler
    solver: Solver
    settings: SaaSettings
    seed: int
    workers: Workers
    stop: Stop
    progress: Progress = silent

    @property
    def alpha(self) -> float:
        return 1 - self.settings.confidence

    def run(self) -> Result:
        candidate = self.study.ev_decision
        history: list[Round] = []
        for size in self.settings.sizes:
            trial = self._candidate(size, candidate)
            if history and self.stop.due:
                break
            latest = self._round(size, trial)
            # A round that was cut short is valid but loose; the one before it says more.
            if history and self.stop.due and latest.gap.high > history[-1].gap.high:
                break
            candidate = trial
            history.append(latest)
            log.info(
                "%s scenarios: the plan is at most %s EUR from the best; the aim is %s.",
                *(f"{number:,.0f}" for number in (size, latest.gap.high, self._allowed_gap(latest))),
            )
            if latest.gap.high <= self._allowed_gap(latest) or self.stop.due:
                break
        return self._result(candidate, history)

    def _allowed_gap(self, latest: Round) -> float:
        return max(self.settings.tolerance * abs(latest.vrp.estimate), self.settings.tolerance_eur)

    def _draw(self, count: int, stream: tuple[int, ...], batches: int = 1) -> Scenarios:
        return self.sampler.draw(count, np.random.default_rng([self.seed, *stream]), batches)

    def _candidate(self, size: int, start: Array) -> Array:
        def report(step: str) -> None:
            self.progress(f"Planning on {size:,} scenarios: {step}")

        scenarios = self._draw(size, (CANDIDATE, size))
        if size == self.settings.sizes[0]:
            start = self.study.first_guess(scenarios, self.solver, self.workers, self.stop, report)
        with self.study.on(scenarios, self.workers) as instance:
            return instance.solve(self.solver, start, self.stop, report).decision

    def _round(self, size: int, candidate: Array) -> Round:
        count = self.settings.replications
        fresh = self._draw(size, (REPLICATION, size), count)

        def tasks() -> Iterator[tuple[Any, ...]]:
            for replication in range(count):
                self.progress(f"Checking the plan on fresh samples of {size:,}: {replication + 1} of {count}")
                yield (
                    self.study,
                    fresh.take(np.arange(size) + size * replication),
                    self.solver,
                    candidate,
                    self.stop,
                )

        answers = dict(self.workers.map(_replicate, tasks()))
        profits, bounds = np.array([answers[replication] for replication in range(count)]).T
        gap = Interval.of_mean((bounds - profits).clip(min=0), self.alpha / 3 / len(self.settings.sizes))
        earned, optimum = (Interval.of_mean(units, self.alpha / 2) for units in (profits, bounds))
        return Round(
            size, Interval(earned.estimate, earned.low, optimum.high), Interval(gap.estimate, 0.0, gap.high)
        )

    def _result(self, candidate: Array, history: list[Round]) -> Result:
        count = self.settings.evaluation
        units = count if self.sampler.independent else min(BATCHES, count)
        self.progress(f"Drawing {count:,} fresh scenarios")
        batches = 1 if self.sampler.independent else units
        scenarios = self._draw(-(-count // batches), (EVALUATION,), batches)
        with self.study.on(scenarios, self.workers) as instance:
            evaluation = instance.evaluate(candidate, self.progress)
            foresight = instance.foresight(
                evaluation, self.settings.foresight_scenarios, self.seed, self.progress
            )

        def by_unit(profits: Array) -> Array:
            return profits.reshape(units, -1).mean(axis=1)

        decided, expected_value = by_unit(evaluation.decided), by_unit(evaluation.expected_value)
        nothing = evaluation.doing_nothing
        last, alpha = history[-1], self.alpha
        gap = last.gap.high
        unpaired = Interval.of_mean(decided, alpha / 6) - Interval.of_mean(expected_value, alpha / 6)
        vrp = Interval.of_mean(decided, alpha / 3).widened(above=gap)
        if foresight.subsample:
            gains = foresight.gains
            ws = Interval.of_mean(decided, alpha / 4) + Interval.of_mean(gains, alpha / 4)
        else:
            gains = by_unit(foresight.gains)
            ws = Interval.of_mean(decided + gains, alpha / 2)
        evpi = Interval.of_mean(gains, alpha / 3).widened(below=gap)
        if foresight.relaxed:
            ws, evpi = replace(ws, low=vrp.low), replace(evpi, low=0.0)
        return Result(
            problem=self.study.problem.name,
            scenarios=last.scenarios,
            confidence=self.settings.confidence,
            converged=gap <= self._allowed_gap(last),
            ev=self.study.ev,
            vrp=vrp,
            eev=Interval.of_mean(expected_value, alpha / 2),
            vss=Interval.of_mean(decided - expected_value, alpha / 3).widened(above=gap),
            ws=ws,
            evpi=evpi.at_least_zero(),
            gap=last.gap,
            vss_unpaired=unpaired.widened(above=gap),
            history=tuple(history),
            ws_method=foresight.method,
            no_expansion=None if nothing is None else Interval.of_mean(by_unit(nothing), alpha / 2),
            tables=evaluation.tables,
            ev_tables=self.study.tables(self.study.ev_decision),
        )


def _replicate(
    study: Study, scenarios: Scenarios, solver: Solver, candidate: Array, stop: Stop
) -> tuple[float, float]:
    """The candidate's profit on a sample, and a proven bound on that sample's optimum."""
    with study.on(scenarios, InProcess()) as instance:
        solution = instance.solve(solver, candidate, stop)
    return solution.start_profit, solution.bound
