"""Keeps long paths true to history, which a network trained on days cannot do alone.

Far from its start, a path gains a slow factor that makes whole years wet or dry, dear or cheap. It is then
mapped, quantile for quantile, onto the history of its season. So it cannot drift.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import torch
from scipy.special import ndtr

from forecast.generators.features import YEAR_DAYS, season_distance, year_phase
from forecast.generators.noise import Noise
from forecast.generators.scaling import Scaling
from forecast.series import History
from hydroplan_base import Array

SEASONS = 26
PROBABILITIES = ndtr(np.linspace(-3, 3, 21))
FADE_IN_DAYS = 60
SLOW_STEP_DAYS = 30
SLOW_PERSISTENCE = np.exp(-SLOW_STEP_DAYS / YEAR_DAYS)
SLOW_SIZES = (0.0, 0.3, 0.6, 1.0, 1.6)  # tried in calibration, in units of the network's own spread


@dataclass(frozen=True, eq=False)
class FreeRun:
    """The network's anomalies without history or correction, [day, path, channel], from `first_day`."""

    first_day: date
    opening: Array  # each day as the first of a path without history
    settled: Array  # paths that began long before


@dataclass(frozen=True, eq=False)
class Climate:
    """A quantile mapping of anomalies onto history. Each table is [season, channel, probability]."""

    observed: Array
    opening: Array  # of the network's first day without history
    settled: Array  # of its later days, with the slow factor
    slow_size: float
    trusted_days: int  # after which a forecast from history begins to give way

    @classmethod
    def fit(
        cls,
        free_run: FreeRun,
        history: History,
        weights: Array,
        scaling: Scaling,
        window_days: int,
        trusted_days: int,
    ) -> "Climate":
        """The slow factor gets the size at which yearly means vary as much as in history."""
        complete = history.complete
        phases = year_phase(history.first_day, len(history))[complete]
        observed = _by_season(
            scaling.anomalies(history)[complete, None], phases, window_days, weights[complete]
        )
        days, paths = free_run.settled.shape[:2]
        phases, centres = year_phase(free_run.first_day, days), scaling.centre(free_run.first_day, days)
        opening = _by_season(free_run.opening, phases[: len(free_run.opening)], window_days)
        slow = _slow_factor(Noise(paths, np.random.default_rng(0), "sobol"), days)
        spread = free_run.settled.std(axis=1).mean()
        slow = np.array(list(slow)) * spread

        def with_size(size: float) -> "Climate":
            # Every third day says nearly as much, in a third of the time.
            settled = _by_season((free_run.settled + size * slow)[::3], phases[::3], window_days)
            return cls(observed, opening, settled, float(size * spread), trusted_days)

        def yearly_spread(size: float) -> float:
            climate, pushed = with_size(size), free_run.settled + size * slow
            means = []
            for day in range(0, days // 365 * 365, 5):
                mapped = climate._mapped(pushed[day], climate.settled, phases[day])
                means.append(scaling.decode(mapped, centres[day]).mean(axis=1))
            return float(np.reshape(means, (-1, 73, paths)).mean(axis=1).std())

        spreads = np.maximum.accumulate([yearly_spread(size) for size in SLOW_SIZES])
        return with_size(float(np.interp(_observed_yearly_spread(history, weights), spreads, SLOW_SIZES)))

    def adjust(
        self, anomalies: Iterator[Array], first_day: date, days: int, noise: Noise, conditioned: bool
    ) -> Iterator[Array]:
        slow = _slow_factor(noise, days)
        for lead, (day, phase) in enumerate(zip(anomalies, year_phase(first_day, days), strict=True)):
            share = np.clip((lead - (self.trusted_days if conditioned else 0)) / FADE_IN_DAYS, 0, 1)
            early = day if conditioned or share == 1 else self._mapped(day, self.opening, phase)
            if share == 0:
                yield early
            else:
                late = self._mapped(day + self.slow_size * next(slow), self.settled, phase)
                yield early + share * (late - early)

    def _mapped(self, anomalies: Array, quantiles: Array, phase: float) -> Array:
        """[path, channel], from these quantiles to the observed ones."""
        season, part = divmod(phase * SEASONS, 1)
        source, target = (
            (1 - part) * table[int(season) % SEASONS] + part * table[(int(season) + 1) % SEASONS]
            for table in (quantiles, self.observed)
        )
        values = np.ascontiguousarray(anomalies.T)
        above = torch.searchsorted(
            torch.as_tensor(source, dtype=torch.float64), torch.as_tensor(values, dtype=torch.float64)
        ).numpy()
        above = above.clip(1, len(PROBABILITIES) - 1) + len(PROBABILITIES) * np.arange(len(values))[:, None]
        low, high = source.ravel()[above - 1], source.ravel()[above]
        position = ((values - low) / np.maximum(high - low, 1e-9)).clip(0, 1)
        return (target.ravel()[above - 1] * (1 - position) + target.ravel()[above] * position).T


def _slow_factor(noise: Noise, days: int) -> Iterator[Array]:
    """A stationary AR(1) process of unit variance, [path, 1], drawn monthly and joined by straight lines."""
    later = noise.normal(1)
    for day in range(days):
        if (step := day % SLOW_STEP_DAYS) == 0:
            earlier = later
            later = SLOW_PERSISTENCE * earlier + np.sqrt(1 - SLOW_PERSISTENCE**2) * noise.normal(1)
        yield earlier + (later - earlier) * step / SLOW_STEP_DAYS


def _by_season(anomalies: Array, phases: Array, window_days: int, weights: Array | None = None) -> Array:
    """From [day, path, channel]. A season that a short history lacks takes the nearest days."""
    tables = []
    for season in range(SEASONS):
        distance = season_distance(phases, season / SEASONS)
        near = distance <= distance.min() + window_days / YEAR_DAYS
        values = anomalies[near].reshape(-1, anomalies.shape[2])
        chosen = None if weights is None else weights[near]
        tables.append(np.quantile(values, PROBABILITIES, axis=0, weights=chosen, method="inverted_cdf").T)
    return np.array(tables, dtype=np.float32)


def _observed_yearly_spread(history: History, weights: Array) -> float:
    """Of the mean over the channels, in every run of 365 days that is nearly complete."""
    totals = np.convolve(np.nan_to_num(history.values.mean(axis=1)), np.ones(365), "valid")
    counts = np.convolve(history.complete, np.ones(365), "valid")
    usable = counts >= 330
    if len(history) < 2 * 365 or not usable.any():
        return 0.0
    means, chosen = totals[usable] / counts[usable], weights[364:][usable]
    return float(np.sqrt(np.cov(means, aweights=chosen, ddof=0)))
