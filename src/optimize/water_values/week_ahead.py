"""Water values from the week-ahead problem, with cuts where a day's plans end."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pyomo.environ import Block, Constraint, Expression, Var
from scipy import sparse

from forecast.series.calendar import HOUR, WEEK, YEAR_WEEKS, Calendar, Scenarios
from hydroplan.base import AbandonedError, Array, InputError, Progress, Stop, rounded
from optimize.engine.compiler import compile_problem
from optimize.engine.lp.program import Data, Layout, Tuning
from optimize.engine.recourse import Recourse
from optimize.engine.workers import Workers
from optimize.models.parts.limits import add_end_target
from optimize.models.parts.river import (
    FromOpeningStock,
    add_river,
    inflow_data,
    river_data,
    sales,
    slopes_of_excess,
)
from optimize.models.parts.water_value import CutWaterValue
from optimize.models.planning import NO_DECISION, Compiled
from optimize.models.problems.schedule import ScheduleModel
from optimize.repeating import Stream
from optimize.water_values.settings import ScenarioSource, ValuationTask, WeekAhead
from optimize.water_values.values import Valuation, WaterValues, marginal_table
from optimize.watercourse.aggregate import natural_flows_m3s
from optimize.watercourse.physics import volume_range_he
from optimize.watercourse.river import River

log = logging.getLogger(__name__)

TRIALS_PER_ROUND = 4
CHECKED_TRIALS = 16  # the latest, whose mean error decides when to stop
TUNING = Tuning(earlier_bases=128)  # the trials jump between dear days and cheap ones
FILLS = (0.02, 0.25, 0.5, 0.75, 0.98)
MOST_CHANGE = 0.25  # from today's volume, as a share of the water that reaches a reservoir in a year


@dataclass(frozen=True, eq=False)
class WeekAheadModel(FromOpeningStock):
    """A week in short steps, and the rest of a year in weeks."""

    week: Calendar
    tail: Calendar
    target_he: Array

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """profit = Σ hours × price × power − the cost of broken limits, and of ending below the target."""
        stock, profit = list(first.stock.values()), 0
        for name, calendar in (("week", self.week), ("tail", self.tail)):
            part = Block()
            second.add_component(name, part)
            numbers = {key: data[f"{name}_{key}"] for key in ("inflow", "loss") if f"{name}_{key}" in data}
            numbers["violation_price"] = data["violation_price"]
            numbers["end_volume"] = self.river.end_volume_he() * (1 if name == "tail" else 0)
            add_river(part, self.river, calendar, numbers, start_stock=stock)
            profit += sales(part, calendar, data[f"{name}_price"]) - part.violation_cost
            stock = list(part.end_stock.values())
        second.profit = Expression(
            expr=profit - add_end_target(second, self.river, stock, self.target_he, data)
        )

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        week, tail = scenarios.on(self.week), scenarios.on(self.tail)
        early, late = river_data(self.river, week, 0), river_data(self.river, tail, 0)
        return {
            "week_price": week.price,
            **{f"week_{key}": m3s for key, m3s in inflow_data(self.river, early["inflow"]).items()},
            "tail_price": tail.price,
            **{f"tail_{key}": m3s for key, m3s in inflow_data(self.river, late["inflow"]).items()},
            "violation_price": np.maximum(early["violation_price"], late["violation_price"]),
        }


class DayPlans:
    """A day's problem, compiled once with the cut at today's stock. Later cuts join it as rows."""

    def __init__(self, river: River, first_cut: CutWaterValue, example: Scenarios) -> None:
        self.river = river
        self.problem = ScheduleModel(river, example.calendar, first_cut)
        self.program = Compiled.from_problem(self.problem, example).program

    def with_cuts(self, cuts: CutWaterValue, days: Scenarios, workers: Workers) -> list[tuple[float, Array]]:
        """The profit of each day's best plan, and the stock at its end."""
        second = self.program.second
        changes, excess, gain = map(second.layout.picking, ("stock_change", "excess", "water_gain"))
        slopes = cuts.slopes[1:]
        rows = gain.toarray() - slopes @ changes - slopes_of_excess(slopes, self.river) @ excess
        program = replace(self.program, second=second.with_rows(rows, cuts.gains_at_start(self.river)[1:]))
        plan = Compiled(replace(self.problem, water_value=cuts), program)
        # Where water is worth the same below, the solver may call any amount excess. So we put it back.
        river, limited = self.river, list(self.river.room_for_stock_he())
        moved = np.zeros((len(river.storages), len(limited)))
        for number, r in enumerate(limited):
            moved[r, number] = 1
            if (below := river.spillways[r].target) is not None:
                moved[below, number] = -1
        recourse = plan.recourse(days, workers)
        tracked = changes + sparse.csr_array(moved) @ excess
        reported = recourse.report(NO_DECISION, tracked=tracked, tidy=False)
        stocks = [river.within_room(river.valued_stock_he() + change)[0] for change in reported.tracked]
        return list(zip(reported.profits, stocks, strict=True))


@dataclass
class ValueFunction:
    """The sample's mean profit as a function of the opening stock, and the cuts found so far."""

    river: River
    recourse: Recourse
    intercepts: list[float] = field(default_factory=list)
    slopes: list[Array] = field(default_factory=list)

    @property
    def cuts(self) -> CutWaterValue:
        # A cut may have been abandoned half added.
        return CutWaterValue(np.array(self.intercepts[: len(self.slopes)]), np.array(self.slopes))

    def at_start(self, stop: Stop) -> tuple[float, Array]:
        """The value and slopes of today's stock. After a stop they are read from the first cut."""
        stock = self.river.valued_stock_he()
        with stop.abandonable():
            stop.check()
            return self.at(stock)
        return self.intercepts[0] + float(self.slopes[0] @ stock), self.slopes[0]

    def at(self, stock_he: Array) -> tuple[float, Array]:
        """The value in EUR, and its slopes in EUR/HE."""
        cuts = self.recourse.cuts(stock_he)
        return cuts.bound, cuts.gradients.sum(axis=0)

    def scenarios_that_break_a_limit(self) -> int:
        """How many scenarios break a limit from today's stock. Their penalties count in the value."""
        places = self.recourse.program.second.layout.places
        slacks = np.concatenate([places[name].ravel() for name in places if name.endswith("_slack")])
        return len(set(self.recourse.report(self.river.valued_stock_he(), slacks).flagged[:, 0]))

    def cut_at(self, stock_he: Array, negligible_eur: float = 0.0) -> tuple[float, Array]:
        """Add the cut there, if it is news. Return how far the others were above it, and its slopes."""
        value, slopes = self.at(stock_he)
        error = self.cuts.at(stock_he) - value if self.slopes else np.inf
        if error > negligible_eur:
            self.intercepts.append(value - float(slopes @ stock_he))
            self.slopes.append(slopes)
        return error, slopes

    def tighten(self, days: Scenarios, settings: WeekAhead, stop: Stop, progress: Progress) -> float:
        """Cut where the days' plans end, until tight there. Return the error, as a share of profit.

        Each trial is measured before its own cut is added, so the error is that at a new point.
        """
        self.cut_at(self.river.valued_stock_he())
        plans = DayPlans(self.river, self.cuts, days)
        errors: list[float] = []
        profits: list[float] = []
        error = None
        with stop.abandonable():
            while True:  # ends at max_trials
                chosen = (len(errors) + np.arange(TRIALS_PER_ROUND)) % len(days)
                for profit, stock in plans.with_cuts(self.cuts, days.take(chosen), self.recourse.workers):
                    stop.check()
                    profits.append(abs(profit))
                    negligible = 0.25 * settings.tolerance * float(np.mean(profits))
                    errors.append(self.cut_at(stock, negligible)[0])
                    usual_profit = max(float(np.mean(profits[-4 * CHECKED_TRIALS :])), 1)
                    error = max(float(np.mean(errors[-CHECKED_TRIALS:])) / usual_profit, 0.0)
                assert error is not None
                progress(f"Valuing the water: {len(self.slopes)} cuts, off by {error:.2%} of a day's profit")
                converged = len(errors) >= CHECKED_TRIALS and error <= settings.tolerance
                if converged or len(errors) >= settings.max_trials or stop.due:
                    break
        if error is None:
            raise AbandonedError
        return error

    def marginal_values(self, stop: Stop, progress: Progress) -> pd.DataFrame:
        """Each reservoir's EUR/MWh at several fillings, with the others as they are. Adds those cuts."""
        river, rows = self.river, []
        energy = river.valued_mwh_per_he()
        with stop.abandonable():
            for position, storage in enumerate(river.storages):
                progress(f"Valuing the water at other levels: {storage.name}")
                for fill in FILLS:
                    stop.check()
                    stock, volume = river.valued_stock_he(), storage.volume_at(fill)
                    stock[position] += (volume - storage.start_volume) * river.he_per_unit
                    slope = self.cut_at(stock, 1.0)[1][position]
                    rows.append((storage, fill, rounded(slope / energy[position])))
        return marginal_table(rows)


def week_ahead_function(
    river: River,
    target_he: Array,
    future: Scenarios,
    start: pd.Timestamp,
    settings: WeekAhead,
    workers: Workers,
) -> ValueFunction:
    """The value function from `start`: a week in fine steps, and then the rest in weeks."""
    step, weeks = future.calendar.step, (future.calendar.end - start) // WEEK
    if weeks < 2 or WEEK % step:
        raise InputError(
            f"{future.source}: method=week_ahead needs two weeks or more after the first day, in steps that "
            "divide a week. A year is best."
        )
    wanted = settings.step_hours * HOUR
    step = step if wanted % step else wanted
    week, tail = Calendar(start, step, WEEK // step), Calendar(start + WEEK, WEEK, weeks - 1)
    problem = WeekAheadModel(river, week, tail, target_he)
    data = problem.data(future)
    program = replace(compile_problem(problem, Layout.for_data(data)), tuning=TUNING)
    recourse = Recourse(program, program.sample(data, future.probability), workers)
    return ValueFunction(river, recourse)


@dataclass(frozen=True, eq=False)
class RepeatingYear:
    """A year that ends with the stock that it began with, and may choose that stock."""

    river: River
    year: Calendar

    def add_first_stage(self, first: Block) -> None:
        first.profit = Expression(expr=0)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        second.stock = Var(range(len(self.river.storages)), bounds=(0, None))
        add_river(second, self.river, self.year, data, start_stock=list(second.stock.values()))
        second.repeats = Constraint(
            second.reservoirs, rule=lambda _, r: second.end_stock[r] >= second.stock[r]
        )
        second.profit = Expression(expr=sales(second, self.year, data["price"]) - second.violation_cost)


def seasonal_volumes_he(river: River, years: Scenarios, workers: Workers) -> Array:
    """The mean volumes at which weekly `years` end, if each were run in the best way again and again.

    A reservoir with room to spare would do as well higher or lower, and is kept midway. One that holds
    years of inflow, or has none, cannot get there in one, so no volume is far from today's.
    """
    data = river_data(river, years, 0) | {
        "price": years.price,
        "end_volume": np.zeros((len(years), len(river.storages))),
    }
    program = compile_problem(RepeatingYear(river, years.calendar), Layout.for_data(data))
    tracked = program.second.layout.picking("volume")
    recourse = Recourse(program, program.sample(data, years.probability), workers)
    reported = recourse.report(NO_DECISION, tracked=tracked, tidy=False)
    volumes = reported.tracked.reshape(len(years), len(river.storages), -1)
    least, most = volume_range_he(river, years.calendar)
    above, below = (most - volumes).min(axis=2).clip(min=0), (volumes - least).min(axis=2).clip(min=0)
    target = years.probability @ (volumes[..., -1] + (above - below) / 2)
    flows_m3s = natural_flows_m3s(river, river.inflow(years.mean())[0].mean(axis=1))
    today, reach = river.start_volume_he(), MOST_CHANGE * years.calendar.hours * flows_m3s.clip(min=0)
    return target.clip(today - reach, today + reach)


def cuts(method: WeekAhead, task: ValuationTask) -> tuple[CutWaterValue, bool]:
    function, error = tightened(method, task)
    return function.cuts, error <= method.tolerance


def valuation(method: WeekAhead, task: ValuationTask) -> Valuation:
    river, work = task.river, task.work
    function, error = tightened(method, task)
    value, slopes = function.at_start(work.stop)
    curves = function.marginal_values(work.stop, work.progress)
    return Valuation.from_values(
        WaterValues.from_cuts(method.name, task.plan.last_day, river, function.cuts),
        river,
        slopes / river.valued_mwh_per_he(),
        converged=error <= method.tolerance and not work.stop.due,
        seed=task.seed,
        scenarios=len(function.recourse.sample),
        cut_error=error,
        value=value,
        tables={"marginal_values": curves},
    )


def tightened(method: WeekAhead, task: ValuationTask) -> tuple[ValueFunction, float]:
    """The value function at the end of the plan.

    Also how far the cuts lie above the function where plans end, as a share of their profit.
    """
    river, plan, source, work = task.river, task.plan, task.future, task.work
    work.progress("Valuing the water")
    if isinstance(source, Scenarios):
        future, days = source, source.on(plan)
    else:
        future, days = _drawn(task.seed, method, source, plan)
    target_he = _target_he(method, task, future)
    function = week_ahead_function(river, target_he, future, plan.end, method, work.workers)
    if broken := function.scenarios_that_break_a_limit():
        log.warning(
            "In %d of %d scenarios the river cannot keep its flow limits and reach its end target, and "
            "the penalty counts in the water values. Lower method.target_fill, or check the limits.",
            *(broken, len(future)),
        )
    error = function.tighten(days, method, work.stop, work.progress)
    if error > method.tolerance and not work.stop.requested:
        log.warning(
            "The water values may be off by %.2f%% of the plan's profit. Raise method.max_trials.",
            100 * error,
        )
    return function, error


def _target_he(method: WeekAhead, task: ValuationTask, future: Scenarios) -> Array:
    """The least volumes at the future's end. Less than a year cannot show what suits the season."""
    if method.target_fill is not None:
        return task.river.filled(method.target_fill).start_volume_he()
    if (weeks := (future.calendar.end - task.plan.end) // WEEK) < YEAR_WEEKS or WEEK % future.calendar.step:
        return task.river_as_filed.start_volume_he()
    last_year = Calendar(task.plan.end + (weeks - YEAR_WEEKS) * WEEK, WEEK, YEAR_WEEKS)
    return seasonal_volumes_he(task.river, future.on(last_year), task.work.workers)


def _drawn(
    seed: int, method: WeekAhead, forecaster: ScenarioSource, plan: Calendar
) -> tuple[Scenarios, Scenarios]:
    """The future years, and the trial days.

    The future is drawn from the plan's start, so that it sees no history of the plan's own days.
    """
    hours = (plan.end - plan.start + YEAR_WEEKS * WEEK) // HOUR
    trial = replace(plan, step=HOUR, periods=round(plan.hours)) if plan.step < HOUR else plan
    trials = forecaster.sampler(trial, "sobol")
    trials.check(method.max_trials, f"method.max_trials={method.max_trials}")
    try:
        sampler = forecaster.sampler(Calendar(plan.start, HOUR, hours), "sobol")
        sampler.check(method.scenarios, f"method.scenarios={method.scenarios}")
        future = sampler.draw(method.scenarios, Stream.FUTURE.random(seed))
    except InputError as error:
        raise InputError(
            f"{error} Water values need a year of scenarios; a flat water_value= needs none."
        ) from None
    return future, trials.draw(method.max_trials, Stream.TRIALS.random(seed))
