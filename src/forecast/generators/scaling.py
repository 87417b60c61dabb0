"""The change of units in which a series is roughly Gaussian and the same in all seasons."""

from dataclasses import asdict, dataclass
from datetime import date
from typing import Any, Self

import numpy as np

from forecast.generators.features import harmonics, ridge, sparing_the_constant
from forecast.generators.generator import Description, Generator, Magnitudes
from forecast.series.history import History
from hydroplan.base import Array, limits

# No sample strays further than this many times the extremes of history.
HEADROOM = 2.0
NOISE_KNEES = 4.0


@dataclass(frozen=True, eq=False)
class Scaling:
    """anomaly = (asinh(value / knee) − seasonal mean) / spread, for each channel.

    asinh is linear below the knee and logarithmic above it, and takes zeros and negative prices.
    """

    knee: Array
    seasonal_mean: Array  # [harmonic, channel]
    spread: Array
    lowest: Array
    highest: Array

    @classmethod
    def fit(cls, history: History, weights: Array, knee_share: float, harmonic_count: int) -> Self:
        """The knee is `knee_share` of the mean magnitude. `weights` has a number per day."""
        limits.HARMONICS.check(harmonic_count, f"model.harmonics={harmonic_count}")
        complete = history.complete
        values, weights = history.values[complete], weights[complete]
        is_price = history.quantity == "price"
        magnitude = np.average(np.abs(values), axis=0, weights=weights)
        # The hours of a price are one series, and share a scale.
        knee = knee_share * np.maximum(magnitude.mean() if is_price else magnitude, 1e-3)
        if not is_price:  # the noise behind negative inflows must lie below the knee, or the mean would rise
            knee = np.maximum(knee, -NOISE_KNEES * np.quantile(values, 0.01, axis=0))
        knee = np.broadcast_to(knee, magnitude.shape).copy()
        compressed = np.arcsinh(values / knee)
        season = harmonics(history.first_day, len(history), harmonic_count)[complete]
        # The penalty keeps the curve flat in seasons that a short history has not seen.
        penalty = sparing_the_constant(season, 3.0)
        mean = ridge(season, compressed, weights, penalty)
        variance = np.average((compressed - season @ mean) ** 2, axis=0, weights=weights)
        axis = None if is_price else 0
        return cls(
            knee,
            mean,
            spread=np.sqrt(variance).clip(1e-3),
            lowest=np.full_like(knee, HEADROOM * min(values.min(), 0) - (knee[0] if is_price else 0)),
            highest=np.full_like(knee, HEADROOM * np.abs(values).max(axis=axis)),
        )

    def centre(self, first_day: date, days: int) -> Array:
        """The seasonal mean, [day, channel]."""
        return harmonics(first_day, days, len(self.seasonal_mean) // 2) @ self.seasonal_mean

    def encode(self, values: Array, centre: Array) -> Array:
        return (np.arcsinh(values / self.knee) - centre) / self.spread

    def decode(self, anomaly: Array, centre: Array) -> Array:
        compressed = (anomaly * self.spread + centre).clip(-30, 30)
        return (self.knee * np.sinh(compressed)).clip(self.lowest, self.highest)

    def magnitudes(self) -> Magnitudes:
        """Typical is the mean over a year of the anomalies -1, 0 and 1."""
        centre = self.centre(date(2001, 1, 1), 365)
        year = np.concatenate([self.decode(np.full_like(centre, anomaly), centre) for anomaly in (-1, 0, 1)])
        return Magnitudes(np.abs(year).mean(axis=0), self.highest / HEADROOM)

    def anomalies(self, history: History) -> Array:
        return self.encode(history.values, self.centre(history.first_day, len(history)))


@dataclass(frozen=True, eq=False, repr=False)
class Scaled(Generator):
    """A generator that works on the anomalies of a `Scaling`."""

    scaling: Scaling

    def magnitudes(self) -> Magnitudes:
        return self.scaling.magnitudes()

    def state(self) -> dict[str, Any]:
        return super().state() | {"scaling": asdict(self.scaling)}

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        return super().restore(description, state | {"scaling": Scaling(**state["scaling"])})
