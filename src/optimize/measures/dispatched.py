"""What a plan earns with whole units, true heads and true spill, beside what the linear model says."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydroplan_base import Array, Progress
from optimize.measures.evaluation import Evaluation
from optimize.measures.intervals import Interval
from optimize.measures.result import Result
from optimize.measures.study import Instance
from optimize.measures.submission import Submission
from optimize.models.problems.schedule.model import ScheduleModel
from optimize.models.tables import operation_tables, violation_table
from optimize.planning.problem import DispatchProblem, at_the_price
from optimize.planning.search import commit
from optimize.planning.settings import BRIEF, MOST_WHOLE_PERIODS, THOROUGH
from optimize.planning.settling import Heads
from optimize.planning.trials import Plan
from optimize.watercourse import RiverState, overflowing, state_table

# By default. Delivering a day of quarters on whole units takes ten seconds, and a day of hours about one.
SCENARIOS, SLOW_SCENARIOS = 32, 8


@dataclass(frozen=True, eq=False)
class Losses:
    """The linear profit less the dispatched one: in all scenarios, by `probability`, or in a random few.

    A schedule also has its plan for the mean scenario: the `tables`, and what that earns.
    """

    eur: Array
    probability: Array | None
    tables: dict[str, pd.DataFrame] | None = None
    mean_profit: float = np.nan

    def interval(self, tail: float) -> Interval:
        if self.probability is None:
            return Interval.for_mean(self.eur, tail)
        return Interval.exact(float(self.probability @ self.eur))

    def taken_from(self, result: Result) -> Result:
        """A schedule's result, with the plan that can be run and what is truly earned."""
        if self.tables is None or (loss := result.dispatch_loss) is None:
            return result
        figures = {
            name: getattr(result, name) - loss for name in ("vrp", "eev", "ws", "expected_profit", "cvar")
        }
        profits = result.tables["profits"].copy()
        for column in ("profit", "ev_plan_profit"):
            profits[column] = (
                profits[column] - (loss.estimate if self.probability is None else self.eur)
            ).round(2)
        tables = result.tables | self.tables | {"profits": profits}
        return replace(result, **figures, ev=self.mean_profit, tables=tables)


def dispatch_losses(
    instance: Instance,
    decision: Array,
    sent: Submission | None,
    evaluation: Evaluation,
    most: int | None,
    seed: int,
    progress: Progress,
) -> Losses | None:
    """The losses in at most so many scenarios. None for none, or where the linear model is exact."""
    study, scenarios = instance.study, instance.scenarios
    if most is None:
        is_slow = study.problem.linear is not None and scenarios.calendar.periods > MOST_WHOLE_PERIODS
        most = SLOW_SCENARIOS if is_slow else SCENARIOS
    if not most or (study.problem.linear is None and not evaluation.may_spill_early):
        return None
    chosen, probability = np.arange(len(scenarios)), scenarios.probability
    if len(scenarios) > most:
        chosen = np.random.default_rng(seed).choice(len(scenarios), most, p=probability)
    losses = Losses(np.zeros(0), probability if len(scenarios) <= most else None)
    if sent is not None and evaluation.submitted is not None:
        day, linear_profits = study.bidding_alone(decision)[0].under_certainty(), evaluation.submitted[chosen]
        sold_mw = sent.orders.sold(scenarios.price[chosen])
        problems = [DispatchProblem(day, scenarios.take(chosen[[n]]), sold_mw[n]) for n in range(len(chosen))]
    elif isinstance(study.problem, ScheduleModel) and study.problem.calendar.step_hours <= 1:
        progress("Planning the units for the mean scenario")
        problem, plan = _mean_schedule(instance, study.problem, decision)
        losses = replace(losses, tables=_tables(instance, study.problem, plan), mean_profit=plan.profit)
        linear_profits = evaluation.decided[chosen]
        if len(scenarios) == 1:
            return replace(losses, eur=linear_profits - plan.profit)
        problems = [replace(problem, scenario=scenarios.take(chosen[[n]])) for n in range(len(chosen))]
    else:
        return None
    profits, tasks = np.empty(len(chosen)), ((problem,) for problem in problems)
    for done, (number, profit) in enumerate(instance.recourse.workers.map(_dispatched_profit, tasks), 1):
        profits[number] = profit
        progress(f"Dispatching the units: {done} of {len(chosen)} scenarios")
    return replace(losses, eur=linear_profits - profits)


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
    problem = at_the_price(river, schedule.water_value, mean)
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
