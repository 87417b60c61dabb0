"""The orders that a plan may choose from: the price levels of its curves, and its blocks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import scipy

from forecast.series import HOUR, Scenarios
from hydroplan_base import Array, Indices, InputError
from optimize.market.orders import OrderBook
from optimize.market.rules import DatedMarket

LevelRule = Literal["auto", "quantiles", "sigma"]

QUANTILES = (0.02, 0.2, 0.5, 0.8, 0.98)
SIGMAS = (-2, -1, 0, 1, 2)
EVEN_LEVELS = 12
TAIL_QUANTILES = (0.99, 0.999)
MOST_STEPS, LEAST_STEP = 3, 0.05  # as a share of the whole rise in power
PART_HOURS = 3
RUN_PARTS = (1, 2, 4, 8)
# A block that is nearly always accepted, or nearly never, adds nothing to the curves.
LEAST_CHANCE = 0.03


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
        wanted = np.quantile(
            pilot.price, QUANTILES, axis=0, weights=pilot.probability, method="inverted_cdf"
        ).T
    else:
        mean = pilot.probability @ pilot.price
        deviation = np.sqrt(pilot.probability @ (pilot.price - mean) ** 2)
        wanted = mean[:, None] + np.outer(deviation, SIGMAS)
    return _distinct_on_ticks(wanted, market)


def _distinct_on_ticks(wanted: Array, market: DatedMarket) -> Array:
    tick, rank = market.price_tick, np.arange(wanted.shape[1])
    lowest, highest = np.floor(market.floor / tick + 1e-6) + 1, np.ceil(market.cap / tick - 1e-6) - 1
    if highest - lowest < rank[-1]:
        raise InputError(
            "market.price_tick leaves no room for the levels between the floor and the cap. Lower it."
        )
    ticks = (
        np.maximum.accumulate(np.round(wanted / tick) - rank, axis=1).clip(lowest, highest - rank[-1]) + rank
    )
    return np.round(ticks * tick, 9)


def _checked(levels: Sequence[float], market: DatedMarket) -> Array:
    for level in levels:
        if not market.floor < level < market.cap:
            raise InputError(
                f"problem.levels: {level:g} is not between the floor, {market.floor:g}, and the cap, "
                f"{market.cap:g}. Remove it; every curve already has points at both."
            )
        if abs(level / market.price_tick - round(level / market.price_tick)) > 1e-6:
            raise InputError(f"problem.levels: {level} is not a multiple of {market.price_tick:g}. Round it.")
    if len(set(levels)) < len(levels):
        raise InputError("problem.levels: a price comes twice. Remove one.")
    return np.sort(np.array(levels, dtype=float))


def with_all_blocks(book: OrderBook, buys: bool) -> OrderBook:
    """The book with a block for each level and each run of whole hours, at the level's mean over it."""
    edges, hours, levels = book.calendar.edges, _whole_hours(book), book.curve_prices[:, 1:-1]
    shortest = book.market.block_min_hours * HOUR
    runs = [(first, end) for first in hours for end in hours if edges[end] - edges[first] >= shortest]
    return _with_blocks(book, runs, np.array([levels[first:end].mean(axis=0) for first, end in runs]), buys)


def with_few_blocks(book: OrderBook, pilot: Scenarios, buys: bool) -> OrderBook:
    """The book with blocks over 1, 2, 4 or 8 parts of the day, at every other level, if in doubt."""
    hours, part = _whole_hours(book), max(book.market.block_min_hours, PART_HOURS)
    edges = [*hours[:-part:part], *hours[-1:]]  # the last part takes the odd hours
    runs = [run for parts in RUN_PARTS for run in zip(edges, edges[parts:], strict=False)]
    book = _with_blocks(book, runs, np.tile(book.curve_prices[0, 2:-1:2], (len(runs), 1)), buys)
    chance = pilot.probability @ book.accepted(pilot.price)
    return book.with_only((chance > LEAST_CHANCE) & (chance < 1 - LEAST_CHANCE))


def _whole_hours(book: OrderBook) -> Indices:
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
