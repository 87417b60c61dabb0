"""The second stage of a whole sample as a function of the first: its profits, its cuts and its duals.

The objective is a weighted sum of expected profit and CVaR (after Rockafellar and Uryasev, 2000).
"""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy
from pydantic import Field

from hydroplan.base import Array, Indices, Schema
from optimize.engine.lp import load_batch
from optimize.engine.lp.batch import ReportedSolutions
from optimize.engine.lp.highs import HighsModel
from optimize.engine.lp.program import Sample, TwoStageProgram
from optimize.engine.workers import Workers

log = logging.getLogger(__name__)

_POWER_ITERATIONS = 8
MOST_JOINT_SCENARIOS = 64


class Risk(Schema):
    """How far a plan weighs its worst outcomes, by the conditional value at risk (CVaR)."""

    weight: float = Field(default=0, ge=0, le=1)
    """The weight of CVaR against expected profit, from 0 to 1."""
    tail: float = Field(default=0.1, gt=0, le=1)
    """CVaR is the mean profit in this worst share of the scenarios."""

    @property
    def cvar_alone(self) -> Risk:
        return Risk(weight=1, tail=self.tail)

    def objective(self, profits: Array, probability: Array) -> float:
        return float(self.weights(profits, probability) @ profits)

    def weights(self, profits: Array, probability: Array) -> Array:
        """Probabilities shifted towards the worst scenarios, under which the objective is a mean."""
        if not self.weight:
            return probability
        order = np.argsort(profits, kind="stable")
        in_tail = np.empty(len(order))
        in_tail[order] = np.diff(np.minimum(probability[order].cumsum() / self.tail, 1), prepend=0)
        return (1 - self.weight) * probability + self.weight * in_tail

    def threshold(self, profits: Array, probability: Array) -> float:
        """The profit at which the tail ends."""
        order = np.argsort(profits, kind="stable")
        return float(profits[order[np.searchsorted(probability[order].cumsum()[:-1], self.tail)]])

    def terms(self, profits: Array, threshold: float) -> Array:
        """Each scenario's term. Their mean is the objective at the best threshold, and less at any other."""
        shortfall = np.maximum(threshold - profits, 0)
        return (1 - self.weight) * profits + self.weight * (threshold - shortfall / self.tail)


NEUTRAL = Risk(weight=0, tail=1)


class Cuts(NamedTuple):
    """For each group, a plane above its weighted second-stage profit, which has `values` at `point`.

    With CVaR, the planes also rise by `threshold_slopes` with the profit at which the tail ends.
    """

    point: Array
    values: Array
    gradients: Array
    profit: float  # the objective, of both stages
    bound: float  # the same by the planes, which is never less
    threshold: float
    threshold_slopes: Array


class Recourse:
    """The second stage on a sample, which the workers hold for as long as this object lives.

    `best` is the best decision with whole integers that `profits` or `cuts` has been asked about.
    """

    def __init__(
        self, program: TwoStageProgram, sample: Sample, workers: Workers, risk: Risk = NEUTRAL
    ) -> None:
        self.program, self.sample, self.workers, self.risk = program, sample, workers, risk
        self.first_profit = program.first.profit
        self.best: Array | None = None
        self._best_profit = -np.inf
        self._latest: tuple[Array, Array] | None = (
            None  # a solver asks again about the start that it is given
        )
        priced = np.unique(program.data_to_profit.indices)
        similarity = sample.data[:, priced] if len(priced) else sample.data
        groups = similar_groups(similarity, max(program.tuning.cut_groups, workers.count))
        self.batch = load_batch(program, sample.data, workers, groups)

    def profits(self, decision: Array) -> Array:
        """Each scenario's profit, of both stages."""
        if self._latest is None or not np.array_equal(self._latest[0], decision):
            self._latest = decision.copy(), self.batch.solve(decision).value
        profits = self._latest[1] + self._first_profit(decision)
        self._keep_if_best(decision, self.risk.objective(profits, self.sample.probability))
        return profits

    def attained_profits(self, decision: Array, **numbers: Array) -> Array:
        """As `profits`, but less where the optimum breaks the program's order of filling. So is `report`.

        Any `numbers` replace the sample's of that name, for this question alone.
        """
        reported = self.batch.report(decision, self.sample.probability, tidy=False, numbers=numbers)
        return reported.profits + self._first_profit(decision)

    def objective(self, decision: Array) -> float:
        return self.risk.objective(self.profits(decision), self.sample.probability)

    def cuts(self, decision: Array) -> Cuts:
        solved, probability = self.batch.solve(decision, slopes=True), self.sample.probability
        weights = self.risk.weights(solved.bound, probability)
        threshold = self.risk.threshold(solved.bound, probability) if self.risk.weight else 0.0
        threshold_slopes = self._by_group(probability - weights)
        values = self._by_group(weights * solved.bound) + threshold_slopes * threshold
        gradients = np.array([solved.summed_slopes(group, weights) for group in self.batch.groups])
        first = self._first_profit(decision)
        profit = self.risk.objective(solved.value, probability) + first
        bound = self.risk.objective(solved.bound, probability) + first
        self._keep_if_best(decision, profit)
        return Cuts(decision, values, gradients, profit, bound, threshold, threshold_slopes)

    def report(
        self,
        decision: Array,
        watched: Indices | None = None,
        tracked: scipy.sparse.csr_array | None = None,
        tidy: bool = True,
    ) -> ReportedSolutions:
        """The solutions' means and extremes. Without `tidy`, any optimum will do, which is faster."""
        reported = self.batch.report(
            decision, self.sample.probability, tidy=tidy, watched=watched, track=tracked
        )
        return reported._replace(profits=reported.profits + self._first_profit(decision))

    def _keep_if_best(self, decision: Array, profit: float) -> None:
        integers = decision[self.program.first.integer]
        if profit > self._best_profit and (integers == integers.round()).all():
            self.best, self._best_profit = decision, profit

    def _first_profit(self, decision: Array) -> float:
        return float(self.first_profit @ decision) + self.program.first.offset

    def _by_group(self, by_scenario: Array) -> Array:
        groups = self.batch.groups
        numbers = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        return np.bincount(numbers, by_scenario[np.concatenate(groups)]).astype(float)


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


class Duals(NamedTuple):
    """Expected profit per unit rise of a bound. A lower bound's is never positive."""

    first_upper: Array
    lower: Array
    upper: Array
    rows: Array
    earnings: Array  # for some pairs of a row and a column, the expected product of the dual and the value


def expected_duals(recourse: Recourse, pairs: Indices) -> Duals:
    """`pairs` are those of the earnings, [row or column, pair]."""
    program, sample = recourse.program, recourse.sample
    if not program.first.layout.size:
        rows, columns = program.second.matrix.shape
        ends = np.cumsum([columns, columns, rows])
        summed = recourse.batch.summed_duals(np.zeros(0), sample.probability, pairs)
        return Duals(np.zeros(0), *np.split(summed, ends))
    if len(sample) > MOST_JOINT_SCENARIOS:
        log.warning("The shadow prices rest on %d of the %d scenarios.", MOST_JOINT_SCENARIOS, len(sample))
    return _joint_duals(program, sample.thinned(MOST_JOINT_SCENARIOS), pairs)


def _joint_duals(program: TwoStageProgram, sample: Sample, pairs: Indices) -> Duals:
    """The duals of the extensive form, since a subproblem's own take the first stage as given."""
    row_moves = len(program.moved_rows)
    by_links, by_data = program.link_to_move[:row_moves], program.data_to_move[:row_moves]
    if by_links.nnz < program.link_to_move.nnz:
        raise ValueError("Duals are not available where the first stage moves bounds.")
    first, second, count = program.first, program.second, len(sample)
    (rows, columns), size = second.matrix.shape, first.layout.size
    moved = scipy.sparse.eye_array(rows, format="csc")[:, program.moved_rows]
    variables = scipy.sparse.eye_array(size, format="csr")[program.link_variable]
    links = [-(moved @ (by_links * data[program.link_number]) @ variables) for data in sample.data]
    shift = (moved @ (by_data @ sample.data.T)).T
    upper = np.tile(second.upper, (count, 1))
    upper[:, program.moved_columns] += (program.data_to_move[row_moves:] @ sample.data.T).T
    profit = np.tile(second.profit, (count, 1))
    profit[:, program.priced_columns] = program.profits(sample.data)
    whole = replace(
        first,
        profit=np.r_[first.profit, (sample.probability[:, None] * profit).ravel()],
        lower=np.r_[first.lower, np.tile(second.lower, count)],
        upper=np.r_[first.upper, upper.ravel()],
        matrix=scipy.sparse.block_array(
            [
                [first.matrix, None],
                [scipy.sparse.vstack(links), scipy.sparse.block_diag([second.matrix] * count)],
            ],
            format="csr",
        ),
        row_lower=np.r_[first.row_lower, (second.row_lower + shift).ravel()],
        row_upper=np.r_[first.row_upper, (second.row_upper + shift).ravel()],
    )
    model = HighsModel(whole, presolve="choose")
    model.solve("the problem for shadow prices")
    reduced = model.reduced_costs()
    later = reduced[size:].reshape(count, columns)
    row_duals = model.row_duals()[len(first.row_lower) :].reshape(count, rows)
    values = model.point()[size:].reshape(count, columns)
    earnings = (row_duals[:, pairs[0]] * values[:, pairs[1]]).sum(0)
    return Duals(
        reduced[:size].clip(min=0),
        later.clip(max=0).sum(0),
        later.clip(min=0).sum(0),
        row_duals.sum(0),
        earnings,
    )
