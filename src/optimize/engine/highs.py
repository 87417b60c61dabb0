"""HiGHS with every status checked: left alone, a failed run returns objective 0 without a word."""

from typing import Any

import numpy as np
from highspy import Highs, HighsModelStatus, HighsStatus, MatrixFormat, ObjSense

from forecast.errors import SolverError
from optimize.engine.program import Stage

DEVEX = 1


def check(status: HighsStatus) -> None:
    if status == HighsStatus.kError:
        raise SolverError("HiGHS refused a change to its model.")


def load(stage: Stage, **options: Any) -> Highs:
    """The stage's linear relaxation, set up for many warm solves."""
    highs = Highs()
    # Steepest-edge weights would be computed anew for each basis that we set.
    defaults = {"output_flag": False, "presolve": "off", "simplex_dual_edge_weight_strategy": DEVEX}
    for name, value in (defaults | options).items():
        check(highs.setOptionValue(name, value))
    matrix = stage.matrix
    rows, columns = matrix.shape
    check(
        highs.passModel(
            *(columns, rows, matrix.nnz, int(MatrixFormat.kRowwise), int(ObjSense.kMaximize), stage.offset),
            *(stage.profit, stage.lower, stage.upper, stage.row_lower, stage.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            np.zeros(columns, dtype=np.int32),
        )
    )
    return highs


def solve(highs: Highs, what: str) -> float:
    """The optimal value. A failed solve is tried again cold, and then by the interior point method."""
    highs.run()
    for method in ("simplex", "ipm"):
        if highs.getModelStatus() == HighsModelStatus.kOptimal:
            break
        highs.clearSolver()
        check(highs.setOptionValue("solver", method))
        highs.run()
        check(highs.setOptionValue("solver", "choose"))
    status = highs.getModelStatus()
    if status != HighsModelStatus.kOptimal:
        raise SolverError(f"HiGHS could not solve {what}: {highs.modelStatusToString(status)}.")
    return highs.getObjectiveValue()
