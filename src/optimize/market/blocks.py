"""The block orders that a plan may choose from."""

from dataclasses import replace

import numpy as np

from forecast.series.calendar import HOUR
from forecast.series.scenarios import Scenarios
from hydroplan_base.arrays import Array, Indices
from optimize.market.orders import OrderBook

PART_HOURS = 3
RUN_PARTS = (1, 2, 4, 8)
# A block that is nearly always accepted, or nearly never, adds nothing to the curves.
LEAST_CHANCE = 0.03


def with_all_blocks(book: OrderBook) -> OrderBook:
    """One for each level and each run of whole hours, at the level's mean over the run."""
    edges, hours, levels = book.calendar.edges, _whole_hours(book), book.curve_prices[:, 1:-1]
    shortest = book.market.block_min_hours * HOUR
    runs = [(first, end) for first in hours for end in hours if edges[end] - edges[first] >= shortest]
    return _with_blocks(book, runs, np.array([levels[first:end].mean(axis=0) for first, end in runs]))


def with_few_blocks(book: OrderBook, pilot: Scenarios) -> OrderBook:
    """Over one, two, four or eight parts of the day, at every other level, where their fate is open."""
    hours, part = _whole_hours(book), max(book.market.block_min_hours, PART_HOURS)
    edges = [*hours[:-part:part], *hours[-1:]]  # the last part takes the odd hours
    runs = [run for parts in RUN_PARTS for run in zip(edges, edges[parts:], strict=False)]
    book = _with_blocks(book, runs, np.tile(book.curve_prices[0, 2:-1:2], (len(runs), 1)))
    chance = pilot.probability @ book.accepted(pilot.price)
    kept = (chance > LEAST_CHANCE) & (chance < 1 - LEAST_CHANCE)
    return replace(book, block_runs=book.block_runs[kept], block_prices=book.block_prices[kept])


def _whole_hours(book: OrderBook) -> Indices:
    edges = book.calendar.edges
    return np.flatnonzero(edges.tz_convert(book.market.timezone or edges.tz).minute == 0)


def _with_blocks(book: OrderBook, runs: list[tuple[int, int]], prices: Array) -> OrderBook:
    """From prices [run, block]. In today's market none is below zero, where only forced power is sold."""
    if not runs:
        return book
    block_runs, prices = np.repeat(runs, prices.shape[1], axis=0), prices.ravel()
    kept = (prices >= 0) | (not book.market.offers_what_is_available)
    return replace(book, block_runs=block_runs[kept], block_prices=prices[kept])
