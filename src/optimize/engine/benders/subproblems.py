"""One worker's share of the scenarios: one HiGHS object, and each scenario's numbers and basis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from highspy import Highs, HighsBasis

from hydroplan_base import Array, Indices
from optimize.engine.benders.bases import EarlierBases
from optimize.engine.compile import highs
from optimize.engine.compile.preferences import is_preferred, out_of_order, preferred_solution
from optimize.engine.compile.program import Program
from optimize.engine.parallel.tasks import Cached

# How many numbers to prepare at once: enough to vectorise, too few to matter in memory.
_CHUNK_VALUES = 200_000
_ROUNDING = 1e-6
_NEGLIGIBLE = 1e-5  # as a share of a profit: no default gap is smaller
_MASTER_TOLERANCE = 1e-4  # as a share of a bound


class Detail(NamedTuple):
    """What the scenarios' solutions are like.

    `mean` is the weighted sum of the solutions; `flagged` has rows of scenario, column and value.
    """

    profits: Array
    mean: Array
    flagged: Array
    tracked: Array  # [scenario, quantity]


@dataclass(frozen=True, eq=False)
class Share:
    """Some scenarios of a sample: their positions in it, their numbers, and the cut that each joins."""

    positions: Indices
    data: Array
    probability: Array
    group: Indices


class Subproblems(Cached):
    def __init__(self, program: Program, share: Share) -> None:
        self.program = program
        self.share = share
        self.linear = not program.second.integer.any()
        self.large = self.linear and program.large
        self.bases: list[HighsBasis | None] = [None] * len(share.data)
        self._earlier = [EarlierBases(program.tuning.earlier_bases) for _ in share.data]
        self._linked = np.flatnonzero(np.diff(program.link_to_move.indptr))
        self._link_to_move = program.link_to_move[self._linked]
        self._upper = program.second.upper.copy()  # as HiGHS has them
        self._duals = np.zeros((0, 0))
        self._duals_at: Array | None = None

    @cached_property
    def highs(self) -> Highs:
        """The HiGHS model, which is made on the worker."""
        pricing = highs.STEEPEST_EDGE if self.large else highs.DEVEX
        scaling: dict[str, Any] = (
            {"simplex_scale_strategy": 0} if self.linear and not self.program.tuning.scaled else {}
        )
        return highs.load(
            self.program.second, relax=self.linear, simplex_dual_edge_weight_strategy=pricing, **scaling
        )

    def profits(self, decision: Array) -> Array:
        return np.array([profit for _, profit in self._solve_each(decision)])

    def attained_profits(self, decision: Array, changes: Sequence[tuple[Indices, Array]]) -> Array:
        """The profits of solutions that are in order.

        Each change has the places of some numbers, and their values in the whole sample.
        """
        data = self.share.data.copy() if changes else self.share.data
        for places, values in changes:
            data[:, places] = values[self.share.positions]
        solved = self._solve_each(decision, data)
        return np.array(
            [self._reported(decision, data[number], optimum, False)[0] for number, optimum in solved]
        )

    def cuts(self, decision: Array) -> tuple[Array, Array]:
        """Each scenario's profit, and each group's probability-weighted gradient."""
        return self.profits_and_slopes(decision), self.gradients(decision, None)

    def profits_and_slopes(self, decision: Array) -> Array:
        """Return the profits, and keep the slopes until it is known how to weigh them."""
        profits = np.empty(len(self.share.data))
        self._duals = np.empty((len(profits), len(self._linked)))
        remembers = self.linear and self.program.tuning.earlier_bases > 0
        if remembers:
            moves = self.program.linked_moves(self.share.data, decision, self._link_to_move)
            self.bases = list(map(EarlierBases.best_for, self._earlier, moves, self.bases))
        for scenario, profit in self._solve_each(decision):
            profits[scenario], self._duals[scenario] = profit, self._move_duals()[self._linked]
            if remembers and (basis := self.bases[scenario]) is not None:
                self._earlier[scenario].add(basis, profit, self._duals[scenario], moves[scenario])
        self._duals_at = decision.copy()
        return profits

    def gradients(self, decision: Array, weights: Array | None) -> Array:
        """[group, variable], with these weights for the whole sample, or else its probabilities."""
        if self._duals_at is None or not np.array_equal(decision, self._duals_at):  # a new worker
            self.profits_and_slopes(decision)
        program, share = self.program, self.share
        weight = share.probability if weights is None else weights[share.positions]
        starts = np.flatnonzero(np.diff(share.group, prepend=-1))
        gradients = []
        for members in map(slice, starts, [*starts[1:], None]):
            slopes = (self._link_to_move.T @ self._duals[members].T).T * share.data[
                members, program.link_number
            ]
            gradients.append(
                np.bincount(program.link_variable, weight[members] @ slopes, program.first.layout.size)
            )
        return np.array(gradients, dtype=float)

    def detail(
        self, decision: Array, watched: Indices, tracked: scipy.sparse.csr_array, tidy: bool
    ) -> Detail:
        """Each scenario's profit.

        Also the expected solution, where any `watched` column is above zero, and `tracked` × solution.
        """
        profits = np.empty(len(self.share.data))
        mean = np.zeros(self.program.second.layout.size)
        flagged, followed = [], np.empty((len(profits), tracked.shape[0]))
        for scenario, optimum in self._solve_each(decision):
            profits[scenario], values = self._reported(decision, self.share.data[scenario], optimum, tidy)
            mean += self.share.probability[scenario] * values
            followed[scenario] = tracked @ values
            columns = watched[values[watched] > _ROUNDING]
            flagged.append(
                np.c_[np.full(len(columns), self.share.positions[scenario]), columns, values[columns]]
            )
        return Detail(profits, mean, np.vstack(flagged), followed)

    def duals(self, decision: Array, pairs: Indices) -> Array:
        """Weighted sums of the duals of lower bounds, of upper bounds and of rows, end to end.

        After them come, for `pairs` of a row and a column, those of the dual times the value.
        """
        total = np.zeros(
            2 * self.program.second.layout.size + len(self.program.second.row_lower) + pairs.shape[1]
        )
        for scenario, _ in self._solve_each(decision):
            solution = self.highs.getSolution()
            reduced, rows = np.array(solution.col_dual), np.array(solution.row_dual)
            earnings = rows[pairs[0]] * np.array(solution.col_value)[pairs[1]]
            total += (
                self.share.probability[scenario]
                * np.r_[reduced.clip(max=0), reduced.clip(min=0), rows, earnings]
            )
        return total

    def _reported(self, decision: Array, numbers: Array, optimum: float, tidy: bool) -> tuple[float, Array]:
        """The profit and solution of the scenario just solved: in order, and with `tidy`, the cheapest."""
        values, preferences = np.array(self.highs.getSolution().col_value), self.program.preferences
        if preferences is None or not self.linear:
            return optimum, values
        if tidy and is_preferred(preferences, values, self._upper):
            return optimum, values
        if not tidy and not len(out_of_order(preferences, values, self._upper)):
            return optimum, values
        stage = self.program.in_scenario(numbers, decision)
        preferred = preferred_solution(stage, self.highs, preferences)
        loss = float(stage.profit @ (values - preferred))
        return optimum if loss <= _NEGLIGIBLE * abs(optimum) else optimum - loss, preferred

    def _move_duals(self) -> Array:
        solution = self.highs.getSolution()
        duals = np.array(solution.row_dual)[self.program.moved_rows]
        if not len(self.program.moved_columns):
            return duals
        # A negative reduced cost belongs to the lower bound, which does not move.
        return np.r_[duals, np.array(solution.col_dual)[self.program.moved_columns].clip(min=0)]

    def _solve_each(self, decision: Array, data: Array | None = None) -> Iterator[tuple[int, float]]:
        """Yield each scenario and its profit, while HiGHS holds its solution."""
        program, data = self.program, self.share.data if data is None else data
        chunk = max(_CHUNK_VALUES // data.shape[1], 1)
        for start in range(0, len(data), chunk):
            numbers = data[start : start + chunk]
            changes = (
                program.profits(numbers),
                program.moves(numbers, decision),
                numbers @ program.data_to_offset,
            )
            for scenario, (profits, moves, offset) in enumerate(zip(*changes, strict=True), start):
                self._change(profits, moves)
                # A small scenario's first solve starts from the basis of its neighbour, which is similar.
                if (basis := self.bases[scenario]) is not None:
                    highs.check(self.highs.setBasis(basis))
                solve = highs.solve_cold if self.large and basis is None else highs.solve
                value = solve(self.highs, f"scenario {self.share.positions[scenario]} (counting from 0)")
                basis = self.highs.getBasis()
                self.bases[scenario] = basis if basis.valid else None
                yield scenario, value + offset

    def _change(self, profits: Array, moves: Array) -> None:
        program, second = self.program, self.program.second
        rows, columns = program.moved_rows, program.moved_columns
        highs.check(self.highs.changeColsCost(len(profits), program.priced_columns, profits))
        shift = moves[: len(rows)]
        highs.check(
            self.highs.changeRowsBounds(
                len(rows), rows, second.row_lower[rows] + shift, second.row_upper[rows] + shift
            )
        )
        if len(columns):
            lower, upper = second.lower[columns], second.upper[columns] + moves[len(rows) :]
            # The master keeps its own rows only within a tolerance, so a stop may be a shade over complete.
            crossing = _MASTER_TOLERANCE * np.abs(second.upper[columns]).clip(min=1)
            upper = np.where((lower - crossing < upper) & (upper < lower + _ROUNDING), lower, upper)
            highs.check(self.highs.changeColsBounds(len(columns), columns, lower, upper))
            self._upper[columns] = upper
