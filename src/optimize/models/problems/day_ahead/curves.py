"""Curves from plans with foresight: the solver's start, the unsampled tails, and the planner's ladder."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from forecast.series import HOUR, Scenarios
from hydroplan_base import Array, Mask
from optimize.engine import InProcess, Workers
from optimize.market import Market, OrderBook, Volumes, on_curves
from optimize.models.compiled import Compiled
from optimize.models.parts import marginal_costs
from optimize.models.problems.day_ahead.model import DayAheadModel

TAIL = 0.005  # of the sample at either end, which is too little to set a volume by
ROUND_PRICES = np.outer([1, 10, 100, 1000], [1, 1.5, 2, 3, 5, 7]).ravel()
COST_QUANTILES = (0.1, 0.5, 0.9)
NEARNESS = 4  # the power of a scenario's weight in a point, so that the nearest prices count most
SAME_MW = 1e-4
MULTIPLES = np.r_[0.02, np.geomspace(0.2, 8, 24)]


def with_tails(
    day: DayAheadModel, orders: Volumes, certain: Compiled, sample: Scenarios, workers: Workers
) -> tuple[OrderBook, Array]:
    """A book whose periods share their prices, and the curves at those, [period, point].

    Beyond a period's sampled prices, its curve offers what the river would produce if that period alone
    had the price. So it is full in a spike. Below zero, it offers only what the river is forced to produce,
    and bids for what the pumps can use.
    """
    book, market, periods = day.book, day.book.market, day.calendar.periods
    added = np.r_[market.floor, market.on_price_ticks(_tail_prices(day))]
    prices = np.unique(np.r_[added, book.curve_prices.ravel()])
    shared = np.tile(prices, (periods, 1))
    curve = on_curves(book.curve_prices, orders.curve, shared.T).T
    low, high = np.quantile(
        sample.price, [TAIL, 1 - TAIL], axis=0, weights=sample.probability, method="inverted_cdf"
    )
    # The points on either side of a sampled price stay, so that it sells as planned.
    first, last = np.searchsorted(prices, low, side="right") - 1, np.searchsorted(prices, high)
    below, above = shared < prices[first, None], shared > prices[last, None]
    tried = np.r_[added, market.cap]
    alone = _power_alone(certain, sample, tried, np.c_[prices[first], prices[last]], workers)
    forced, power = alone[:, :1], on_curves(np.tile(tried, (periods, 1)), alone, shared.T).T
    rows = np.arange(periods)
    # Sell blocks are accepted at a high price, and buy blocks at a low one.
    selling, buying = (total[:, None] for total in book.block_totals(orders.blocks))
    curve = np.where(above, np.maximum(curve[rows, last, None], power - selling), curve)
    curve = np.where(below, np.minimum(curve[rows, first, None], power + buying), curve)
    if day.terms is not None:  # the offer limit knows nothing of them
        curve = np.minimum(curve, alone[:, -1:] - selling)
    # A day of negative prices can force more than one period does, since the reservoirs fill up.
    all_day = certain.optima(sample.mean_at(np.full((1, periods), market.floor)), workers).power_mw.max()
    curve = np.where(prices < 0, np.minimum(curve, np.where(below, 0, max(all_day, 0))), curve)
    # What the buy blocks take, the curve need not buy.
    least = (
        np.minimum(forced + buying, forced.clip(min=0)) if market.floor < 0 else (forced + buying).clip(max=0)
    )
    return replace(book, curve_prices=shared), np.maximum(curve, least)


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


def _power_alone(
    certain: Compiled, sample: Scenarios, prices: Array, sampled: Array, workers: Workers
) -> Array:
    """[period, price]: a period's power when it has that price, and the others the expected one.

    Power rises with the price, so bisection spares the prices between two that give the same. Those within
    a period's `sampled` range, [period, lowest or highest], are not needed and get a lower price's power.
    Between its own ends, a quarter follows the last of its hour.
    """
    periods, expected = sample.calendar.periods, sample.mean().price
    hours = pd.factorize(sample.calendar.times.tz_convert("UTC").floor(HOUR))[0]
    leader = np.searchsorted(hours, hours, side="right") - 1
    tails = {t: (sampled[leader == t, 0].max(), sampled[leader == t, 1].min()) for t in set(leader.tolist())}
    power_mw = np.full((periods, len(prices)), np.nan)
    asked = [(t, point) for t in range(periods) for point in (0, len(prices) - 1)]
    while asked:
        period, point = np.array(asked).T
        changed: Mask = np.eye(periods, dtype=bool)[period]
        cases = sample.mean_at(np.where(changed, prices[point, None], expected))
        power_mw[period, point] = certain.optima(cases, workers).power_mw[changed]
        asked = [
            (t, (low + high) // 2)
            for t, (lowest, highest) in tails.items()
            for low, high in pairwise(np.flatnonzero(~np.isnan(power_mw[t])).tolist())
            if high - low > 1 and power_mw[t, high] - power_mw[t, low] > SAME_MW
            if prices[low] < lowest or highest < prices[high]
        ]
    rise = np.fmax.accumulate(power_mw[leader], axis=1) - power_mw[leader, :1]
    share = np.where(rise[:, -1:] > SAME_MW, rise / rise[:, -1:].clip(min=SAME_MW), prices > 0)
    return power_mw[:, :1] + share * (power_mw[:, -1:] - power_mw[:, :1]).clip(min=0)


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
    """

    prices: Array  # [period, point]
    volume_mw: Array

    @classmethod
    def for_forecast(cls, certain: Compiled, mean: Scenarios, market: Market) -> Self:
        """Solve each multiple of the mean price as if it were certain, and sort each period's volumes."""
        assert isinstance(certain.problem, DayAheadModel)

        def volumes(forecast: Array) -> Array:
            cases = mean.mean_at((MULTIPLES[:, None] * forecast).clip(market.floor, market.cap))
            return np.sort(certain.optima(cases, InProcess()).power_mw.T, axis=1)

        # No multiple of a negative forecast is above zero, so such a period takes the forecast's magnitude.
        magnitude = np.abs(mean.price).clip(min=market.price_tick)
        prices, volume_mw = magnitude.T * MULTIPLES, volumes(mean.price)
        if (negative := mean.price[0] <= 0).any():
            volume_mw[negative] = volumes(magnitude)[negative]
        zero = np.zeros((mean.calendar.periods, 1))
        sell_mw, buy_mw = certain.problem.decided_limits()
        volume_mw = np.hstack([volume_mw[:, :1].clip(max=0), volume_mw])
        return cls(np.hstack([zero, prices]), volume_mw.clip(-buy_mw[:, None], sell_mw[:, None]))

    def sold(self, price: Array) -> Array:
        return on_curves(self.prices, self.volume_mw, price)
