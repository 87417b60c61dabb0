"""Water values by stochastic dual dynamic programming: the stages, their training, and the result."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from pyomo.environ import Block

from forecast.series.calendar import DAY, HOUR, WEEK, YEAR_WEEKS, Calendar, Scenarios
from hydroplan.base import AbandonedError, Array, InputError, rounded
from optimize.engine.compiler import compile_problem
from optimize.engine.lp.program import Data, Layout, TwoStageProgram
from optimize.engine.recourse import Risk
from optimize.engine.sddp import CutPolicy, MarkovStage, PolicyGraph, Training, best_few, heights
from optimize.engine.workers import Work
from optimize.measures.result import Interval
from optimize.models.parts.river import (
    LEAST_VIOLATION_PRICE,
    VIOLATION_FACTOR,
    FromOpeningStock,
    add_load_blocks,
    inflow_data,
)
from optimize.models.parts.water_value import CutWaterValue
from optimize.models.readout import BAND_QUANTILES
from optimize.repeating import Stream
from optimize.water_values.sddp_process import PathSampler, Process, StagePaths, filed_paths
from optimize.water_values.settings import Sddp, SddpSettings, ValuationTask
from optimize.water_values.values import (
    CONFIDENCE,
    StateCuts,
    Valuation,
    WaterValues,
    filed_cuts,
    marginal_table,
)
from optimize.watercourse.limits import tightest
from optimize.watercourse.river import River

log = logging.getLogger(__name__)
FIRST_FILLS = (0.1, 0.5, 0.9)
FILL_SPREAD = 0.2  # of each reservoir, around a random fill that they share
JUMP_STAGES = 26  # between a path's jumps, on average
POLICY_PATHS = 32
FAN_PATHS = 200
DAY_TRIALS = 48
FILLS = np.array([0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95])
TODAY_CUTS, WEEK_CUTS = 64, 24  # at most, since each is a row in every scenario of a plan
LARGE_SHARE = 0.02  # of the energy that the river can store


@dataclass(frozen=True, eq=False)
class StageModel(FromOpeningStock):
    """One stage in load blocks."""

    period: Calendar
    discount: float

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        add_load_blocks(second, self.river, self.period, data, list(first.stock.values()), self.discount)


def policy_graph(river: River, process: Process, closing_eur_mwh: float, discount_rate: float) -> PolicyGraph:
    programs: dict[object, TwoStageProgram] = {}
    # One price of broken limits for all stages, since water may be kept for the dearest of them.
    dearest = max(float(np.abs(stage.price).max()) for stage in process.stages)
    stages, penalty = [], VIOLATION_FACTOR * max(dearest, closing_eur_mwh, LEAST_VIOLATION_PRICE)
    for stage in process.stages:
        period, count = stage.period, len(stage.price)
        ends = river.end_volume_he() if stage is process.stages[-1] else np.zeros(len(river.storages))
        discount = (1 + discount_rate) ** -(period.step / WEEK / YEAR_WEEKS)
        data = {
            "price": discount * stage.price,  # as paid at the stage's end
            **inflow_data(river, stage.inflow[..., None]),
            "violation_price": np.full(count, penalty),
            "end_volume": np.tile(ends, (count, 1)),
        }
        if (kind := period if river.has_dated_limits else period.step) not in programs:
            programs[kind] = compile_problem(StageModel(river, period, discount), Layout.for_data(data))
        numbers = programs[kind].sample(data, stage.branching.chances).data
        stages.append(MarkovStage(programs[kind], stage.branching, numbers, discount))
    return PolicyGraph(tuple(stages), closing_eur_mwh * river.energy_mwh_per_he())


def stocks_at(river: River, fills: Array) -> Array:
    """The stocks in HE at fills that are [trial, reservoir], or [trial, 1] for all reservoirs alike."""
    least, most = river.volume_limits_he().T
    return least + fills * (most - least)


def begun(
    river: River, process: Process, closing_eur_mwh: float, settings: SddpSettings, risk: Risk, work: Work
) -> Training:
    """A training from today's stock, whose bounds leave out that stock at the closing value."""
    graph = policy_graph(river, process, closing_eur_mwh, settings.discount_rate)
    opening = river.start_stock_he()
    baseline = float(graph.discounts[-1] * graph.closing_slopes @ opening)
    return Training(CutPolicy(graph, risk, work), opening, baseline)


def train(
    training: Training, river: River, settings: SddpSettings, explored: int, random: np.random.Generator
) -> bool:
    """Run the passes, and return whether they met the tolerance.

    In the first `explored` stages, some paths jump to random fills, so that the cuts serve those too.
    """

    def explore(number: int, stocks: Array, random: np.random.Generator) -> Array:
        if number >= explored:
            return stocks
        shared = random.random((len(stocks), 1))
        fills = (shared + FILL_SPREAD * random.standard_normal(stocks.shape)).clip(0, 1)
        jumps = random.random((len(stocks), 1)) < (1 / JUMP_STAGES if number else 1)
        return np.where(jumps, stocks_at(river, fills), stocks)

    anchors = stocks_at(river, np.array(FIRST_FILLS)[:, None])
    return training.run(anchors, settings.tolerance, settings.max_passes, random, explore)


def large_reservoirs(river: River) -> list[int]:
    room = np.ptp(river.volume_limits_he(), axis=1) * river.valued_mwh_per_he()
    return np.flatnonzero(room >= min(LARGE_SHARE * room.sum(), room.max())).tolist()


def one_at_a_time(river: River) -> Array:
    """Today's stock with one reservoir at each of the fills, [reservoir, fill, stock]."""
    moves = stocks_at(river, FILLS[:, None]) - river.start_volume_he()
    return river.start_stock_he() + np.eye(len(river.storages))[:, None] * moves


@dataclass(frozen=True, eq=False)
class Readout:
    """The training's first stages, so many as `weeks`. Each has the values at its start."""

    river: River
    process: Process
    training: Training
    weeks: int

    @property
    def today(self) -> CutWaterValue:
        cuts = self.training.policy.cuts[0]
        planes = cuts.expected[:, 0]
        at_start = heights(planes, self.training.opening[None]).argmin()
        return _value(planes[np.union1d(best_few(planes, cuts.trials, TODAY_CUTS - 1), at_start)])

    def at_start_of(self, number: int) -> CutWaterValue:
        """A stage's cuts as they are expected today."""
        if not number:
            return self.today
        cuts = self.training.policy.cuts[number]
        mean = self.process.stages[number].probability @ cuts.within
        return _value(mean[best_few(mean, cuts.trials, TODAY_CUTS)])

    def today_eur_mwh(self) -> Array:
        return self._eur_mwh(self.training.policy.cuts[0].expected[:, 0], self.training.opening[None])[0]

    def water_values(self) -> WaterValues:
        river, states = self.river, []
        means: list[CutWaterValue] = []
        for stage, cuts in zip(self.process.stages[: self.weeks], self.training.policy.cuts, strict=False):
            mean = stage.probability @ cuts.within
            kept = best_few(mean, cuts.trials, WEEK_CUTS if means else TODAY_CUTS)
            means.append(_value(mean[kept]))
            outcomes = np.c_[stage.price.mean(axis=1), stage.inflow @ river.valued_mwh_per_he()]
            centres = stage.branching.within @ outcomes
            states.append(
                [
                    StateCuts(
                        price_eur_mwh=price,
                        inflow_mw=inflow,
                        cuts=filed_cuts(_value(cuts.within[kept, state]), river),
                    )
                    for state, (price, inflow) in enumerate(rounded(centres).tolist())
                ]
            )
        first_day, has_states = self.process.stages[0].period.start.date(), max(map(len, states)) > 1
        return WaterValues.from_cuts(
            "sddp", first_day, river, self.today, *means[1:], states=states if has_states else ()
        )

    def marginal_values(self) -> pd.DataFrame:
        """Each reservoir's values at several fills, with the others as today."""
        planes = self.training.policy.cuts[0].expected[:, 0]
        return marginal_table(
            (self.river.storages[position], fill, value)
            for position, stocks in enumerate(one_at_a_time(self.river))
            for fill, value in zip(FILLS, self._eur_mwh(planes, stocks)[:, position], strict=True)
        )

    def weekly_values(self) -> pd.DataFrame:
        """The large reservoirs' values, with all equally full: the mean over the states, and the extremes."""
        stocks, rows = stocks_at(self.river, FILLS[:, None]), []
        for stage, cuts in zip(self.process.stages[: self.weeks], self.training.policy.cuts, strict=False):
            by_state = np.array([self._eur_mwh(planes, stocks) for planes in cuts.within.swapaxes(0, 1)])
            mean = np.tensordot(stage.probability, by_state, 1)
            values = rounded(np.stack([mean, by_state.min(axis=0), by_state.max(axis=0)], axis=2))
            for position in large_reservoirs(self.river):
                storage = self.river.storages[position]
                rows += [
                    (storage.name, stage.period.start, fill, storage.volume_at(fill), *eur_mwh)
                    for fill, eur_mwh in zip(FILLS, values[:, position], strict=True)
                ]
        columns = ["plant", "time", "fill", "volume", "eur_mwh", "lowest_eur_mwh", "highest_eur_mwh"]
        return pd.DataFrame(rows, columns=columns)

    def fills(self, stocks: list[Array]) -> pd.DataFrame:
        """The quantiles of the large reservoirs' fills, over the paths of a forward pass."""
        stages = self.process.stages[: self.weeks]
        times = [*(stage.period.start for stage in stages), stages[-1].period.end]
        # Water in transit can take a stock past its reservoir's limit.
        fills = self.river.fills(np.stack(stocks, axis=2)).clip(0, 1)
        names = [f"q{100 * share:02.0f}" for share in BAND_QUANTILES]
        quantiles = rounded(np.quantile(fills, BAND_QUANTILES, axis=0))
        tables = []
        for position in large_reservoirs(self.river):
            columns = dict(zip(names, quantiles[:, position], strict=True))
            tables.append(pd.DataFrame({"plant": self.river.names[position], "time": times, **columns}))
        return pd.concat(tables, ignore_index=True)

    def convergence(self) -> pd.DataFrame:
        bounds, gaps = self.training.bounds, self.training.gaps
        rows = [(number, bound, gaps.get(number, np.nan)) for number, bound in enumerate(bounds, 1)]
        return pd.DataFrame(rows, columns=["pass", "bound", "gap"]).round(6)

    def _eur_mwh(self, planes: Array, stocks: Array) -> Array:
        """[stock, reservoir]: the slopes of the lowest plane."""
        return rounded(planes[heights(planes, stocks).argmin(axis=0), 1:] / self.river.valued_mwh_per_he())


def _value(planes: Array) -> CutWaterValue:
    """Rounded, which halves the file."""
    return CutWaterValue(rounded(planes[:, 0]), rounded(planes[:, 1:]))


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
    usual = 0.0 if isinstance(task.future, Scenarios) else river.net_price(paths.mean_price)
    closing_eur_mwh = usual if method.closing_value == "auto" else method.closing_value
    _warn_of_unseen_limits(river, [stage for stage in paths.stages if stage.step == WEEK])
    if task.risk.weight:
        log.info("The water values weigh risk at each stage.")
    work.progress("Fitting the Markov chain")
    process = Process.fit(river, paths, method)
    training = begun(river, process, closing_eur_mwh, method, task.risk, work)
    training = replace(training, journal=task.journal, name=name)
    weeks = _served_stages(task, paths, all_year)
    (passes, day), converged = Stream.PASSES.random(task.seed).spawn(2), False
    with work.stop.abandonable():
        met_tolerance = train(training, river, method, weeks, passes)
        first, later = _around_today(river, day), []
        if all_year or weeks > 1:
            even = stocks_at(river, FILLS[:, None])
            first, later = np.vstack([first, even, *one_at_a_time(river)]), [even] * (weeks - 1)
        training.cut(lambda: [first, *later])
        converged = met_tolerance  # only now, since a stop may abandon those cuts
        if not converged:
            log.warning("The water values have not converged. Raise method.max_passes.")
    if not training.bounds:
        raise AbandonedError
    return Readout(river, process, training, weeks), closing_eur_mwh, converged


def _served_stages(task: ValuationTask, paths: StagePaths, all_year: bool) -> int:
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


def _paths(method: Sddp, task: ValuationTask, name: str) -> StagePaths:
    """The paths from the plan's start, so that the forecast sees no history of the plan's own days."""
    if isinstance(task.future, Scenarios):
        return filed_paths(task.river, task.future, method)
    sampler = PathSampler.checked(task.river, task.future, task.plan.start, YEAR_WEEKS, method, "method")
    if record := task.journal.recall(f"{name}-paths"):
        return StagePaths(sampler.stages, **record)
    paths = sampler.draw(Stream.STAGE_PATHS.random(task.seed), task.work)
    arrays = {key: getattr(paths, key) for key in ("price", "inflow", "probability")}
    task.journal.record(f"{name}-paths", arrays)
    return paths


def _around_today(river: River, random: np.random.Generator) -> Array:
    """Today's stock, and stocks that a day's plan can reach."""
    today, (least, most) = river.start_stock_he(), river.volume_limits_he().T
    flows = np.array([way.max_flow_m3s for way in river.waterways])
    reach = np.minimum(DAY / HOUR * np.where(river.intakes(), flows, 0).sum(axis=1), most - least)
    moved = today + reach * random.uniform(-1, 1, (DAY_TRIALS, len(today)))
    return np.vstack([today, moved.clip(least, np.maximum(most, today))])
