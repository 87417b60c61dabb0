"""ARMA(1,1) with GARCH(1,1) errors, for prices with spikes, such as those of reserves."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import ClassVar, Literal

import numpy as np
import scipy
from pydantic import NonNegativeInt, PositiveFloat

from forecast.generators.features import principal_loadings, ridge, sparing_the_constant, weekdays
from forecast.generators.generator import Description, DirectRecipe, Outlook
from forecast.generators.noise import Noise
from forecast.generators.scaling import Scaled, Scaling
from forecast.series import History, Quantity
from hydroplan_base import Array

log = logging.getLogger(__name__)

FILTERED_DAYS = 365
WARM_UP_DAYS = 60
SHOCK_QUANTILES = 100
MAX_PERSISTENCE = 0.99  # the most that a level or a variance keeps from day to day


@dataclass(frozen=True, eq=False, repr=False)
class Garch(Scaled):
    """An ARMA-GARCH generator of prices.

    level[d] = φ level[d−1] + θ e[d−1] + e[d], where e = σ × shock and σ²[d] = ω + α e²[d−1] + β σ²[d−1].

    The level is a day's mean anomaly. Its hours add a shape, whose size varies, and grows with the level.
    """

    name = "arma_garch"

    weekly: Array  # [constant or weekday, hour]
    parameters: Array  # φ, θ, α + β, α's share of that, and the mean of σ²
    shocks: Array  # equally likely values
    shape_loadings: Array
    shape_size: Array  # of its logarithm: the mean, the change with the level, and the spread

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        phi, theta = self.parameters[:2]
        omega, alpha, beta = _variance_terms(self.parameters)
        level, error, variance, warm_up_days = 0.0, 0.0, self.parameters[4], WARM_UP_DAYS
        if outlook.recent is not None:
            levels = _levels(_residuals(outlook.recent.last(FILTERED_DAYS), self.scaling, self.weekly))
            errors, variances = _filtered(levels, self.parameters)
            level, error, variance, warm_up_days = levels[-1], errors[-1], variances[-1], 0
        centres = self.scaling.centre(outlook.first_day, outlook.days)
        weekly, warm_up = _inputs(outlook.first_day, outlook.days) @ self.weekly, noise.aside(2)
        for day in range(-warm_up_days, outlook.days):
            shock = self.shocks[(warm_up if day < 0 else noise).choice(len(self.shocks))][:, None]
            variance = omega + alpha * error**2 + beta * variance
            level, error = phi * level + theta * error, np.sqrt(variance) * shock
            level = level + error
            if day >= 0:
                mean, slope, spread = self.shape_size
                size = np.exp(mean + slope * level + spread * noise.normal(1))
                shape = size * (noise.normal(24) @ self.shape_loadings)
                yield self.scaling.decode(weekly[day] + level + shape, centres[day])


class GarchRecipe(DirectRecipe):
    """An ARMA model of prices, with GARCH volatility.

    Args:
        harmonics: How many the seasonal mean has.
        knee: The share of the mean magnitude above which the scale is logarithmic. 1 suits prices that
            cross zero.
    """

    quantities: ClassVar[tuple[Quantity, ...]] = ("price",)

    name: Literal["arma_garch"] = "arma_garch"
    harmonics: NonNegativeInt = 3
    knee: PositiveFloat = 0.1

    def fit(self, history: History) -> Garch:
        self.require(history, 60)
        complete, equal = history.complete, np.ones(history.complete.sum())
        scaling = Scaling.fit(history, np.ones(len(history)), self.knee, self.harmonics)
        inputs = _inputs(history.first_day, len(history))[complete]
        weekly = ridge(inputs, scaling.anomalies(history)[complete], equal, sparing_the_constant(inputs, 3.0))
        residuals = _residuals(history, scaling, weekly)
        levels = _levels(residuals)
        parameters = _maximum_likelihood(levels)
        errors, variances = _filtered(levels, parameters)
        probabilities = (np.arange(SHOCK_QUANTILES) + 0.5) / SHOCK_QUANTILES
        shocks = np.quantile(errors / np.sqrt(variances), probabilities)
        shapes = (residuals - levels[:, None])[complete]
        sizes, by_level = shapes.std(axis=1).clip(min=1e-3), np.c_[equal, levels[complete]]
        line = ridge(by_level, np.log(sizes), equal, 1e-6)
        return Garch(
            Description.from_history(history),
            scaling,
            weekly,
            parameters,
            shocks - shocks.mean(),
            principal_loadings(shapes / sizes[:, None], equal),
            np.r_[line, np.std(np.log(sizes) - by_level @ line)],
        )


def _inputs(first_day: date, days: int) -> Array:
    return np.c_[np.ones(days), weekdays(first_day, days)]


def _residuals(history: History, scaling: Scaling, weekly: Array) -> Array:
    return scaling.anomalies(history) - _inputs(history.first_day, len(history)) @ weekly


def _levels(residuals: Array) -> Array:
    """A gap is bridged by a straight line."""
    means = residuals.mean(axis=1)
    days, seen = np.arange(len(means)), np.isfinite(means)
    return np.interp(days, days[seen], means[seen])


def _variance_terms(parameters: Array) -> tuple[float, float, float]:
    """ω, α and β."""
    persistence, share, mean = parameters[2:]
    return (1 - persistence) * mean, persistence * share, persistence * (1 - share)


def _filtered(levels: Array, parameters: Array) -> tuple[Array, Array]:
    """Each day's e and σ²."""
    errors = scipy.signal.lfilter([1, -parameters[0]], [1, parameters[1]], levels)
    _, alpha, beta = _variance_terms(parameters)
    return errors, parameters[4] + scipy.signal.lfilter([0, alpha], [1, -beta], errors**2 - parameters[4])


def _maximum_likelihood(levels: Array) -> Array:
    """By Gaussian quasi-likelihood, with the mean of σ² held at that of e²."""

    def completed(free: Array) -> Array:
        return np.r_[free, np.mean(_filtered(levels, np.r_[free, 1])[0] ** 2) + 1e-12]

    def loss(free: Array) -> float:
        errors, variances = _filtered(levels, completed(free))
        return float(np.mean(np.log(variances) + errors**2 / variances))

    bounds = [(0, MAX_PERSISTENCE), (-MAX_PERSISTENCE, MAX_PERSISTENCE), (0, MAX_PERSISTENCE), (0, 1)]
    found = scipy.optimize.minimize(loss, [0.7, 0, 0.8, 0.2], bounds=bounds, options={"maxiter": 500})
    if not found.success:
        log.warning("The GARCH likelihood did not converge. Check the scores before use.")
    return completed(found.x)
