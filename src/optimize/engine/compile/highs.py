"""HiGHS with every status checked: left alone, a failed run returns objective 0 without a word."""

import signal
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy
from highspy import Highs, HighsModelStatus, HighsStatus, HighsVarType, MatrixFormat, ObjSense, SolutionStatus

from hydroplan_base import Array, SolverError
from optimize.engine.compile.program import Stage

DEVEX, STEEPEST_EDGE = 1, 2
# On our problems, plain branching proves the optimum several times sooner than the default search.
PLAIN_BRANCHING = {
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}
QUICK_NODES, MAX_NODES = 100, 5000
LONG_SOLVE_NONZEROS = 100_000


def check(status: HighsStatus) -> None:
    if status == HighsStatus.kError:
        raise SolverError("HiGHS refused a change to its model.")


def load(stage: Stage, relax: bool = True, plain: bool = True, **options: Any) -> Highs:
    """The stage's linear relaxation, set up for many warm solves, or else the stage with its integers."""
    highs = Highs()
    # Steepest-edge weights would be computed anew for each basis that we set.
    defaults = {"output_flag": False, "presolve": "off", "simplex_dual_edge_weight_strategy": DEVEX}
    if not relax:
        defaults = {"output_flag": False, "mip_rel_gap": 1e-8, **(PLAIN_BRANCHING if plain else {})}
    for name, value in (defaults | options).items():
        check(highs.setOptionValue(name, value))
    matrix = stage.matrix
    rows, columns = matrix.shape
    check(
        highs.passModel(
            *(columns, rows, matrix.nnz, int(MatrixFormat.kRowwise), int(ObjSense.kMaximize), stage.offset),
            *(stage.profit, stage.lower, stage.upper, stage.row_lower, stage.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            np.zeros(columns, dtype=np.int32) if relax else stage.integer.astype(np.int32),
        )
    )
    return highs


def _run(highs: Highs) -> None:
    """Run HiGHS.

    A long solve gets a thread of its own, since Python handles no signal while it is inside HiGHS.
    """
    warm = highs.getOptionValue("presolve")[1] == "off"
    if (warm and highs.getNumNz() < LONG_SOLVE_NONZEROS) or not _handles_signals():
        highs.run()
        return
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(highs.run).result()
        except KeyboardInterrupt:
            highs.cancelSolve()
            raise
    highs.HandleUserInterrupt = False  # or the model would refer to itself, and linger in memory


def _handles_signals() -> bool:
    """Whether this thread handles signals. Workers do not, and are spared the cost."""
    return threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))


def solve(highs: Highs, what: str) -> float:
    """The optimal value, or the best within `mip_max_nodes`. A failed solve is tried again in other ways."""
    _run(highs)
    if not _solved(highs):
        _try_again(highs)
    if not _solved(highs):
        status = highs.getModelStatus()
        raise SolverError(f"HiGHS could not solve {what}: {highs.modelStatusToString(status)}.")
    return highs.getObjectiveValue()


def _solved(highs: Highs) -> bool:
    if (status := highs.getModelStatus()) == HighsModelStatus.kSolutionLimit:
        return highs.getInfo().primal_solution_status == SolutionStatus.kSolutionStatusFeasible
    return status == HighsModelStatus.kOptimal


def _try_again(highs: Highs) -> None:
    """Solve in other ways.

    With integers, `solver` does nothing, or in older versions of HiGHS, drops them without a word.
    """
    integers = HighsVarType.kInteger in highs.getLp().integrality_
    for name, value in [("presolve", "off")] if integers else [("solver", "simplex"), ("solver", "ipm")]:
        highs.clearSolver()
        check(highs.setOptionValue(name, value))
        _run(highs)
        check(highs.setOptionValue(name, "choose"))
        if _solved(highs):
            return


def searched(stage: Stage, absolute_gap: float, what: str) -> Highs:
    """The stage solved with its integers and a limit, so read `mip_dual_bound` too.

    Plain branching is the faster way on most, but can take minutes where the default search takes a second.
    """
    for plain, nodes in ((True, QUICK_NODES), (False, MAX_NODES)):
        highs = load(stage, False, plain, mip_rel_gap=0.0, mip_abs_gap=absolute_gap, mip_max_nodes=nodes)
        _run(highs)
        if highs.getModelStatus() == HighsModelStatus.kOptimal:
            return highs
    if not _solved(highs):
        solve(highs, what)
    return highs


def solve_cold(highs: Highs, what: str) -> float:
    """Solve by the interior point method, which on large problems beats simplex from a poor basis."""
    highs.clearSolver()
    for name, value in {"solver": "ipm", "presolve": "on"}.items():
        check(highs.setOptionValue(name, value))
    profit = solve(highs, what)
    for name, value in {"solver": "choose", "presolve": "off"}.items():
        check(highs.setOptionValue(name, value))
    return profit


def nearest_point(stage: Stage, point: Array, weights: Array) -> Array:
    """The point of the stage with the least Σ weights × distance from this one, and with its integers."""
    count, same = len(point), scipy.sparse.eye_array(len(point))
    lower, upper = (np.where(stage.integer, point, bounds) for bounds in (stage.lower, stage.upper))
    moving = replace(stage, profit=np.zeros(count), lower=lower, upper=upper)
    moving = moving.with_columns("moved", -np.tile(weights, 2), np.full(2 * count, np.inf))
    highs = load(moving.with_rows(scipy.sparse.hstack([same, same, -same]), point, point), presolve="on")
    solve(highs, "the nearest decision")
    return np.array(highs.getSolution().col_value[:count]).clip(lower, upper)


def is_infeasible(stage: Stage, relax: bool) -> bool:
    """Whether HiGHS proves that no point keeps the stage's rows and bounds."""
    highs = load(replace(stage, profit=0 * stage.profit), relax)
    _run(highs)
    return highs.getModelStatus() == HighsModelStatus.kInfeasible


def solved_if_feasible(stage: Stage, what: str) -> Highs | None:
    """The stage's linear relaxation solved, or None if HiGHS proves it infeasible."""
    highs = load(stage, presolve="on")
    return highs if solve_if_feasible(highs, what) else None


def solve_if_feasible(highs: Highs, what: str) -> bool:
    """As `solve`, but False if HiGHS proves that there is no solution."""
    _run(highs)
    if not _solved(highs) and highs.getModelStatus() != HighsModelStatus.kInfeasible:
        _try_again(highs)
    if highs.getModelStatus() == HighsModelStatus.kInfeasible:
        return False
    if not _solved(highs):
        solve(highs, what)
    return True


class Found(NamedTuple):
    """What a search with integers gave. It is `proven` if it reached its gap before a limit."""

    values: Array | None
    profit: float
    bound: float
    proven: bool


def search(
    stage: Stage, start: Mapping[int, float], what: str, may_be_infeasible: bool = False, **options: Any
) -> Found:
    """Search within the limits in `options`, from these values of some integer columns."""
    highs = load(stage, relax=False, plain=False, **options)
    if start:
        check(
            highs.setSolution(
                len(start), np.array(list(start), dtype=np.int32), np.array(list(start.values()))
            )
        )
    _run(highs)
    if may_be_infeasible and highs.getModelStatus() == HighsModelStatus.kInfeasible:
        return Found(None, -np.inf, -np.inf, True)
    if highs.getModelStatus() not in (
        HighsModelStatus.kTimeLimit,
        HighsModelStatus.kSolutionLimit,
    ) and not _solved(highs):
        solve(highs, what)
    info, proven = highs.getInfo(), highs.getModelStatus() == HighsModelStatus.kOptimal
    bound = (
        info.mip_dual_bound if stage.integer.any() else info.objective_function_value if proven else np.inf
    )
    if info.primal_solution_status != SolutionStatus.kSolutionStatusFeasible:
        return Found(None, -np.inf, bound, False)
    return Found(np.array(highs.getSolution().col_value), info.objective_function_value, bound, proven)
