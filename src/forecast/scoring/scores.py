"""A generator's forecasts from each day of a history, and their scores beside those of the baselines."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any, Self

import numpy as np
import pandas as pd
import scoringrules
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from forecast.generators.generator import DirectRecipe, Generator, Outlook
from forecast.generators.noise import Noise
from forecast.generators.statistical.arx import ArxRecipe
from forecast.generators.statistical.autoregression import AutoregressionRecipe
from forecast.generators.statistical.naive import NaiveRecipe
from forecast.generators.statistical.past_years import PastYearsRecipe
from forecast.series import History, KnownInputs, Quantity
from hydroplan_base import Array, Indices, InputError, Progress, Reported, silent

PROBABILITIES = np.arange(1, 20) / 20
log = logging.getLogger(__name__)
MODEL = "model"
BASELINES: dict[Quantity, dict[str, DirectRecipe]] = {
    "price": {"naive": NaiveRecipe(), "arx": ArxRecipe()},
    "inflow": {"naive": NaiveRecipe(), "history": PastYearsRecipe(), "ar2": AutoregressionRecipe(lags=2)},
}
HORIZONS: dict[Quantity, tuple[int, ...]] = {"price": (1,), "inflow": (7, 28)}
EVERY_DAYS: dict[Quantity, int] = {"price": 1, "inflow": 7}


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


@dataclass(frozen=True, eq=False)
class Scores(Reported):
    """A generator's scores on history. `records` has it under `MODEL`, and then the baselines."""

    generator: Generator
    trial: Trial = field(repr=False)
    records: dict[str, Forecasts] = field(repr=False)

    @property
    def first_day(self) -> date:
        return self.trial.history.day(self.trial.origins[0])

    @property
    def last_day(self) -> date:
        return self.trial.history.day(self.trial.origins[-1]) + timedelta(self.trial.days - 1)

    @property
    def overlaps_training(self) -> bool:
        description = self.generator.description
        return self.first_day <= description.last_day and description.first_day <= self.last_day

    def to_frame(self) -> pd.DataFrame:
        """A row per horizon and forecaster."""
        return pd.DataFrame(self.rows())

    def rows(self) -> list[dict[str, Any]]:
        return [
            self._row(position, name) for position in range(len(self.trial.horizons)) for name in self.records
        ]

    def _row(self, position: int, name: str) -> dict[str, Any]:
        trial, record = self.trial, self.records[name]
        days = trial.horizons[position]
        outcomes, crps = trial.outcomes[:, :days], record.crps[:, :days].mean(axis=1)
        quantile = dict(zip((100 * PROBABILITIES).round(), record.quantiles[:, :, :days], strict=True))
        differential = crps - self.records[MODEL].crps[:, :days].mean(axis=1)
        spacing = int(np.diff(trial.origins).min(initial=days))
        return {
            "horizon_days": days,
            "forecaster": name,
            "crps": float(crps.mean()),
            "energy_score": float(record.energy[:, position].mean()),
            "variogram_score": float(record.variogram[:, position].mean()),
            "mae": float(np.abs(quantile[50] - outcomes).mean()),
            "coverage_50": float(((quantile[25] <= outcomes) & (outcomes <= quantile[75])).mean()),
            "coverage_90": float(((quantile[5] <= outcomes) & (outcomes <= quantile[95])).mean()),
            "p_value": diebold_mariano(differential, overlap=math.ceil(days / spacing)),
        }


def score(generator: Generator, trial: Trial, progress: Progress = silent) -> Scores:
    """The generator stays as it is. Each baseline is fitted anew at every origin."""
    quantity = generator.description.quantity
    progress(f"Forecasting {quantity}s from {len(trial.origins)} origins")
    records = {MODEL: forecast_from_each_origin(trial, lambda _: generator)}
    for name, recipe in BASELINES[quantity].items():
        progress(f"Forecasting {quantity}s with the baseline {name}")
        try:
            records[name] = forecast_from_each_origin(trial.of_the_scored_series(), recipe.fit)
        except InputError:
            log.info("There is too little earlier history for the baseline %s.", name)
    return Scores(generator, trial, records)


def diebold_mariano(differential: Array, overlap: int) -> float | None:
    """The one-sided p-value for a mean loss `differential` above zero, if the data allow a test.

    The variance is Newey and West's, since `overlap` forecasts in a row share days and weather persists.
    """
    count = len(differential)
    lags = 2 * (overlap - 1) + int(count ** (1 / 3))
    if count < 2 * lags + 4:
        return None
    centred = differential - differential.mean()
    covariances = np.correlate(centred, centred, "full")[count - 1 - lags : count + lags] / count
    variance = covariances @ (1 - np.abs(np.arange(-lags, lags + 1)) / (lags + 1))
    if variance <= 0:
        return None
    # The small-sample correction of Harvey, Leybourne and Newbold (1997).
    correction = (count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / count
    return float(stats.t.sf(differential.mean() * np.sqrt(correction * count / variance), count - 1))
