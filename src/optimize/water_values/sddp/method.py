"""Water values by stochastic dual dynamic programming."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from forecast.series import DAY, HOUR, WEEK, YEAR_WEEKS, Calendar, Scenarios
from hydroplan_base import AbandonedError, Array, InputError
from optimize.engine import Training
from optimize.measures.intervals import Interval
from optimize.models.parts import CutWaterValue
from optimize.streams import Stream
from optimize.water_values.interface import ValuationTask
from optimize.water_values.sddp.model import begun, stocks_at, train
from optimize.water_values.sddp.paths import Paths, PathSampler, filed_paths
from optimize.water_values.sddp.process import Process
from optimize.water_values.sddp.readout import FILLS, Readout, one_at_a_time
from optimize.water_values.sddp.settings import Sddp
from optimize.water_values.values import Valuation
from optimize.watercourse import River, tightest

log = logging.getLogger(__name__)

CONFIDENCE = 0.95
POLICY_PATHS = 32
FAN_PATHS = 200
DAY_TRIALS = 48


def cuts(method: Sddp, task: ValuationTask) -> tuple[CutWaterValue, bool]:
    """The cuts at the start of the stage that is nearest to the plan's end."""
    readout, _, converged = _trained(method, task, all_year=False)
    return readout.at_start_of(readout.weeks - 1), converged


def valuation(method: Sddp, task: ValuationTask) -> Valuation:
    readout, closing_eur_mwh, converged = _trained(method, task, all_year=True)
    training, work, earned = readout.training, task.work, None
    tables = {
        "marginal_values": readout.marginal_values(),
        "weekly_values": readout.weekly_values(),
        "convergence": readout.convergence(),
    }
    with work.stop.abandonable():
        work.progress("Running the policy on fresh paths")
        fan, trial = Stream.POLICY_PATHS.random(task.seed).spawn(2)
        outcomes = training.policy.graph.sample(FAN_PATHS, fan).outcomes[: readout.weeks]
        tables["fills"] = readout.fills(training.policy.forward(training.opening, outcomes))
        earned = _earned(training, trial)
    bound = training.bounds[-1]
    return Valuation.from_values(
        readout.water_values(),
        task.river,
        readout.today_eur_mwh(),
        converged=converged and earned is not None,
        seed=task.seed,
        weeks=round(sum(stage.period.hours for stage in readout.process.stages) / (7 * 24)),
        closing_eur_mwh=closing_eur_mwh,
        passes=len(training.bounds),
        bound=bound,
        policy=earned,
        gap=None if earned is None or task.risk.weight else (bound - earned.estimate) / (abs(bound) or 1),
        confidence=earned and CONFIDENCE,
        tables=tables,
    )


def _earned(training: Training, random: np.random.Generator) -> Interval:
    """The cuts' expected profit: on fresh paths, or exactly on a small tree."""
    graph = training.policy.graph
    paths = graph.whole_tree or graph.sample(POLICY_PATHS, random)
    profits = training.policy.earnings(training.opening, paths.outcomes).profits - training.baseline
    if graph.whole_tree:
        return Interval.exact(float(paths.weights @ profits))
    return Interval.for_mean(profits, (1 - CONFIDENCE) / 2)


def _trained(method: Sddp, task: ValuationTask, all_year: bool) -> tuple[Readout, float, bool]:
    """The cuts as far as they came before any stop, the closing value, and whether they met the tolerance."""
    river, work, name = task.river, task.work, f"{task.plan.first_day}-sddp"
    paths = _paths(method, task, name)
    usual = 0.0 if isinstance(task.future, Scenarios) else task.river.net_price(paths.mean_price)
    closing_eur_mwh = usual if method.closing_value == "auto" else method.closing_value
    _warn_of_unseen_limits(river, [stage for stage in paths.stages if stage.step == WEEK])
    if task.risk.weight:
        log.info("The water values weigh risk at each stage.")
    work.progress("Fitting the Markov chain")
    process = Process.fit(river, paths, method)
    training = replace(
        begun(river, process, closing_eur_mwh, method, task.risk, work), journal=task.journal, name=name
    )
    weeks = _served_stages(task, paths, all_year)
    (passes, day), converged = Stream.PASSES.random(task.seed).spawn(2), False
    with work.stop.abandonable():
        tight = train(training, river, method, weeks, passes)
        first, later = _around_today(river, day), []
        if all_year or weeks > 1:
            even = stocks_at(river, FILLS[:, None])
            first, later = np.vstack([first, even, *one_at_a_time(river)]), [even] * (weeks - 1)
        training.cut(lambda: [first, *later])
        converged = tight
        if not tight:
            log.warning("The water values have not converged. Raise method.max_passes.")
    if not training.bounds:
        raise AbandonedError
    return Readout(river, process, training, weeks), closing_eur_mwh, converged


def _served_stages(task: ValuationTask, paths: Paths, all_year: bool) -> int:
    """How many of the first stages must have cuts for any stock."""
    if all_year:
        return len(paths.stages) if isinstance(task.future, Scenarios) else min(len(paths.stages), YEAR_WEEKS)
    if task.plan.end >= paths.stages[-1].end:
        raise InputError(
            "method=sddp must look beyond the plan's last day. Raise method.weeks, or lower days."
        )
    return 1 + int(np.argmin([abs(stage.start - task.plan.end) for stage in paths.stages]))


def _warn_of_unseen_limits(river: River, stages: Sequence[Calendar]) -> None:
    for storage, key, stage in product(river.storages, ("min_volume", "max_volume"), stages):
        hourly = tightest(storage, key, stage)[0] * (1 if key == "min_volume" else -1)
        if hourly.max() > max(hourly[0], hourly[-1]):
            log.warning(
                "SDDP does not see %s's dated %s in the week from %s, since it holds at neither end of it.",
                *(storage.name, key, stage.start.date()),
            )


def _paths(method: Sddp, task: ValuationTask, name: str) -> Paths:
    """The paths from the plan's start, so that the forecast sees no history of the plan's own days."""
    if isinstance(task.future, Scenarios):
        return filed_paths(task.river, task.future, method)
    sampler = PathSampler.checked(task.river, task.future, task.plan.start, YEAR_WEEKS, method, "method")
    if record := task.journal.recall(f"{name}-paths"):
        return Paths(sampler.stages, **record)
    paths = sampler.draw(Stream.STAGE_PATHS.random(task.seed), task.work)
    task.journal.record(
        f"{name}-paths", {key: getattr(paths, key) for key in ("price", "inflow", "probability")}
    )
    return paths


def _around_today(river: River, random: np.random.Generator) -> Array:
    """Today's stock, and stocks that a day's plan can reach."""
    today, (least, most) = river.start_stock_he(), river.volume_limits_he().T
    flows = np.array([way.max_flow_m3s for way in river.waterways])
    reach = np.minimum(DAY / HOUR * np.where(river.intakes(), flows, 0).sum(axis=1), most - least)
    moved = today + reach * random.uniform(-1, 1, (DAY_TRIALS, len(today)))
    return np.vstack([today, moved.clip(least, np.maximum(most, today))])
