"""Estimates with limits."""

from dataclasses import dataclass
from typing import Self

from scipy import stats

from hydroplan_base.arrays import Array


@dataclass(frozen=True)
class Interval:
    """An estimate, with its low and high limits. Money is in EUR."""

    estimate: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> Self:
        return cls(value, value, value)

    @classmethod
    def for_mean(cls, units: Array, tail: float) -> Self:
        """Student's t on independent units. Each limit is wrong with the probability `tail`."""
        mean = float(units.mean())
        margin = float(stats.t.isf(tail, len(units) - 1) * units.std(ddof=1) / len(units) ** 0.5)
        return cls(mean, mean - margin, mean + margin)

    def widened(self, below: float = 0.0, above: float = 0.0) -> Self:
        return type(self)(self.estimate, self.low - below, self.high + above)

    def at_least_zero(self) -> Self:
        """For a quantity that cannot be negative."""
        return type(self)(max(self.estimate, 0.0), max(self.low, 0.0), max(self.high, 0.0))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.estimate + other.estimate, self.low + other.low, self.high + other.high)

    def __sub__(self, other: Self) -> Self:
        return type(self)(self.estimate - other.estimate, self.low - other.high, self.high - other.low)
