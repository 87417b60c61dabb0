"""Statistical models of prices: ARMA with GARCH errors, and the two factors of Schwartz and Smith."""

import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, Literal

import numpy as np
import scipy
from pydantic import Field, NonNegativeInt, PositiveFloat

from forecast.generators.features import harmonics, principal_loadings, ridge, sparing_the_constant, weekdays
from forecast.generators.generator import Description, DirectRecipe, Generator, Magnitudes, Noise, Outlook
from forecast.generators.scaling import Scaled, Scaling
from forecast.series.history import History, KnownInputs, Quantity
from hydroplan.base import Array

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
            levels = _levels(_weekly_residuals(outlook.recent.last(FILTERED_DAYS), self.scaling, self.weekly))
            errors, variances = _filtered(levels, self.parameters)
            level, error, variance, warm_up_days = levels[-1], errors[-1], variances[-1], 0
        centres = self.scaling.centre(outlook.first_day, outlook.days)
        weekly, warm_up = _weekly_inputs(outlook.first_day, outlook.days) @ self.weekly, noise.aside(2)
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
    """An ARMA model of prices, with GARCH volatility."""

    quantities: ClassVar[tuple[Quantity, ...]] = ("price",)

    name: Literal["arma_garch"] = "arma_garch"
    harmonics: NonNegativeInt = 3
    """How many the seasonal mean has."""
    knee: PositiveFloat = 0.1
    """The share of the mean magnitude above which the scale is logarithmic. 1 suits prices that cross
    zero."""

    def fit(self, history: History, known: KnownInputs | None) -> Garch:
        self.require(history, 60)
        complete, equal = history.complete, np.ones(history.complete.sum())
        scaling = Scaling.fit(history, np.ones(len(history)), self.knee, self.harmonics)
        inputs = _weekly_inputs(history.first_day, len(history))[complete]
        weekly = ridge(inputs, scaling.anomalies(history)[complete], equal, sparing_the_constant(inputs, 3.0))
        residuals = _weekly_residuals(history, scaling, weekly)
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


def _weekly_inputs(first_day: date, days: int) -> Array:
    return np.c_[np.ones(days), weekdays(first_day, days)]


def _weekly_residuals(history: History, scaling: Scaling, weekly: Array) -> Array:
    return scaling.anomalies(history) - _weekly_inputs(history.first_day, len(history)) @ weekly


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


@dataclass(frozen=True, eq=False, repr=False)
class TwoFactor(Generator):
    """A generator of prices with a long-term and a short-term factor.

    A day's mean = cosine and weekday + ξ + χ: a random walk, and an Ornstein-Uhlenbeck process.

    The hours add their seasonal shape, and noise that sums to zero.
    """

    name = "two_factor"

    seasonal: Array  # [input, hour]
    parameters: Array  # the daily variances of ξ and of χ, and exp(−κ)
    last_level: float  # ξ on the last day of training
    shape_loadings: Array

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        mean, covariance = self._initial_state(outlook)
        variance, directions = np.linalg.eigh(covariance)
        state = mean + (noise.normal(2) * np.sqrt(variance.clip(0))) @ directions.T
        for seasonal in _seasonal_inputs(outlook.first_day, outlook.days) @ self.seasonal:
            state = state * [1, self.parameters[2]] + noise.normal(2) * np.sqrt(self.parameters[:2])
            yield seasonal + state.sum(axis=1, keepdims=True) + noise.normal(24) @ self.shape_loadings

    def magnitudes(self) -> Magnitudes:
        """A random walk has no greatest value."""
        year = _seasonal_inputs(self.description.first_day, 365) @ self.seasonal
        return Magnitudes(np.abs(year).mean(axis=0), np.full(24, np.inf))

    def _initial_state(self, outlook: Outlook) -> tuple[Array, Array]:
        """The mean and covariance of ξ and χ on the day before the first."""
        long_term, short_term, persistence = self.parameters
        if outlook.recent is None or len(outlook.recent) < 3:
            elapsed = abs((outlook.first_day - self.description.last_day).days)
            variances = [elapsed * long_term, short_term / (1 - persistence**2)]
            return np.array([self.last_level, 0]), np.diag(variances)
        residuals = _seasonal_residuals(outlook.recent.last(FILTERED_DAYS), self.seasonal)
        filtered = _state_space(residuals.mean(axis=1)).filter(self.parameters, cov_type="none")
        return filtered.filtered_state[:, -1], filtered.filtered_state_cov[..., -1]


class TwoFactorRecipe(DirectRecipe):
    """A model of prices with a short-term and a long-term factor."""

    quantities: ClassVar[tuple[Quantity, ...]] = ("price",)

    name: Literal["two_factor"] = "two_factor"
    window_days: int = Field(default=2190, ge=60)
    """The last days, to which it is fitted."""

    def fit(self, history: History, known: KnownInputs | None) -> TwoFactor:
        seen = history.last(self.window_days)
        self.require(seen, 60)
        complete = seen.complete
        inputs, equal = _seasonal_inputs(seen.first_day, len(seen))[complete], np.ones(complete.sum())
        seasonal = ridge(inputs, seen.values[complete], equal, sparing_the_constant(inputs, 3.0))
        residuals = _seasonal_residuals(seen, seasonal)
        daily = residuals.mean(axis=1)
        change = np.nanvar(np.diff(daily)) + 1e-6
        with warnings.catch_warnings(action="ignore"):
            fitted = _state_space(daily).fit(
                [change / 50, change, 0.7], maxiter=200, disp=False, cov_type="none"
            )
        if not fitted.mle_retvals["converged"]:
            log.warning("The Kalman filter's likelihood did not converge. Check the scores before use.")
        loadings = principal_loadings((residuals - daily[:, None])[complete], equal)
        level = float(fitted.filtered_state[0, -1])
        return TwoFactor(
            Description.from_history(history), seasonal, np.asarray(fitted.params), level, loadings
        )


def _seasonal_inputs(first_day: date, days: int) -> Array:
    return np.hstack([harmonics(first_day, days, 1), weekdays(first_day, days)])


def _seasonal_residuals(history: History, seasonal: Array) -> Array:
    return history.values - _seasonal_inputs(history.first_day, len(history)) @ seasonal


def _state_space(daily: Array) -> Any:
    from statsmodels.tsa.statespace.structural import UnobservedComponents  # slow to load

    return UnobservedComponents(daily, level="random walk", autoregressive=1)
