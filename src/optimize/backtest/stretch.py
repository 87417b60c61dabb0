"""Days in a row, over which each strategy keeps its own reservoirs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from forecast.base import rounded
from forecast.calendar import Calendar
from forecast.control import Progress
from forecast.scenarios import Scenarios
from optimize.backtest.accounts import Books
from optimize.backtest.trading import BIDDERS, PERFECT, Desk, Operation
from optimize.journal import Journal, Step
from optimize.models.river_model import river_data
from optimize.models.water_value import WaterValue, water_value_of
from optimize.rivers.carried import CarriedRiver
from optimize.rivers.river import River


class TradedDay(NamedTuple):
    operations: dict[str, Operation]
    water: WaterValue
    converged: bool

    @classmethod
    def of(cls, step: Step) -> Self:
        operations = {
            name: {key.partition(".")[2]: step[key] for key in step if key.startswith(f"{name}.")}
            for name in BIDDERS
        }
        return cls(operations, water_value_of(step), bool(step["converged"]))

    def as_step(self) -> Step:
        arrays = {f"{name}.{key}": own[key] for name, own in self.operations.items() for key in own}
        return arrays | vars(self.water) | {"converged": self.converged}


@dataclass(frozen=True, eq=False)
class Stretch:
    """`forecast` and `value_water` may use only what was known before the day that they are given."""

    desk: Desk
    river: River
    real: Scenarios
    forecast: Callable[[Calendar], Scenarios]
    value_water: Callable[[River, Calendar], tuple[WaterValue, bool]]
    revalue_days: int

    @property
    def days(self) -> list[Scenarios]:
        return [self.real.on(day) for day in self.real.calendar.days()]

    def trade(self, journal: Journal, progress: Progress) -> list[TradedDay]:
        """All the days, or those finished before a stop. The bidders share one water value."""
        traded: list[TradedDay] = []
        with self.desk.stop.abandonable():
            self._trade_into(traded, journal, progress)
        return traded

    def _trade_into(self, traded: list[TradedDay], journal: Journal, progress: Progress) -> None:
        rivers = dict.fromkeys(BIDDERS, CarriedRiver.of(self.river, self.real.calendar.step_hours))
        for number, real in enumerate(self.days):
            day = str(real.calendar.first_day)
            if step := journal.recall(day):
                today = TradedDay.of(step)
            else:
                if self.desk.stop.due:
                    break
                water, tight = (
                    (traded[-1].water, True)
                    if number % self.revalue_days
                    else self.value_water(rivers["stochastic"], real.calendar)
                )
                self.desk.stop.check()
                forecast = self.forecast(real.calendar)
                operations, converged = self.desk.trade(dict(rivers), water, forecast, real, progress)
                if self.desk.stop.due:  # its bids were cut short
                    break
                today = TradedDay(operations, water, converged and tight)
                journal.record(day, today.as_step())
            traded.append(today)
            rivers = {name: river.after(today.operations[name]) for name, river in rivers.items()}

    def tables(self, traded: Sequence[TradedDay]) -> dict[str, pd.DataFrame]:
        """`days`, `schedule` and `trades`, with all stocks at the last water value."""
        days, water = self.days[: len(traded)], traded[-1].water
        edges = np.cumsum([0, *(day.calendar.periods for day in days)]).tolist()
        real = self.real.on(Calendar(self.real.calendar.start, self.real.calendar.step, edges[-1]))
        best = self.desk.with_foresight(self.river, water, real)
        operations = {name: [day.operations[name] for day in traded] for name in BIDDERS}
        operations[PERFECT] = [
            {key: values[..., a:b] for key, values in best.items()} for a, b in pairwise(edges)
        ]
        price = river_data(self.river, real, water.highest_eur_mwh(self.river))["violation_price"].item()
        books = Books(self.river, self.desk.market, water, price)

        def trades(own: list[Operation]) -> pd.DataFrame:
            sold = rounded(np.concatenate([operation["sold_mw"] for operation in own]))
            return pd.DataFrame({"time": real.calendar.times, "price": real.price[0], "sold_mw": sold})

        makers: dict[str, Callable[[list[Operation]], pd.DataFrame]] = {
            "days": lambda own: books.days(days, own),
            "schedule": lambda own: books.schedule(real, own),
            "trades": trades,
        }
        return {
            table: pd.concat(
                {name: make(own) for name, own in operations.items()}, names=["strategy"]
            ).reset_index(0)
            for table, make in makers.items()
        }
