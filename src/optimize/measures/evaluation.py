"""A plan tried on scenarios beside the alternatives, and the measures that follow, with their intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from forecast.sampling import Sampler
from forecast.series.calendar import Scenarios
from hydroplan.base import Array, Progress
from optimize.engine.recourse import NEUTRAL, Risk
from optimize.engine.solvers import ABSOLUTE_GAP
from optimize.engine.workers import Work
from optimize.measures.result import Estimate, Interval, Result, Round
from optimize.measures.settings import Saa
from optimize.measures.study import DispatchLosses, Evaluation, Instance, StochasticPlan, Submission
from optimize.models.planning import warn_of_later_limits
from optimize.models.readout import (
    Bands,
    Slacks,
    counterflow_table,
    expected_operation,
    level_tables,
    pair_flows,
    schedule_table,
)
from optimize.watercourse.physics import spilling_early
from optimize.watercourse.state import RiverState, state_table

LEAST_EVALUATED = 64  # with fewer scenarios, the regression would add more error than it removes
INFLOW_DIVISOR = 8  # inflows sway the profit less than prices do, so they get fewer draws
_CHUNK = 2048  # scenarios: few enough for the processor's cache
_COLLINEAR = 1e-6

BATCHES = 16  # of a sample whose scenarios depend on each other, or share the controls' means
MOST_INTEGER_SCENARIOS = 32  # that are each solved with foresight, integers and all


@dataclass(frozen=True, eq=False)
class Controls:
    """Control variates: quantities that move with the profit, and whose means need no LP.

    Most of the profit's spread comes from the prices, so a sample with dear days flatters every plan. A far
    larger sample tells how much dearer than usual they were, and a regression what that was worth.

    Each batch has `means` of its own, from other scenarios, so the spread of the corrected batches shows the
    error of those means too. Its slopes are fitted to the other batches, so its correction has no bias.
    """

    values: Array  # [scenario, control]
    means: Array  # [batch, control]

    @classmethod
    def drawn(
        cls,
        sent: Submission,
        sample: Scenarios,
        sampler: Sampler,
        count: int,
        random: np.random.Generator,
        work: Work,
    ) -> Self:
        """The controls of what is sent. The means of all batches together rest on about `count` prices."""
        values, means = [], []
        inflows = tuple(name for name in sample.series if name != "price")
        for names, control, draws in (
            (("price",), sent.controls, count),
            (inflows, sent.inflow_controls, count // INFLOW_DIVISOR),
        ):
            part = sampler.of_series(names)
            draws = max(int(draws / part.days_per_day), len(sample)) // BATCHES
            values.append(control(sample))
            means.append([_mean(control, part, draws, stream, work) for stream in random.spawn(BATCHES)])
        return cls(np.hstack(values), np.hstack(means))

    def luck(self, profits: Array) -> Array:
        """For each scenario, the part of its profit that comes of the controls being above their means."""
        luck = np.empty(len(profits))
        batches = np.array_split(np.arange(len(luck)), len(self.means))
        for batch, means in zip(batches, self.means, strict=True):
            slopes = _slopes(np.delete(self.values, batch, axis=0), np.delete(profits, batch))
            luck[batch] = (self.values[batch] - means) @ slopes
        return luck


def _mean(
    control: Callable[[Scenarios], Array],
    sampler: Sampler,
    count: int,
    random: np.random.Generator,
    work: Work,
) -> Array:
    chunks = -(-count // _CHUNK)
    means = []
    for stream in random.spawn(chunks):
        work.stop.check()
        means.append(control(sampler.draw(-(-count // chunks), stream)).mean(axis=0))
    return np.mean(means, axis=0)


def _slopes(controls: Array, profits: Array) -> Array:
    """By least squares. A control that varies only by rounding gets none."""
    spread = controls.std(axis=0)
    scale = np.where(spread > _COLLINEAR * np.abs(controls).mean(axis=0), spread, np.inf)
    standard = (controls - controls.mean(axis=0)) / scale
    return np.linalg.lstsq(standard, profits - profits.mean(), rcond=_COLLINEAR)[0] / scale


@dataclass(frozen=True, eq=False)
class Foresight:
    """What knowing each scenario would add to a decision's profit. With `relaxed`, at most that."""

    gains: Array
    unproven: float  # what it might add beyond them
    subsample: bool
    relaxed: bool

    @property
    def method(self) -> Literal["exact", "relaxation", "subsample"]:
        return "relaxation" if self.relaxed else "subsample" if self.subsample else "exact"


def evaluate(instance: Instance, decision: Array, sent: Submission | None, progress: Progress) -> Evaluation:
    study, scenarios, recourse = instance.study, instance.scenarios, instance.recourse
    problem, layout = study.problem, recourse.program.second.layout
    river, calendar = problem.river, scenarios.calendar
    slacks = Slacks(river, problem.limits(), problem.terms.limits if problem.terms else (), layout)
    bands = Bands(river, scenarios, layout)
    progress(f"Trying the plan on {len(scenarios):,} scenarios")
    tracked = sparse.vstack([bands.tracked, pair_flows(river, layout)], format="csr")
    reported = recourse.report(decision, slacks.columns, tracked)
    banded, paired = np.hsplit(reported.tracked, [bands.tracked.shape[0]])
    labels = [scenarios.label(scenario) for scenario in range(len(scenarios))]
    profits = {
        "scenario": labels,
        "probability": scenarios.probability,
        "profit": reported.profits.round(2),
        "ev_plan_profit": np.nan,  # until it is `compared`
    }
    means = layout.unpack(reported.mean)
    expected = expected_operation(river, scenarios, means)
    warn_of_later_limits(problem.horizon.broken_later(means))
    # A mean of scenarios may spill below full. That misleads only where the spill can earn something.
    early = [
        r
        for r in spilling_early(river, calendar, river.inflow(scenarios.mean())[0], expected)
        if len(scenarios) == 1 or river.spillways[r].target is not None
    ]
    tables = {
        **study.tables(decision),
        **(sent.tables_on(scenarios) if sent else {}),
        **problem.sensitivity(recourse),
        "schedule": schedule_table(river, calendar.times, expected),
        **level_tables(river, calendar.times, expected),
        "closing_state": state_table(river, RiverState.after(river, calendar, expected)),
        "bands": bands.table(banded),
        "profits": pd.DataFrame(profits),
        "violations": slacks.table(reported.flagged, scenarios),
    }
    if river.pumps:
        flows = paired.reshape(len(scenarios), -1, 2, calendar.periods)
        tables["counterflow"] = counterflow_table(river, calendar.times, flows, labels)
    return Evaluation(reported.profits, tables, bool(early))


def compared(
    evaluation: Evaluation, instance: Instance, sent: Submission | None, progress: Progress
) -> Evaluation:
    """The evaluation with the profits of what is sent, and of the other ways to decide."""
    study, recourse = instance.study, instance.recourse
    submitted = ladder = None
    if sent is not None:
        progress("Trying the exported orders and the planner's ladder on them")
        submitted, ladder = sent.profits(instance)
    progress("Trying the plan for the average forecast on them")
    expected_value, nothing = recourse.attained_profits(study.ev_decision), study.problem.doing_nothing()
    profits = evaluation.tables["profits"].assign(ev_plan_profit=expected_value.round(2))
    return replace(
        evaluation,
        tables=evaluation.tables | {"profits": profits},
        submitted=submitted,
        ladder=ladder,
        expected_value=expected_value,
        doing_nothing=None if nothing is None else recourse.attained_profits(study.layout.pack(nothing)),
    )


def with_foresight(
    instance: Instance, decided: Array, most: int | None, seed: int, progress: Progress, relax: bool = False
) -> Foresight:
    """Plan each scenario with foresight, or `most` drawn at random, if they are equally likely.

    Integers are relaxed for many scenarios, and with `relax` for any number.
    """
    scenarios, recourse = instance.scenarios, instance.recourse
    if subsample := most is not None and most < len(scenarios) and not np.ptp(scenarios.probability):
        chosen = np.random.default_rng(seed).choice(len(scenarios), most, replace=False)
        scenarios, decided = scenarios.take(chosen), decided[chosen]
    progress(f"Planning {len(scenarios):,} of them with foresight")
    has_integers = bool(recourse.program.first.integer.any())
    relaxed = has_integers and (relax or len(scenarios) > MOST_INTEGER_SCENARIOS)
    best, bounds = instance.study.wait_and_see(scenarios, recourse.workers, relaxed)
    best, risk = np.maximum(best, np.minimum(decided, bounds)), instance.study.risk
    unproven = risk.objective(bounds, scenarios.probability) - risk.objective(best, scenarios.probability)
    return Foresight(best - decided, unproven if unproven > ABSOLUTE_GAP else 0.0, subsample, relaxed)


class Trial(NamedTuple):
    """All that is learned of a plan in some scenarios."""

    evaluation: Evaluation
    foresight: Foresight | None  # None if the plan is not measured
    losses: DispatchLosses | None


def tried(
    plan: StochasticPlan,
    instance: Instance,
    settings: Saa,
    seed: int,
    progress: Progress,
    hurried: bool = False,
) -> Trial:
    """A `hurried` trial relaxes any integers, and dispatches nothing. Only foresight can bound its gap."""
    evaluation, foresight = evaluate(instance, plan.decision, plan.sent, progress), None
    if settings.measure or hurried:
        evaluation = compared(evaluation, instance, plan.sent, progress)
        foresight = with_foresight(
            instance, evaluation.decided, settings.foresight_scenarios, seed, progress, hurried
        )
    most = 0 if hurried else settings.dispatch_scenarios
    losses = plan.study.dispatch_losses(instance, plan, evaluation, most, seed, progress)
    return Trial(evaluation, foresight, losses)


@dataclass(frozen=True, eq=False)
class Estimator:
    """From profits to estimates: exact ones under the scenarios' `probability`, or else those of a sample."""

    confidence: float
    probability: Array | None = None
    independent: bool = False
    controls: Controls | None = None

    def of(self, profits: Array, risk: Risk) -> Estimate:
        if self.probability is not None:
            return Estimate.exact(risk.objective(profits, self.probability))
        singly = self.independent and not risk.weight and self.controls is None
        units = len(profits) if singly else min(BATCHES, len(profits))
        luck = self.controls.luck(profits) if self.controls else None
        return Estimate.from_profits(profits, units, risk, luck)

    def tail(self, limits: int) -> float:
        """The error rate of each of so many limits. Beside exact values, only a subsample's two can err."""
        return (1 - self.confidence) / (limits if self.probability is None else 2)


def result_of(plan: StochasticPlan, trial: Trial, estimator: Estimator, seed: int) -> Result:
    """The result of a plan, on given scenarios or on a fresh sample."""
    (evaluation, foresight, losses), study, tail = trial, plan.study, estimator.tail
    is_sample, stress_days = estimator.probability is None, evaluation.tables.get("stress_days")
    dispatched = loss = None
    if losses is not None:
        sent = evaluation.decided if evaluation.submitted is None else evaluation.submitted
        linear = estimator.of(sent, NEUTRAL)
        lost = replace(losses, probability=None) if is_sample else losses
        dispatched, loss = linear.interval(tail(4)) - lost.interval(tail(4)), lost.interval(tail(2))
    can_err = is_sample or (foresight and foresight.subsample) or (losses and losses.probability is None)
    result = Result(
        problem=study.problem.name,
        scenarios=plan.scenarios,
        confidence=estimator.confidence if can_err else 1.0,
        converged=plan.converged,
        seed=seed,
        ev=study.ev,
        gap=_solvers_gap(plan, evaluation, estimator),
        risk=study.risk,
        expected_profit=estimator.of(evaluation.decided, NEUTRAL).interval(tail(2)),
        cvar=estimator.of(evaluation.decided, study.risk.cvar_alone).interval(tail(2)),
        dispatched=dispatched,
        dispatch_loss=loss,
        stress_imbalance_mwh=None if stress_days is None else float(stress_days["imbalance_mwh"].max()),
        production_fee_eur_mwh=study.problem.river.production_fee,
        tables=plan.tables | evaluation.tables,
        ev_tables=study.tables(study.ev_decision),
        **plan.figures,
    )
    if foresight is not None:
        result = _with_measures(result, plan, evaluation, foresight, estimator)
    result = losses.taken_from(result) if losses else result
    return result.as_upper_bounds() if foresight and foresight.relaxed else result


def _solvers_gap(plan: StochasticPlan, evaluation: Evaluation, estimator: Estimator) -> Interval:
    """The most that a plan without rounds lacks of the best, on the scenarios that it was made for."""
    if plan.solved is None:
        return Interval(np.inf, 0.0, np.inf)
    solution = plan.solved[1]
    # The solver's own profit is higher where it sent forced flow through a poor segment.
    is_sample = estimator.probability is None
    profit = solution.profit if is_sample else estimator.of(evaluation.decided, plan.study.risk).value
    most = max(solution.bound - profit, 0.0)
    return Interval(most, 0.0, most)


def _with_measures(
    result: Result, plan: StochasticPlan, evaluation: Evaluation, foresight: Foresight, estimator: Estimator
) -> Result:
    assert evaluation.expected_value is not None
    risk, is_sample, tail = plan.study.risk, estimator.probability is None, estimator.tail
    decided = estimator.of(evaluation.decided, risk)
    expected_value = estimator.of(evaluation.expected_value, risk)
    submitted, ladder, nothing = (
        None if profits is None else estimator.of(profits, risk)
        for profits in (evaluation.submitted, evaluation.ladder, evaluation.doing_nothing)
    )
    if foresight.subsample:
        ws = decided.interval(tail(4)) + Interval.for_mean(foresight.gains, tail(4))
        gain = Interval.for_mean(foresight.gains, tail(3))
    else:
        best = estimator.of(evaluation.decided + foresight.gains, risk)
        ws, gain = best.interval(tail(2)), (best - decided).interval(tail(3))
    # No plan gains more over this one than foresight does.
    history, most = plan.history, max(gain.high, 0.0) + foresight.unproven
    if plan.solved is not None and not is_sample:
        most = min(result.gap.high, np.inf if foresight.subsample else most)
        gap = Interval(most, 0.0, most)
    elif history:
        gap = history[-1].gap
    else:
        gap = Interval(min(max(gain.estimate, 0.0), most), 0.0, most)
        history = (Round(plan.scenarios, decided.interval(tail(3)).widened(above=most), gap),)
    unpaired = decided.interval(tail(6)) - expected_value.interval(tail(6))
    return replace(
        result,
        vrp=decided.interval(tail(3)).widened(above=gap.high),
        eev=expected_value.interval(tail(2)),
        vss=(decided - expected_value).interval(tail(3)).widened(above=gap.high),
        ws=ws.widened(above=foresight.unproven),
        evpi=gain.widened(gap.high, foresight.unproven).at_least_zero(),
        gap=gap,
        export_cost=(decided - submitted).interval(tail(2)) if submitted else None,
        ladder=ladder.interval(tail(2)) if ladder else None,
        lead_over_ladder=(submitted - ladder).interval(tail(2)) if submitted and ladder else None,
        vss_unpaired=unpaired.widened(above=gap.high) if is_sample and not risk.weight else None,
        history=history,
        ws_method=foresight.method,
        no_expansion=nothing.interval(tail(2)) if nothing else None,
    )
