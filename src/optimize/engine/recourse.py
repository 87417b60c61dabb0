"""The second stage of a whole sample, spread over the workers, as a function of the first."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar
from uuid import uuid4

import numpy as np

from forecast.base import Array, Indices
from optimize.engine.grouping import similar_groups
from optimize.engine.program import Program, Sample
from optimize.engine.subproblems import Detail, Share, Subproblems
from optimize.engine.workers import Workers

T = TypeVar("T")

CUT_GROUPS = 100


class Cuts(NamedTuple):
    """Each group's weighted second-stage profit at `point`, and a plane above it through there."""

    point: Array
    values: Array
    gradients: Array
    profit: float  # expected, of both stages


class Recourse:
    """Use it in a `with` block, at whose end the workers let go of the sample."""

    def __init__(self, program: Program, sample: Sample, workers: Workers) -> None:
        self.program, self.sample, self.workers = program, sample, workers
        self._key = uuid4().hex
        priced = np.unique(program.data_to_profit.indices)
        similarity = sample.data[:, priced] if len(priced) else sample.data
        groups = similar_groups(similarity, max(CUT_GROUPS, workers.count))
        self.group_count = len(groups)
        # Dealt in turn, so that each worker gets its part of the hard scenarios.
        dealt = [groups[worker :: workers.count] for worker in range(min(workers.count, len(groups)))]
        sizes = [len(group) for own in dealt for group in own]
        self._order = np.concatenate([group for own in dealt for group in own])
        self._group = np.repeat(np.arange(len(groups)), sizes)
        self._used = range(len(dealt))
        shares = [self._share(own) for own in dealt]
        for loading in [
            workers.submit(worker, _load, self._key, program, shares[worker]) for worker in self._used
        ]:
            loading.result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            for worker in self._used:
                self.workers.submit(worker, _drop, self._key)
        else:
            _drop(self._key)

    def profits(self, decision: Array) -> Array:
        """Each scenario's profit, of both stages."""
        return self._total(decision, self._ask(Subproblems.profits, decision))

    def expected_profit(self, decision: Array) -> float:
        return float(self.sample.probability @ self.profits(decision))

    def cuts(self, decision: Array) -> Cuts:
        profits, gradients = zip(*self._ask(Subproblems.cuts, decision), strict=True)
        weighted = self.sample.probability[self._order] * np.concatenate(profits)
        values = np.bincount(self._group, weighted).astype(float)
        return Cuts(
            decision, values, np.vstack(gradients), float(values.sum() + self._first_profit(decision))
        )

    def detail(self, decision: Array, watched: Indices) -> Detail:
        profits, means, flagged = zip(*self._ask(Subproblems.detail, decision, watched), strict=True)
        return Detail(self._total(decision, list(profits)), np.sum(means, axis=0), np.vstack(flagged))

    def duals(self, decision: Array) -> Array:
        return np.sum(self._ask(Subproblems.duals, decision), axis=0)

    def _share(self, groups: list[Indices]) -> Share:
        positions = np.concatenate(groups)
        group = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
        return Share(positions, self.sample.data[positions], self.sample.probability[positions], group)

    def _ask(self, method: Callable[..., T], *arguments: Any) -> list[T]:
        answers = [self.workers.submit(worker, _call, self._key, method, *arguments) for worker in self._used]
        return [answer.result() for answer in answers]

    def _first_profit(self, decision: Array) -> float:
        return float(self.program.first.profit @ decision) + self.program.first.offset

    def _total(self, decision: Array, second_profits: list[Array]) -> Array:
        profits = np.empty(len(self.sample))
        profits[self._order] = np.concatenate(second_profits)
        return profits + self._first_profit(decision)


# What follows runs on the workers.

_held: dict[str, Subproblems] = {}


def _load(key: str, program: Program, share: Share) -> None:
    _held[key] = Subproblems(program, share)


def _call(key: str, method: Callable[..., T], *arguments: Any) -> T:
    return method(_held[key], *arguments)


def _drop(key: str) -> None:
    _held.pop(key, None)
