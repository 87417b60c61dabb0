"""What is maximised: a weighted sum of expected profit and CVaR (after Rockafellar and Uryasev, 2000)."""

import numpy as np
from pydantic import Field

from hydroplan.base import Array, Schema


class Risk(Schema):
    """How far a plan weighs its worst outcomes, by the conditional value at risk (CVaR)."""

    weight: float = Field(default=0, ge=0, le=1)
    """The weight of CVaR against expected profit, from 0 to 1."""
    tail: float = Field(default=0.1, gt=0, le=1)
    """CVaR is the mean profit in this worst share of the scenarios."""

    @property
    def cvar_alone(self) -> "Risk":
        return Risk(weight=1, tail=self.tail)

    def objective(self, profits: Array, probability: Array) -> float:
        return float(self.weights(profits, probability) @ profits)

    def weights(self, profits: Array, probability: Array) -> Array:
        """Probabilities shifted towards the worst scenarios, under which the objective is a mean."""
        if not self.weight:
            return probability
        order = np.argsort(profits, kind="stable")
        in_tail = np.empty(len(order))
        in_tail[order] = np.diff(np.minimum(probability[order].cumsum() / self.tail, 1), prepend=0)
        return (1 - self.weight) * probability + self.weight * in_tail

    def threshold(self, profits: Array, probability: Array) -> float:
        """The profit at which the tail ends."""
        order = np.argsort(profits, kind="stable")
        return float(profits[order[np.searchsorted(probability[order].cumsum()[:-1], self.tail)]])

    def terms(self, profits: Array, threshold: float) -> Array:
        """Each scenario's term. Their mean is the objective at the best threshold, and less at any other."""
        shortfall = np.maximum(threshold - profits, 0)
        return (1 - self.weight) * profits + self.weight * (threshold - shortfall / self.tail)


NEUTRAL = Risk(weight=0, tail=1)
