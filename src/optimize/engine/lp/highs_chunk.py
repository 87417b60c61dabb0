"""The HiGHS backend of a batch: on each worker, one model that takes its rows in turn."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from hydroplan.base import Array, Indices
from optimize.engine.lp.batch import FutureCuts, ReportedSolutions
from optimize.engine.lp.chunks import Chunk, decisions_of, with_numbers
from optimize.engine.lp.highs import (
    DEVEX,
    PLAIN_BRANCHING,
    STEEPEST_EDGE,
    Basis,
    HighsModel,
    is_in_order,
    is_preferred,
    preferred_solution,
)
from optimize.engine.lp.program import TwoStageProgram, with_future

# How many numbers to prepare at once: enough to vectorise, too few to matter in memory.
_PREPARED_VALUES = 200_000
_ROUNDING = 1e-6
_NEGLIGIBLE = 1e-5  # as a share of a profit: no default gap is smaller
_MASTER_TOLERANCE = 1e-4  # as a share of a bound


class HighsChunk(Chunk):
    """Its warm starts are bases."""

    def __init__(
        self, program: TwoStageProgram, groups: Sequence[Indices], data: Array, keep_starts: bool, what: str
    ) -> None:
        super().__init__(program, groups, data, keep_starts, what)
        self.linear = not program.second.integer.any()
        self.large = self.linear and keep_starts and program.large
        self.bases: list[Basis | None] = [None] * len(data)
        self._earlier = [EarlierBases(program.tuning.earlier_bases) for _ in data if keep_starts]
        self._upper = program.second.upper.copy()  # as HiGHS has them

    @cached_property
    def model(self) -> HighsModel:
        """It is made on the worker."""
        edge_weights = STEEPEST_EDGE if self.large else DEVEX
        options: dict[str, Any] = {"simplex_dual_edge_weight_strategy": edge_weights}
        if not self.linear:
            options |= PLAIN_BRANCHING
        elif not self.program.tuning.scaled:
            options["simplex_scale_strategy"] = 0
        return HighsModel(self.program.second, not self.linear, **options)

    def solve(
        self,
        decisions: Array,
        slopes: bool,
        cuts: FutureCuts | None,
        track: scipy.sparse.csr_array | None,
        numbers: Mapping[str, Array],
    ) -> tuple[Array, ...]:
        program, data = self.program, with_numbers(self.program, self.data, numbers)
        if cuts is not None:
            return self._solve_under(cuts, data, decisions, slopes, track)
        remembers = slopes and self.linear and self.keep_starts and program.tuning.earlier_bases > 0
        if remembers:
            moves = program.linked_moves(data, decisions, program.link_to_move[program.linked])
            self.bases = list(map(EarlierBases.best_for, self._earlier, moves, self.bases))
        values, bounds = np.empty((2, len(data)))
        duals = np.empty((len(data), len(program.linked) if slopes else 0))
        tracked = np.empty((len(data), 0 if track is None else track.shape[0]))
        for row, value, bound in self._solve_each(decisions, data):
            values[row], bounds[row] = value, bound
            if slopes:
                duals[row] = self._move_duals()[program.linked]
            if track is not None:
                tracked[row] = track @ self.model.point()[: track.shape[1]]
            if remembers and (basis := self.bases[row]) is not None:
                self._earlier[row].add(basis, bound, duals[row], moves[row])
        return values, bounds, duals, tracked

    def _solve_under(
        self,
        cuts: FutureCuts,
        data: Array,
        decisions: Array,
        slopes: bool,
        track: scipy.sparse.csr_array | None,
    ) -> tuple[Array, ...]:
        """Each group gets a new model with its cuts, so no result depends on what a worker did earlier."""
        parts, end = [], 0
        for group, planes in zip(self.groups, cuts.planes, strict=True):
            own, end = slice(end, end + len(group)), end + len(group)
            program = replace(self.program, second=with_future(self.program.second, planes, cuts.discount))
            chunk = HighsChunk(program, [group], data[own], False, self.what)
            parts.append(chunk.solve(decisions_of(decisions, own), slopes, None, track, {}))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def report(
        self,
        decision: Array,
        weights: Array,
        tidy: bool,
        watched: Indices,
        track: scipy.sparse.csr_array | None,
        numbers: Mapping[str, Array],
    ) -> ReportedSolutions:
        data = with_numbers(self.program, self.data, numbers)
        profits, mean = np.empty(len(data)), np.zeros(self.program.second.layout.size)
        flagged, tracked = [], np.empty((len(data), 0 if track is None else track.shape[0]))
        for row, optimum, _ in self._solve_each(decision, data):
            profits[row], values = self._preferred(decision, data[row], optimum, tidy)
            mean += weights[row] * values
            if track is not None:
                tracked[row] = track @ values
            if len(columns := watched[values[watched] > _ROUNDING]):
                flagged.append(np.c_[np.full(len(columns), self.rows[row]), columns, values[columns]])
        return ReportedSolutions(profits, mean, np.vstack([np.zeros((0, 3)), *flagged]), tracked)

    def summed_duals(self, decision: Array, weights: Array, pairs: Indices) -> Array:
        rows, columns = self.program.second.matrix.shape
        total = np.zeros(2 * columns + rows + pairs.shape[1])
        for row, *_ in self._solve_each(decision, self.data):
            reduced, duals = self.model.reduced_costs(), self.model.row_duals()
            earnings = duals[pairs[0]] * self.model.point()[pairs[1]]
            total += weights[row] * np.r_[reduced.clip(max=0), reduced.clip(min=0), duals, earnings]
        return total

    def _preferred(self, decision: Array, numbers: Array, optimum: float, tidy: bool) -> tuple[float, Array]:
        """The profit and solution of the row just solved: in order, and with `tidy`, the cheapest."""
        values, preferences = self.model.point(), self.program.preferences
        if preferences is None or not self.linear:
            return optimum, values
        if (is_preferred if tidy else is_in_order)(preferences, values, self._upper):
            return optimum, values
        stage = self.program.in_scenario(numbers, decision)
        preferred = preferred_solution(stage, self.model, preferences)
        loss = float(stage.profit @ (values - preferred))
        return optimum if loss <= _NEGLIGIBLE * abs(optimum) else optimum - loss, preferred

    def _move_duals(self) -> Array:
        duals = self.model.row_duals()[self.program.moved_rows]
        if not len(self.program.moved_columns):
            return duals
        # A negative reduced cost belongs to the lower bound, which no decision moves.
        return np.r_[duals, self.model.reduced_costs()[self.program.moved_columns].clip(min=0)]

    def _solve_each(self, decisions: Array, data: Array) -> Iterator[tuple[int, float, float]]:
        """Yield each row with its value and its bound, while the model holds its solution."""
        program, model, count = self.program, self.model, max(_PREPARED_VALUES // data.shape[1], 1)
        for start in range(0, len(data), count):
            part = slice(start, start + count)
            numbers = data[part]
            moves = program.moves(numbers, decisions_of(decisions, part))
            changes = zip(
                numbers, program.profits(numbers), moves, numbers @ program.data_to_offset, strict=True
            )
            for row, (own, profits, moved, offset) in enumerate(changes, start):
                self._change(own, profits, moved)
                # A small scenario's first solve starts from the basis of its neighbour, which is similar.
                model.start_from(self.bases[row])
                solve = model.solve_cold if self.large and self.bases[row] is None else model.solve
                value = solve(self.what.format(self.rows[row]))
                if self.keep_starts:
                    self.bases[row] = model.basis()
                # At an optimal basis, the primal and the dual objective are the same.
                yield row, value + offset, (value if self.linear else model.mip_bound()) + offset

    def _change(self, numbers: Array, profits: Array, moves: Array) -> None:
        program, second, model = self.program, self.program.second, self.model
        rows, columns, shift = program.moved_rows, program.moved_columns, moves[: len(program.moved_rows)]
        model.set_profits(program.priced_columns, profits)
        model.set_row_bounds(rows, second.row_lower[rows] + shift, second.row_upper[rows] + shift)
        if len(columns):
            lower, upper = second.lower[columns], second.upper[columns] + moves[len(rows) :]
            # The master keeps its own rows only within a tolerance, so a stop may be a shade over complete.
            crossing = _MASTER_TOLERANCE * np.abs(second.upper[columns]).clip(min=1)
            upper = np.where((lower - crossing < upper) & (upper < lower + _ROUNDING), lower, upper)
            model.set_bounds(columns, lower, upper)
            self._upper[columns] = upper
        if program.data_to_lower is not None:
            raised = program.raised_columns
            model.set_bounds(raised, program.data_to_lower @ numbers, self._upper[raised])


class EarlierBases:
    """The latest `most` bases, each with the plane that its duals put above the profit.

    A decision moves only limits, so they all stay dual feasible. The one whose plane is lowest at the new
    limits has the best dual objective, and so leaves the dual simplex method least to do.
    """

    def __init__(self, most: int) -> None:
        self.most = most
        self.bases: list[Basis] = []
        self.planes = np.zeros((0, 0))  # [basis, the intercept and then the duals]

    def add(self, basis: Basis, profit: float, duals: Array, moves: Array) -> None:
        plane = np.r_[profit - duals @ moves, duals]
        self.planes = np.vstack([self.planes.reshape(-1, len(plane)), plane])[-self.most :]
        self.bases = [*self.bases, basis][-self.most :]

    def best_for(self, moves: Array, otherwise: Basis | None) -> Basis | None:
        if not self.bases:
            return otherwise
        return self.bases[int((self.planes[:, 0] + self.planes[:, 1:] @ moves).argmin())]
