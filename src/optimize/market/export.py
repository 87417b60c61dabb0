"""Orders as the exchange takes them: on its ticks, and no more points and blocks than it allows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from forecast.series import Scenarios
from hydroplan_base import Array, Indices, Mask
from optimize.market.orders import OfferLimits, OrderBook, Volumes

_ROUNDING = 1e-6  # of a tick
UNSEEN_CHANCE = 1e-3  # that a point is given beyond the sample's own, so that a curve keeps its ends


@dataclass(frozen=True, eq=False)
class Orders:
    """Volumes in MW at prices that all periods share. The `kept` points are a curve's corners."""

    book: OrderBook
    curve: Array  # [period, point]
    kept: Mask  # [period, point]
    blocks: Array

    @classmethod
    def on_ticks(cls, book: OrderBook, orders: Volumes, limits: OfferLimits, sample: Scenarios) -> Self:
        """The nearest valid orders, judged by the sample's prices. The blocks must be few enough already."""
        market, tick = book.market, book.market.volume_tick
        sell, buy = (_ticks_below(limit, tick) for limit in limits)
        sizes = np.round(np.abs(orders.blocks) / tick).clip(0, _ticks_below(market.block_max_mw, tick))
        signs = np.where(book.block_buys, -1, 1)

        def overfull(sizes: Array) -> Mask:
            selling, buying = book.block_totals(signs * sizes)
            return (selling > sell) | (buying > buy.clip(min=0)) | (selling + buying > sell + buy)

        if overfull(sizes).any():
            sizes = np.minimum(sizes, _ticks_below(np.abs(orders.blocks), tick))
        # Between reserves both ways, the limits' own rounding may leave the blocks no room.
        sizes = np.where(book.coverage() @ overfull(sizes), 0, sizes)
        blocks = signs * sizes + 0.0
        totals = book.block_totals(blocks)
        curve = (orders.curve / tick).clip((totals.buy_mw - buy)[:, None], (sell - totals.sell_mw)[:, None])
        columns = _most_needed(book.curve_prices[0], curve, market.max_points, sample)
        curve, prices = np.maximum.accumulate(curve[:, columns], axis=1), book.curve_prices[0, columns]
        kept, ticks = np.zeros(curve.shape, dtype=bool), np.round(prices / market.price_tick)
        for period, volumes in enumerate(curve):
            # Rounding every point would turn a straight line into stairs.
            points = _corners(ticks, volumes)
            points = points[_corners(ticks[points], volumes[points].round())]
            kept[period, points] = True
            curve[period] = np.interp(ticks, ticks[points], volumes[points].round())
        used = kept.any(axis=0)
        book = replace(
            _with_block_prices_on_ticks(book, sample), curve_prices=book.curve_prices[:, columns[used]]
        )
        return cls(book, (tick * curve[:, used]).round(9), kept[:, used], (tick * blocks).round(9))

    def sold(self, price: Array) -> Array:
        return self.book.sold(Volumes(self.curve, self.blocks), price)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The bid matrix has a column for each price, and every cell on the volume tick."""
        whole = self.book.tables(Volumes(self.curve, self.blocks))
        curves = whole["curves"][self.kept.ravel()].reset_index(drop=True)
        prices = [f"{price:.12g}" for price in self.book.curve_prices[0]]
        matrix = pd.DataFrame(self.book.market.on_volume_ticks(self.curve).round(9) + 0.0, columns=prices)
        matrix.insert(0, "time", self.book.calendar.times)
        return {"curve_orders": curves, "block_orders": whole["blocks"], "bid_matrix": matrix}


def without_least_blocks(book: OrderBook, orders: Volumes, count: int, sample: Scenarios) -> Volumes:
    """Keep the `count` blocks that sway the sales most. The curves take over what the others mostly sell."""
    chance, cover = sample.probability @ book.accepted(sample.price), book.coverage()
    sway = np.abs(orders.blocks) * cover.sum(axis=1) * np.sqrt((chance * (1 - chance)).clip(min=1e-12))
    dropped = orders.blocks.copy()
    dropped[np.argsort(-sway, kind="stable")[:count]] = 0
    prices = book.block_prices[:, None, None]
    reached = np.where(
        book.block_buys[:, None, None], book.curve_prices <= prices, book.curve_prices >= prices
    )
    curve = orders.curve + np.einsum("b,bt,btk->tk", dropped, cover, reached)
    return Volumes(curve, orders.blocks - dropped)


def _ticks_below(volume_mw: float | Array, tick: float) -> Array:
    return np.floor(np.asarray(volume_mw) / tick + _ROUNDING)


def _off_line(prices: Array, volumes: Array) -> Array:
    """How far each inner point lies from the line between its neighbours."""
    share = np.diff(prices)[:-1] / (prices[2:] - prices[:-2])
    return np.abs(volumes[..., 1:-1] - (1 - share) * volumes[..., :-2] - share * volumes[..., 2:])


def _corners(prices: Array, volumes: Array) -> Indices:
    return np.flatnonzero(np.r_[True, _off_line(prices, volumes) > 1e-9, True])


def _most_needed(prices: Array, curve: Array, most: int, sample: Scenarios) -> Indices:
    """At most so many of the prices. Those whose loss would sway the sales least go first."""
    below = np.array([sample.probability @ (sample.price < price) for price in prices]).T
    columns = np.arange(len(prices))
    for _ in range(len(prices) - most):
        chance = below[:, columns[2:]] - below[:, columns[:-2]] + UNSEEN_CHANCE
        sway = (chance * _off_line(prices[columns], curve[:, columns])).sum(axis=0)
        # The last price below zero and the one after it keep sales away from negative prices.
        negative = (prices[columns[:-2]] < 0) & (prices[columns[2:]] >= 0) & (sway > _ROUNDING)
        columns = np.delete(columns, 1 + np.lexsort((sway, negative))[0])
    return columns


def _with_block_prices_on_ticks(book: OrderBook, sample: Scenarios) -> OrderBook:
    """The book with block prices rounded up or down, whichever changes fewer scenarios."""
    tick, accepted = book.market.price_tick, book.accepted(sample.price)
    down = (tick * np.floor(book.block_prices / tick + _ROUNDING)).round(9)
    up = (tick * np.ceil(book.block_prices / tick - _ROUNDING)).round(9)
    changes = [
        sample.probability @ (replace(book, block_prices=prices).accepted(sample.price) != accepted)
        for prices in (down, up)
    ]
    return replace(book, block_prices=np.where(changes[0] <= changes[1], down, up))
