"""The best affine multipliers: an upper bound on every policy, where their expectations are right."""

import numpy as np
from scipy import sparse

from optimize.engine.affine.uncertain import Columns, Factors, Rows, Uncertain, maximised, picking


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
