"""Affine rules for a linear program under factors that are seen period by period, and their dual."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple, Self

import numpy as np
from highspy import Highs
from scipy import sparse

from hydroplan_base import Array, Indices, Mask
from optimize.engine import Layout, Program, Stage, picking
from optimize.engine.compile import highs


class Factors(NamedTuple):
    """Random factors in [−1, 1], of mean 0. A scenario's numbers are their means + loadings × factors."""

    loadings: sparse.csr_array  # [number, factor]
    period: Indices
    covariance: Array


@dataclass(frozen=True, eq=False)
class Uncertain:
    """A linear program under factors. `stage` is its mean, with a slack column for each inequality.

    A column is decided in its `period`, knowing that period's factors. A `state` continues the column before.
    """

    stage: Stage
    profit_slopes: sparse.csr_array  # [column, factor]
    right_slopes: sparse.csr_array  # [row, factor]
    factors: Factors
    period: Indices
    row_period: Indices
    state: Mask
    derived: Mask  # columns that follow from the others, and so may not forget

    @classmethod
    def from_program(
        cls, program: Program, numbers: Array, decision: Array, factors: Factors, state: str
    ) -> Self:
        """The second stage, whose variables have the period as their second index, or else come last."""
        moves = program.data_to_move @ factors.loadings
        if moves[len(program.moved_rows) :].count_nonzero():
            raise ValueError("Decision rules need bounds on the variables that no factor moves.")
        stage = program.in_scenario(numbers, decision)
        shapes, (rows, columns) = stage.layout.shapes, stage.matrix.shape
        family = np.repeat(list(shapes), [prod(shape) for shape in shapes.values()])
        derived = np.isin(family, [name for name, shape in shapes.items() if len(shape) != 2])
        period = stage.layout.pack({name: np.indices(shape)[-1] for name, shape in shapes.items()})
        period[derived] = period[~derived].max()
        row_period = (sparse.csr_array(stage.matrix != 0) * period).max(axis=1).toarray().astype(int)
        loose = np.flatnonzero(stage.row_lower < stage.row_upper)
        right = np.where(stage.row_lower < stage.row_upper, 0, stage.row_lower)
        added = np.zeros(len(loose))
        equations = replace(
            stage,
            profit=np.r_[stage.profit, added],
            lower=np.r_[stage.lower, stage.row_lower[loose]],
            upper=np.r_[stage.upper, stage.row_upper[loose]],
            matrix=sparse.hstack([stage.matrix, -picking(loose, rows).T], format="csr"),
            row_lower=right,
            row_upper=right,
        )
        return cls(
            equations,
            picking(program.priced_columns, columns + len(loose)).T
            @ program.data_to_profit
            @ factors.loadings,
            picking(program.moved_rows, rows).T @ moves[: len(program.moved_rows)],
            factors,
            np.r_[period, row_period[loose]].astype(int),
            row_period,
            np.r_[family == state, added] > 0,
            np.r_[derived, added + 1] > 0,
        )


class Columns(NamedTuple):
    profit: Array
    lower: Array | float
    upper: Array | float


class Rows(NamedTuple):
    blocks: list[sparse.sparray | None]  # one for each set of columns
    lower: Array | float
    upper: Array | float


def maximised(columns: Sequence[Columns], rows: Sequence[Rows], what: str) -> tuple[float, Highs]:
    """Solve by the interior point method alone: a vertex would take far longer and serve no better."""
    widths = [len(part.profit) for part in columns]
    heights = [next(block for block in part.blocks if block is not None).shape[0] for part in rows]

    def joined(parts: Sequence[Columns] | Sequence[Rows], side: str, sizes: list[int]) -> Array:
        spread = (np.broadcast_to(getattr(part, side), size) for part, size in zip(parts, sizes, strict=True))
        return np.concatenate(list(spread), dtype=float)

    stage = Stage(
        Layout({}),
        joined(columns, "profit", widths),
        0.0,
        joined(columns, "lower", widths),
        joined(columns, "upper", widths),
        np.zeros(sum(widths), dtype=bool),
        sparse.block_array([part.blocks for part in rows], format="csr"),
        joined(rows, "lower", heights),
        joined(rows, "upper", heights),
        {},
    )
    solver = highs.load(stage, solver="ipm", presolve="on", run_crossover="choose")
    return highs.solve(solver, what), solver


class Rules(NamedTuple):
    """Affine rules, x = mean + slopes × factors. `row_duals` are for moving a row in every outcome alike."""

    profit: float
    mean: Array
    slopes: Array  # [column, factor]
    row_duals: Array


def best_rules(problem: Uncertain, memory: int | None) -> Rules:
    """The best affine rules that keep every limit in the whole box.

    Each equation holds for the mean and for each factor, and mean ± Σ |slope| stays within the bounds.
    That is the exact robust counterpart. A slope is split into its positive and negative part.
    """
    stage, factors = problem.stage, len(problem.factors.period)
    number = _slope_numbers(problem, memory)
    used = np.flatnonzero(number >= 0)
    spread = picking(used, number.size).T @ picking(number.ravel()[used], number.max(initial=-1) + 1)
    balance = sparse.csr_array(sparse.kron(stage.matrix, sparse.eye_array(factors), format="csr") @ spread)
    right = problem.right_slopes.toarray().ravel()
    kept = np.flatnonzero((abs(balance).sum(axis=1) > 0) | (right != 0))
    every = sparse.eye_array(len(number), format="csr")
    radius = sparse.csr_array(sparse.kron(every, np.ones((1, factors)), format="csr") @ spread)
    low, high = (np.flatnonzero(np.isfinite(bound)) for bound in (stage.lower, stage.upper))
    gain = spread.T @ (problem.profit_slopes @ problem.factors.covariance).ravel()
    profit, solver = maximised(
        [
            Columns(stage.profit, stage.lower, stage.upper),
            Columns(gain, 0, np.inf),
            Columns(-gain, 0, np.inf),
        ],
        [
            Rows([stage.matrix, None, None], stage.row_lower, stage.row_upper),
            Rows([None, balance[kept], -balance[kept]], right[kept], right[kept]),
            Rows([every[low], -radius[low], -radius[low]], stage.lower[low], np.inf),
            Rows([every[high], radius[high], radius[high]], -np.inf, stage.upper[high]),
        ],
        "the decision rules",
    )
    solution = solver.getSolution()
    mean, rising, falling = np.split(np.array(solution.col_value), [len(number), len(number) + len(gain)])
    slopes = (spread @ (rising - falling)).reshape(number.shape)
    return Rules(profit + stage.offset, mean, slopes, np.array(solution.row_dual[: len(stage.row_lower)]))


def _slope_numbers(problem: Uncertain, memory: int | None) -> Indices:
    """[column, factor]: which unknown is that slope, or −1 where it is zero.

    Once no decision remembers a factor, a state's slope stays as it is, so later states share the unknown.
    """
    age = problem.period[:, None] - problem.factors.period
    memory = memory or int(problem.period.max()) + 1
    entries = problem.stage.matrix.tocoo()
    settled = memory + int((problem.row_period[entries.row] - problem.period[entries.col]).max())
    oldest = np.where(problem.derived, np.inf, np.where(problem.state, settled, memory - 1))[:, None]
    remembered = (age >= 0) & (age <= oldest)
    number = np.where(remembered, remembered.cumsum().reshape(age.shape) - 1, -1)
    column, factor = np.nonzero(problem.state[:, None] & (age > settled))
    number[column, factor] = number[column - (age[column, factor] - settled), factor]
    return number


def dual_value(problem: Uncertain, memory: int | None) -> float:
    """The least E[y · right + upper · above − lower · below], over affine y, above and below.

    A column's reduced profit, expected in its own period, is above − below. Both can stay at 0 or more in the
    whole box exactly if their means do, and sum to at least Σ |the reduced profit's slopes|.
    """
    stage, factors = problem.stage, problem.factors
    count, matrix = len(factors.period), sparse.csr_array(stage.matrix.T)
    age = problem.row_period[:, None] - factors.period
    used = np.flatnonzero((age >= 0) & (age < (memory or np.inf)))
    order = np.argsort(problem.period, kind="stable")
    parts = [
        sparse.kron(matrix[problem.period == period], _expected(factors, period), format="csr")[:, used]
        for period in np.unique(problem.period)
    ]
    reduced, right = sparse.vstack(parts, format="csr"), problem.profit_slopes.toarray()[order].ravel()
    kept = np.flatnonzero((abs(reduced).sum(axis=1) > 0) | (right != 0))
    radius = picking(order.repeat(count)[kept], len(order)).T
    each, every, free = sparse.eye_array(len(kept)), sparse.eye_array(len(order)), (-np.inf, np.inf)
    above, below = np.isfinite(stage.upper), np.isfinite(stage.lower)
    value, _ = maximised(
        [
            Columns(-stage.row_lower, *free),
            Columns(-(problem.right_slopes @ factors.covariance).ravel()[used], *free),
            Columns(-np.where(above, stage.upper, 0), 0, np.where(above, np.inf, 0)),
            Columns(np.where(below, stage.lower, 0), 0, np.where(below, np.inf, 0)),
            *[Columns(np.zeros(len(kept)), 0, np.inf)] * 2,
        ],
        [
            Rows([matrix, None, every, -every, None, None], stage.profit, stage.profit),
            Rows([None, reduced[kept], None, None, each, -each], right[kept], right[kept]),
            Rows([None, None, every, every, -radius, -radius], 0, np.inf),
        ],
        "the dual decision rules",
    )
    return stage.offset - value


def _expected(factors: Factors, period: int) -> sparse.csr_array:
    """[factor seen, factor]: each factor's regression on those seen. It is zero for independent ones."""
    seen, covariance = factors.period <= period, factors.covariance
    weights = np.diag(seen.astype(float))
    inverse = np.linalg.pinv(covariance[np.ix_(seen, seen)], hermitian=True)
    weights[np.ix_(seen, ~seen)] = inverse @ covariance[np.ix_(seen, ~seen)]
    return sparse.csr_array(weights)
