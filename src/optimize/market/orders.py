"""The orders that may be placed, and how the market clears them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from forecast.series import Calendar
from hydroplan_base import Array, Indices, Mask
from optimize.market.rules import DatedMarket, Market

_TIE = 1e-9  # EUR/MWh: a mean that equals a block's price reaches it, whatever the rounding
_DECIMALS = 6


class Volumes(NamedTuple):
    """The volumes of a book's orders, in MW. Purchases are negative."""

    curve: Array  # [period, point]
    blocks: Array


class OfferLimits(NamedTuple):
    """By period, the most that a curve and the blocks may sell together, and the most that they may buy.

    The latter is negative where reserves make them sell at any price.
    """

    sell_mw: Any
    buy_mw: Any


@dataclass(frozen=True, eq=False)
class OrderBook:
    """The prices of all possible orders, whose volumes are the first stage.

    A curve with a single point is a price-independent order.
    """

    calendar: Calendar
    market: DatedMarket
    curve_prices: Array  # [period, point]
    block_runs: Indices  # [block, 2]: its first period, and the one after its last
    block_prices: Array
    block_buys: Mask  # whether each block buys, at or below its price

    @classmethod
    def at_levels(cls, calendar: Calendar, market: Market, levels: Array) -> Self:
        """Curves through the floor, each of the levels, [period, level], and the cap."""
        ends, market = np.ones((calendar.periods, 1)), market.on(calendar.last_day)
        curve_prices = np.hstack([market.floor * ends, levels, market.cap * ends])
        return cls(
            calendar, market, curve_prices, np.zeros((0, 2), dtype=int), np.zeros(0), np.zeros(0, dtype=bool)
        )

    @classmethod
    def at_any_price(cls, calendar: Calendar, market: Market) -> Self:
        """Price-independent orders alone."""
        market = market.on(calendar.last_day)
        floors = np.full((calendar.periods, 1), market.floor)
        return cls(
            calendar, market, floors, np.zeros((0, 2), dtype=int), np.zeros(0), np.zeros(0, dtype=bool)
        )

    def flat_orders(self, volume_mw: Array) -> Volumes:
        """The orders that sell these volumes, [period, 1], at any price."""
        return Volumes(np.broadcast_to(volume_mw, self.curve_prices.shape), 0 * self.block_prices)

    def covering(self, period: int) -> list[int]:
        return np.flatnonzero((self.block_runs[:, 0] <= period) & (period < self.block_runs[:, 1])).tolist()

    def coverage(self) -> Array:
        """[block, period]: 1 where the block delivers."""
        periods = np.arange(self.calendar.periods)
        return ((self.block_runs[:, :1] <= periods) & (periods < self.block_runs[:, 1:])).astype(float)

    def accepted(self, price: Array) -> Mask:
        """Whether each block is accepted, [scenario, block], at prices [scenario, period]."""
        total = np.pad(price.cumsum(axis=1), ((0, 0), (1, 0)))
        first, end = self.block_runs.T
        above = (total[:, end] - total[:, first]) / (end - first) - self.block_prices
        return is_in_the_money(above, self.block_buys)

    def with_only(self, kept: Mask) -> Self:
        """The book with only these blocks."""
        runs, prices, buys = self.block_runs[kept], self.block_prices[kept], self.block_buys[kept]
        return replace(self, block_runs=runs, block_prices=prices, block_buys=buys)

    def block_totals(self, blocks: Array) -> OfferLimits:
        """By period, what all blocks of these volumes sell, and what they buy."""
        return OfferLimits(blocks.clip(min=0) @ self.coverage(), (-blocks).clip(min=0) @ self.coverage())

    def clear(self, price: Array) -> dict[str, Array]:
        """For prices [scenario, period]: each point's weight in the curve, and the blocks accepted."""
        points = np.eye(self.curve_prices.shape[1])
        weights = [
            [np.interp(price[:, period], prices, point) for point in points]
            for period, prices in enumerate(self.curve_prices)
        ]
        return {
            "curve_weight": np.array(weights).transpose(2, 0, 1),
            "accepted": self.accepted(price).astype(float),
        }

    def sold(self, orders: Volumes, price: Array) -> Array:
        """What the orders sell in MW, [scenario, period]."""
        placed = self.with_only(used := orders.blocks != 0)
        # Not by BLAS, whose threads would spin on, and take the cores from a network that is drawing prices.
        blocks = np.einsum("sb,bt->st", placed.accepted(price) * orders.blocks[used], placed.coverage())
        return on_curves(self.curve_prices, orders.curve, price) + blocks

    def tables(self, orders: Volumes) -> dict[str, pd.DataFrame]:
        # Rounding and the running maximum remove only the solver's tolerance.
        curve = np.maximum.accumulate(orders.curve.round(_DECIMALS), axis=1) + 0.0
        times = self.calendar.times.repeat(curve.shape[1])
        volume = orders.blocks.round(_DECIMALS)
        used = np.where(self.block_buys, volume < 0, volume > 0)
        first, end = self.block_runs[used].T
        edges = self.calendar.edges
        blocks = {"start": edges[first], "end": edges[end], "price": self.block_prices[used].round(10)}
        return {
            "curves": pd.DataFrame(
                {"time": times, "price": self.curve_prices.ravel(), "volume_mw": curve.ravel()}
            ),
            "blocks": pd.DataFrame(blocks | {"volume_mw": volume[used]}),
        }


def is_in_the_money(above_eur_mwh: Array, buys: Mask) -> Mask:
    """For blocks whose periods' mean price lies so far above their own."""
    return np.where(buys, above_eur_mwh <= _TIE, above_eur_mwh >= -_TIE)


def on_curves(curve_prices: Array, volume_mw: Array, price: Array) -> Array:
    """What curves, [period, point], sell at prices [scenario, period]."""
    return np.array(list(map(np.interp, price.T, curve_prices, volume_mw))).T
