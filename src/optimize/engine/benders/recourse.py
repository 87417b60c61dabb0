"""The second stage of a whole sample, spread over the workers, as a function of the first."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import scipy

from hydroplan_base import Array, Indices
from optimize.engine.benders.subproblems import Detail, Share, Subproblems
from optimize.engine.compile.program import Program, Sample
from optimize.engine.compile.risk import NEUTRAL, Risk
from optimize.engine.parallel.workers import Workers

T = TypeVar("T")
_POWER_ITERATIONS = 8


class Cuts(NamedTuple):
    """Each group's weighted second-stage profit at `point`, and a plane above it through there.

    With CVaR, the planes also rise by `threshold_slopes` with the profit at which the tail ends.
    """

    point: Array
    values: Array
    gradients: Array
    profit: float  # the objective, of both stages
    threshold: float
    threshold_slopes: Array


class Recourse:
    """The second stage on a sample. After its `with` block, the workers let go of the sample.

    `best` is the best decision with whole integers that `profits` or `cuts` has been asked about.
    """

    def __init__(self, program: Program, sample: Sample, workers: Workers, risk: Risk = NEUTRAL) -> None:
        self.program, self.sample, self.workers, self.risk = program, sample, workers, risk
        self.first_profit = program.first.profit
        self.best: Array | None = None
        self._best_profit = -np.inf
        priced = np.unique(program.data_to_profit.indices)
        similarity = sample.data[:, priced] if len(priced) else sample.data
        groups = similar_groups(similarity, max(program.tuning.cut_groups, workers.count))
        # Dealt in turn, so that each worker gets its part of the hard scenarios.
        dealt = [groups[worker :: workers.count] for worker in range(min(workers.count, len(groups)))]
        sizes = [len(group) for part in dealt for group in part]
        self._order = np.concatenate([group for part in dealt for group in part])
        self._group = np.repeat(np.arange(len(groups)), sizes)
        self._shares = [Subproblems(program, self._share(part)) for part in dealt]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._shares.clear()

    def profits(self, decision: Array) -> Array:
        """Each scenario's profit, of both stages."""
        profits = self._in_order(self._ask(Subproblems.profits, decision)) + self._first_profit(decision)
        self._keep_if_best(decision, self.risk.objective(profits, self.sample.probability))
        return profits

    def attained_profits(self, decision: Array, **numbers: Array) -> Array:
        """As `profits`, but less where the optimum breaks the program's order of filling. So is `detail`.

        Any `numbers` replace the sample's of that name, for this question alone.
        """
        layout = self.program.data_layout
        places = layout.unpack(1 + np.arange(layout.size))
        changes = [(places[name].ravel(), new.reshape(len(new), -1)) for name, new in numbers.items()]
        profits = self._ask(Subproblems.attained_profits, decision, changes)
        return self._in_order(profits) + self._first_profit(decision)

    def objective(self, decision: Array) -> float:
        return self.risk.objective(self.profits(decision), self.sample.probability)

    def cuts(self, decision: Array) -> Cuts:
        probability, threshold = self.sample.probability, 0.0
        if self.risk.weight:
            profits = self._in_order(self._ask(Subproblems.profits_and_slopes, decision))
            weights = self.risk.weights(profits, probability)
            threshold = self.risk.threshold(profits, probability)
            gradients: Sequence[Array] = self._ask(Subproblems.gradients, decision, weights)
        else:
            parts, gradients = zip(*self._ask(Subproblems.cuts, decision), strict=True)
            profits, weights = self._in_order(parts), probability
        threshold_slopes = self._by_group(probability - weights)
        values = self._by_group(weights * profits) + threshold_slopes * threshold
        profit = float(weights @ profits) + self._first_profit(decision)
        self._keep_if_best(decision, profit)
        return Cuts(decision, values, np.vstack(gradients), profit, threshold, threshold_slopes)

    def detail(
        self,
        decision: Array,
        watched: Indices | None = None,
        tracked: scipy.sparse.csr_array | None = None,
        tidy: bool = True,
    ) -> Detail:
        """The solutions' means and extremes. Without `tidy`, any optimum will do, which is faster."""
        watched = np.zeros(0, dtype=int) if watched is None else watched
        tracked = scipy.sparse.csr_array((0, self.program.second.layout.size)) if tracked is None else tracked
        profits, means, flagged, followed = zip(
            *self._ask(Subproblems.detail, decision, watched, tracked, tidy), strict=True
        )
        total = self._in_order(profits) + self._first_profit(decision)
        return Detail(total, np.sum(means, axis=0), np.vstack(flagged), self._in_order(followed))

    def duals(self, decision: Array, pairs: Indices) -> Array:
        return np.sum(self._ask(Subproblems.duals, decision, pairs), axis=0)

    def _keep_if_best(self, decision: Array, profit: float) -> None:
        integers = decision[self.program.first.integer]
        if profit > self._best_profit and (integers == integers.round()).all():
            self.best, self._best_profit = decision, profit

    def _share(self, groups: list[Indices]) -> Share:
        positions = np.concatenate(groups)
        group = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
        return Share(positions, self.sample.data[positions], self.sample.probability[positions], group)

    def _ask(self, method: Callable[..., T], *arguments: Any) -> list[T]:
        answers = dict(self.workers.map(method, [(share, *arguments) for share in self._shares]))
        return [answers[worker] for worker in range(len(answers))]

    def _first_profit(self, decision: Array) -> float:
        return float(self.first_profit @ decision) + self.program.first.offset

    def _in_order(self, by_worker: Sequence[Array]) -> Array:
        return np.concatenate(by_worker)[np.argsort(self._order)]

    def _by_group(self, by_scenario: Array) -> Array:
        return np.bincount(self._group, by_scenario[self._order]).astype(float)


def similar_groups(points: Array, count: int) -> list[Indices]:
    """`count` groups of the rows, nearly equal in size, by halving along the direction of most spread.

    Similar scenarios' cuts lose little when summed, and their bases suit each other.
    """

    def split(rows: Indices, parts: int) -> list[Indices]:
        centred = points[rows] - points[rows].mean(axis=0)
        position = centred.sum(axis=1) + np.abs(centred).sum(axis=1)
        for _ in range(_POWER_ITERATIONS):
            position = centred @ (position @ centred)
            position /= np.abs(position).max() or 1
        rows = rows[np.argsort(position, kind="stable")]
        if parts == 1:
            return [rows]
        middle = len(rows) * (parts // 2) // parts
        return split(rows[:middle], parts // 2) + split(rows[middle:], parts - parts // 2)

    return split(np.arange(len(points)), min(count, len(points)))
