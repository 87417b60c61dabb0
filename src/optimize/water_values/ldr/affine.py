"""The best affine rules, which are a policy and so a lower bound, and their dual, an upper one."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydroplan_base import Array, Indices
from optimize.water_values.ldr.uncertain import Columns, Factors, Rows, Uncertain, maximised, picking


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
