"""The short-term, long-term price model of Schwartz and Smith (2000), in levels, fitted by Kalman filter."""

import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from forecast.generators.features import (
    harmonics,
    principal_loadings,
    ridge,
    sparing_the_constant,
    weekdays,
    year_phase,
)
from forecast.generators.generator import Description, DirectRecipe, Generator, Magnitudes, Outlook
from forecast.generators.noise import Noise
from forecast.series import History, Quantity
from hydroplan_base import Array

log = logging.getLogger(__name__)

FILTERED_DAYS = 365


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
        for seasonal in _inputs(outlook.first_day, outlook.days) @ self.seasonal:
            state = state * [1, self.parameters[2]] + noise.normal(2) * np.sqrt(self.parameters[:2])
            yield seasonal + state.sum(axis=1, keepdims=True) + noise.normal(24) @ self.shape_loadings

    def magnitudes(self) -> Magnitudes:
        """A random walk has no greatest value."""
        year = _inputs(self.description.first_day, 365) @ self.seasonal
        return Magnitudes(np.abs(year).mean(axis=0), np.full(24, np.inf))

    def _initial_state(self, outlook: Outlook) -> tuple[Array, Array]:
        """The mean and covariance of ξ and χ on the day before the first."""
        long_term, short_term, persistence = self.parameters
        if outlook.recent is None or len(outlook.recent) < 3:
            elapsed = abs((outlook.first_day - self.description.last_day).days)
            variances = [elapsed * long_term, short_term / (1 - persistence**2)]
            return np.array([self.last_level, 0]), np.diag(variances)
        residuals = _residuals(outlook.recent.last(FILTERED_DAYS), self.seasonal)
        filtered = _state_space(residuals.mean(axis=1)).filter(self.parameters, cov_type="none")
        return filtered.filtered_state[:, -1], filtered.filtered_state_cov[..., -1]


class TwoFactorRecipe(DirectRecipe):
    """A model of prices with a short-term and a long-term factor.

    Args:
        window_days: The last days, to which it is fitted.
    """

    quantities: ClassVar[tuple[Quantity, ...]] = ("price",)

    name: Literal["two_factor"] = "two_factor"
    window_days: int = Field(default=2190, ge=60)

    def fit(self, history: History) -> TwoFactor:
        seen = history.last(self.window_days)
        self.require(seen, 60)
        complete = seen.complete
        inputs, equal = _inputs(seen.first_day, len(seen))[complete], np.ones(complete.sum())
        seasonal = ridge(inputs, seen.values[complete], equal, sparing_the_constant(inputs, 3.0))
        residuals = _residuals(seen, seasonal)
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


def _inputs(first_day: date, days: int) -> Array:
    return np.hstack([harmonics(year_phase(first_day, days), 1), weekdays(first_day, days)])


def _residuals(history: History, seasonal: Array) -> Array:
    return history.values - _inputs(history.first_day, len(history)) @ seasonal


def _state_space(daily: Array) -> Any:
    from statsmodels.tsa.statespace.structural import UnobservedComponents  # slow to load

    return UnobservedComponents(daily, level="random walk", autoregressive=1)
