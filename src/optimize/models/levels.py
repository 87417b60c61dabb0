"""The prices at which orders are placed."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from forecast.base import Array
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from optimize.market import Market

LevelRule = Literal["quantiles", "sigma"]

QUANTILES = (0.02, 0.2, 0.5, 0.8, 0.98)
SIGMAS = (-2, -1, 0, 1, 2)


def price_levels(levels: LevelRule | Sequence[float], pilot: Scenarios, market: Market) -> Array:
    """[period, level] in EUR/MWh: rising, on the tick, and strictly between the floor and the cap."""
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


def _distinct_on_ticks(wanted: Array, market: Market) -> Array:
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


def _checked(levels: Sequence[float], market: Market) -> Array:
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
