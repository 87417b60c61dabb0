"""Orders for machines that cannot make every volume, such as units with a least load."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from hydroplan_base import Array
from optimize.market.orders import OrderBook

Spans: TypeAlias = list[tuple[float, float]]  # the MW that can be made in a period, rising and apart

LEAST_BLOCK_MW = 1.0
ROUNDING = 1e-6  # of a tick


def least_blocks_mw(book: OrderBook, reach: Sequence[Spans] | None) -> Array:
    """The least size of each block, such that the sales can be made with it and without it, or infinity."""

    def in_period(spans: Spans, buys: bool) -> float:
        if buys:
            spans = [(-high, -low) for low, high in reversed(spans)]
        if len(spans) == 1:
            return 0.0
        # From standing still, the block must reach the least load. Any other gap could catch the sum.
        return spans[1][0] if len(spans) == 2 and spans[0] == (0, 0) else np.inf

    least_mw = np.full(len(book.block_prices), LEAST_BLOCK_MW)
    for block, ((first, end), buys) in enumerate(zip(book.block_runs, book.block_buys, strict=True)):
        if reach is not None:
            least_mw[block] = max(LEAST_BLOCK_MW, *(in_period(spans, buys) for spans in reach[first:end]))
    tick = book.market.volume_tick
    return tick * np.ceil(least_mw / tick - ROUNDING)


def in_ticks(spans: Spans, tick: float, least: float, most: float) -> Array:
    """[span, low or high] in whole ticks, within these ticks. One narrower than a tick takes the nearest."""
    exact = np.array(spans) / tick
    whole = np.c_[np.ceil(exact[:, 0] - ROUNDING), np.floor(exact[:, 1] + ROUNDING)]
    whole = np.where(whole[:, :1] <= whole[:, 1:], whole, exact.mean(axis=1, keepdims=True).round())
    # A fixed-speed pump's volume may lie a tick beyond the limit, which was rounded towards zero.
    reached = whole[(whole[:, 1] >= least - 1) & (whole[:, 0] <= most + 1)]
    if not len(reached):  # so sell too little, which spills, and not too much
        reached = whole[[max(np.searchsorted(whole[:, 0], most) - 1, 0)]]
    return np.c_[np.maximum(reached[:, 0], least), np.minimum(reached[:, 1], most)].clip(
        reached[:, :1], reached[:, 1:]
    )


def nearest_in(spans: Array, volume: Array, like: Array | None = None) -> Array:
    """The nearest volumes within the spans, each in the span that is nearest to its `like`, if any."""
    chosen = np.searchsorted(_gap_middles(spans), volume if like is None else like)
    return volume.clip(spans[chosen, 0], spans[chosen, 1])


def stepped(prices: Array, curve: Array, reach: Sequence[Array], most_points: int) -> tuple[Array, Array]:
    """Prices and curves, all in ticks, that jump within one tick where they would cross a gap's middle.

    The periods share their prices. Where there is no room for all the steps, neighbours share one.
    """
    crossings = [
        np.interp(middle, volumes[[after - 1, after]], prices[[after - 1, after]])
        for volumes, spans in zip(curve, reach, strict=True)
        for middle in _gap_middles(spans)
        if 0 < (after := np.searchsorted(volumes, middle, side="right")) < len(prices)
    ]
    steps, room = np.floor(crossings).clip(max=prices[-1] - 1), (most_points - len(prices)) // 2
    if len(np.unique(steps)) > room:
        steps = np.quantile(steps, np.linspace(0, 1, room), method="nearest")
    finer = np.unique(np.r_[prices, steps, steps + 1])
    # Between two steps, a curve stays within one span.
    edges = np.r_[0, np.flatnonzero(np.diff(finer) == 1) + 1, len(finer)]
    middles = np.repeat([finer[[first, end - 1]].mean() for first, end in pairwise(edges)], np.diff(edges))
    curves = [
        nearest_in(spans, np.interp(finer, prices, volumes), np.interp(middles, prices, volumes))
        for volumes, spans in zip(curve, reach, strict=True)
    ]
    return finer, np.array(curves)


def _gap_middles(spans: Array) -> Array:
    return (spans[:-1, 1] + spans[1:, 0]) / 2
