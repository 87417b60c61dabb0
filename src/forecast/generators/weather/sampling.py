"""Weather for the days on which it is not known."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
import scipy

from forecast.generators.features import principal_loadings, ridge, year_phase
from forecast.generators.noise import Noise
from forecast.generators.seasons import (
    NORMAL_SCORES,
    PROBABILITIES,
    SEASONS,
    near_season,
    quantiles_by_season,
)
from hydroplan_base import Array, Indices

QUANTILE_WINDOW_DAYS, REGRESSION_WINDOW_DAYS = 15, 45
SPELL_RATE = 0.2  # of the running mean, which carries wet and cold spells
RIDGE = 10.0


@dataclass(frozen=True, eq=False)
class WeatherSampler:
    """An autoregression of the columns' normal scores, on the day before and on their running mean.

    Each table is by season, so that a wet day can be warm in winter and cool in summer.
    """

    quantiles: Array  # [season, column, probability]
    weights: Array  # [season, regressor, column]
    loadings: Array  # [season, factor, column]

    @classmethod
    def fit(cls, first_day: date, values: Array) -> Self:
        """Fit it to daily values [day, column], which may have gaps."""
        phases, complete = year_phase(first_day, len(values)), np.asarray(np.isfinite(values).all(axis=1))
        quantiles = quantiles_by_season(values[complete, None], phases[complete], QUANTILE_WINDOW_DAYS)
        scores = _history_scores(quantiles, first_day, values)
        days = np.flatnonzero(complete[1:]) + 1
        regressors, targets = _regressors(scores)[days - 1], scores[days]
        weights, loadings = [], []
        for season in range(SEASONS):
            near = near_season(phases[days], season, REGRESSION_WINDOW_DAYS)
            equal = np.ones(near.sum())
            weights.append(ridge(regressors[near], targets[near], equal, RIDGE))
            expected = regressors[near] @ weights[-1]
            errors = targets[near] - expected
            # Dry days share one score, which hides some of the variance. The noise makes it up to 1.
            missing = (1 - (expected**2).mean(axis=0)).clip(0) / ((errors**2).mean(axis=0) + 1e-9)
            loadings.append(principal_loadings(errors * np.sqrt(missing.clip(max=2)), equal))
        return cls(quantiles, np.array(weights), np.array(loadings))

    def filled(self, earlier: Array, first_day: date, days: Iterator[Array], noise: Noise) -> Iterator[Array]:
        """Each of `days` [scenario, column], with a sample where it has no value. They follow `earlier`."""
        scores = _history_scores(self.quantiles, first_day - timedelta(len(earlier)), earlier)
        last, spell = np.split(np.tile(_regressors(scores)[-1], (noise.scenarios, 1)), 2, axis=1)
        for lead, day in enumerate(days):
            season = _seasons(first_day + timedelta(lead), 1)[0]
            if np.isnan(day).any():
                drawn = np.hstack([last, spell]) @ self.weights[season]
                drawn += noise.normal(day.shape[1]) @ self.loadings[season]
                pairs = zip(drawn.T, self.quantiles[season], strict=True)
                sampled = np.column_stack([np.interp(score, NORMAL_SCORES, table) for score, table in pairs])
                day = np.where(np.isnan(day), sampled, day)
            last = _scores(self.quantiles[season], day)
            spell = spell + SPELL_RATE * (last - spell)
            yield day


def _seasons(first_day: date, days: int) -> Indices:
    return (year_phase(first_day, days) * SEASONS).round().astype(int) % SEASONS


def _scores(quantiles: Array, values: Array) -> Array:
    """The normal scores of values [case, column]. Equal values share their middle rank, and a gap has 0."""
    ranks = []
    for column, table in zip(values.T, quantiles, strict=True):
        margin = 1e-5 * np.ptp(table) + 1e-12
        ranks.append(
            np.mean([np.interp(column + side, table, PROBABILITIES) for side in (-margin, margin)], axis=0)
        )
    return np.nan_to_num(scipy.special.ndtri(np.column_stack(ranks)))


def _history_scores(quantiles: Array, first_day: date, values: Array) -> Array:
    scores, seasons = np.empty_like(values), _seasons(first_day, len(values))
    for season in np.unique(seasons):
        scores[seasons == season] = _scores(quantiles[season], values[seasons == season])
    return scores


def _regressors(scores: Array) -> Array:
    """At the end of each day."""
    return np.hstack([scores, scipy.signal.lfilter([SPELL_RATE], [1, SPELL_RATE - 1], scores, axis=0)])
