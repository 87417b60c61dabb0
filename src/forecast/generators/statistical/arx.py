"""The linear benchmark of price forecasting: a ridge regression on earlier days and the weekday."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import ClassVar, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, PositiveFloat

from forecast.generators.features import ridge, season_distance, weekdays, year_phase
from forecast.generators.generator import Description, DirectRecipe, Generator, Magnitudes, Outlook
from forecast.generators.noise import Noise
from forecast.series import History, Quantity
from hydroplan_base import Array, InputError

LAGS = (1, 2, 7)
SCALE_DAYS = 28
SEASON_DAYS = 30  # of the last year, nearest in season, that may open a path without history


@dataclass(frozen=True, eq=False, repr=False)
class Arx(Generator):
    """A generator of prices by regression on earlier days, with resampled residuals.

    It works on asinh((price − the past week's median) / the recent mean distance from that).
    """

    name = "arx"
    reach_days = 31

    coefficients: Array  # [input, hour]
    residuals: Array  # [day, hour]
    last_year: Array  # [day, hour], the end of the training data
    limit: float  # EUR/MWh, against runaway paths

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        past = self._initial_days(outlook, noise)
        for weekday in weekdays(outlook.first_day, outlook.days):
            inputs, centre, scale = _inputs(past, np.broadcast_to(weekday, (len(past), len(weekday))))
            compressed = inputs @ self.coefficients + self.residuals[noise.choice(len(self.residuals))]
            day = (centre + scale * np.sinh(compressed)).clip(-self.limit, self.limit)
            yield day
            earlier = np.broadcast_to(past[:, 1:], (len(day), SCALE_DAYS - 1, 24))
            past = np.concatenate([earlier, day[:, None]], axis=1)

    def magnitudes(self) -> Magnitudes:
        return Magnitudes.from_values(self.last_year)

    def _initial_days(self, outlook: Outlook, noise: Noise) -> Array:
        """[scenario or 1, day, hour]"""
        if outlook.recent is not None:
            days = outlook.recent.last(SCALE_DAYS).filled()
            return np.pad(days, ((SCALE_DAYS - len(days), 0), (0, 0)), mode="wrap")[None]
        windows = _windows(self.last_year)
        phases = year_phase(self.description.last_day - timedelta(len(windows) - 2), len(windows))
        nearest = np.argsort(season_distance(phases, year_phase(outlook.first_day, 1)[0]))[:SEASON_DAYS]
        return windows[nearest[noise.choice(len(nearest))]]


class ArxRecipe(DirectRecipe):
    """A linear autoregression of each hour's price.

    Args:
        window_days: The last days, to which it is fitted.
        error_days: The last days, whose residuals make the scenarios.
        ridge: The penalty on the coefficients.
    """

    quantities: ClassVar[tuple[Quantity, ...]] = ("price",)

    name: Literal["arx"] = "arx"
    window_days: int = Field(default=1095, ge=SCALE_DAYS)
    error_days: int = Field(default=182, ge=2)
    ridge: PositiveFloat = 30

    def fit(self, history: History) -> Arx:
        self.require(history, 2 * SCALE_DAYS)
        seen = history.last(self.window_days + SCALE_DAYS)
        days, usable = seen.filled(), seen.complete[SCALE_DAYS:] & seen.complete[SCALE_DAYS - 1 : -1]
        if usable.sum() < 2:
            raise InputError(
                f"{history.source}: its last days are mostly missing. End it earlier with until=."
            )
        inputs, centre, scale = _inputs(_windows(days[:-1]), weekdays(seen.day(SCALE_DAYS), len(usable)))
        inputs, targets = inputs[usable], np.arcsinh((days[SCALE_DAYS:] - centre) / scale)[usable]
        penalty = np.where(np.arange(inputs.shape[1]) < 24 * len(LAGS), self.ridge, 1.0)
        coefficients = ridge(inputs, targets, np.ones(len(inputs)), penalty)
        residuals = (targets - inputs @ coefficients)[-self.error_days :]
        limit = 3 * float(np.abs(days).max())
        return Arx(
            Description.from_history(history), coefficients, residuals, days[-365 - SCALE_DAYS :], limit
        )


def _windows(days: Array) -> Array:
    return sliding_window_view(days, SCALE_DAYS, axis=0).transpose(0, 2, 1)


def _inputs(past: Array, weekday: Array) -> tuple[Array, Array, Array]:
    """From [case, day, hour]: the regression's inputs, and the centre and scale in EUR/MWh."""
    centre = np.median(past[:, -7:], axis=(1, 2))[:, None]
    scale = 1 + np.abs(past - centre[..., None]).mean(axis=(1, 2))[:, None]
    lags = [np.arcsinh((past[:, -lag] - centre) / scale) for lag in LAGS]
    return np.hstack([*lags, weekday, np.ones_like(centre)]), centre, scale
