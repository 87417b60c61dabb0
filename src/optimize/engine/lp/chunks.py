"""A batch as a chunk of rows for each worker. A backend is a kind of chunk."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import scipy

from hydroplan.base import Array, Indices
from optimize.engine.lp.batch import Batch, FutureCuts, ReportedSolutions, Solutions
from optimize.engine.lp.program import TwoStageProgram
from optimize.engine.workers import Cached, Workers

T = TypeVar("T")


class Chunk(Cached, ABC):
    """One worker's rows, with their `data` and their warm starts. Its methods are those of a `Batch`."""

    def __init__(
        self, program: TwoStageProgram, groups: Sequence[Indices], data: Array, keep_starts: bool, what: str
    ) -> None:
        self.program, self.groups, self.data = program, groups, data
        self.keep_starts, self.what = keep_starts, what
        self.rows = np.concatenate(groups)  # their positions in the batch

    @abstractmethod
    def solve(
        self,
        decisions: Array,
        slopes: bool,
        cuts: FutureCuts | None,
        track: scipy.sparse.csr_array | None,
        numbers: Mapping[str, Array],
    ) -> tuple[Array, ...]:
        """The rows' values, bounds, duals and tracked quantities."""

    @abstractmethod
    def report(
        self,
        decision: Array,
        weights: Array,
        tidy: bool,
        watched: Indices,
        track: scipy.sparse.csr_array | None,
        numbers: Mapping[str, Array],
    ) -> ReportedSolutions: ...

    @abstractmethod
    def summed_duals(self, decision: Array, weights: Array, pairs: Indices) -> Array: ...


class ChunkedBatch(Batch):
    def __init__(
        self,
        kind: type[Chunk],
        program: TwoStageProgram,
        data: Array,
        workers: Workers,
        groups: Sequence[Indices],
        keep_starts: bool,
        what: str,
    ) -> None:
        self.kind, self.program, self.data, self.workers = kind, program, data, workers
        # Dealt in turn, so that each worker gets its part of the hard rows.
        dealt = [groups[worker :: workers.count] for worker in range(min(workers.count, len(groups)))]
        self.groups = [group for part in dealt for group in part]
        self._places = np.argsort(np.concatenate(self.groups))
        self.chunks = [kind(program, part, data[np.concatenate(part)], keep_starts, what) for part in dealt]

    def solve(
        self,
        decisions: Array,
        *,
        slopes: bool = False,
        cuts: FutureCuts | None = None,
        track: scipy.sparse.csr_array | None = None,
        numbers: Mapping[str, Array] | None = None,
    ) -> Solutions:
        cuts = cuts and cuts._replace(most=max(map(len, cuts.planes)))
        tasks = [
            (
                chunk,
                decisions_of(decisions, chunk.rows),
                slopes,
                cuts and cuts._replace(planes=cuts.planes[worker :: self.workers.count]),
                track,
                _numbers_of(numbers, chunk.rows),
            )
            for worker, chunk in enumerate(self.chunks)
        ]
        parts = zip(*self._ask(self.kind.solve, tasks), strict=True)
        data = with_numbers(self.program, self.data, numbers or {}) if slopes else self.data
        return Solutions(self.program, data, *map(self._in_order, parts))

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
        watched = np.zeros(0, dtype=int) if watched is None else watched
        tasks = [
            (chunk, decision, weights[chunk.rows], tidy, watched, track, _numbers_of(numbers, chunk.rows))
            for chunk in self.chunks
        ]
        profits, means, flagged, tracked = zip(*self._ask(self.kind.report, tasks), strict=True)
        return ReportedSolutions(
            self._in_order(profits), np.sum(means, axis=0), np.vstack(flagged), self._in_order(tracked)
        )

    def summed_duals(self, decision: Array, weights: Array, pairs: Indices) -> Array:
        tasks = [(chunk, decision, weights[chunk.rows], pairs) for chunk in self.chunks]
        return np.sum(self._ask(self.kind.summed_duals, tasks), axis=0)

    def _ask(self, method: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> list[T]:
        answers = dict(self.workers.map(method, tasks))
        return [answers[worker] for worker in range(len(answers))]

    def _in_order(self, by_worker: Sequence[Array]) -> Array:
        return np.concatenate(by_worker)[self._places]


def decisions_of(decisions: Array, rows: Indices | slice) -> Array:
    """These rows' own decisions, or the one that all share."""
    return decisions[rows] if decisions.ndim == 2 else decisions


def _numbers_of(numbers: Mapping[str, Array] | None, rows: Indices) -> dict[str, Array]:
    return {name: values[rows] for name, values in (numbers or {}).items()}


def with_numbers(program: TwoStageProgram, data: Array, numbers: Mapping[str, Array]) -> Array:
    data = data.copy() if numbers else data
    for name, values in numbers.items():
        places = program.data_layout.unpack(np.arange(1, data.shape[1]))[name]
        data[:, places.ravel()] = values.reshape(len(values), -1)
    return data
