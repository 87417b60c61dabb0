"""A generator's scores beside those of the baselines."""

import logging
import math
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from forecast.generators.generator import DirectRecipe, Generator
from forecast.generators.statistical.arx import ArxRecipe
from forecast.generators.statistical.autoregression import AutoregressionRecipe
from forecast.generators.statistical.naive import NaiveRecipe
from forecast.generators.statistical.past_years import PastYearsRecipe
from forecast.scoring.rolling import PROBABILITIES, Forecasts, Trial, forecast_from_each_origin
from forecast.series import Quantity
from hydroplan_base import Array, InputError, Progress, Reported, silent

log = logging.getLogger(__name__)

MODEL = "model"
BASELINES: dict[Quantity, dict[str, DirectRecipe]] = {
    "price": {"naive": NaiveRecipe(), "arx": ArxRecipe()},
    "inflow": {"naive": NaiveRecipe(), "history": PastYearsRecipe(), "ar2": AutoregressionRecipe(lags=2)},
}
HORIZONS: dict[Quantity, tuple[int, ...]] = {"price": (1,), "inflow": (7, 28)}
EVERY_DAYS: dict[Quantity, int] = {"price": 1, "inflow": 7}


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
