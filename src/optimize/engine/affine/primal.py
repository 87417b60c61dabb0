"""The best affine rules that keep every limit in the whole box: a policy, and so a lower bound."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from forecast.base import Array, Indices
from optimize.engine.affine.uncertain import Columns, Rows, Uncertain, maximised, picking


class Rules(NamedTuple):
    """x = mean + slopes × factors. `row_duals` are the worth of moving each row in every outcome alike."""

    profit: float
    mean: Array
    slopes: Array  # [column, factor]
    row_duals: Array


def best_rules(problem: Uncertain, memory: int | None) -> Rules:
    """Each equation holds for the mean and for each factor, and mean ± Σ |slope| stays within the bounds.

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
    own = (age >= 0) & (age <= oldest)
    number = np.where(own, own.cumsum().reshape(own.shape) - 1, -1)
    column, factor = np.nonzero(problem.state[:, None] & (age > settled))
    number[column, factor] = number[column - (age[column, factor] - settled), factor]
    return number
