"""Keeps long paths true to history, which a network trained on days cannot do alone.

Far from its start, a path is filtered so that one week follows another as closely as in history, and gains a
slow factor that makes whole years wet or dry, dear or cheap. It is then mapped, quantile for quantile, onto
the history of its season. So it cannot drift.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import TypeAlias

import numpy as np
import torch

from forecast.generators.features import YEAR_DAYS, year_phase
from forecast.generators.noise import Noise
from forecast.generators.seasons import PROBABILITIES, SEASONS, in_season
from hydroplan_base import Array

FADE_IN_DAYS = 60
SLOW_STEP_DAYS = 30
SLOW_PERSISTENCE = np.exp(-SLOW_STEP_DAYS / YEAR_DAYS)
# Of the two running means of the level that are damped: one for the weeks, and one for the years.
DAMPING_RATES = (1 / 4, 1 / 90)
Damping: TypeAlias = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Climate:
    """A quantile mapping of anomalies onto history. Each table is [season, channel, probability]."""

    observed: Array
    opening: Array  # of the network's first day without history
    settled: Array  # of its later days, with the slow factor
    slow_size: float
    trusted_days: int  # after which a forecast from history begins to give way
    damping: Damping = (0.0, 0.0)  # the share of each running mean that is taken away
    usual_level: Array = field(default_factory=lambda: np.zeros(SEASONS))  # from which those are measured
    contrast: float = 1.0  # the factor on the channels' distance from their level
    # The correlation of a year's mean with its slow factor. Release 1.0.0 did not measure it.
    slow_share: float = 1.0

    def adjust(
        self, anomalies: Iterator[Array], first_day: date, days: int, noise: Noise, conditioned: bool
    ) -> Iterator[Array]:
        slow, running = slow_factor(noise, days), [0.0] * len(DAMPING_RATES)
        for lead, (day, phase) in enumerate(zip(anomalies, year_phase(first_day, days), strict=True)):
            share = np.clip((lead - (self.trusted_days if conditioned else 0)) / FADE_IN_DAYS, 0, 1)
            early = day if conditioned or share == 1 else mapped(day, self.opening, self.observed, phase)
            level = day.mean(axis=1, keepdims=True)
            if share == 0:
                yield early
            else:
                damped = sum(part * mean for part, mean in zip(self.damping, running, strict=True))
                pushed = day + (self.contrast - 1) * (day - level) - damped
                late = mapped(pushed + self.slow_size * next(slow), self.settled, self.observed, phase)
                yield early + share * (late - early)
            unusual = level - in_season(self.usual_level, phase)
            running = [
                mean + rate * (unusual - mean) for rate, mean in zip(DAMPING_RATES, running, strict=True)
            ]


def mapped(anomalies: Array, quantiles: Array, observed: Array, phase: float) -> Array:
    """[path, channel], from these quantiles to the observed ones."""
    source, target = in_season(quantiles, phase), in_season(observed, phase)
    values = np.ascontiguousarray(anomalies.T)
    above = torch.searchsorted(
        torch.as_tensor(source, dtype=torch.float64), torch.as_tensor(values, dtype=torch.float64)
    ).numpy()
    above = above.clip(1, len(PROBABILITIES) - 1) + len(PROBABILITIES) * np.arange(len(values))[:, None]
    low, high = source.ravel()[above - 1], source.ravel()[above]
    position = ((values - low) / np.maximum(high - low, 1e-9)).clip(0, 1)
    return (target.ravel()[above - 1] * (1 - position) + target.ravel()[above] * position).T


def slow_factor(noise: Noise, days: int) -> Iterator[Array]:
    """A stationary AR(1) process of unit variance, [path, 1], drawn monthly and joined by straight lines."""
    later = noise.normal(1)
    for day in range(days):
        if (step := day % SLOW_STEP_DAYS) == 0:
            earlier = later
            later = SLOW_PERSISTENCE * earlier + np.sqrt(1 - SLOW_PERSISTENCE**2) * noise.normal(1)
        yield earlier + (later - earlier) * step / SLOW_STEP_DAYS
