"""Tables of quantiles by the season of the year."""

from statistics import NormalDist

import numpy as np

from forecast.generators.features import YEAR_DAYS, season_distance
from hydroplan_base import Array, Mask

SEASONS = 26
NORMAL_SCORES = np.linspace(-3, 3, 21)
PROBABILITIES = np.array([NormalDist().cdf(score) for score in NORMAL_SCORES])


def near_season(phases: Array, season: int, window_days: int) -> Mask:
    """Which days count for a season. One that a short history lacks takes the nearest days."""
    distance = season_distance(phases, season / SEASONS)
    return distance <= distance.min() + window_days / YEAR_DAYS


def quantiles_by_season(
    values: Array, phases: Array, window_days: int, weights: Array | None = None
) -> Array:
    """From [day, path, channel] to [season, channel, probability]."""
    tables = []
    for season in range(SEASONS):
        near = near_season(phases, season, window_days)
        chosen = None if weights is None else weights[near]
        pooled = values[near].reshape(-1, values.shape[2])
        tables.append(np.quantile(pooled, PROBABILITIES, axis=0, weights=chosen, method="inverted_cdf").T)
    return np.array(tables, dtype=np.float32)


def in_season(table: Array, phase: float) -> Array:
    """A table [season, ...] between its two nearest seasons."""
    season, part = divmod(phase * SEASONS, 1)
    return (1 - part) * table[int(season) % SEASONS] + part * table[(int(season) + 1) % SEASONS]
