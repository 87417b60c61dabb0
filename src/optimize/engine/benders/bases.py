"""A scenario's earlier optimal bases, and the choice of the one to start from."""

import numpy as np
from highspy import HighsBasis

from hydroplan_base import Array


class EarlierBases:
    """The latest `most` bases, each with the plane that its duals put above the profit.

    A decision moves only limits, so they all stay dual feasible. The one whose plane is lowest at the new
    limits has the best dual objective, and so leaves the dual simplex method least to do.
    """

    def __init__(self, most: int) -> None:
        self.most = most
        self.bases: list[HighsBasis] = []
        self.planes = np.zeros((0, 0))  # [basis, the intercept and then the duals]

    def add(self, basis: HighsBasis, profit: float, duals: Array, moves: Array) -> None:
        plane = np.r_[profit - duals @ moves, duals]
        self.planes = np.vstack([self.planes.reshape(-1, len(plane)), plane])[-self.most :]
        self.bases = [*self.bases, basis][-self.most :]

    def best_for(self, moves: Array, otherwise: HighsBasis | None) -> HighsBasis | None:
        if not self.bases:
            return otherwise
        return self.bases[int((self.planes[:, 0] + self.planes[:, 1:] @ moves).argmin())]
