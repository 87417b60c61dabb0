"""How each strategy bids and is dispatched, day after day, on its own reservoirs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from forecast.series import Calendar, Scenarios
from hydroplan_base import Array, Stop, rounded
from optimize.commitment.search import at_the_price, commit, linearisation_for
from optimize.commitment.settings import BRIEF
from optimize.engine import Risk, Solver, Work
from optimize.journal import Journal
from optimize.market import Market, OrderBook, Orders
from optimize.measures.evaluation import submission
from optimize.measures.study import Study
from optimize.models.compiled import NO_DECISION, Compiled
from optimize.models.counterflow import counterflow_in
from optimize.models.parts import WaterValue, recalled_water_value
from optimize.models.planning import PlanInputs
from optimize.models.problems.day_ahead.curves import Ladder
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.models.problems.day_ahead.settings import DayAhead
from optimize.models.readout import Dispatch, dispatch_in
from optimize.models.tables import level_tables, schedule_table, unit_table
from optimize.simulation.backtest.result import BIDDERS, PERFECT, UNINFORMED
from optimize.simulation.backtest.rule import sold_by_rule
from optimize.simulation.ledger import Ledger, stacked
from optimize.simulation.loop import FixedPlan, Policy, Step, run_policy, whole_operation
from optimize.watercourse import River


@dataclass(frozen=True, eq=False)
class Bidding:
    """The ways to bid, with what stays the same from day to day."""

    market: Market
    settings: DayAhead
    solver: Solver
    risk: Risk
    work: Work

    def sold_mw(
        self, strategy: str, river: River, water: WaterValue, forecast: Scenarios, price: Array
    ) -> tuple[Array, bool]:
        """What a strategy's orders sell at the real `price`, and whether they reached the solver's gap."""
        if strategy in ("stochastic", UNINFORMED):
            orders, converged = self._stochastic_orders(river, water, forecast)
            return orders.sold(price)[0], converged
        mean = forecast.mean()
        if strategy == "rule":
            return sold_by_rule(river, self.market, water, mean, price[0]), True
        problem = replace(self._certain(river, water, mean), linear=linearisation_for(river, water, mean))
        certain = Compiled.from_problem(problem, mean, foresight=True)
        if strategy == "ladder":
            ladder = Ladder.for_forecast(certain, mean, self.market)
            return self.market.on_volume_ticks(ladder.sold(price)[0]), True
        book = OrderBook.at_levels(mean.calendar, self.market, np.zeros((mean.calendar.periods, 0)))
        flat = book.flat_orders(certain.alone(mean)[1]["curve"])
        return Orders.on_ticks(book, flat, problem.decided_limits(), mean).sold(price)[0], True

    def dispatch(self, river: River, water: WaterValue, real: Scenarios, sold_mw: Array | None) -> Dispatch:
        """The best way to meet these sales. With None, the sales too are chosen knowing what happens."""
        if river.committed:
            task = at_the_price(river, water, real, self.market)
            plan = commit(task if sold_mw is None else replace(task, sold_mw=sold_mw), BRIEF).plan
            return replace(
                plan.dispatch, sold_mw=plan.operation.power_mw.sum(axis=0) if sold_mw is None else sold_mw
            )
        compiled = Compiled.from_problem(self._certain(river, water, real), real, foresight=sold_mw is None)
        return dispatch_in(
            river, real.calendar, compiled.alone(real, NO_DECISION if sold_mw is None else sold_mw)[1]
        )

    def _stochastic_orders(self, river: River, water: WaterValue, forecast: Scenarios) -> tuple[Orders, bool]:
        workers, stop = self.work.workers, self.work.stop

        def report(step: str) -> None:
            self.work.progress(f"{forecast.calendar.first_day}: {step}")

        mean = forecast.mean()
        inputs = PlanInputs(river, self.market, water, forecast, linear=linearisation_for(river, water, mean))
        study = Study(self.settings.build(inputs), mean, self.risk)
        with study.on(forecast, workers) as instance:
            solution = instance.solve(
                self.solver, instance.improved(study.ev_decision).decision, stop, report
            )
            stop.check()  # a day that was cut short is not kept
            sent = submission(instance, solution.decision, stop, report)
        assert sent is not None
        return sent.orders, solution.converged

    def _certain(self, river: River, water: WaterValue, scenario: Scenarios) -> DayAheadModel:
        return DayAheadModel(
            river, scenario.calendar, OrderBook.at_any_price(scenario.calendar, self.market), water
        )


class Trading:
    """The bidders through consecutive days. They share each day's forecast and water value.

    `forecast` and `value_water` may use only what was known before the day that they are given. With
    `uninformed`, a forecast without the known inputs, one more bidder shows what those are worth.
    """

    def __init__(
        self,
        bidding: Bidding,
        forecast: Callable[[Calendar], Scenarios],
        value_water: Callable[[River, Calendar], tuple[WaterValue, bool]],
        revalue_days: int,
        journal: Journal,
        uninformed: Callable[[Calendar], Scenarios] | None = None,
    ) -> None:
        self.bidding = bidding
        self.value_water = value_water
        self.revalue_days = revalue_days
        self.journal = journal
        self.forecasts: dict[str, Callable[[Calendar], Scenarios]] = dict.fromkeys(
            BIDDERS, lru_cache(maxsize=1)(forecast)
        )
        if uninformed is not None:
            self.forecasts[UNINFORMED] = uninformed
        self.water_values: list[WaterValue] = []  # one for each revaluation
        self.converged = True

    def run(self, river: River, real: Scenarios) -> dict[str, pd.DataFrame] | None:
        """The backtest's tables, for the days before a stop. None if there are none."""
        stop, reals = self.bidding.work.stop, [real.on(day) for day in real.calendar.days()]
        days: list[tuple[Step, ...]] = []
        with stop.abandonable():
            days.extend(
                zip(
                    *(run_policy(river, Bidder(name, self), reals, stop) for name in self.forecasts),
                    strict=False,
                )
            )
        self.converged &= len(days) == len(reals)
        if days:
            self.bidding.work.progress(f"Running the days from {real.calendar.first_day} with foresight")
            with stop.abandonable():
                return self._tables(
                    river, real, dict(zip(self.forecasts, zip(*days, strict=True), strict=True))
                )
        return None

    def water_value(self, number: int, today: River, day: Calendar) -> WaterValue:
        """A day's water value. One that is due anew is computed for the river of the first bidder to ask."""
        if number // self.revalue_days == len(self.water_values):
            water, tight = recalled_water_value(
                self.journal, f"{day.first_day}-water", lambda: self.value_water(today, day)
            )
            self.bidding.work.stop.check()
            self.water_values.append(water)
            self.converged &= tight
        return self.water_values[number // self.revalue_days]

    def _tables(
        self, river: River, real: Scenarios, runs: dict[str, Sequence[Step]]
    ) -> dict[str, pd.DataFrame]:
        """The tables, with foresight as one more strategy, and all stocks at the last water value."""
        reals = [step.real for step in runs[BIDDERS[0]]]
        water = self.water_values[(len(reals) - 1) // self.revalue_days]
        periods = sum(day.calendar.periods for day in reals)
        real = real.on(Calendar(real.calendar.start, real.calendar.step, periods))
        best = FixedPlan(self.bidding.dispatch(river, water, real, None), real.calendar)
        runs = runs | {PERFECT: list(run_policy(river, best, reals, Stop()))}
        ledger, times = Ledger(river, real, water, self.bidding.market), real.calendar.times

        unused = ["reserve_sales"] if river.committed else ["reserve_sales", "start_cost"]

        def tables(steps: Sequence[Step]) -> dict[str, pd.DataFrame]:
            sold = rounded(np.concatenate([np.asarray(step.dispatch.sold_mw) for step in steps]))
            operation = whole_operation(steps)
            return {
                **counterflow_in(river, times, operation.discharge_m3s),
                **({"units": unit_table(river, times, operation)} if river.committed else {}),
                **level_tables(river, times, operation),
                "days": ledger.table(steps)
                .drop(columns=unused)
                .assign(date=[day.calendar.first_day for day in reals]),
                "schedule": schedule_table(river, times, operation),
                "trades": pd.DataFrame({"time": times, "price": real.price[0], "sold_mw": sold}),
            }

        return stacked({name: tables(steps) for name, steps in runs.items()}, ["strategy"])


@dataclass
class Bidder(Policy):
    """Bids by one strategy before the day's prices are known, and then dispatches the river at them."""

    strategy: str
    trading: Trading

    def dispatch(self, number: int, today: River, real: Scenarios) -> Dispatch:
        trading, day = self.trading, real.calendar
        water, name = trading.water_value(number, today, day), f"{day.first_day}-{self.strategy}"
        if not (record := trading.journal.recall(name)):
            sold, converged = trading.bidding.sold_mw(
                self.strategy, today, water, trading.forecasts[self.strategy](day), real.price
            )
            record = trading.bidding.dispatch(today, water, real, sold).arrays() | {"converged": converged}
            trading.bidding.work.stop.check()  # or its bids may have been cut short
            trading.journal.record(name, record)
        trading.converged &= bool(record["converged"])
        return Dispatch(**{name: array for name, array in record.items() if name != "converged"})
