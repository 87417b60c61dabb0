"""The correlation between the slow factors of prices and inflows that a run uses."""

import logging
from collections.abc import Mapping
from datetime import date
from typing import Literal

import numpy as np

from forecast.generators.generator import Generator
from forecast.sampling.dependence import LEAST_YEARS, yearly_correlation
from forecast.series import History, Quantity
from hydroplan_base import InputError

log = logging.getLogger(__name__)

GREATEST_ESTIMATE = 0.95


def slow_correlation(
    asked: float | Literal["auto"],
    generators: Mapping[Quantity, Generator],
    histories: Mapping[Quantity, History | None],
    first_day: date,
) -> float:
    """The one that was asked for, or else an estimate from the histories before `first_day`, or else 0."""
    shares = [generators[name].slow_share if name in generators else 0 for name in ("price", "inflow")]
    if asked != "auto":
        if asked and not all(shares):
            raise InputError(
                f"correlation={asked:g} needs a price and an inflow generator whose years differ by a "
                "slow factor, as with model=rnn on two years or more. Give such, or remove correlation=."
            )
        return asked
    prices, inflows = histories["price"], histories["inflow"]
    if prices is None or inflows is None or not all(shares):
        return 0.0
    stations = inflows.select(generators["inflow"].description.channels)
    if (found := yearly_correlation(prices.before(first_day), stations.before(first_day))) is None:
        log.info("The histories share under %d years, so prices and inflows are independent.", LEAST_YEARS)
        return 0.0
    # Weather that soon passes also moves a year's mean, so the factors must be tied closer than the years.
    correlation = float(np.clip(found.value / np.prod(shares), -GREATEST_ESTIMATE, GREATEST_ESTIMATE))
    log.info(
        "Over %d years, yearly prices and inflows have a correlation of %.2f, give or take %.2f. So "
        "correlation=%.2f is used.",
        *(found.years, found.value, (1 - found.value**2) / np.sqrt(found.years), correlation),
    )
    return correlation
