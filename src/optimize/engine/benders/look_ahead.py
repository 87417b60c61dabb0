"""Cutting planes for a first stage that is large, but hands only a few numbers on to the second."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from hydroplan_base import Array
from optimize.engine.benders.recourse import Cuts, Recourse
from optimize.engine.benders.solver import ABSOLUTE_GAP
from optimize.engine.compile import highs
from optimize.engine.compile.program import Stage

MAX_ITERATIONS = 200


class LookAhead(NamedTuple):
    """A solution. `profit` is that of both stages at `point`, and `bound` is proven."""

    point: Array
    profit: float
    bound: float
    converged: bool


def solve_look_ahead(
    now: Stage, handed: scipy.sparse.csr_array, later: Recourse, guess: Array, gap: float
) -> LookAhead:
    """Solve both stages. `later` decides on `handed` × the first, which `guess` should be near."""
    first, master, size = later.cuts(guess), highs.load(now), len(now.profit)
    groups = len(first.values)
    free, none = np.full(groups, np.inf), np.zeros(0, dtype=np.int32)
    highs.check(master.addCols(groups, np.ones(groups), -free, free, 0, none, none, np.zeros(0)))

    def add(cuts: Cuts) -> None:
        """level ≤ value + gradient · (handed − point), with levels counted from the first values."""
        rows = scipy.sparse.hstack(
            [-scipy.sparse.csr_array(cuts.gradients) @ handed, scipy.sparse.eye_array(groups)], "csr"
        )
        most = cuts.values - first.values - cuts.gradients @ cuts.point
        highs.check(master.addRows(groups, -free, most, rows.nnz, rows.indptr, rows.indices, rows.data))

    best, cuts = LookAhead(np.zeros(size), -np.inf, np.inf, False), first
    for _ in range(MAX_ITERATIONS):
        add(cuts)
        bound = highs.solve(master, "the known period") + first.profit
        point = np.array(master.getSolution().col_value[:size])
        cuts = later.cuts(handed @ point)
        if (profit := float(now.profit @ point) + now.offset + cuts.profit) > best.profit:
            best = best._replace(point=point, profit=profit)
        best = best._replace(bound=bound, converged=bound - best.profit <= gap * abs(bound) + ABSOLUTE_GAP)
        if best.converged:
            break
    return best
