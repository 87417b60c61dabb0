"""Tomorrow's orders, placed before the price and the inflow are known."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pyomo.environ import Block, Expression

from forecast.base import Array
from forecast.calendar import HOUR, Calendar
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from optimize.engine.problem import Data
from optimize.engine.program import Tuning, evenly
from optimize.engine.workers import InProcess
from optimize.market import Market
from optimize.models.blocks import with_all_blocks, with_few_blocks
from optimize.models.compiled import Compiled
from optimize.models.levels import LevelRule, auto_levels, price_levels
from optimize.models.limits import available_mw
from optimize.models.orders import OrderBook, add_offer_limits, add_orders, add_settlement
from optimize.models.planning import Decision, PlanningProblem, ProblemSettings
from optimize.models.river_model import Availability, add_river, river_data
from optimize.models.water_value import WaterValue
from optimize.rivers.river import River

LONGEST_DAY_HOURS = 25
LEVEL_PRICES = 6144  # scenarios × periods that are solved with foresight to place the levels


@dataclass(frozen=True, eq=False)
class DayAhead(PlanningProblem):
    """`running` has the plants whose stop is already decided: 0 in its periods, and else 1."""

    name: ClassVar[str] = "day_ahead"
    # The search begins at fitted curves, so short steps and many cuts halve its passes.
    tuning: ClassVar[Tuning] = Tuning(cut_groups=256, first_radius=0.02)

    book: OrderBook
    water_value: WaterValue
    running: Availability = field(default_factory=dict, kw_only=True)

    def add_first_stage(self, first: Block) -> None:
        add_orders(first, self.book, max(self.offer_limit_mw({})))
        add_offer_limits(first, self.book, self.offer_limit_mw(self.availability(first)))
        first.profit = Expression(expr=0)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """profit = revenue + W(end) − W(start) − the cost of broken limits."""
        add_river(second, self.river, self.calendar, data, self.availability(first))
        add_settlement(second, first, self.book, data)
        self.water_value.add_to(second, self.river)
        second.profit = Expression(expr=second.revenue + second.water_gain - second.violation_cost)

    def availability(self, first: Block) -> Availability:
        return self.running

    def offer_limit_mw(self, availability: Availability) -> list[Any]:
        """By period: the most that the curve and the blocks may offer together."""
        periods, multiple = range(self.calendar.periods), self.book.market.offer_limit
        if multiple != "available":
            return [multiple * self.river.capacity_mw for _ in periods]
        plants = available_mw(self.river, self.calendar).tolist()
        return [
            sum(mw[t] * availability[p][t] if p in availability else mw[t] for p, mw in enumerate(plants))
            for t in periods
        ]

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        price = scenarios.price
        return {
            "price": price,
            "imbalance_cost": self.book.market.imbalance_cost(price, self.calendar),
            **self.book.clear(price),
            "other_sales_mw": np.zeros_like(price),  # by which bids from outside the book are tried
            **river_data(self.river, scenarios, self.water_value.highest_eur_mwh(self.river)),
        }

    def under_certainty(self) -> Self:
        return replace(self, book=OrderBook.at_any_price(self.calendar, self.book.market))

    def bidding_alone(self, decision: Decision) -> "DayAhead":
        """The problem that remains when all but the orders is as in this decision."""
        return self

    def adopt(self, certain: Decision) -> Decision:
        return self.book.flat_orders(certain["curve"])

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        return self.book.tables(decision)


class BiddingSettings(ProblemSettings):
    bids: ClassVar[bool] = True

    levels: LevelRule | tuple[float, ...]

    def check(self, river: River, calendar: Calendar) -> None:
        if calendar.step > HOUR or calendar.hours > LONGEST_DAY_HOURS:
            raise InputError(
                f"problem={self.name} plans one market day in hours or quarters, but the scenarios cover "
                f"{calendar.hours:g} hours in steps of {calendar.step_hours:g} h. Use days=1 with step=1h or "
                "step=15min, or a scenario file of one day."
            )

    def curves(self, river: River, market: Market, water_value: WaterValue, pilot: Scenarios) -> OrderBook:
        market.check_prices(pilot)
        calendar = pilot.calendar
        if self.levels != "auto":
            return OrderBook.at_levels(calendar, market, price_levels(self.levels, pilot, market))
        count = LEVEL_PRICES // calendar.periods
        few = (
            pilot
            if len(pilot) <= count
            else pilot.take(evenly(pilot.probability, count, pilot.price.mean(axis=1)))
        )
        certain = DayAhead(river, calendar, OrderBook.at_any_price(calendar, market), water_value)
        power_mw = Compiled.of(certain, few, foresight=True).optima(few, InProcess()).power_mw
        levels = auto_levels(few, power_mw, market)
        return OrderBook.at_levels(calendar, market, np.tile(levels, (calendar.periods, 1)))


class DayAheadSettings(BiddingSettings):
    name: Literal["day_ahead"]
    blocks: bool

    def build(self, river: River, market: Market, water_value: WaterValue, pilot: Scenarios) -> DayAhead:
        book = self.curves(river, market, water_value, pilot)
        if self.blocks:
            book = with_few_blocks(book, pilot) if self.levels == "auto" else with_all_blocks(book)
        return DayAhead(river, pilot.calendar, book, water_value)
