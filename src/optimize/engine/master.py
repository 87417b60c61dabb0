"""The master problem: the first stage, with each group's second stage replaced by its cuts.

Cuts are dense, and most first-stage variables stay at zero. So the cuts are kept whole in NumPy,
and HiGHS holds only the variables whose reduced cost has called for them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from hydroplan.base import Array, Indices
from optimize.engine.lp.highs import HighsModel
from optimize.engine.lp.program import LinearProgram
from optimize.engine.recourse import Cuts

ENTERING = 30  # variables added in a round of pricing
PRICING_ROUNDS = 2  # for a step; a proof takes as many as it needs
IDLE_CUT = 4  # iterations that a cut may stay slack,
FEW_CUTS = 500  # unless there are so few that keeping them costs little
IDLE_VARIABLE = 5
_TOLERANCE = 1e-7


class Proposal(NamedTuple):
    """A point to try. `value` is the cuts' estimate of the profit there."""

    point: Array
    value: float


class Master:
    """The master problem.

    Its columns are a level per group, the tail's threshold, and then the variables held.
    Its rows are the stage's, and then the cuts.
    A level is a group's profit less its first value, times the number of groups: that keeps the
    numbers near the size of one scenario's, which HiGHS's absolute tolerances need.
    """

    def __init__(self, stage: LinearProgram, opening: Cuts) -> None:
        self.stage = stage
        self.groups = len(opening.values)
        self.lead = self.groups + 1  # columns before the variables
        self.datum, self.first_threshold = opening.values, opening.threshold
        self.rows = stage.matrix.shape[0]
        self.columns = stage.matrix.tocsc()
        self.optional = stage.lower == 0
        self.held = np.zeros(0, dtype=int)
        self.held_idle = np.zeros(0, dtype=int)
        self.slopes = np.zeros((0, stage.layout.size))
        self.cut_idle = np.zeros(0, dtype=int)
        self.intercepts = np.zeros(0)
        self.cut_group = np.zeros(0, dtype=int)
        self.threshold_slopes = np.zeros(0)
        free = np.full(self.lead, np.inf)
        levels = replace(
            stage,
            profit=np.r_[np.full(self.groups, 1 / self.groups), 0],
            offset=stage.offset + self.datum.sum(),
            lower=-free,
            upper=free,
            matrix=scipy.sparse.csr_array((self.rows, self.lead)),
        )
        self.model = HighsModel(levels, simplex_scale_strategy=0)
        self._hold(np.flatnonzero(~self.optional | (opening.point != 0)))
        self.add(opening)

    def add(self, cuts: Cuts) -> None:
        """level ≤ value + gradient · (x − point), for each group where that is news."""
        slopes = self.groups * cuts.gradients
        slopes[np.abs(slopes) < 1e-9] = 0
        levels = self.groups * (cuts.values - self.datum)
        known = np.full(self.groups, np.inf)
        np.minimum.at(known, self.cut_group, self.intercepts + self.slopes @ cuts.point)
        # Only in a whole set of cuts do the threshold slopes cancel, so that it is tight at every threshold.
        with_cvar = cuts.threshold_slopes.any() or self.threshold_slopes.any()
        group = np.flatnonzero((levels < known - _TOLERANCE) | with_cvar)
        slopes, threshold_slopes = slopes[group], self.groups * cuts.threshold_slopes[group]
        intercepts = (
            levels[group] - slopes @ cuts.point - threshold_slopes * (cuts.threshold - self.first_threshold)
        )
        rows = scipy.sparse.csr_array(
            np.c_[np.eye(self.groups)[group], -threshold_slopes, -slopes[:, self.held]]
        )
        self.model.add_rows(rows, intercepts)
        self.slopes = np.vstack([self.slopes, slopes])
        self.intercepts = np.r_[self.intercepts, intercepts]
        self.cut_group = np.r_[self.cut_group, group]
        self.threshold_slopes = np.r_[self.threshold_slopes, threshold_slopes]
        self.cut_idle = np.r_[self.cut_idle, np.zeros(len(group), dtype=int)]

    def reward(self, profit: Array) -> None:
        """Change the first stage's own profit. The cuts stay true."""
        self.stage = replace(self.stage, profit=profit)
        self.model.set_profits(self.lead + np.arange(len(self.held)), profit[self.held])

    def maximise(self, lower: Array, upper: Array, enough: float = np.inf) -> Proposal:
        """The best point in a box, or a good one whose value exceeds `enough`."""
        self.admit(lower)
        for pricing in range(1, len(lower) + 2):
            self.model.set_bounds(self.lead + np.arange(len(self.held)), lower[self.held], upper[self.held])
            value = self.model.solve("the master problem")
            point = np.zeros(len(lower))
            point[self.held] = self.model.point()[self.lead :]
            duals = self.model.row_duals()
            self.cut_idle[duals[self.rows :] != 0] = 0
            entering = self._entering(duals, upper)
            if not len(entering) or (value > enough and pricing >= PRICING_ROUNDS):
                break
            self._hold(entering)
        self.held_idle[point[self.held] != 0] = 0
        return Proposal(point.clip(lower, upper), value)

    def admit(self, point: Array) -> None:
        """Hold the variables that a point uses, so that a box around it is feasible."""
        self._hold(np.setdiff1d(np.flatnonzero(point), self.held))

    def forget(self, centre: Array) -> None:
        """Drop the cuts and variables that have long been of no use."""
        self.cut_idle += 1
        self.held_idle += 1
        self.held_idle[(centre[self.held] != 0) | ~self.optional[self.held]] = 0
        idle = self.cut_idle > IDLE_CUT
        idle[np.argsort(self.cut_idle, kind="stable")[:FEW_CUTS]] = False
        self.model.delete_rows(self.rows + np.flatnonzero(idle))
        self.slopes = self.slopes[~idle]
        self.intercepts = self.intercepts[~idle]
        self.threshold_slopes = self.threshold_slopes[~idle]
        self.cut_group, self.cut_idle = self.cut_group[~idle], self.cut_idle[~idle]
        idle = self.held_idle > IDLE_VARIABLE
        self.model.delete_columns(self.lead + np.flatnonzero(idle))
        self.held, self.held_idle = self.held[~idle], self.held_idle[~idle]

    def _entering(self, duals: Array, upper: Array) -> Indices:
        """The variables not held that would raise the value fastest."""
        binding = np.flatnonzero(duals[self.rows :])
        gain = self.stage.profit - self.columns.T @ duals[: self.rows]
        gain += duals[self.rows + binding] @ self.slopes[binding]
        gain[self.held] = 0
        wanted = np.flatnonzero((gain > _TOLERANCE) & (upper > 0))
        return wanted[np.argsort(-gain[wanted], kind="stable")[:ENTERING]]

    def _hold(self, variables: Indices) -> None:
        if not len(variables):
            return
        stage = self.stage
        new = scipy.sparse.vstack(
            [self.columns[:, variables], scipy.sparse.csc_array(-self.slopes[:, variables])], "csc"
        )
        self.model.add_columns(new, stage.profit[variables], stage.lower[variables], stage.upper[variables])
        self.held = np.r_[self.held, variables]
        self.held_idle = np.r_[self.held_idle, np.zeros(len(variables), dtype=int)]
