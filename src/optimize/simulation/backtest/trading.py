"""Days in a row, over which each strategy keeps its own reservoirs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from forecast.series import Calendar, Scenarios
from hydroplan_base import Stop, rounded
from optimize.journal import Journal
from optimize.models.parts import WaterValue, recalled_water_value
from optimize.models.readout import Dispatch, schedule_table
from optimize.simulation.backtest.bidders import Bidding
from optimize.simulation.backtest.result import BIDDERS, PERFECT
from optimize.simulation.ledger import Entry, Ledger, stacked
from optimize.simulation.loop import FixedPlan, Policy, Step, run_policy, whole_operation
from optimize.watercourse import River

DAY_COLUMNS = [name for name in Entry._fields if name not in ("reserve_sales", "start_cost")]


class Trading:
    """The bidders through consecutive days. They share each day's forecast and water value.

    `forecast` and `value_water` may use only what was known before the day that they are given.
    """

    def __init__(
        self,
        bidding: Bidding,
        forecast: Callable[[Calendar], Scenarios],
        value_water: Callable[[River, Calendar], tuple[WaterValue, bool]],
        revalue_days: int,
        journal: Journal,
    ) -> None:
        self.bidding = bidding
        self.value_water = value_water
        self.revalue_days = revalue_days
        self.journal = journal
        self.forecast = lru_cache(maxsize=1)(forecast)
        self.water_values: list[WaterValue] = []  # one for each revaluation
        self.converged = True

    def run(self, river: River, real: Scenarios) -> dict[str, pd.DataFrame] | None:
        """The tables `days`, `schedule` and `trades`, for the days before a stop. None if there are none."""
        stop, reals = self.bidding.work.stop, [real.on(day) for day in real.calendar.days()]
        days: list[tuple[Step, ...]] = []
        with stop.abandonable():
            days.extend(
                zip(*(run_policy(river, Bidder(name, self), reals, stop) for name in BIDDERS), strict=False)
            )
        self.converged &= len(days) == len(reals)
        if days:
            self.bidding.work.progress(f"Running the days from {real.calendar.first_day} with foresight")
            with stop.abandonable():
                return self._tables(river, real, dict(zip(BIDDERS, zip(*days, strict=True), strict=True)))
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

        def tables(steps: Sequence[Step]) -> dict[str, pd.DataFrame]:
            sold = rounded(np.concatenate([np.asarray(step.dispatch.sold_mw) for step in steps]))
            return {
                "days": ledger.table(steps)[DAY_COLUMNS].assign(
                    date=[day.calendar.first_day for day in reals]
                ),
                "schedule": schedule_table(river, times, whole_operation(steps)),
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
                self.strategy, today, water, trading.forecast(day), real.price
            )
            record = trading.bidding.dispatch(today, water, real, sold).arrays() | {"converged": converged}
            trading.bidding.work.stop.check()  # or its bids may have been cut short
            trading.journal.record(name, record)
        trading.converged &= bool(record["converged"])
        return Dispatch(**{name: array for name, array in record.items() if name != "converged"})
