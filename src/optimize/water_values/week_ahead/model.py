"""The week-ahead problem, and its cuts, which are placed where a day's plans end."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pyomo.environ import Block, Expression

from forecast.series import HOUR, WEEK, Calendar, Scenarios
from hydroplan_base import AbandonedError, Array, InputError, Progress, Stop
from optimize.engine import Data, Layout, Recourse, Tuning, Workers
from optimize.engine.compile.compiler import compile_problem
from optimize.models.opening_stock import FromOpeningStock
from optimize.models.parts import CutWaterValue, add_end_target, add_river, inflow_data, river_data, sales
from optimize.water_values.week_ahead.plans import DayPlans
from optimize.water_values.week_ahead.settings import WeekAhead
from optimize.watercourse import River

TRIALS_PER_ROUND = 4
CHECKED_TRIALS = 16  # the latest, whose mean error decides when to stop
TUNING = Tuning(earlier_bases=128)  # the trials jump between dear days and cheap ones
FILLS = (0.02, 0.25, 0.5, 0.75, 0.98)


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
        return cuts.profit, cuts.gradients.sum(axis=0)

    def scenarios_that_break_a_limit(self) -> int:
        """How many scenarios break a limit from today's stock. Their penalties count in the value."""
        layout = self.recourse.program.second.layout
        positions = layout.unpack(np.arange(layout.size))
        slacks = np.concatenate(
            [columns.ravel() for name, columns in positions.items() if name.endswith("_slack")]
        )
        return len(set(self.recourse.detail(self.river.valued_stock_he(), slacks).flagged[:, 0]))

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
                tight = len(errors) >= CHECKED_TRIALS and error <= settings.tolerance
                if tight or len(errors) >= settings.max_trials or stop.due:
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
                    rows.append((storage.name, fill, volume, round(slope / energy[position], 6) + 0.0))
        return pd.DataFrame(rows, columns=["plant", "fill", "volume", "eur_mwh"])


@contextmanager
def week_ahead_function(
    river: River,
    target_he: Array,
    future: Scenarios,
    start: pd.Timestamp,
    settings: WeekAhead,
    workers: Workers,
) -> Iterator[ValueFunction]:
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
    with Recourse(program, program.sample(data, future.probability), workers) as recourse:
        yield ValueFunction(river, recourse)
