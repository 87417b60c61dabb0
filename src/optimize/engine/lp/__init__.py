"""Linear programs as arrays, and the solvers that take them. Only this folder imports highspy."""

from collections.abc import Sequence

import numpy as np

from hydroplan.base import Array, Indices
from optimize.engine.lp.batch import Batch
from optimize.engine.lp.highs_batch import HighsBatch
from optimize.engine.lp.program import TwoStageProgram
from optimize.engine.workers import Workers


def load_batch(
    program: TwoStageProgram,
    data: Array,
    workers: Workers,
    groups: Sequence[Indices] | None = None,
    keep_bases: bool = True,
    what: str = "scenario {} (counting from 0)",
) -> Batch:
    """The second stage for each row of `data`, on the backend that solves them.

    Each of the `groups` has rows that are alike, and stays on one worker. With `keep_bases`, a row starts
    from its own last solution, and else from that of the row before it. `what` names a row in an error.
    """
    return HighsBatch(program, data, workers, groups or [np.arange(len(data))], keep_bases, what)
