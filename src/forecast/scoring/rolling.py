"""Forecasts from rolling origins, each from earlier days only."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
import scoringrules
from numpy.lib.stride_tricks import sliding_window_view

from forecast.generators.generator import Generator, Outlook
from forecast.generators.noise import Noise
from forecast.series import History, KnownInputs
from hydroplan_base import Array, Indices, InputError

PROBABILITIES = np.arange(1, 20) / 20


@dataclass(frozen=True, eq=False)
class Trial:
    """A rolling-origin evaluation: what to forecast, and from which days.

    The scored series is the hourly price, or the stations' total daily inflow.
    """

    history: History
    origins: Indices  # positions of each forecast's first day
    horizons: tuple[int, ...]  # days
    samples: int
    seed: int
    known: KnownInputs | None = None

    @property
    def days(self) -> int:
        return max(self.horizons)

    def scored(self, values: Array) -> Array:
        """From [..., day, channel] to [..., day, value]."""
        return values if self.history.quantity == "price" else values.sum(axis=-1, keepdims=True)

    def of_the_scored_series(self) -> Self:
        """Simple models do best when they are fitted to the total itself."""
        if self.history.quantity == "price":
            return self
        total = replace(self.history, channels=("total",), values=self.scored(self.history.values))
        return replace(self, history=total)

    @property
    def outcomes(self) -> Array:
        """[origin, day, value]"""
        return self.scored(self.history.values[self.origins[:, None] + np.arange(self.days)])


@dataclass(frozen=True, eq=False)
class Forecasts:
    """One generator's forecasts, reduced to what the scores and plots need."""

    quantiles: Array  # [probability, origin, day, value]
    mean: Array  # [origin, day, value]
    crps: Array  # [origin, day]
    energy: Array  # [origin, horizon]
    variogram: Array  # [origin, horizon]


def usable_origins(history: History, first_day: date, days: int, every: int, horizon: int) -> Indices:
    """Those whose eve and whole horizon were observed, within the period."""
    first = (first_day - history.first_day).days
    wanted = np.arange(first, min(first + max(days - horizon, 0), len(history)) + 1, every)
    wanted = wanted[(wanted >= 1) & (wanted + horizon <= len(history))]
    if len(wanted):
        wanted = wanted[sliding_window_view(history.complete, horizon + 1)[wanted - 1].all(axis=1)]
    if not len(wanted):
        raise InputError(
            f"{history.source} covers {history.first_day} to {history.last_day}, and has no "
            f"{horizon + 1} complete days in a row to score in the {days} days from {first_day}. "
            "Change start=, days= or horizon_days=."
        )
    return wanted


def forecast_from_each_origin(trial: Trial, generator_after: Callable[[History], Generator]) -> Forecasts:
    rows = []
    for origin, outcome in zip(trial.origins, trial.outcomes, strict=True):
        first_day = trial.history.day(origin)
        recent = trial.history.before(first_day)
        # Plain noise, since the fair scores assume independent samples.
        noise = Noise(trial.samples, np.random.default_rng([trial.seed, first_day.toordinal()]))
        days = generator_after(recent).checked_days(
            Outlook(first_day, trial.days, recent, trial.known), noise
        )
        paths = trial.scored(np.stack(list(days), axis=1))
        rows.append(
            (
                # Of all definitions, this one covers a new outcome with exactly the stated probability.
                np.quantile(paths, PROBABILITIES, axis=0, method="weibull"),
                paths.mean(axis=0),
                scoringrules.crps_ensemble(outcome, paths, m_axis=0, estimator="pwm").mean(axis=1),
                [_energy(outcome[:days], paths[:, :days]) for days in trial.horizons],
                [_variogram(outcome[:days], paths[:, :days]) for days in trial.horizons],
            )
        )
    quantiles, *rest = map(np.array, zip(*rows, strict=True))
    return Forecasts(quantiles.swapaxes(0, 1), *rest)


def _energy(outcome: Array, paths: Array) -> float:
    return float(scoringrules.es_ensemble(outcome.ravel(), paths.reshape(len(paths), -1), estimator="fair"))


def _variogram(outcome: Array, paths: Array) -> float:
    """Of order ½, per pair: of a day's hours for prices, and of the horizon's days for inflows."""
    if outcome.shape[1] == 1:
        outcome, paths = outcome.T, paths.swapaxes(1, 2)
    return float(scoringrules.vs_ensemble(outcome, paths.swapaxes(0, 1)).mean() / outcome.shape[1] ** 2)
