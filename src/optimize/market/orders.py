"""The orders that may be placed, their price levels and blocks, and how the market clears them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from forecast.series.calendar import HOUR, Calendar, Scenarios
from hydroplan.base import Array, Indices, InputError, Mask
from optimize.market.rules import DatedMarket, Market, is_off_tick, ticks_above, ticks_below

_TIE = 1e-9  # EUR/MWh: a mean that equals a block's price reaches it, whatever the rounding
_DECIMALS = 6

LevelRule = Literal["auto", "quantiles", "sigma"]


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
        book, ends = cls.at_any_price(calendar, market), np.ones((calendar.periods, 1))
        curve_prices = np.hstack([book.market.floor * ends, levels, book.market.cap * ends])
        return replace(book, curve_prices=curve_prices)

    @classmethod
    def at_any_price(cls, calendar: Calendar, market: Market) -> Self:
        """Price-independent orders alone."""
        market = market.on(calendar.last_day)
        floors = np.full((calendar.periods, 1), market.floor)
        return cls(
            calendar, market, floors, np.zeros((0, 2), dtype=int), np.zeros(0), np.zeros(0, dtype=bool)
        )

    @classmethod
    def from_tables(
        cls, calendar: Calendar, market: Market, curves: pd.DataFrame, blocks: pd.DataFrame
    ) -> tuple[Self, Volumes]:
        """Orders as `tables` lists them. A short curve repeats its last point, and a missing one is NaN."""
        curves = curves.sort_values(["time", "price"])
        wide = curves.assign(point=curves.groupby("time").cumcount()).pivot(index="time", columns="point")
        prices, curve = (
            wide[name].ffill(axis=1).reindex(calendar.times).to_numpy() for name in ("price", "volume_mw")
        )
        runs = np.column_stack([calendar.times.searchsorted(blocks[edge]) for edge in ("start", "end")])
        block_prices, volume_mw = blocks["price"].to_numpy(), blocks["volume_mw"].to_numpy()
        book = cls(calendar, market.on(calendar.last_day), prices, runs, block_prices, volume_mw < 0)
        return book, Volumes(curve, volume_mw)

    def flat_orders(self, volume_mw: Array) -> Volumes:
        """The orders that sell these volumes, [period, 1], at any price."""
        return Volumes(np.broadcast_to(volume_mw, self.curve_prices.shape), 0 * self.block_prices)

    def covering(self, period: int) -> list[int]:
        return np.flatnonzero((self.block_runs[:, 0] <= period) & (period < self.block_runs[:, 1])).tolist()

    def coverage(self) -> Array:
        """[block, period]: 1 where the block delivers."""
        periods = np.arange(self.calendar.periods)
        return ((self.block_runs[:, :1] <= periods) & (periods < self.block_runs[:, 1:])).astype(float)

    def block_means(self, price: Array) -> Array:
        """The mean price of each block's periods, [scenario, block], at prices [scenario, period]."""
        total = np.pad(price.cumsum(axis=1), ((0, 0), (1, 0)))
        first, end = self.block_runs.T
        return (total[:, end] - total[:, first]) / (end - first)

    def accepted(self, price: Array) -> Mask:
        """Whether each block is in the money, [scenario, block]."""
        above = self.block_means(price) - self.block_prices
        return np.where(self.block_buys, above <= _TIE, above >= -_TIE)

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

    def sold(self, orders: Volumes, price: Array, accepted: Mask | None = None) -> Array:
        """What the orders sell in MW, [scenario, period]. Blocks in the money are `accepted`, unless told."""
        placed = self.with_only(used := orders.blocks != 0)
        accepted = placed.accepted(price) if accepted is None else accepted[:, used]
        # Not by BLAS, whose threads would spin on, and take the cores from a network that is drawing prices.
        blocks = np.einsum("sb,bt->st", accepted * orders.blocks[used], placed.coverage())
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


def on_curves(curve_prices: Array, volume_mw: Array, price: Array) -> Array:
    """What curves, [period, point], sell at prices [scenario, period]."""
    return np.array(list(map(np.interp, price.T, curve_prices, volume_mw))).T


QUANTILES = (0.02, 0.2, 0.5, 0.8, 0.98)
SIGMAS = (-2, -1, 0, 1, 2)
EVEN_LEVELS = 12
TAIL_QUANTILES = (0.99, 0.999)
MOST_STEPS, LEAST_STEP = 3, 0.05  # as a share of the whole rise in power


def auto_levels(sample: Scenarios, power_mw: Array, market: DatedMarket) -> Array:
    """Price levels for all periods. `power_mw` is what each scenario would produce with foresight.

    Power is fitted to price by isotonic regression. It rises where the price passes a marginal cost,
    whether that comes from a water value or from a reservoir's limit. The levels divide that rise and the
    prices' probability evenly, half and half, and a close pair encloses each of the largest steps.
    """
    prices, place = np.unique(sample.price, return_inverse=True)
    weights = np.broadcast_to(sample.probability[:, None].clip(min=1e-12), sample.price.shape)
    if len(prices) <= EVEN_LEVELS:
        return market.on_price_ticks(np.r_[0, prices])
    mass = np.bincount(place.ravel(), weights.ravel())
    power = scipy.optimize.isotonic_regression(
        np.bincount(place.ravel(), (weights * power_mw).ravel()) / mass, weights=mass
    ).x
    rise, chance = (power - power[0]) / max(power[-1] - power[0], 1e-6), mass.cumsum() / mass.sum()
    progress = (rise + chance) / (rise[-1] + 1)
    even = np.interp((np.arange(EVEN_LEVELS) + 0.5) / EVEN_LEVELS, progress, prices)
    steps = np.argsort(-np.diff(rise), kind="stable")[:MOST_STEPS]
    steps, tick = steps[np.diff(rise)[steps] > LEAST_STEP], market.price_tick
    pairs = tick * np.r_[np.floor(prices[steps] / tick), np.ceil(prices[steps + 1] / tick)]
    return market.on_price_ticks(np.r_[0, even, pairs, np.interp(TAIL_QUANTILES, chance, prices)])


def price_levels(
    levels: Literal["quantiles", "sigma"] | Sequence[float], pilot: Scenarios, market: DatedMarket
) -> Array:
    """Price levels, [period, level]: rising, on the tick, and strictly between the floor and the cap."""
    if not isinstance(levels, str):
        return np.tile(_checked(levels, market), (pilot.calendar.periods, 1))
    if levels == "quantiles":
        wanted = pilot.price_quantiles(QUANTILES).T
    else:
        mean = pilot.probability @ pilot.price
        deviation = np.sqrt(pilot.probability @ (pilot.price - mean) ** 2)
        wanted = mean[:, None] + np.outer(deviation, SIGMAS)
    return _distinct_on_ticks(wanted, market)


def _distinct_on_ticks(wanted: Array, market: DatedMarket) -> Array:
    tick, rank = market.price_tick, np.arange(wanted.shape[1])
    lowest, highest = ticks_below(market.floor, tick) + 1, ticks_above(market.cap, tick) - 1
    if highest - lowest < rank[-1]:
        raise InputError(
            "market.price_tick leaves no room for the levels between the floor and the cap. Lower it."
        )
    rising = np.maximum.accumulate(np.round(wanted / tick) - rank, axis=1)
    ticks = rising.clip(lowest, highest - rank[-1]) + rank
    return np.round(ticks * tick, 9)


def _checked(levels: Sequence[float], market: DatedMarket) -> Array:
    for level in levels:
        if not market.floor < level < market.cap:
            raise InputError(
                f"problem.levels: {level:g} is not between the floor, {market.floor:g}, and the cap, "
                f"{market.cap:g}. Remove it; every curve already has points at both."
            )
        if is_off_tick(level, market.price_tick):
            raise InputError(f"problem.levels: {level} is not a multiple of {market.price_tick:g}. Round it.")
    if len(set(levels)) < len(levels):
        raise InputError("problem.levels: a price comes twice. Remove one.")
    return np.sort(np.array(levels, dtype=float))


PART_HOURS = 3
RUN_PARTS = (1, 2, 4, 8)
# A block that is nearly always accepted, or nearly never, adds nothing to the curves.
LEAST_CHANCE = 0.03


def with_all_blocks(book: OrderBook, buys: bool) -> OrderBook:
    """The book with a block for each level and each run of whole hours, at the level's mean over it."""
    edges, hours, levels = book.calendar.edges, _hour_edges(book), book.curve_prices[:, 1:-1]
    shortest = book.market.block_min_hours * HOUR
    runs = [(first, end) for first in hours for end in hours if edges[end] - edges[first] >= shortest]
    return _with_blocks(book, runs, np.array([levels[first:end].mean(axis=0) for first, end in runs]), buys)


def with_few_blocks(book: OrderBook, pilot: Scenarios, buys: bool) -> OrderBook:
    """The book with blocks over 1, 2, 4 or 8 parts of the day, at every other level, if in doubt."""
    hours, part = _hour_edges(book), max(book.market.block_min_hours, PART_HOURS)
    edges = [*hours[:-part:part], *hours[-1:]]  # the last part takes the odd hours
    runs = [run for parts in RUN_PARTS for run in zip(edges, edges[parts:], strict=False)]
    book = _with_blocks(book, runs, np.tile(book.curve_prices[0, 2:-1:2], (len(runs), 1)), buys)
    chance = pilot.probability @ book.accepted(pilot.price)
    return book.with_only((chance > LEAST_CHANCE) & (chance < 1 - LEAST_CHANCE))


def _hour_edges(book: OrderBook) -> Indices:
    """The edges at whole hours. A block's clock time could not tell the two at 02:00 on a long day apart."""
    edges = book.calendar.edges
    clock = edges.tz_convert(book.market.timezone or edges.tz).tz_localize(None)
    return np.flatnonzero((clock.minute == 0) & ~clock.duplicated(keep=False))


def _with_blocks(book: OrderBook, runs: list[tuple[int, int]], prices: Array, buys: bool) -> OrderBook:
    """The book with blocks at prices [run, block]: each to sell, and with `buys` also to buy."""
    if not runs:
        return book
    sides = [False, True] if buys else [False]
    book = replace(
        book,
        block_runs=np.tile(np.repeat(runs, prices.shape[1], axis=0), (len(sides), 1)),
        block_prices=np.tile(prices.ravel(), len(sides)),
        block_buys=np.repeat(sides, prices.size),
    )
    # In today's market, only forced power is sold below zero.
    return book.with_only(
        (book.block_prices >= 0) | book.block_buys | (not book.market.offers_what_is_available)
    )
