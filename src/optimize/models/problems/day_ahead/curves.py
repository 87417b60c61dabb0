"""Curves from plans with foresight: the solver's start, the unsampled ends, and the planner's ladder."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression

from forecast.series import Scenarios
from hydroplan_base import Array, Indices
from optimize.engine import InProcess
from optimize.market import OrderBook, Spans, Volumes, nearest_in, on_curves
from optimize.models.compiled import Compiled
from optimize.models.parts import marginal_costs
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.models.problems.day_ahead.stress import SAME_MW, WholeDays

TAIL = 0.005  # of the sample at either end, which is too little to set a volume by
ROUND_PRICES = np.outer([1, 10, 100, 1000], [1, 1.5, 2, 3, 5, 7]).ravel()
COST_QUANTILES = (0.1, 0.5, 0.9)
NEARNESS = 4  # the power of a scenario's weight in a point, so that the nearest prices count most
MULTIPLES = np.r_[0.02, np.geomspace(0.2, 8, 24)]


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
        low, high = np.quantile(
            sample.price, [TAIL, 1 - TAIL], axis=0, weights=sample.probability, method="inverted_cdf"
        )
        first, last = np.searchsorted(prices, low, side="right") - 1, np.searchsorted(prices, high)
        return cls(replace(book, curve_prices=shared), Volumes(curve, orders.blocks), first, last)

    def span_mw(self) -> tuple[Array, Array]:
        """By period, the least and the most that is sold at sampled prices, whichever blocks are accepted."""
        periods, (selling, buying) = np.arange(len(self.first)), self.book.block_totals(self.orders.blocks)
        return self.orders.curve[periods, self.first] - buying, self.orders.curve[
            periods, self.last
        ] + selling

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
            usual = np.r_[
                usual,
                np.quantile(prices, COST_QUANTILES, weights=power_mw, method="inverted_cdf").clip(min=0),
            ]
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
            cases = mean.mean_at((MULTIPLES[:, None] * forecast).clip(market.floor, market.cap))
            return np.sort(certain.optima(cases, InProcess()).power_mw.T, axis=1)

        # No multiple of a negative forecast is above zero, so such a period takes the forecast's magnitude.
        magnitude = np.abs(mean.price).clip(min=market.price_tick)
        prices, volume_mw = magnitude.T * MULTIPLES, volumes(mean.price)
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
