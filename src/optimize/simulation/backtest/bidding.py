"""One strategy's day: its offers and orders, their clearing, and the dispatch that follows."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from forecast.series import HOUR, Scenarios
from hydroplan_base import Array
from optimize.engine import Risk, Solver, Work
from optimize.journal import Record
from optimize.market import Market, OrderBook, Orders, Position, ReserveResults
from optimize.measures.study import Study
from optimize.measures.submission import submission
from optimize.models.compiled import Compiled
from optimize.models.parts import Reserves, WaterValue
from optimize.models.planning import PlanInputs
from optimize.models.problems.day_ahead.curves import Ladder
from optimize.models.problems.day_ahead.model import DayAheadModel, across_prices
from optimize.models.problems.day_ahead.settings import DayAhead
from optimize.models.problems.reserves.pricing import Pricing
from optimize.models.problems.reserves.settings import Offering
from optimize.models.readout import Dispatch
from optimize.models.reserve_room import LeastPower
from optimize.planning.dispatch import dispatch
from optimize.planning.problem import at_the_price
from optimize.planning.search import linearisation_for
from optimize.planning.settings import BRIEF
from optimize.reserve_products import PRODUCT_NAMES
from optimize.simulation.backtest.result import STOCHASTIC, WITH_RESERVES
from optimize.simulation.backtest.rule import sold_by_rule
from optimize.simulation.following import followed
from optimize.watercourse import River, RiverState


class AtNoon(NamedTuple):
    """All that a bidder knows on the eve of a day. `river` is the state that it expects at midnight."""

    river: River
    water: WaterValue
    forecast: Scenarios


class Day(NamedTuple):
    """A day as it came. `expected` has its cleared prices, and the inflows as forecast at midnight."""

    real: Scenarios
    expected: Scenarios
    reserves: ReserveResults | None


class Traded(NamedTuple):
    """The plan for the expected inflows, and the same as it was followed under the real ones."""

    planned: Dispatch
    followed: Dispatch
    converged: bool  # whether the orders reached the solver's gap

    def as_record(self) -> Record:
        record: Record = {"converged": self.converged, "reserve_sales": self.followed.reserve_sales}
        for kind in ("planned", "followed"):
            record |= {f"{kind}.{name}": array for name, array in getattr(self, kind).arrays().items()}
        return record

    @classmethod
    def from_record(cls, record: Record) -> Self:
        def recalled(kind: str) -> Dispatch:
            arrays = {name.removeprefix(kind): record[name] for name in record if name.startswith(kind)}
            return Dispatch(**arrays, reserve_sales=float(record["reserve_sales"]))

        return cls(recalled("planned."), recalled("followed."), bool(record["converged"]))


@dataclass(frozen=True, eq=False)
class Bidding:
    """The ways to bid, with what stays the same from day to day."""

    market: Market
    settings: DayAhead
    solver: Solver
    risk: Risk
    work: Work
    offering: Offering | None = None
    deliver: bool = True

    def trade(self, strategy: str, noon: AtNoon, today: River, day: Day) -> Traded:
        """Bid on what is known at noon, and dispatch the river from its true state at midnight."""
        reserves, income_eur = None, 0.0
        if strategy == WITH_RESERVES:
            assert day.reserves is not None
            reserves, income_eur = self._sold_reserves(noon, day.reserves)
        sold_mw, converged = self.sold_mw(strategy, noon, reserves, day.real.price)
        plan = replace(
            self.dispatch(today, noon.water, day.expected, sold_mw, reserves), reserve_sales=income_eur
        )
        as_expected = np.allclose(today.inflow(day.expected), today.inflow(day.real), rtol=0, atol=1e-9)
        return Traded(plan, plan if as_expected else followed(plan, today, day.real), converged)

    def sold_mw(
        self, strategy: str, noon: AtNoon, reserves: Reserves | None, price: Array
    ) -> tuple[Array, bool]:
        """What a strategy's orders sell at the real `price`, and whether they reached the solver's gap."""
        if strategy in STOCHASTIC:
            orders, converged = self._stochastic_orders(noon, reserves)
            return orders.sold(price)[0], converged
        mean = noon.forecast.mean()
        if strategy == "rule":
            return sold_by_rule(noon.river, self.market, noon.water, mean, price[0]), True
        problem = self._linearised(noon)
        certain = Compiled.from_problem(problem, mean, foresight=True)
        if strategy == "ladder":
            ladder = Ladder.for_forecast(certain, mean)
            return self.market.on_volume_ticks(ladder.sold(price)[0]), True
        book = OrderBook.at_levels(mean.calendar, self.market, np.zeros((mean.calendar.periods, 0)))
        flat = book.flat_orders(certain.alone(mean)[1]["curve"])
        return Orders.on_ticks(book, flat, problem.decided_limits(), mean, problem.reach()).sold(price)[
            0
        ], True

    def dispatch(
        self,
        river: River,
        water: WaterValue,
        path: Scenarios,
        sold_mw: Array | None,
        reserves: Reserves | None = None,
    ) -> Dispatch:
        """The best way to meet these sales on a path. With None, the sales too are chosen knowing it."""
        market, deliver, calendar = self.market, self.deliver, path.calendar
        if sold_mw is None:  # as if nothing were sold, and imbalance cost just the fee on a sale
            market, deliver = (
                market.changed(imbalance_fee=market.fee, peak_penalty=0, offpeak_penalty=0, least_penalty=0),
                False,
            )
        sales_mw = np.zeros(calendar.periods) if sold_mw is None else sold_mw
        position = Position.by_period(calendar, sales_mw, reserves.mw if reserves else None)
        plan = dispatch(
            river, RiverState.of(river), position, path, water, market, BRIEF, deliver=deliver
        ).plan
        if sold_mw is None:
            return replace(plan.dispatch, sold_mw=plan.operation.power_mw.sum(axis=0))
        return plan.dispatch

    def _sold_reserves(self, noon: AtNoon, results: ReserveResults) -> tuple[Reserves | None, float]:
        """Offer the products that have a market, and clear the offers. Returns their income too."""
        day, offering = noon.forecast.calendar, self.offering
        # Reserves are sold by the hour, and pricing them on its means is much faster.
        quarters = HOUR // day.step
        forecast = noon.forecast.on(replace(day, step=HOUR, periods=day.periods // quarters))
        hourly = self._linearised(noon._replace(forecast=forecast))
        assert offering is not None
        wanted_mw = offering.wanted_mw(noon.river, "offers") * np.isin(PRODUCT_NAMES, results.price.columns)
        few = across_prices(forecast, offering.pricing_scenarios)[1]
        offers = Pricing(hourly, few, False, self.work).offers(wanted_mw, offering.steps, forecast)
        sold_mw, income_eur = results.cleared(offers)
        return LeastPower(noon.river, day).reserves(sold_mw.repeat(quarters, axis=1)), income_eur

    def _stochastic_orders(self, noon: AtNoon, reserves: Reserves | None) -> tuple[Orders, bool]:
        (river, water, forecast), stop = noon, self.work.stop

        def report(step: str) -> None:
            self.work.progress(f"{forecast.calendar.first_day}: {step}")

        mean = forecast.mean()
        inputs = PlanInputs(
            river, self.market, water, forecast, None, linearisation_for(river, water, mean), reserves
        )
        study = Study(self.settings.build(inputs), mean, self.risk)
        with study.on(forecast, self.work.workers) as instance:
            solution = instance.solve(
                self.solver, instance.improved(study.ev_decision).decision, stop, report
            )
            stop.check()  # a day that was cut short is not kept
            sent = submission(instance, solution.decision, stop, report)
        assert sent is not None
        return sent.orders, solution.converged

    def _linearised(self, noon: AtNoon) -> DayAheadModel:
        """The day under certainty, at the heads of a plan for the mean forecast."""
        river, water, mean = noon.river, noon.water, noon.forecast.mean()
        day = at_the_price(river, water, mean, self.market).day
        return replace(day, linear=linearisation_for(river, water, mean))
