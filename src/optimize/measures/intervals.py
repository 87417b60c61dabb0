"""Estimates with limits, which hold also where the objective weighs CVaR."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from hydroplan_base import Array
from optimize.engine import Risk

HELD_OUT = 8  # one unit in so many sets the tail's threshold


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
        margin = float(-stdtrit(len(units) - 1, tail) * units.std(ddof=1) / len(units) ** 0.5)
        return cls(mean, mean - margin, mean + margin)

    def widened(self, below: float = 0.0, above: float = 0.0) -> Self:
        return type(self)(self.estimate, self.low - below, self.high + above)

    def at_least_zero(self) -> Self:
        """The interval for a quantity that cannot be negative."""
        return type(self)(max(self.estimate, 0.0), max(self.low, 0.0), max(self.high, 0.0))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.estimate + other.estimate, self.low + other.low, self.high + other.high)

    def __sub__(self, other: Self) -> Self:
        return type(self)(self.estimate - other.estimate, self.low - other.high, self.high - other.low)


@dataclass(frozen=True, eq=False)
class Estimate:
    """An objective's value, and independent units whose expectations lie `below` and `above` the true value.

    For a mean they are the same. CVaR is at least its value at a threshold that other scenarios chose,
    and at most what a batch makes of it with a threshold of its own.
    """

    value: float
    below: Array
    above: Array

    @classmethod
    def from_profits(cls, profits: Array, units: int, risk: Risk, luck: Array | None = None) -> Self:
        """The estimate from equally likely scenarios in so many independent units, one after another.

        Each scenario's `luck`, whose expectation is zero, is taken from the mean's part of the objective.
        """
        luck = np.zeros(len(profits)) if luck is None else (1 - risk.weight) * luck
        batches, lucks = (
            np.array_split(profits, units),
            np.array([part.mean() for part in np.array_split(luck, units)]),
        )
        value = risk.objective(profits, _even(profits)) - float(luck.mean())
        if not risk.weight:
            means = np.array([batch.mean() for batch in batches]) - lucks
            return cls(value, means, means)
        count = -(-units // HELD_OUT)
        held, rest = np.concatenate(batches[:count]), batches[count:]
        threshold = risk.threshold(held, _even(held))
        below = [risk.terms(batch, threshold).mean() for batch in rest]
        above = [risk.objective(batch, _even(batch)) for batch in rest]
        return cls(value, below - lucks[count:], above - lucks[count:])

    def __sub__(self, other: Self) -> Self:
        """The paired difference: both come from the same scenarios."""
        return type(self)(self.value - other.value, self.below - other.above, self.above - other.below)

    def interval(self, tail: float) -> Interval:
        """The value with limits, each of which is wrong with the probability `tail` at most."""
        low, high = Interval.for_mean(self.below, tail).low, Interval.for_mean(self.above, tail).high
        return Interval(self.value, min(low, self.value), max(high, self.value))


def _even(profits: Array) -> Array:
    return np.full(len(profits), 1 / len(profits))
