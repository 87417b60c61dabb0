"""Curves from plans with foresight: the stress days, the solver's start, the curves' ends, and the ladder."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, Indices
from optimize.engine.lp.highs import Basis, HighsModel
from optimize.engine.workers import InProcess
from optimize.market.export import Orders, Spans, nearest_in
from optimize.market.orders import OrderBook, Volumes, on_curves
from optimize.models.parts.water_value import marginal_costs
from optimize.models.planning import NO_DECISION, Compiled
from optimize.models.problems.day_ahead import DayAheadModel

# In EUR/MWh. Each is far above the next: a broken limit, a reserve that is not held, a miss, and any price.
LIMIT_PRICE, MISS_PRICE = 1e6, 2e4
# How far a stress day's price swings, as a share of the cap or the floor. Wider swings waste water on peaks.
SWINGS = (0.05, 0.3, 0.9)
TILT = 1e-4  # of a flat day's price, so that equally good plans prefer the forecast's dear hours
STRESS_MULTIPLES = (0.1, 0.3, 0.6, 0.8, 1, 1.25, 1.6, 3, 10)  # of the forecast, on the days that are reported
SAME_MW = 1e-4

TAIL = 0.005  # of the sample at either end, which is too little to set a volume by
ROUND_PRICES = np.outer([1, 10, 100, 1000], [1, 1.5, 2, 3, 5, 7]).ravel()
COST_QUANTILES = (0.1, 0.5, 0.9)
NEARNESS = 4  # the power of a scenario's weight in a point, so that the nearest prices count most
LADDER_MULTIPLES = np.r_[0.02, np.geomspace(0.2, 8, 24)]


def with_stress_days(day: DayAheadModel, certain: Compiled, mean: Scenarios, mean_mw: Array) -> DayAheadModel:
    """The model with plans for days near the cap and the floor, unless a flat one reaches the offer limit.

    The mean scenario's own plan, `mean_mw`, joins both kinds, so that its fixed volumes stay allowed.
    """
    assert day.shapes is not None
    market, (sell_mw, buy_mw) = day.book.market, day.decided_limits()
    heights = np.repeat(_heights(day.shapes), [len(SWINGS)] + [1] * (len(day.shapes) - 1), axis=0)
    swings = np.resize(SWINGS, len(heights))[:, None]

    def planned(prices: Array) -> Array:
        return certain.optima(mean.mean_at(prices), InProcess()).power_mw

    def plans_mw(extreme: float, away: Array, limit_mw: Array) -> Array | None:
        flat_mw = planned(np.full((1, day.calendar.periods), float(extreme)))
        if np.abs(flat_mw.clip(-buy_mw, sell_mw) - limit_mw).max() < SAME_MW:
            return None
        shaped_mw = planned(extreme + abs(extreme) * swings * away)
        return np.vstack([mean_mw, np.unique(np.vstack([flat_mw, shaped_mw]).round(7), axis=0)])

    return replace(
        day,
        dear_mw=plans_mw(market.cap, heights - 1, sell_mw),
        cheap_mw=plans_mw(market.floor, heights, -buy_mw),
    )


def _heights(prices: Array) -> Array:
    """Each row from 0 at its lowest to 1 at its highest."""
    return (prices - prices.min(axis=1, keepdims=True)) / np.ptp(prices, axis=1, keepdims=True).clip(min=1e-9)


class WholeDays:
    """Plans the linear river for whole days at the mean inflow. What is sold is delivered if it can be."""

    def __init__(self, certain: Compiled, mean: Scenarios) -> None:
        self.certain, self.mean = certain, mean
        self._basis: Basis | None = None

    def flat(self, price: float) -> Scenarios:
        return self.mean.mean_at(price + TILT * max(abs(price), 10) * (_heights(self.mean.price) - 0.5))

    def plan(self, day: Scenarios, least_mw: Array, most_mw: Array) -> tuple[Array, Array]:
        """The best sales between these, and the power that is made for them."""
        program, data = self.certain.program, self.certain.problem.data(day)
        data |= {
            "imbalance_cost": np.full(day.price.shape, MISS_PRICE),
            "violation_price": np.full(1, LIMIT_PRICE),
        }
        stage = program.in_scenario(program.sample(data, day.probability).data[0], NO_DECISION)
        # The bounds replace the offer limits, which rounded orders may pass by a tick.
        stage = stage.without_rows("offer_limit", "buy_limit", "most_sold", "least_sold")
        stage = stage.with_bounds(curve=(least_mw[:, None], most_mw[:, None]))
        model = HighsModel(stage)
        model.start_from(self._basis)
        model.solve("a stress day")
        self._basis, values = model.basis(), stage.layout.unpack(model.point())
        return values["sold"], values["sold"] - values["short"] + values["surplus"]

    def table(self, orders: Orders) -> pd.DataFrame:
        """What the orders sell on flat days and on multiples of the forecast, and what cannot be delivered.

        Each row is the worse of two: with the blocks that are in the money, and with none.
        """
        market, forecast, hours = orders.book.market, self.mean.price, self.mean.calendar.step_hours
        levels = np.r_[market.floor, 0, np.abs(forecast).mean() * np.array(STRESS_MULTIPLES), market.cap]
        days = [("flat", np.full(forecast.shape, level)) for level in levels]
        days += [("forecast", multiple * forecast) for multiple in STRESS_MULTIPLES]
        rows, curves = [], replace(orders, blocks=0 * orders.blocks)
        for shape, price in days:
            day, found = self.mean.mean_at(price.clip(market.floor, market.cap)), []
            for sold_mw in np.unique(np.vstack([orders.sold(day.price), curves.sold(day.price)]), axis=0):
                short_mw = sold_mw - self.plan(day, sold_mw, sold_mw)[1]
                amounts_mw = np.abs(short_mw), sold_mw, short_mw.clip(min=0), (-short_mw).clip(min=0)
                found.append([round(hours * float(mw.sum()), 3) + 0.0 for mw in amounts_mw])
            rows.append([shape, day.price.mean().round(2), *max(found)])
        columns = ["shape", "mean_price", "imbalance_mwh", "sold_mwh", "short_mwh", "surplus_mwh"]
        return pd.DataFrame(rows, columns=columns)


@dataclass(frozen=True, eq=False)
class SampledCurves:
    """Curves at prices that all periods share, which are fine enough for their ends.

    Each is as planned between its `first` and `last` points, which enclose the period's sampled prices.
    """

    book: OrderBook
    orders: Volumes
    first: Indices
    last: Indices

    @classmethod
    def of(cls, day: DayAheadModel, orders: Volumes, sample: Scenarios) -> Self:
        book = day.book
        prices = np.unique(np.r_[book.market.on_price_ticks(_tail_prices(day)), book.curve_prices.ravel()])
        shared = np.tile(prices, (day.calendar.periods, 1))
        curve = on_curves(book.curve_prices, orders.curve, shared.T).T
        low, high = sample.price_quantiles([TAIL, 1 - TAIL])
        first, last = np.searchsorted(prices, low, side="right") - 1, np.searchsorted(prices, high)
        return cls(replace(book, curve_prices=shared), Volumes(curve, orders.blocks), first, last)

    def span_mw(self) -> tuple[Array, Array]:
        """By period, the least and the most that is sold at sampled prices, whichever blocks are accepted."""
        selling, buying = self.book.block_totals(self.orders.blocks)
        curve, periods = self.orders.curve, np.arange(len(self.first))
        return curve[periods, self.first] - buying, curve[periods, self.last] + selling

    def with_ends(self, days: WholeDays, least_mw: Array, most_mw: Array) -> Volumes:
        """The orders, within these limits, with their other points planned for whole days.

        From the floor up, each price has the best plan for a day that is flat at it. That plan sells no less
        than the one before, and keeps the sampled points. So the ends are stress days of the least weight.
        """
        book, blocks, periods = self.book, self.orders.blocks, np.arange(len(self.first))
        selling, buying = book.block_totals(blocks)
        highest = most_mw - selling
        lowest, prices = np.minimum(least_mw + buying, highest), book.curve_prices[0]
        planned = self.orders.curve.clip(lowest[:, None], highest[:, None])
        # No more is sold below zero than the river is ever forced to make.
        planned = np.where(prices < 0, planned.clip(max=max(lowest.max(), 0)), planned)
        curve, before = planned.copy(), lowest
        for point, price in enumerate(prices):
            below, above = point < self.first, point > self.last
            least = np.where(below | above, before, planned[:, point])
            most = np.select([below, above], [planned[periods, self.first], highest], planned[:, point])
            curve[:, point] = least
            if (most - least).max() > SAME_MW:
                accepted_mw = (book.accepted(np.full((1, len(periods)), price))[0] * blocks) @ book.coverage()
                sold_mw, _ = days.plan(days.flat(price), least + accepted_mw, most + accepted_mw)
                curve[:, point] = (sold_mw - accepted_mw).clip(least, most)
            before = curve[:, point]
        return Volumes(curve, blocks)


def _tail_prices(day: DayAheadModel) -> Array:
    """Round prices, and a close pair around zero and around the usual marginal costs of plants and pumps."""
    market, ways, usual = day.book.market, day.river.waterways, np.zeros(0)
    costs = marginal_costs(day.river, day.water_value)
    for kind, fee in (("plant", market.fee), ("pump", -market.fee)):
        if chosen := [way for way in costs if ways[way].kind == kind]:
            power_mw = np.abs(
                np.concatenate([np.multiply(ways[way].widths_m3s, ways[way].mw_per_m3s) for way in chosen])
            )
            prices = fee + np.concatenate([costs[way] for way in chosen])
            quantiles = np.quantile(prices, COST_QUANTILES, weights=power_mw, method="inverted_cdf")
            usual = np.r_[usual, quantiles.clip(min=0)]
    rounds = np.r_[ROUND_PRICES, -ROUND_PRICES[::2]] if day.river.pumps else ROUND_PRICES
    return np.r_[-market.price_tick, 0, usual - market.price_tick, usual + market.price_tick, rounds]


def fitted_curves(book: OrderBook, scenarios: Scenarios, power_mw: Array) -> Array:
    """[period, point]: the median power near each price, made to rise by isotonic regression."""
    weights, curves = book.clear(scenarios.price)["curve_weight"], []
    for period, prices in enumerate(book.curve_prices):
        near = scenarios.probability[:, None] * weights[:, period] ** NEARNESS
        seen = np.flatnonzero(near.sum(axis=0) > 0)
        medians = [
            np.quantile(power_mw[:, period], 0.5, weights=near[:, point], method="inverted_cdf")
            for point in seen
        ]
        rising = isotonic_regression(medians, weights=near.sum(axis=0)[seen]).x
        curves.append(np.interp(prices, prices[seen], rising))
    return np.array(curves)


@dataclass(frozen=True, eq=False)
class Ladder:
    """The planner's ladder: the usual way to bid, and the yardstick for ours.

    Each period's curve is linear between its points, flat beyond them, and sells nothing at a price of zero.
    There and below, it buys what it does at its lowest multiple. It leaves room for any reserves.
    Like our orders, it lies on the market's ticks, and steps over what is out of the machines' `reach`.
    """

    prices: Array  # [period, point]
    volume_mw: Array
    reach: list[Spans] | None

    @classmethod
    def for_forecast(cls, certain: Compiled, mean: Scenarios) -> Self:
        """Solve each multiple of the mean price as if it were certain, and sort each period's volumes."""
        day = certain.problem
        assert isinstance(day, DayAheadModel)
        market = day.book.market

        def volumes(forecast: Array) -> Array:
            cases = mean.mean_at((LADDER_MULTIPLES[:, None] * forecast).clip(market.floor, market.cap))
            return np.sort(certain.optima(cases, InProcess()).power_mw.T, axis=1)

        # No multiple of a negative forecast is above zero, so such a period takes the forecast's magnitude.
        magnitude = np.abs(mean.price).clip(min=market.price_tick)
        prices, volume_mw = magnitude.T * LADDER_MULTIPLES, volumes(mean.price)
        if (negative := mean.price[0] <= 0).any():
            volume_mw[negative] = volumes(magnitude)[negative]
        prices = market.price_tick * np.round(prices / market.price_tick).clip(min=1)
        zero = np.zeros((mean.calendar.periods, 1))
        sell_mw, buy_mw = day.decided_limits()
        volume_mw = np.hstack([volume_mw[:, :1].clip(max=0), volume_mw])
        volume_mw = market.on_volume_ticks(volume_mw).clip(-buy_mw[:, None], sell_mw[:, None])
        return cls(np.hstack([zero, prices]), volume_mw, day.reach())

    def sold(self, price: Array) -> Array:
        sold_mw = on_curves(self.prices, self.volume_mw, price)
        for period, spans in enumerate(self.reach or ()):
            sold_mw[:, period] = nearest_in(np.array(spans), sold_mw[:, period])
        return sold_mw
