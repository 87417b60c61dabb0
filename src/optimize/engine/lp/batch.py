"""The one interface for solving many linear programs that share a matrix.

A row of a batch is a program's second stage with one scenario's numbers. A backend owns the workers, the
warm starts and the check for a stop. It returns only what it has solved, and else raises `SolverError`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from hydroplan.base import Array, Indices
from optimize.engine.lp.program import TwoStageProgram, picking


class FutureCuts(NamedTuple):
    """For each group of a batch, the planes whose least values the variable `closing`."""

    planes: Sequence[Array]  # each [cut, the intercept and then the slopes]
    discount: float
    most: int = 0  # cuts in any group of the batch, so that a worker's share of the groups changes no result


@dataclass(frozen=True, eq=False)
class Solutions:
    """A row for each linear program.

    Its solution earns `value`, and its duals prove that none earns more than `bound`. So profits are
    reported from `value`, and cuts pass through `bound`.
    """

    program: TwoStageProgram
    data: Array
    value: Array
    bound: Array
    duals: Array  # [row, linked move], if slopes were asked for
    tracked: Array  # [row, quantity]

    @property
    def slopes(self) -> Array:
        """[row, first-stage variable]: those of a plane through `bound` that no optimum lies above."""
        program = self.program
        return self._by_link(slice(None)) @ picking(program.link_variable, program.first.layout.size)

    def summed_slopes(self, rows: Indices, weights: Array) -> Array:
        """The weighted sum of these rows' slopes. Those of all rows at once could fill the memory."""
        by_link = weights[rows] @ self._by_link(rows)
        return np.bincount(self.program.link_variable, by_link, self.program.first.layout.size).astype(float)

    def _by_link(self, rows: Indices | slice) -> Array:
        return (self._move_to_link @ self.duals[rows].T).T * self.data[rows][:, self.program.link_number]

    @cached_property
    def _move_to_link(self) -> scipy.sparse.csc_array:
        return self.program.link_to_move[self.program.linked].T


class ReportedSolutions(NamedTuple):
    """Solutions that keep the program's preferences, and what each earns."""

    profits: Array
    mean: Array  # their weighted sum
    flagged: Array  # rows of a solution's number, a watched column that it uses, and its value
    tracked: Array  # [row, quantity]


class Batch(ABC):
    """Linear programs, loaded once and solved many times. `numbers` replace the rows' own for one call."""

    groups: Sequence[Indices]  # in the backend's own order

    @abstractmethod
    def solve(
        self,
        decisions: Array,
        *,
        slopes: bool = False,
        cuts: FutureCuts | None = None,
        track: scipy.sparse.csr_array | None = None,
        numbers: Mapping[str, Array] | None = None,
    ) -> Solutions:
        """Solve every row after one decision, or after one for each. `tracked` is `track` × its solution."""

    @abstractmethod
    def report(
        self,
        decision: Array,
        weights: Array,
        *,
        tidy: bool,
        watched: Indices | None = None,
        track: scipy.sparse.csr_array | None = None,
        numbers: Mapping[str, Array] | None = None,
    ) -> ReportedSolutions:
        """Solutions in the program's order of filling, and with `tidy`, the cheapest by its preferences."""

    @abstractmethod
    def summed_duals(self, decision: Array, weights: Array, pairs: Indices) -> Array:
        """Weighted sums of the duals of lower bounds, of upper bounds and of rows, end to end.

        After them come, for `pairs` of a row and a column, those of the dual times the value.
        """
