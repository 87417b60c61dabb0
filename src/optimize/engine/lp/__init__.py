"""Linear programs as arrays, and the solvers that take them. Only this folder imports highspy."""

from collections.abc import Sequence

import numpy as np

from hydroplan.base import Array, Indices
from optimize.engine.lp.batch import Batch
from optimize.engine.lp.chunks import ChunkedBatch
from optimize.engine.lp.highs_chunk import HighsChunk
from optimize.engine.lp.program import TwoStageProgram
from optimize.engine.workers import InProcess, Workers, current_backend

LEAST_INTERIOR_ROWS = 8  # fewer would leave lanes empty, and HiGHS solves them before numba has loaded
MOST_INTERIOR_CONSTRAINTS = 50_000  # their order of elimination takes a bit for each pair


def load_batch(
    program: TwoStageProgram,
    data: Array,
    workers: Workers,
    groups: Sequence[Indices] | None = None,
    keep_starts: bool = True,
    what: str = "scenario {} (counting from 0)",
) -> Batch:
    """The second stage for each row of `data`, on the backend that solves them.

    Each of the `groups` has rows that are alike, and stays on one worker. With `keep_starts`, a row starts
    from an earlier solve of its own. `what` names a row in an error.
    """
    groups = groups or [np.arange(len(data))]
    if not suits_interior(program, len(data)):
        return ChunkedBatch(HighsChunk, program, data, workers, groups, keep_starts, what)
    from optimize.engine.lp.interior.chunk import InteriorChunk  # numba is slow to load

    # On this machine it runs on threads, which need no copy of the data.
    workers = InProcess() if workers.is_local else workers
    return ChunkedBatch(InteriorChunk, program, data, workers, groups, keep_starts, what)


def suits_interior(program: TwoStageProgram, rows: int) -> bool:
    is_linear = not program.second.integer.any()
    fits = len(program.second.row_lower) <= MOST_INTERIOR_CONSTRAINTS
    return current_backend().name == "interior" and is_linear and fits and rows >= LEAST_INTERIOR_ROWS
