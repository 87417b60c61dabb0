"""What bids and schedules add to a study: a better start, orders, and what they earn under true dispatch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from forecast.series import Scenarios
from hydroplan.base import Array, Indices, Progress
from optimize.engine import NEUTRAL, Risk, Work
from optimize.measures.study import DispatchLosses, Evaluation, Instance, StochasticPlan, Study, WarmStart
from optimize.models.planning import Compiled, Decision, PlanningProblem
from optimize.models.problems.curves import fitted_curves, with_stress_days
from optimize.models.problems.day_ahead import DayAheadModel, across_prices
from optimize.models.problems.schedule import ScheduleModel
from optimize.models.readout import operation_tables, violation_table
from optimize.planning.commitment.linearised import Plan
from optimize.planning.commitment.problem import DispatchProblem
from optimize.planning.commitment.search import Heads, commit
from optimize.planning.commitment.settings import BRIEF, MOST_WHOLE_PERIODS, THOROUGH
from optimize.planning.orders import SentOrders, nearest_orders
from optimize.watercourse import RiverState, overflowing, state_table

# Curves fitted to more scenarios are no better, and fewer still show which of two starts is.
FITTED_SCENARIOS, MOST_COMPARED = 256, 32
COMPARED_SHARE, LEAST_COMPARED = 16, 4  # one in so many, since they are solved from cold and then set aside
# By default. Delivering a day of quarters on whole units takes ten seconds, and a day of hours about one.
DISPATCHED_SCENARIOS, SLOW_DISPATCHED_SCENARIOS = 32, 8


class BidStudy(Study):
    """The study of any problem with day-ahead orders."""

    problem: DayAheadModel

    def __init__(self, problem: DayAheadModel, mean: Scenarios, risk: Risk = NEUTRAL) -> None:
        super().__init__(problem, mean, risk)
        self.submits, self.improves_steadily = problem.submits, problem.improves_steadily

    def completed(self, problem: PlanningProblem, certain: Decision) -> PlanningProblem:
        day = cast(DayAheadModel, problem)
        return (
            day
            if day.shapes is None
            else with_stress_days(day, self.certain, self.mean, certain["curve"][:, 0])
        )

    def bidding_alone(self, decision: Array) -> tuple[DayAheadModel, Compiled]:
        """The problem that remains when all but the orders is decided, and the same under certainty."""
        day = self.problem.bidding_alone(self.stochastic.program.first.layout.unpack(decision))
        if day is self.problem:
            return day, self.certain
        return day, Compiled.from_problem(day.under_certainty(), self.mean, foresight=True)

    def improved(self, instance: Instance, decision: Array) -> WarmStart:
        """The better of this decision, and one with curves fitted to the scenarios' own optima."""
        scenarios, recourse, objective = instance.scenarios, instance.recourse, self.risk.objective
        (day, certain), layout = self.bidding_alone(decision), recourse.program.first.layout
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
        return (
            SentOrders.of(instance, *self.bidding_alone(decision), decision, work, sampled)
            if self.submits
            else None
        )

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
        return DispatchLosses(
            evaluation.submitted[chosen] - _dispatched(instance, problems, progress), probability
        )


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
        tables = _tables(instance, self.problem, mean)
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
    decided = instance.recourse.program.first.layout.unpack(decision)
    fixed_m3s = np.vstack([decided["fixed_discharge"], decided["fixed_spill"]])
    fixed_m3s[[len(river.waterways) + r for r in overflowing(river, schedule.calendar)]] = np.nan
    problem = DispatchProblem.at_the_price(river, schedule.water_value, mean)
    problem = replace(problem, day=replace(problem.day, terms=schedule.terms, linear=schedule.linear))
    # With one scenario, nothing is learned after the fixed hours.
    plan = commit(
        replace(problem, fixed_m3s=fixed_m3s) if len(instance.scenarios) > 1 else problem, THOROUGH
    ).plan
    flows_m3s = np.vstack([plan.operation.discharge_m3s, plan.operation.spill_m3s])[
        :, : schedule.fixed_periods
    ]
    return replace(problem, fixed_m3s=np.where(np.isnan(fixed_m3s), np.nan, flows_m3s)), plan


def _tables(instance: Instance, schedule: ScheduleModel, plan: Plan) -> dict[str, pd.DataFrame]:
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
