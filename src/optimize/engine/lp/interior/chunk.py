"""The interior-point backend of a batch: pieces of a worker's rows on threads, and HiGHS for what is left."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from hydroplan.base import Array, Indices, Mask
from optimize.engine.lp.batch import FutureCuts, ReportedSolutions
from optimize.engine.lp.chunks import Chunk, decisions_of, with_numbers
from optimize.engine.lp.highs import is_in_order, is_preferred
from optimize.engine.lp.highs_chunk import HighsChunk
from optimize.engine.lp.interior.form import StandardForm
from optimize.engine.lp.interior.future import FutureForm
from optimize.engine.lp.interior.independent import Starts, solve_programs
from optimize.engine.lp.interior.lanes import LANES
from optimize.engine.lp.interior.optima import Optima
from optimize.engine.lp.program import StageNumbers, TwoStageProgram
from optimize.engine.workers import on_threads, pieces_for_threads

T = TypeVar("T")
PIECE_ENTRIES = 300_000  # of the factors and columns of a piece's blocks: about a tenth of a second of work
STARTS_BYTES = 200e6  # a batch whose starts would take more keeps none
CUT_PADDING = 8

_forms: WeakKeyDictionary[TwoStageProgram, StandardForm] = WeakKeyDictionary()


class InteriorChunk(Chunk):
    """HiGHS solves again each row that is not certified, is out of order, or uses a watched column."""

    def __init__(
        self, program: TwoStageProgram, groups: Sequence[Indices], data: Array, keep_starts: bool, what: str
    ) -> None:
        super().__init__(program, groups, data, keep_starts, what)
        self._starts: dict[tuple[int, int], Starts] = {}
        self.uncertified = 0  # rows so far

    def solve(
        self,
        decisions: Array,
        slopes: bool,
        cuts: FutureCuts | None,
        track: sparse.csr_array | None,
        numbers: Mapping[str, Array],
    ) -> tuple[Array, ...]:
        program, data = self.program, with_numbers(self.program, self.data, numbers)
        group_of = np.repeat(np.arange(len(self.groups)), list(map(len, self.groups)))
        future = cuts and _future_form(program, CUT_PADDING * -(-cuts.most // CUT_PADDING))

        def in_piece(piece: slice) -> tuple[Array, ...]:
            decided = decisions_of(decisions, piece)
            given = program.numbers(data[piece], decided)
            if future is None or cuts is None:
                solved = self._solved(piece, self._form, given, self._form.free_values[:, None])
            else:
                solved = self._solved(piece, future.form, *future.numbers(given, cuts, group_of[piece]))
            count = len(solved.answers.value)
            duals = self._move_duals(solved) if slopes else np.empty((count, 0))
            tracked = np.empty((count, 0)) if track is None else (track @ solved.exact_points()).T
            found = solved.answers.value, solved.answers.bound, duals, tracked
            if len(left := np.flatnonzero(~solved.answers.certified)):
                own = cuts and cuts._replace(planes=[cuts.planes[group] for group in group_of[piece][left]])
                again = self._highs(piece, left, data).solve(
                    decisions_of(decided, left), slopes, own, track, {}
                )
                for part, solved_again in zip(found, again, strict=True):
                    part[left] = solved_again
            return found

        parts = self._in_pieces(in_piece, future.form if future else self._form)
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def report(
        self,
        decision: Array,
        weights: Array,
        tidy: bool,
        watched: Indices,
        track: sparse.csr_array | None,
        numbers: Mapping[str, Array],
    ) -> ReportedSolutions:
        data = with_numbers(self.program, self.data, numbers)

        def in_piece(piece: slice) -> ReportedSolutions:
            given = self.program.numbers(data[piece], decision)
            solved = self._solved(piece, self._form, given, self._form.free_values[:, None])
            points, is_done = self._preferred(solved, tidy)
            # An interior point would spread a broken limit over all the periods that could take it.
            is_done &= ~points[watched].any(axis=0)
            points[:, ~is_done] = 0
            profits, mean = solved.answers.value, points @ weights[piece]
            flagged = np.zeros((0, 3))
            tracked = np.empty((len(profits), 0)) if track is None else (track @ points).T
            if len(left := np.flatnonzero(~is_done)):
                again = self._highs(piece, left, data).report(
                    decision, weights[piece][left], tidy, watched, track, {}
                )
                profits[left], tracked[left] = again.profits, again.tracked
                mean, flagged = mean + again.mean, again.flagged
            return ReportedSolutions(profits, mean, flagged, tracked)

        profits, means, flagged, tracked = zip(*self._in_pieces(in_piece, self._form), strict=True)
        return ReportedSolutions(
            np.concatenate(profits), np.sum(means, axis=0), np.vstack(flagged), np.vstack(tracked)
        )

    def summed_duals(self, decision: Array, weights: Array, pairs: Indices) -> Array:
        """Shadow prices need a basis, so they are HiGHS's."""

        def in_piece(piece: slice) -> Array:
            everything = np.arange(len(weights[piece]))
            return self._highs(piece, everything, self.data).summed_duals(decision, weights[piece], pairs)

        return np.sum(self._in_pieces(in_piece, self._form), axis=0)

    @property
    def _form(self) -> StandardForm:
        if self.program not in _forms:
            _forms[self.program] = StandardForm(self.program.second, self.program.varying_columns)
        return _forms[self.program]

    def _in_pieces(self, function: Callable[[slice], T], form: StandardForm) -> list[T]:
        """The function's results for pieces of whole blocks."""
        most = max(PIECE_ENTRIES // (form.system.factor_size + form.bounded), 1)
        pieces = pieces_for_threads(-(-len(self.data) // LANES), most)
        return on_threads([partial(function, slice(LANES * first, LANES * end)) for first, end in pieces])

    def _solved(self, piece: slice, form: StandardForm, given: StageNumbers, free_values: Array) -> Optima:
        """From the piece's earlier starts. If one of those fails, the piece gets new ones."""
        numbers, key, answers = form.numbers(given), (piece.start, piece.stop), None
        fits = Starts.room(form, 1).points.nbytes * len(self.data) / LANES <= STARTS_BYTES
        keeps = self.keep_starts and fits and form is _forms.get(self.program)
        if keeps and key in self._starts:
            answers = solve_programs(form, numbers, free_values, self._starts[key])
        if answers is None or not answers.certified.all():
            starts = Starts.room(form, (piece.stop - piece.start) // LANES if keeps else 0)
            answers = solve_programs(form, numbers, free_values, starts)
            if keeps:
                self._starts[key] = starts._replace(are_known=True)
        self.uncertified += int((~answers.certified).sum())
        return Optima(form, given, numbers, answers)

    def _preferred(self, solved: Optima, tidy: bool) -> tuple[Array, Mask]:
        """The points, and which of them are in order, and with `tidy`, the cheapest optimum."""
        points, is_done = solved.points(), solved.answers.certified.copy()
        if (preferences := self.program.preferences) is None:
            return points, is_done

        def passing(test: Callable[..., Any], rows: Indices) -> Mask:
            return np.array(
                [test(preferences, points[:, row], solved.given.upper[:, row]) for row in rows], bool
            )

        rows = np.flatnonzero(is_done)
        if len(rows := rows[~passing(is_preferred if tidy else is_in_order, rows)]):
            points[:, rows], is_done[rows] = solved.cheapest(rows, preferences.costs)
            is_done[rows] &= passing(is_in_order, rows)
        return points, is_done

    def _move_duals(self, solved: Optima) -> Array:
        """[row, linked move]"""
        program, profit = self.program, solved.given.profit
        duals = solved.form.duals(solved.numbers, profit, solved.answers.unknowns)
        moved = duals[program.moved_rows]
        if len(columns := program.moved_columns):
            matrix = program.second.matrix
            reduced = profit[columns] - matrix[:, columns].T @ duals[: matrix.shape[0]]
            moved = np.vstack([moved, reduced.clip(min=0)])  # a negative one belongs to the lower bound
        return moved[program.linked].T

    def _highs(self, piece: slice, rows: Indices, data: Array) -> HighsChunk:
        """These rows of a piece, each as a group of its own."""
        groups = list(self.rows[piece][rows, None])
        return HighsChunk(self.program, groups, data[piece][rows], self.keep_starts, self.what)


@lru_cache(maxsize=64)  # under dated limits, each of hundreds of stages has a program of its own
def _future_form(program: TwoStageProgram, cuts: int) -> FutureForm:
    return FutureForm(program.second, program.varying_columns, cuts)
