"""Synthetic generators that choose among a few hundred known days, so that the true optimum can be found."""

from functools import reduce

import numpy as np
import pandas as pd
from scipy.special import ndtr

import hydroplan
from tests import made

DAY = "2026-01-15"
HOURS = np.arange(24)
# Each factor's chances, and what each outcome adds. The rare spike gives the profit a heavy tail.
LEVEL = [0.11, 0.23, 0.31, 0.22, 0.13], np.outer([-25, -9, 0, 14, 60], np.ones(24))
SHAPE = [0.27, 0.42, 0.31], np.outer([-6, 5, 19], np.sin(np.pi * HOURS / 24) ** 2)
RIPPLE = [0.33, 0.38, 0.29], 7 * np.random.default_rng(0).standard_normal((3, 24))
SPIKE = [0.953, 0.04, 0.007], np.outer([0, 150, 1200], (HOURS >= 7) & (HOURS < 10))
FLOW = [0.3, 0.45, 0.25], np.array([[4.0, 1], [12, 3], [31, 9]])
PRICE_FACTORS, USUAL_PRICE = (LEVEL, SHAPE, RIPPLE, SPIKE), 27
STATIONS = ("Övre", "Nedre")
MEASURES = ("vrp", "eev", "vss", "ws", "evpi")


def _drawn(factors, noise):
    uniform = ndtr(noise.normal(len(factors))).T
    return sum(
        outcomes[np.searchsorted(np.cumsum(chances)[:-1], numbers)]
        for (chances, outcomes), numbers in zip(factors, uniform, strict=True)
    )


class Prices(hydroplan.Generator):
    def roll_out(self, outlook, noise):
        yield USUAL_PRICE + _drawn(PRICE_FACTORS, noise)


class Inflows(hydroplan.Generator):
    def roll_out(self, outlook, noise):
        yield _drawn([FLOW], noise)


def whole_population():
    """Every combination of the factors, with its probability."""
    factors = (*PRICE_FACTORS, FLOW)
    *of_price, of_flow = np.indices([len(chances) for chances, _ in factors]).reshape(len(factors), -1)
    price = USUAL_PRICE + sum(adds[chosen] for (_, adds), chosen in zip(PRICE_FACTORS, of_price, strict=True))
    probability = reduce(np.multiply.outer, (chances for chances, _ in factors)).ravel()
    columns = {
        "scenario": np.arange(len(price)).repeat(24),
        "time": pd.date_range(DAY, periods=24, freq="h", tz=made.ZONE)[np.tile(HOURS, len(price))],
        "probability": probability.repeat(24),
        "price": price.ravel(),
    }
    return pd.DataFrame(columns | dict(zip(STATIONS, FLOW[1][of_flow].repeat(24, axis=0).T, strict=True)))


def solve(**keys):
    problem = {"levels": [10, 22, 28, 34, 50], "blocks": False}
    river = hydroplan.River(**made.small_river(), spill="controlled")
    return hydroplan.solve(river=river, water_value=28, problem=problem, workers=1, **keys)


def truth():
    """By the extensive form."""
    return solve(scenarios=whole_population(), solver="extensive")


def sampled(seed, **saa):
    prices = Prices(hydroplan.Description(quantity="price", timezone=made.ZONE))
    inflows = Inflows(hydroplan.Description(quantity="inflow", channels=STATIONS, timezone=made.ZONE))
    return solve(price_model=prices, inflow_model=inflows, start=DAY, seed=seed, saa=saa)


def held(results, true, name):
    """How many of the results' intervals hold the true value."""
    intervals = [getattr(result, name) for result in results]
    return sum(interval.low <= getattr(true, name).estimate <= interval.high for interval in intervals)
