"""Orders as the exchange takes them: on its ticks, and no more points and blocks than it allows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from forecast.base import Array, Indices, Mask
from forecast.scenarios import Scenarios
from optimize.models.orders import OFFER_LIMIT, OrderBook

_ROUNDING = 1e-6  # of a tick


@dataclass(frozen=True, eq=False)
class Orders:
    """Volumes in MW at a book's prices. Only the `kept` points are sent; the others lie between them."""

    book: OrderBook
    curve: Array  # [period, point]
    kept: Mask  # [period, point]
    blocks: Array

    @classmethod
    def on_ticks(
        cls, book: OrderBook, decision: dict[str, Array], capacity_mw: float, sample: Scenarios
    ) -> Self:
        """The nearest valid orders, judged by the sample's prices. The blocks must be few enough already."""
        market, tick = book.market, book.market.volume_tick
        limit, cover = _ticks_below(OFFER_LIMIT * capacity_mw, tick), book.coverage()
        blocks = np.round(decision["blocks"] / tick).clip(0, _ticks_below(market.block_max_mw, tick))
        if (blocks @ cover > limit).any():
            blocks = np.minimum(blocks, _ticks_below(decision["blocks"], tick)).clip(min=0)
        curve = np.round(decision["curve"] / tick).clip(0, (limit - blocks @ cover)[:, None])
        curve = np.maximum.accumulate(curve, axis=1)
        kept = np.zeros(curve.shape, dtype=bool)
        for period, prices in enumerate(np.round(book.curve_prices / market.price_tick)):
            seen = sample.price[:, period] / market.price_tick
            points = _needed_points(prices, curve[period], market.max_points, seen, sample.probability)
            kept[period, points] = True
            curve[period] = np.interp(prices, prices[points], curve[period, points])
        return cls(
            _with_block_prices_on_ticks(book, sample), (tick * curve).round(9), kept, (tick * blocks).round(9)
        )

    def sold(self, price: Array) -> Array:
        return self.book.sold({"curve": self.curve, "blocks": self.blocks}, price)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The bid matrix has a column for each price, and no value where a curve has no point."""
        whole = self.book.tables({"curve": self.curve, "blocks": self.blocks})
        curves = whole["curves"][self.kept.ravel()].reset_index(drop=True)
        matrix = curves.pivot(index="time", columns="price", values="volume_mw")
        matrix.columns = [f"{price:.12g}" for price in matrix.columns]
        return {"curve_orders": curves, "block_orders": whole["blocks"], "bid_matrix": matrix.reset_index()}


def without_least_blocks(
    book: OrderBook, decision: dict[str, Array], count: int, sample: Scenarios
) -> dict[str, Array]:
    """Keep the `count` blocks that sway the sales most. The curves take over what the others mostly sell."""
    chance, cover = sample.probability @ book.accepted(sample.price), book.coverage()
    sway = decision["blocks"] * cover.sum(axis=1) * np.sqrt((chance * (1 - chance)).clip(min=1e-12))
    dropped = decision["blocks"].copy()
    dropped[np.argsort(-sway, kind="stable")[:count]] = 0
    reached = book.curve_prices >= book.block_prices[:, None, None]
    curve = decision["curve"] + np.einsum("b,bt,btk->tk", dropped, cover, reached)
    return decision | {"curve": curve, "blocks": decision["blocks"] - dropped}


def _ticks_below(volume_mw: float | Array, tick: float) -> Array:
    return np.floor(np.asarray(volume_mw) / tick + _ROUNDING)


def _needed_points(prices: Array, volumes: Array, most: int, seen: Array, probability: Array) -> Indices:
    """In whole ticks. Drop the points on a line, and then those that matter least at `seen` prices."""
    points = np.arange(len(prices))
    while len(points) > 2:  # ends, since each round drops a point
        x, y = prices[points], volumes[points]
        bends = np.abs(np.diff(y)[1:] * np.diff(x)[:-1] - np.diff(y)[:-1] * np.diff(x)[1:])
        if not bends.all():
            points = points[np.r_[True, bends > 0, True]]
        elif len(points) > most:
            reach = [probability @ np.interp(seen, x, hat) for hat in np.eye(len(points))[1:-1]]
            points = np.delete(points, 1 + np.argmin(bends / (x[2:] - x[:-2]) * reach))
        else:
            break
    return points


def _with_block_prices_on_ticks(book: OrderBook, sample: Scenarios) -> OrderBook:
    """Up or down, whichever changes the block's fate in fewer scenarios."""
    tick, accepted = book.market.price_tick, book.accepted(sample.price)
    down = (tick * np.floor(book.block_prices / tick + _ROUNDING)).round(9)
    up = (tick * np.ceil(book.block_prices / tick - _ROUNDING)).round(9)
    changes = [
        sample.probability @ (replace(book, block_prices=prices).accepted(sample.price) != accepted)
        for prices in (down, up)
    ]
    return replace(book, block_prices=np.where(changes[0] <= changes[1], down, up))
