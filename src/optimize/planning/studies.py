"""What bids and schedules add to a study: a start, orders that are safe to send, and true dispatch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import pandas as pd

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, Indices, Progress
from optimize.engine.auto import Auto
from optimize.engine.lp.highs import nearest_point
from optimize.engine.lp.program import LinearProgram
from optimize.engine.recourse import NEUTRAL, Risk
from optimize.engine.solvers import THE_GAP, StoppingRule
from optimize.engine.workers import Backend, Work, current_backend
from optimize.market.export import Orders, blocks_by_sway, least_blocks_mw, without_blocks
from optimize.market.orders import OfferLimits, Volumes
from optimize.measures.study import (
    DispatchLosses,
    Evaluation,
    Instance,
    StochasticPlan,
    Study,
    Submission,
    WarmStart,
)
from optimize.models.planning import Compiled, Decision, PlanningProblem
from optimize.models.problems.curves import (
    SAME_MW,
    Ladder,
    SampledCurves,
    WholeDays,
    fitted_curves,
    with_stress_days,
)
from optimize.models.problems.day_ahead import DayAheadModel, across_prices
from optimize.models.problems.schedule import ScheduleModel
from optimize.models.readout import operation_tables, violation_table
from optimize.planning.commitment.problem import DispatchProblem, Plan
from optimize.planning.commitment.search import Heads, commit
from optimize.planning.commitment.settings import BRIEF, MOST_WHOLE_PERIODS, ROUGH, THOROUGH
from optimize.watercourse.physics import overflowing
from optimize.watercourse.state import RiverState, state_table

# Orders that were changed are solved for anew, until the loss is this small or cannot shrink.
SMALL_LOSS = 2e-4
REFIT = Auto(gap=SMALL_LOSS, max_iterations=30)
JUDGING_SCENARIOS = 128  # on which each block's gain is measured
MANY_BLOCKS = 24  # simplex is slow to start, but then needs only a few pivots for each
STANDARD_ERRORS = 2  # that a block must gain in a sample
LEAST_GAIN_EUR = 1.0
SMALL_CUT = 2e-3  # of the expected sales
UNSAMPLED_WEIGHT = 1e-4  # of a point that no scenario reaches, so that it moves no further than it must
NEARNESS_PENALTY = 0.9  # of the price, by which whole units are kept near the linear plan

# Curves fitted to more scenarios are no better, and fewer still show which of two starts is.
FITTED_SCENARIOS, MOST_COMPARED = 256, 32
COMPARED_SHARE, LEAST_COMPARED = 16, 4  # one in so many, since they are solved from cold and then set aside
# By default. Delivering a day of quarters on whole units takes ten seconds, and a day of hours about one.
DISPATCHED_SCENARIOS, SLOW_DISPATCHED_SCENARIOS = 32, 8


@dataclass(frozen=True, eq=False)
class SentOrders(Submission):
    """The `orders` to send, and the decision less its own orders."""

    orders: Orders
    without_orders: Array
    days: WholeDays
    day: DayAheadModel
    fixed_mw: Array  # the volumes of the plan for the mean scenario

    @classmethod
    def of(
        cls,
        instance: Instance,
        day: DayAheadModel,
        certain: Compiled,
        decision: Array,
        work: Work,
        sampled: bool,
    ) -> Self:
        """The orders of a decision that was made on this instance. `day` has all but the orders decided."""
        study, sample, layout = instance.study, instance.scenarios, instance.study.layout
        editor, days = _Editor(instance, day, decision, work), WholeDays(certain, study.mean)
        work.progress("Keeping the blocks that pay")
        volumes = editor.with_blocks_that_pay(sampled)
        work.progress("Planning the curves' ends for whole days")
        curves = SampledCurves.of(day, volumes, sample)
        least_mw, most_mw = _deliverable_mw(day, days, *curves.span_mw())
        if (refitted := editor.within(volumes, least_mw, most_mw)) is not None:
            curves = SampledCurves.of(day, refitted, sample)
        ended, limits = curves.with_ends(days, least_mw, most_mw), OfferLimits(most_mw, -least_mw)
        orders = Orders.on_ticks(curves.book, ended, limits, sample, day.reach())
        none = layout.unpack(decision) | Volumes(0 * volumes.curve, 0 * volumes.blocks)._asdict()
        fixed_mw = layout.unpack(study.ev_decision)["curve"][:, 0]
        return cls(orders, layout.pack(none), days, day, fixed_mw)

    @cached_property
    def ladder(self) -> Ladder:
        return Ladder.for_forecast(self.days.certain, self.days.mean)

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return self.orders.tables() | {"stress_days": self.days.table(self.orders)}

    def tables_on(self, scenarios: Scenarios) -> dict[str, pd.DataFrame]:
        return self._tables | {"expected_sales": self.orders.expected_sales(scenarios)}

    def profits(self, instance: Instance) -> list[Array]:
        price, recourse = instance.scenarios.price, instance.recourse
        return [
            recourse.attained_profits(self.without_orders, other_sales_mw=bids.sold(price))
            for bids in (self.orders, self.ladder)
        ]

    def controls(self, scenarios: Scenarios) -> Array:
        """Sums over the day of what the orders sell and earn, and of what fixed volumes earn."""
        price, sold = scenarios.price, self.orders.sold(scenarios.price)
        # The square follows the loss of efficiency, and the price's size the cost of imbalance.
        terms = sold, sold * price, sold**2, self.fixed_mw * price, np.abs(price)
        return np.column_stack([term.sum(axis=1) for term in terms])

    def inflow_controls(self, scenarios: Scenarios) -> Array:
        """The worth of the day's inflow."""
        river = self.day.river
        return (river.inflow(scenarios).sum(axis=2) @ self.day.water_value.slopes_eur_he(river))[:, None]


def nearest_orders(instance: Instance, day: DayAheadModel, box: LinearProgram, decision: Array) -> Array:
    """The decision within `box` whose curves are nearest to this one's, at the sample's prices."""
    sample, weights = instance.scenarios, np.zeros(len(decision))
    chances = np.tensordot(sample.probability, day.book.clear(sample.price)["curve_weight"], 1)
    box.layout.unpack(weights)["curve"][:] = chances + UNSAMPLED_WEIGHT
    box.layout.unpack(weights)["blocks"][:] = day.calendar.periods
    return nearest_point(box, decision, weights)


def _deliverable_mw(
    day: DayAheadModel, days: WholeDays, low_mw: Array, high_mw: Array
) -> tuple[Array, Array]:
    """The river's plans for whole days at the floor and at the cap, which enclose these sales if they can."""
    market, (sell_mw, buy_mw), river = day.book.market, day.decided_limits(), day.river
    low_mw, high_mw = low_mw.clip(-buy_mw, sell_mw), high_mw.clip(-buy_mw, sell_mw)
    is_exact = day.linear is None and all(
        river.spillways[r].target is None for r in overflowing(river, day.calendar)
    )

    def made_mw(price: float, least_mw: Array, most_mw: Array) -> Array:
        power_mw = days.plan(flat := days.flat(price), least_mw, most_mw)[1].clip(-buy_mw, sell_mw)
        if is_exact or np.abs(power_mw).max() < SAME_MW:
            return power_mw
        near = market.changed(peak_penalty=NEARNESS_PENALTY, offpeak_penalty=NEARNESS_PENALTY)
        certain = day.under_certainty()
        problem = DispatchProblem(
            replace(certain, book=replace(certain.book, market=near)), flat, power_mw, False
        )
        plan = commit(problem, ROUGH, start=Heads.of_linear(day.linear)).plan
        return plan.operation.power_mw.sum(axis=0).clip(-buy_mw, sell_mw)

    most_mw = made_mw(market.cap, high_mw, sell_mw)
    least_mw = made_mw(market.floor, -buy_mw, np.minimum(low_mw, most_mw))
    return np.minimum(least_mw, most_mw), most_mw


@dataclass(frozen=True, eq=False)
class _Editor:
    """Changes the orders of a decision, and keeps the rest of it."""

    instance: Instance
    day: DayAheadModel
    decision: Array
    work: Work

    @property
    def stage(self) -> LinearProgram:
        stage = self.instance.recourse.program.first
        return stage.holding(stage.integer, self.decision)

    def with_blocks_that_pay(self, sampled: bool) -> Volumes:
        """The orders without the blocks that are too small or too many, or that gain no more than noise.

        A block's gain is over the same volume on the curves.
        """
        book, sample, planned = self.day.book, self.instance.scenarios, self._volumes(self.decision)
        least_mw = least_blocks_mw(book, self.day.reach())
        order = blocks_by_sway(book, planned.blocks, sample)
        large = order[np.abs(planned.blocks[order]) >= least_mw[order] - book.market.volume_tick / 2]
        large = large[max(len(large) - book.market.max_blocks, 0) :]
        volumes = without_blocks(book, planned, np.setdiff1d(order, large))
        if not len(large) and (np.abs(planned.blocks) < book.market.volume_tick).all():
            return volumes
        few = across_prices(sample, JUDGING_SCENARIOS)[1] if sampled else sample
        with (Backend("highs") if len(large) > MANY_BLOCKS else current_backend()).in_use():
            judge = self.instance.study.on(few, self.instance.recourse.workers)
        risk, weights = self.instance.study.risk, few.probability
        whole = risk.objective(judge.recourse.profits(self.decision), weights)
        profits = judge.recourse.profits(self._packed(volumes))
        for block in large:
            self.work.stop.check()
            fewer = without_blocks(book, volumes, np.array([block]))
            gains = profits - (others := judge.recourse.profits(self._packed(fewer)))
            error = np.sqrt(weights**2 @ (gains - weights @ gains) ** 2) if sampled else 0
            gain = risk.objective(profits, weights) - risk.objective(others, weights)
            if gain <= max(STANDARD_ERRORS * error, LEAST_GAIN_EUR):
                volumes, profits = fewer, others
        if whole - risk.objective(profits, weights) <= SMALL_LOSS * abs(whole):
            return volumes
        stage, kept = self.stage, volumes.blocks != 0
        lower, upper = (stage.layout.unpack(bounds)["blocks"] for bounds in (stage.lower, stage.upper))
        least_mw = np.minimum(least_mw, np.abs(volumes.blocks))
        lower, upper = np.where(book.block_buys, (lower, -least_mw), (least_mw, upper))
        whole = self.instance.recourse.objective(self.decision)
        rule = StoppingRule(target=whole - SMALL_LOSS * abs(whole))
        return self._refitted(stage.with_bounds(blocks=(kept * lower, kept * upper)), volumes, rule)

    def within(self, volumes: Volumes, least_mw: Array, most_mw: Array) -> Volumes | None:
        """The best orders within these limits, or None if these orders nearly keep them as they are.

        The limits may be news where units, heads or stops make the river differ from the stress days' model.
        """
        book, sample = self.day.book, self.instance.scenarios
        sold_mw, crowded = book.sold(volumes, sample.price), sum(book.block_totals(volumes.blocks))
        cut_mw = sample.probability @ np.abs(sold_mw - sold_mw.clip(least_mw, most_mw))
        all_mw = sample.probability @ np.abs(sold_mw)
        unfit = np.flatnonzero(book.coverage() @ (crowded > most_mw - least_mw + SAME_MW))
        if not len(unfit) and cut_mw.sum() <= SMALL_CUT * all_mw.sum():
            return None
        volumes = without_blocks(book, volumes, unfit)
        selling, buying = book.block_totals(volumes.blocks)
        highest = (most_mw - selling)[:, None]
        box = self.stage.without_rows("dear_day", "cheap_day").with_bounds(
            curve=(np.minimum((least_mw + buying)[:, None], highest), highest),
            blocks=(volumes.blocks, volumes.blocks),
        )
        return self._refitted(box, volumes, THE_GAP)

    def _refitted(self, box: LinearProgram, volumes: Volumes, rule: StoppingRule) -> Volumes:
        start = nearest_orders(self.instance, self.day, box, self._packed(volumes))
        solution = REFIT.solve_within(
            box, self.instance.recourse, start, self.work.telling("Fitting the curves anew"), rule
        )
        return self._volumes(solution.decision)

    def _volumes(self, decision: Array) -> Volumes:
        values = self.instance.study.layout.unpack(decision)
        return Volumes(values["curve"], values["blocks"])

    def _packed(self, volumes: Volumes) -> Array:
        layout = self.instance.study.layout
        return layout.pack(layout.unpack(self.decision) | volumes._asdict())


class BidStudy(Study):
    """The study of any problem with day-ahead orders."""

    problem: DayAheadModel

    def __init__(self, problem: DayAheadModel, mean: Scenarios, risk: Risk = NEUTRAL) -> None:
        super().__init__(problem, mean, risk)
        self.submits, self.improves_steadily = problem.submits, problem.improves_steadily

    def completed(self, problem: PlanningProblem, certain: Decision) -> PlanningProblem:
        day = cast(DayAheadModel, problem)
        if day.shapes is None:
            return day
        return with_stress_days(day, self.certain, self.mean, certain["curve"][:, 0])

    def bidding_alone(self, decision: Array) -> tuple[DayAheadModel, Compiled]:
        """The problem that remains when all but the orders is decided, and the same under certainty."""
        day = self.problem.bidding_alone(self.layout.unpack(decision))
        if day is self.problem:
            return day, self.certain
        return day, Compiled.from_problem(day.under_certainty(), self.mean, foresight=True)

    def improved(self, instance: Instance, decision: Array) -> WarmStart:
        """The better of this decision, and one with curves fitted to the scenarios' own optima."""
        scenarios, recourse, objective = instance.scenarios, instance.recourse, self.risk.objective
        (day, certain), layout = self.bidding_alone(decision), self.layout
        chosen, few = across_prices(scenarios, FITTED_SCENARIOS)
        optima = certain.optima(few, recourse.workers)
        sell_mw, buy_mw = day.decided_limits()
        curve = fitted_curves(day.book, few, optima.power_mw).clip(-buy_mw[:, None], sell_mw[:, None])
        fitted = layout.pack(layout.unpack(decision) | {"curve": curve, "blocks": 0 * day.book.block_prices})
        if day.dear_mw is not None or day.cheap_mw is not None:
            fitted = nearest_orders(instance, day, recourse.program.first, fitted)
        compared = min(max(len(scenarios) // COMPARED_SHARE, LEAST_COMPARED), MOST_COMPARED)
        judge = self.on(across_prices(scenarios, compared)[1], recourse.workers)
        better = max((decision, fitted), key=judge.recourse.objective)
        profits = recourse.profits(better)
        regret = objective(optima.profits, few.probability) - objective(profits[chosen], few.probability)
        return WarmStart(better, objective(profits, scenarios.probability), max(regret, 0.0))

    def submission(self, instance: Instance, decision: Array, work: Work, sampled: bool) -> SentOrders | None:
        if not self.submits:
            return None
        return SentOrders.of(instance, *self.bidding_alone(decision), decision, work, sampled)

    def dispatch_losses(
        self,
        instance: Instance,
        plan: StochasticPlan,
        evaluation: Evaluation,
        most: int | None,
        seed: int,
        progress: Progress,
    ) -> DispatchLosses | None:
        chosen, probability = _to_dispatch(instance, evaluation, most, seed)
        if not len(chosen) or not isinstance(plan.sent, SentOrders) or evaluation.submitted is None:
            return None
        day, scenarios = plan.sent.day.under_certainty(), instance.scenarios
        sold_mw = plan.sent.orders.sold(scenarios.price[chosen])
        problems = [DispatchProblem(day, scenarios.take(chosen[[n]]), sold_mw[n]) for n in range(len(chosen))]
        profits = _dispatched(instance, problems, progress)
        return DispatchLosses(evaluation.submitted[chosen] - profits, probability)


class ScheduleStudy(Study):
    problem: ScheduleModel

    def dispatch_losses(
        self,
        instance: Instance,
        plan: StochasticPlan,
        evaluation: Evaluation,
        most: int | None,
        seed: int,
        progress: Progress,
    ) -> DispatchLosses | None:
        chosen, probability = _to_dispatch(instance, evaluation, most, seed)
        if not len(chosen) or self.problem.calendar.step_hours > 1:
            return None
        progress("Planning the units for the mean scenario")
        problem, mean = _mean_schedule(instance, self.problem, plan.decision)
        problems = [
            replace(problem, scenario=instance.scenarios.take(chosen[[n]])) for n in range(len(chosen))
        ]
        profits = mean.profit if len(instance.scenarios) == 1 else _dispatched(instance, problems, progress)
        tables = _schedule_tables(instance, self.problem, mean)
        return DispatchLosses(evaluation.decided[chosen] - profits, probability, tables, mean.profit)


def _to_dispatch(
    instance: Instance, evaluation: Evaluation, most: int | None, seed: int
) -> tuple[Indices, Array | None]:
    """All scenarios with their probabilities, or a random few. No scenario if the linear model is exact."""
    scenarios, is_linearised = instance.scenarios, instance.study.problem.linear is not None
    if most is None:
        is_slow = is_linearised and scenarios.calendar.periods > MOST_WHOLE_PERIODS
        most = SLOW_DISPATCHED_SCENARIOS if is_slow else DISPATCHED_SCENARIOS
    if not most or not (is_linearised or evaluation.may_spill_early):
        return np.zeros(0, dtype=int), None
    if len(scenarios) > most:
        return np.random.default_rng(seed).choice(len(scenarios), most, p=scenarios.probability), None
    return np.arange(len(scenarios)), scenarios.probability


def _dispatched(instance: Instance, problems: Sequence[DispatchProblem], progress: Progress) -> Array:
    profits, tasks = np.empty(len(problems)), ((problem,) for problem in problems)
    for done, (number, profit) in enumerate(instance.recourse.workers.map(_dispatched_profit, tasks), 1):
        profits[number] = profit
        progress(f"Dispatching the units: {done} of {len(problems)} scenarios")
    return profits


def _dispatched_profit(problem: DispatchProblem) -> float:
    return commit(problem, BRIEF, start=Heads.of_linear(problem.day.linear)).plan.profit


def _mean_schedule(
    instance: Instance, schedule: ScheduleModel, decision: Array
) -> tuple[DispatchProblem, Plan]:
    """The plan whose fixed flows are nearest to the decision's, and the problem that has those fixed."""
    river, mean = schedule.river, instance.study.mean
    decided = instance.study.layout.unpack(decision)
    fixed_m3s = np.vstack([decided["fixed_discharge"], decided["fixed_spill"]])
    fixed_m3s[[len(river.waterways) + r for r in overflowing(river, schedule.calendar)]] = np.nan
    problem = DispatchProblem.at_the_price(river, schedule.water_value, mean)
    problem = replace(problem, day=replace(problem.day, terms=schedule.terms, linear=schedule.linear))
    # With one scenario, nothing is learned after the fixed hours.
    if len(instance.scenarios) > 1:
        problem = replace(problem, fixed_m3s=fixed_m3s)
    plan = commit(problem, THOROUGH).plan
    flows_m3s = np.vstack([plan.operation.discharge_m3s, plan.operation.spill_m3s])
    fixed_m3s = np.where(np.isnan(fixed_m3s), np.nan, flows_m3s[:, : schedule.fixed_periods])
    return replace(problem, fixed_m3s=fixed_m3s), plan


def _schedule_tables(instance: Instance, schedule: ScheduleModel, plan: Plan) -> dict[str, pd.DataFrame]:
    river, calendar, operation = schedule.river, schedule.calendar, plan.operation
    fixed = {
        "fixed_discharge": operation.discharge_m3s[:, : schedule.fixed_periods],
        "fixed_spill": operation.spill_m3s[:, : schedule.fixed_periods],
    }
    tables = {
        **schedule.tables(fixed),
        **operation_tables(river, calendar.times, operation),
        "closing_state": state_table(river, RiverState.after(river, calendar, operation)),
    }
    if len(instance.scenarios) == 1 and schedule.terms is None:
        broken = violation_table(river, calendar, plan.dispatch.broken, None)
        broken.insert(3, "scenario", instance.scenarios.label(0))
        tables["violations"] = broken
    return tables
