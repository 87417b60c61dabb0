"""A second stage in the standard form of `newton.py`, and the way there and back for its numbers."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydroplan.base import Array, Indices, Mask
from optimize.engine.lp.interior.newton import System
from optimize.engine.lp.interior.supernodes import Elimination
from optimize.engine.lp.program import LinearProgram, StageNumbers, column_sums, picking

SCALING_ROUNDS = 4
LEAST_WIDTH = 1e-11  # in its program's unit: the method needs room between a column's bounds
DENSE_ENTRIES = 40
CROSSING = 1e-6  # by which an upper bound may lie below the lower, through rounding


class StandardNumbers(NamedTuple):
    """The numbers of some programs in standard form. The last axis is the program.

    Each has its own units, in which its typical column is 1 wide and costs 1. Its profit is
    `constant` − `profit_unit` × its objective.
    """

    costs: Array
    widths: Array  # of the boxed columns
    sides: Array  # by unknown
    anchors: Array  # the stage's columns where the form's are zero
    constant: Array
    column_unit: Array
    cost_unit: Array
    crossed: Mask  # whether some bounds leave no room

    @property
    def profit_unit(self) -> Array:
        return self.column_unit * self.cost_unit


class StandardForm:
    """Each row gets a slack column, which takes its limits. Columns are moved to start at 0, and scaled.

    Left out are rows without limits, fixed columns, and free columns that an equation of their own sets.
    A dense column would fill A θ Aᵀ, so a free copy takes its entries, as it does for those `to_copy`.
    `varying` columns have other bounds in each program. The rows that a decision moves through `linked_rows`
    are eliminated last, as the `tail`.
    """

    def __init__(
        self,
        stage: LinearProgram,
        varying: Indices,
        linked_rows: Indices | None = None,
        to_copy: Indices | None = None,
    ) -> None:
        is_bounded = np.isfinite(stage.lower) | np.isfinite(stage.upper)
        is_copied = is_bounded & (
            np.bincount(stage.matrix.indices, minlength=len(is_bounded)) > DENSE_ENTRIES
        )
        is_copied[[] if to_copy is None else to_copy] = True
        self._originals = np.r_[: len(is_copied), np.flatnonzero(is_copied)]
        self.stage = stage = _with_free_copies(stage, is_copied)
        matrix = stage.matrix.copy()
        matrix.eliminate_zeros()
        self._set_rows, self._set_columns, self._set_by = _own_equations(stage, matrix)
        is_kept = np.isfinite(stage.row_lower) | np.isfinite(stage.row_upper)
        is_kept[self._set_rows] = False
        self._rows = np.flatnonzero(is_kept)
        self._kept = matrix[self._rows]
        self._choose_columns(varying)
        with_slacks = sparse.hstack([self._kept, -sparse.eye_array(len(self._rows))], "csc")
        scaled, self._row_scales, scales = _equilibrated(with_slacks[:, self._columns])
        self._scales = self._signs * scales
        scaled = sparse.csc_array(scaled @ sparse.diags_array(self._signs))
        moves = self._side_per_shift()[:, [] if linked_rows is None else linked_rows]
        bounded, free = scaled[:, : self.bounded], scaled[:, self.bounded :].tocoo()
        pattern = sparse.block_array(
            [[abs(bounded) @ abs(bounded).T, abs(free)], [abs(free.T), None]], format="csr"
        )
        tail = np.flatnonzero(np.diff(moves.indptr))
        self.tail = tail[np.argsort(np.diff(pattern.indptr)[tail] <= 1, kind="stable")]  # any lone rows last
        self.tail_per_move = moves[self.tail]  # [row of the tail, linked row]
        self.elimination = _elimination(pattern, len(self._rows), self.tail)
        self.system = _system(bounded, free, self.boxed, self.elimination)
        self._bounded, self._free, self.free_values = bounded, free, free.data

    def _choose_columns(self, varying: Indices) -> None:
        """The boxed come first, then those with one bound, and the free ones last."""
        stage, rows = self.stage, self._rows
        lower, upper = np.r_[stage.lower, stage.row_lower[rows]], np.r_[stage.upper, stage.row_upper[rows]]
        is_kept = lower != upper
        is_kept[varying], is_kept[self._set_columns] = True, False
        missing = np.isinf(lower).astype(int) + np.isinf(upper)
        kept = np.flatnonzero(is_kept)
        self._columns = kept[np.argsort(missing[kept], kind="stable")]
        self.boxed, self.bounded = int((missing[kept] == 0).sum()), int((missing[kept] < 2).sum())
        self._signs = np.where(np.isinf(lower) & np.isfinite(upper), -1.0, 1.0)[self._columns]
        self._anchors = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
        self._widths, self._varying = upper - lower, varying
        self._own = np.flatnonzero(self._columns < len(stage.lower))  # the stage's, and so not slacks

    def _side_per_shift(self) -> sparse.csr_array:
        """[row of the form, row of the stage]: how far a right side moves with a row's limits."""
        each = sparse.eye_array(len(self.stage.row_lower), format="csr")
        set_columns = sparse.diags_array(1 / self._set_by) @ each[self._set_rows]
        through = each[self._rows] - self._kept[:, self._set_columns] @ set_columns
        return sparse.csr_array(sparse.diags_array(self._row_scales) @ through)

    def free_coordinates(self) -> tuple[Indices, Indices]:
        """The stage's row and column for each of the `free_values`."""
        return self._rows[self._free.row], self._originals[self._columns[self.bounded + self._free.col]]

    def numbers(self, given: StageNumbers, like: StandardNumbers | None = None) -> StandardNumbers:
        """Each program gets its own units, or else all get those of the one program in `like`."""
        size, count = len(self.stage.lower), len(given.offset)
        profit, shift = padded(given.profit, size), padded(given.shift, len(self.stage.row_lower))
        varying, own, places = self._varying, self._own, self.elimination.places
        anchors = np.repeat(self._anchors[:size, None], count, axis=1)
        anchors[varying] = given.lower[varying]
        sides = self.stage.row_lower[self._set_rows, None] + shift[self._set_rows]
        anchors[self._set_columns] = sides / self._set_by[:, None]
        sides = shift[self._rows] + self._anchors[size:, None] - self._kept @ anchors
        sides *= self._row_scales[:, None]
        widths = np.repeat(self._widths[:, None], count if len(varying) else 1, axis=1)
        widths[varying] = (given.upper[varying] - given.lower[varying])[:, : widths.shape[1]]
        widths = widths[self._columns[: self.boxed]]
        crossed = np.broadcast_to((widths < -CROSSING).any(axis=0), count)
        widths = widths.clip(min=0) / self._scales[: self.boxed, None]
        costs = np.zeros((len(self._columns), count))
        costs[own] = profit[self._columns[own]] * -self._scales[own, None]
        column_unit = like.column_unit if like else _typical(widths if self.boxed else sides)
        cost_unit = like.cost_unit if like else _typical(costs)
        costs /= cost_unit
        by_unknown = np.empty((len(places), count))
        by_unknown[places] = np.vstack([sides / column_unit, costs[self.bounded :]])
        return StandardNumbers(
            costs[: self.bounded],
            np.broadcast_to((widths / column_unit).clip(min=LEAST_WIDTH), (self.boxed, count)),
            by_unknown,
            anchors,
            given.offset + column_sums(profit * anchors),
            np.broadcast_to(column_unit, count),
            cost_unit,
            crossed,
        )

    def points(self, numbers: StandardNumbers, x: Array, unknowns: Array) -> Array:
        """The stage's columns, [column, program]."""
        found = np.vstack([x, unknowns[self.elimination.places[len(self._rows) :]]])[self._own]
        points = numbers.anchors.copy()
        points[self._columns[self._own]] += found * self._scales[self._own, None] * numbers.column_unit
        return points

    def reduced_costs(self, numbers: StandardNumbers, unknowns: Array) -> Array:
        """c − Aᵀy"""
        return numbers.costs - self._bounded.T @ unknowns[self.elimination.places[: len(self._rows)]]

    def duals(self, numbers: StandardNumbers, profit: Array, unknowns: Array) -> Array:
        """What the profit gains as each of the stage's rows moves up, [row, program]."""
        kept = -unknowns[self.elimination.places[: len(self._rows)]] * self._row_scales[:, None]
        kept *= numbers.cost_unit
        duals = np.zeros((len(self.stage.row_lower), profit.shape[1]))
        duals[self._rows] = kept
        if len(self._set_rows):
            reduced = (
                padded(profit, len(self.stage.lower))[self._set_columns]
                - self._kept[:, self._set_columns].T @ kept
            )
            duals[self._set_rows] = reduced / self._set_by[:, None]
        return duals


def padded(numbers: Array, size: int) -> Array:
    """[size, program], with zeros after these."""
    return numbers if len(numbers) == size else np.pad(numbers, ((0, size - len(numbers)), (0, 0)))


def _with_free_copies(stage: LinearProgram, is_copied: Mask) -> LinearProgram:
    """These columns' entries move to new free columns, which new rows hold equal to them."""
    taking, count = picking(np.flatnonzero(is_copied), len(is_copied)), int(is_copied.sum())
    free, kept = np.full(count, np.inf), stage.matrix @ sparse.diags_array(1.0 - is_copied)
    copied = replace(
        stage.with_columns("copy", np.zeros(count), free),
        lower=np.r_[stage.lower, -free],
        matrix=sparse.hstack([kept, stage.matrix @ taking.T], "csr"),
    )
    return copied.with_rows(
        sparse.hstack([taking, -sparse.eye_array(count)]), np.zeros(count), np.zeros(count)
    )


def _own_equations(stage: LinearProgram, matrix: sparse.csr_array) -> tuple[Indices, Indices, Array]:
    """The equations of one free column each, those columns, and their coefficients."""
    rows = np.flatnonzero((stage.row_lower == stage.row_upper) & (np.diff(matrix.indptr) == 1))
    is_free = np.isinf(stage.lower) & np.isinf(stage.upper)
    rows = rows[is_free[matrix.indices[matrix.indptr[rows]]]]
    columns, first = np.unique(matrix.indices[matrix.indptr[rows]], return_index=True)
    return rows[first], columns, matrix.data[matrix.indptr[rows[first]]]


def _equilibrated(matrix: sparse.csc_array) -> tuple[sparse.coo_array, Array, Array]:
    """The matrix with each row's and column's largest entry near 1 (Ruiz, 2001), and the factors on them."""
    scaled, scales = matrix.tocoo(), [np.ones(size) for size in matrix.shape]
    for _ in range(SCALING_ROUNDS):
        sizes = np.abs(scaled.data)
        for axis, places in enumerate(scaled.coords):
            largest = np.zeros(matrix.shape[axis])
            np.maximum.at(largest, places, sizes)
            factors = np.where(largest > 0, largest, 1) ** -0.5
            scales[axis] *= factors
            scaled.data = scaled.data * factors[places]
    return scaled, scales[0], scales[1]


def _typical(numbers: Array) -> Array:
    """Each program's geometric mean of the magnitudes that are not zero, or 1."""
    sizes = np.abs(numbers[numbers.any(axis=1)])
    return np.exp(column_sums(np.log(np.where(sizes > 0, sizes, 1))) / (sizes > 0).sum(axis=0).clip(min=1))


def _elimination(pattern: sparse.csr_array, rows: int, tail: Indices) -> Elimination:
    """Free columns come after the rows, which give them a pivot."""
    pattern.sort_indices()
    arrays = pattern.indptr, pattern.indices, np.arange(rows, pattern.shape[0]), tail
    return _analysed(*(array.astype(np.int32).tobytes() for array in arrays))


@lru_cache(maxsize=32)  # the days of a backtest and the samples of a run differ only in their numbers
def _analysed(*packed: bytes) -> Elimination:
    starts, columns, late, tail = (np.frombuffer(content, np.int32) for content in packed)
    return Elimination.of(
        sparse.csr_array((np.ones(len(columns)), columns, starts), (len(starts) - 1,) * 2), late, tail
    )


def _system(
    bounded: sparse.csc_array, free: sparse.coo_array, boxed: int, elimination: Elimination
) -> System:
    places, rows = elimination.places.astype(np.int32), free.shape[0]
    counts, entry_rows = np.diff(bounded.indptr), places[bounded.indices]
    # Each entry pairs with itself and with those before it in its column.
    column_starts = np.repeat(bounded.indptr[:-1], counts)
    partners = np.arange(bounded.nnz) - column_starts + 1
    first = np.repeat(np.arange(bounded.nnz), partners)
    second = column_starts[first] + np.arange(len(first)) - np.repeat(partners.cumsum() - partners, partners)
    ends = places[free.row], places[rows + free.col]
    signs = np.ones(len(places))
    signs[places[rows:]] = -1
    everything = np.arange(len(places))
    return System(
        boxed=boxed,
        starts=bounded.indptr.astype(np.int32),
        rows=entry_rows,
        values=bounded.data,
        pair_starts=np.r_[0, (counts * (counts + 1) // 2).cumsum()].astype(np.int32),
        pair_entries=elimination.entries(entry_rows[first], entry_rows[second]),
        pair_products=bounded.data[first] * bounded.data[second],
        free_entries=np.ascontiguousarray(np.c_[*ends, elimination.entries(*ends)]),
        diagonal_entries=elimination.entries(everything, everything),
        signs=signs,
        factor_size=elimination.size,
    )
