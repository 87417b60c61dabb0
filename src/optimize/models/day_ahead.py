"""Tomorrow's orders, placed before the price and the inflow are known."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import pandas as pd
from pyomo.environ import Block, Expression

from forecast.base import Array
from forecast.calendar import HOUR, Calendar
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from optimize.engine.problem import Data
from optimize.market import Market
from optimize.models.levels import LevelRule, price_levels
from optimize.models.orders import OrderBook, add_orders, add_settlement
from optimize.models.planning import Decision, PlanningProblem, ProblemSettings
from optimize.models.river_model import Availability, add_river, river_data
from optimize.models.water_value import WaterValue
from optimize.rivers.river import River

LONGEST_DAY_HOURS = 25


@dataclass(frozen=True, eq=False)
class DayAhead(PlanningProblem):
    name: ClassVar[str] = "day_ahead"

    book: OrderBook
    water_value: WaterValue

    def add_first_stage(self, first: Block) -> None:
        add_orders(first, self.book, self.river.capacity_mw)
        first.profit = Expression(expr=0)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """profit = revenue + W(end) − W(start) − the cost of broken limits."""
        add_river(second, self.river, self.calendar, data, self.availability(first))
        add_settlement(second, first, self.book, data)
        self.water_value.add_to(second, self.river)
        second.profit = Expression(expr=second.revenue + second.water_gain - second.violation_cost)

    def availability(self, first: Block) -> Availability:
        return {}

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        price = scenarios.price
        return {
            "price": price,
            "imbalance_cost": self.book.market.imbalance_cost(price, self.calendar),
            **self.book.clear(price),
            **river_data(self.river, scenarios, self.water_value.highest_eur_mwh(self.river)),
        }

    def under_certainty(self) -> Self:
        return replace(self, book=OrderBook.at_any_price(self.calendar, self.book.market))

    def adopt(self, certain: Decision) -> Decision:
        return self.book.flat_orders(certain["curve"])

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        return self.book.tables(decision)


class BiddingSettings(ProblemSettings):
    levels: LevelRule | tuple[float, ...]

    def check(self, river: River, calendar: Calendar) -> None:
        if calendar.step > HOUR or calendar.hours > LONGEST_DAY_HOURS:
            raise InputError(
                f"problem={self.name} plans one market day in hours or quarters, but the scenarios cover "
                f"{calendar.hours:g} hours in steps of {calendar.step_hours:g} h. Use days=1 with step=1h or "
                "step=15min, or a scenario file of one day."
            )

    def order_book(self, market: Market, pilot: Scenarios, blocks: bool) -> OrderBook:
        market.check_prices(pilot)
        return OrderBook.at_levels(pilot.calendar, market, price_levels(self.levels, pilot, market), blocks)


class DayAheadSettings(BiddingSettings):
    name: Literal["day_ahead"]
    blocks: bool

    def build(self, river: River, market: Market, water_value: WaterValue, pilot: Scenarios) -> DayAhead:
        return DayAhead(river, pilot.calendar, self.order_book(market, pilot, self.blocks), water_value)
