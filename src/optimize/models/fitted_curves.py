"""Curves fitted to what each scenario would produce with foresight: a good start for the solver."""

import numpy as np
from scipy.optimize import isotonic_regression

from forecast.base import Array
from forecast.scenarios import Scenarios
from optimize.models.orders import OrderBook

NEARNESS = 4  # the power of a scenario's weight in a point, so that the nearest prices count most


def fitted_curves(book: OrderBook, scenarios: Scenarios, power_mw: Array) -> Array:
    """[period, point]: the median power near each price, made to rise by isotonic regression."""
    weights, curves = book.clear(scenarios.price)["curve_weight"], []
    for period, prices in enumerate(book.curve_prices):
        near = scenarios.probability[:, None] * weights[:, period] ** NEARNESS
        seen = np.flatnonzero(near.sum(axis=0) > 0)
        medians = [
            np.quantile(power_mw[:, period], 0.5, weights=near[:, point], method="inverted_cdf")
            for point in seen
        ]
        rising = isotonic_regression(medians, weights=near.sum(axis=0)[seen]).x
        curves.append(np.interp(prices, prices[seen], rising))
    return np.array(curves)
