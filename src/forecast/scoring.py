"""A generator's forecasts from each day of a history, and their scores beside those of the baselines.

The rules take an outcome [day, value] and sampled paths [sample, day, value]. A price has 24 values a day,
and an inflow one.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import scoringrules
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from forecast.generators.baselines import ArxRecipe, NaiveRecipe, PastYearsRecipe
from forecast.generators.generator import DirectRecipe, Generator, Noise, Outlook
from forecast.generators.statistical_inflows import AutoregressionRecipe
from forecast.series.history import History, KnownArchive, KnownInputs, Quantity
from hydroplan.base import Array, Indices, InputError, Progress, Reported, silent

log = logging.getLogger(__name__)

BLOCK_HOURS = 4
PROBABILITIES = np.arange(1, 20) / 20
MODEL = "model"
BASELINES: dict[Quantity, dict[str, DirectRecipe]] = {
    "price": {"naive": NaiveRecipe(), "arx": ArxRecipe()},
    "inflow": {"naive": NaiveRecipe(), "history": PastYearsRecipe(), "ar2": AutoregressionRecipe(lags=2)},
}
HORIZONS: dict[Quantity, tuple[int, ...]] = {"price": (1,), "inflow": (7, 28)}
EVERY_DAYS: dict[Quantity, int] = {"price": 1, "inflow": 7}


def crps(outcome: Array, paths: Array) -> Array:
    """The fair CRPS of each value."""
    return scoringrules.crps_ensemble(outcome, paths, m_axis=0, estimator="pwm")


def energy(outcome: Array, paths: Array) -> float:
    return float(scoringrules.es_ensemble(*_in_turn(outcome, paths), estimator="fair"))


def variogram(outcome: Array, paths: Array) -> float:
    """Of order ½, per pair: of a day's hours for prices, and of the horizon's days for inflows."""
    if outcome.shape[1] == 1:
        outcome, paths = outcome.T, paths.swapaxes(1, 2)
    return float(scoringrules.vs_ensemble(outcome, paths.swapaxes(0, 1)).mean() / outcome.shape[1] ** 2)


def block_crps(outcome: Array, paths: Array) -> float:
    """Of the mean price in any four hours in a row, as in a block order, or of the mean inflow."""
    length = BLOCK_HOURS if outcome.shape[1] > 1 else len(outcome)
    real, sampled = (
        sliding_window_view(part, length, axis=-1).mean(axis=-1) for part in _in_turn(outcome, paths)
    )
    return float(crps(real, sampled).mean())


def ramp_crps(outcome: Array, paths: Array) -> float:
    """Of the change from one hour's price, or one day's inflow, to the next."""
    return float(crps(*map(np.diff, _in_turn(outcome, paths))).mean()) if outcome.size > 1 else 0.0


def _in_turn(outcome: Array, paths: Array) -> tuple[Array, Array]:
    return outcome.ravel(), paths.reshape(len(paths), -1)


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


JOINT_RULES = (energy, variogram, block_crps, ramp_crps)  # in the order of `ScoredForecasts`


@dataclass(frozen=True, eq=False)
class RollingOrigins:
    """A rolling-origin evaluation: what to forecast, and from which days.

    The scored series is the hourly price, or the stations' total daily inflow.
    """

    history: History
    origins: Indices  # positions of each forecast's first day
    horizons: tuple[int, ...]  # days
    samples: int
    seed: int
    known: KnownArchive | None = None
    known_days: int | None = None  # the days ahead that undated rows reach

    @property
    def days(self) -> int:
        return max(self.horizons)

    @property
    def undated_days(self) -> int:
        """Beside dated forecasts, undated rows are outcomes. Alone, they are taken as forecasts."""
        if self.known_days is not None:
            return min(self.known_days, self.days)
        return 0 if self.known and self.known.is_dated else self.days

    def known_on(self, first_day: date) -> KnownInputs | None:
        return self.known.at_bidding(first_day, self.undated_days) if self.known else None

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
class ScoredForecasts:
    """One generator's forecasts, reduced to what the scores and plots need."""

    quantiles: Array  # [probability, origin, day, value]
    mean: Array  # [origin, day, value]
    crps: Array  # [origin, day]
    energy: Array  # [origin, horizon]
    variogram: Array
    block_crps: Array
    ramp_crps: Array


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


def forecast_from_each_origin(
    trial: RollingOrigins, generator_after: Callable[[History, KnownInputs | None], Generator]
) -> ScoredForecasts:
    rows = []
    for origin, outcome in zip(trial.origins, trial.outcomes, strict=True):
        first_day = trial.history.day(origin)
        recent, known = trial.history.before(first_day), trial.known_on(first_day)
        # Plain noise, since the fair scores assume independent samples.
        noise = Noise(trial.samples, np.random.default_rng([trial.seed, first_day.toordinal()]))
        generator, outlook = generator_after(recent, known), Outlook(first_day, trial.days, recent, known)
        paths = trial.scored(np.stack(list(generator.checked_days(outlook, noise)), axis=1))
        rows.append(
            (
                # Of all definitions, this one covers a new outcome with exactly the stated probability.
                np.quantile(paths, PROBABILITIES, axis=0, method="weibull"),
                paths.mean(axis=0),
                crps(outcome, paths).mean(axis=1),
                *([rule(outcome[:days], paths[:, :days]) for days in trial.horizons] for rule in JOINT_RULES),
            )
        )
    quantiles, *rest = map(np.array, zip(*rows, strict=True))
    return ScoredForecasts(quantiles.swapaxes(0, 1), *rest)


@dataclass(frozen=True, eq=False)
class Scores(Reported):
    """A generator's scores on history. `records` has it under `MODEL`, and then the baselines."""

    generator: Generator
    trial: RollingOrigins = field(repr=False)
    records: dict[str, ScoredForecasts] = field(repr=False)

    @property
    def first_day(self) -> date:
        return self.trial.history.day(self.trial.origins[0])

    @property
    def last_day(self) -> date:
        return self.trial.history.day(self.trial.origins[-1]) + timedelta(self.trial.days - 1)

    @property
    def overlaps_training(self) -> bool:
        return self.generator.description.overlaps(self.first_day, self.last_day)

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
        outcomes, model = trial.outcomes[:, :days], self.records[MODEL]
        quantile = dict(zip((100 * PROBABILITIES).round(), record.quantiles[:, :, :days], strict=True))
        spacing = int(np.diff(trial.origins).min(initial=days))
        p_value = partial(diebold_mariano, overlap=math.ceil(days / spacing))
        return {
            "horizon_days": days,
            "forecaster": name,
            "crps": float(record.crps[:, :days].mean()),
            "energy_score": float(record.energy[:, position].mean()),
            "variogram_score": float(record.variogram[:, position].mean()),
            "mae": float(np.abs(quantile[50] - outcomes).mean()),
            "coverage_50": float(((quantile[25] <= outcomes) & (outcomes <= quantile[75])).mean()),
            "coverage_90": float(((quantile[5] <= outcomes) & (outcomes <= quantile[95])).mean()),
            "p_value": p_value((record.crps - model.crps)[:, :days].mean(axis=1)),
            "block_crps": float(record.block_crps[:, position].mean()),
            "ramp_crps": float(record.ramp_crps[:, position].mean()),
            "energy_p_value": p_value((record.energy - model.energy)[:, position]),
            "variogram_p_value": p_value((record.variogram - model.variogram)[:, position]),
        }


def score(generator: Generator, trial: RollingOrigins, progress: Progress = silent) -> Scores:
    """The generator stays as it is. Each baseline is fitted anew at every origin, with the same inputs."""
    quantity, names = generator.description.quantity, generator.description.known
    trial = replace(trial, known=trial.known.with_only(names) if trial.known and names else None)
    progress(f"Forecasting {quantity}s from {len(trial.origins)} origins")
    records = {MODEL: forecast_from_each_origin(trial, lambda *_: generator)}
    for name, recipe in BASELINES[quantity].items():
        progress(f"Forecasting {quantity}s with the baseline {name}")
        try:
            records[name] = forecast_from_each_origin(trial.of_the_scored_series(), recipe.fit)
        except InputError:
            log.info("There is too little earlier history for the baseline %s.", name)
    return Scores(generator, trial, records)
