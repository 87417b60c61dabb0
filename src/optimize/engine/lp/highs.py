"""HiGHS with every status checked: left alone, a failed run returns objective 0 without a word.

It also chooses which of a program's optima to report.
"""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy
from highspy import (
    Highs,
    HighsBasis,
    HighsModelStatus,
    HighsOptions,
    HighsStatus,
    HighsVarType,
    MatrixFormat,
    ObjSense,
    SolutionStatus,
)

from hydroplan.base import TICK_SECONDS, Array, Indices, InputError, SolverError, abandon_if_overdue, nearest
from optimize.engine.lp.program import LinearProgram, Preferences
from optimize.engine.workers import is_worker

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
_LIMITS = (HighsModelStatus.kTimeLimit, HighsModelStatus.kSolutionLimit, HighsModelStatus.kInterrupt)
Basis: TypeAlias = HighsBasis  # of use only to a model of the same shape


class MipSolution(NamedTuple):
    """What a search with integers gave. It is `proven` if it reached its gap before a limit."""

    values: Array | None
    profit: float
    bound: float
    proven: bool


class HighsModel:
    """A program in HiGHS, which keeps its basis while the program is changed.

    It is the linear relaxation, set up for many warm solves, unless it has its `integers`.
    """

    def __init__(self, program: LinearProgram, integers: bool = False, **options: Any) -> None:
        self._highs = Highs()
        # Steepest-edge weights would be computed anew for each basis that we set.
        usual = (
            {"mip_rel_gap": 1e-8}
            if integers
            else {"presolve": "off", "simplex_dual_edge_weight_strategy": DEVEX}
        )
        self._set(output_flag=False, threads=thread_count(), **(usual | options))
        matrix = program.matrix
        rows, columns = matrix.shape
        form = columns, rows, matrix.nnz, int(MatrixFormat.kRowwise), int(ObjSense.kMaximize)
        limits = program.lower, program.upper, program.row_lower, program.row_upper
        integer = _int32(program.integer) if integers else np.zeros(columns, dtype=np.int32)
        _check(
            self._highs.passModel(*form, program.offset, program.profit, *limits, *_entries(matrix), integer)
        )

    def set_profits(self, columns: Indices, profits: Array) -> None:
        _check(self._highs.changeColsCost(len(columns), _int32(columns), profits))

    def set_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        _check(self._highs.changeColsBounds(len(columns), _int32(columns), lower, upper))

    def set_row_bounds(self, rows: Indices, lower: Array, upper: Array) -> None:
        _check(self._highs.changeRowsBounds(len(rows), _int32(rows), lower, upper))

    def add_rows(self, matrix: scipy.sparse.csr_array, upper: Array) -> None:
        lower = np.full(len(upper), -np.inf)
        _check(self._highs.addRows(len(upper), lower, upper, matrix.nnz, *_entries(matrix)))

    def add_columns(self, matrix: scipy.sparse.csc_array, profit: Array, lower: Array, upper: Array) -> None:
        _check(self._highs.addCols(len(profit), profit, lower, upper, matrix.nnz, *_entries(matrix)))

    def delete_rows(self, rows: Indices) -> None:
        _check(self._highs.deleteRows(len(rows), _int32(rows)))

    def delete_columns(self, columns: Indices) -> None:
        _check(self._highs.deleteCols(len(columns), _int32(columns)))

    def basis(self) -> Basis | None:
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def start_from(self, basis: Basis | None) -> None:
        if basis is not None:
            _check(self._highs.setBasis(basis))

    def point(self) -> Array:
        return np.array(self._highs.getSolution().col_value)

    def row_values(self) -> Array:
        return np.array(self._highs.getSolution().row_value)

    def row_duals(self) -> Array:
        return np.array(self._highs.getSolution().row_dual)

    def reduced_costs(self) -> Array:
        return np.array(self._highs.getSolution().col_dual)

    def mip_bound(self) -> float:
        return self._highs.getInfo().mip_dual_bound

    def solve(self, what: str) -> float:
        """The optimal value, or the best within `mip_max_nodes`. A failed solve is tried in other ways."""
        if not self.solve_if_feasible(what, try_again=True):
            self._fail(what)
        return self._highs.getObjectiveValue()

    def solve_if_feasible(self, what: str, try_again: bool = False) -> bool:
        """Solve, and return False if HiGHS proves that there is no solution. It may `try_again` even then."""
        self._run()
        if not self._is_solved and (try_again or not self._is_infeasible):
            self._try_again()
        if not self._is_solved and not self._is_infeasible:
            self._fail(what)
        return self._is_solved

    def solve_cold(self, what: str) -> float:
        """Solve by the interior point method, which on large problems beats simplex from a poor basis."""
        self._highs.clearSolver()
        self._set(solver="ipm", presolve="on")
        try:
            return self.solve(what)
        finally:
            self._set(solver="choose", presolve="off")

    def search(self, start: Mapping[int, float], seconds: float = np.inf) -> None:
        """Search within the limits, from these values of some columns."""
        self._set(time_limit=seconds)
        if start:
            _check(self._highs.setSolution(len(start), _int32(list(start)), np.array(list(start.values()))))
        if start and seconds < np.inf:
            # HiGHS first completes a partial start, and then has its whole time limit once more.
            deadline = time.monotonic() + seconds
            self._highs.cbMipInterrupt += lambda event: event.interrupt(time.monotonic() > deadline)
        self._run()

    def found(self, what: str, may_be_infeasible: bool = False) -> MipSolution:
        """The outcome of a search."""
        if may_be_infeasible and self._is_infeasible:
            return MipSolution(None, -np.inf, -np.inf, True)
        if self._highs.getModelStatus() not in _LIMITS and not self._is_solved:
            self.solve(what)
        info = self._highs.getInfo()
        profit, proven = info.objective_function_value, self.is_optimal
        bound = info.mip_dual_bound if self._has_integers else profit if proven else np.inf
        if info.primal_solution_status != SolutionStatus.kSolutionStatusFeasible:
            return MipSolution(None, -np.inf, bound, False)
        return MipSolution(self.point(), profit, bound, proven)

    def is_infeasible(self) -> bool:
        """Whether HiGHS proves that no point keeps the rows and bounds."""
        self._run()
        return self._is_infeasible

    @property
    def is_optimal(self) -> bool:
        return self._highs.getModelStatus() == HighsModelStatus.kOptimal

    @property
    def _is_infeasible(self) -> bool:
        return self._highs.getModelStatus() == HighsModelStatus.kInfeasible

    @property
    def _is_solved(self) -> bool:
        if self._highs.getModelStatus() == HighsModelStatus.kSolutionLimit:
            return self._highs.getInfo().primal_solution_status == SolutionStatus.kSolutionStatusFeasible
        return self.is_optimal

    @property
    def _has_integers(self) -> bool:
        return HighsVarType.kInteger in self._highs.getLp().integrality_

    def _fail(self, what: str) -> None:
        status = self._highs.modelStatusToString(self._highs.getModelStatus())
        raise SolverError(f"HiGHS could not solve {what}: {status}.")

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value))

    def _try_again(self) -> None:
        """With integers, `solver` does nothing, or in older versions of HiGHS, drops them without a word."""
        ways = [("presolve", "off")] if self._has_integers else [("solver", "simplex"), ("solver", "ipm")]
        for name, value in ways:
            self._highs.clearSolver()
            self._set(**{name: value})
            self._run()
            self._set(**{name: "choose"})
            if self._is_solved:
                return

    def _run(self) -> None:
        abandon_if_overdue()
        highs = self._highs
        is_warm = highs.getOptionValue("presolve")[1] == "off"
        if not (is_warm and highs.getNumNz() < LONG_SOLVE_NONZEROS) and _handles_signals():
            self._run_aside()
        elif highs.run() == HighsStatus.kError and highs.getModelStatus() == HighsModelStatus.kNotset:
            # HiGHS refuses to run where another solve has started another number of threads.
            end_threads()
            highs.run()

    def _run_aside(self) -> None:
        """Run in another thread, since Python handles no signal while it is inside HiGHS."""
        highs = self._highs
        highs.HandleUserInterrupt = True
        highs.startSolve()
        try:
            while not highs.wait(TICK_SECONDS)[0]:
                abandon_if_overdue()
        except KeyboardInterrupt:
            highs.cancelSolve()
            raise
        finally:
            highs.joinSolve(interrupt_limit=0)
            highs.HandleUserInterrupt = False  # or the model would refer to itself, and linger in memory


def thread_count() -> int:
    """One on a worker, and else OMP_NUM_THREADS, which HiGHS ignores. 0 leaves the choice to HiGHS."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return 1 if is_worker() else int(limit) if limit.isdecimal() else 0


def end_threads() -> None:
    """Let the next solve start its own number of threads."""
    Highs.resetGlobalScheduler(True)


def _handles_signals() -> bool:
    """Whether this thread handles signals. Workers do not, and are spared the cost."""
    return threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))


def _check(status: HighsStatus) -> None:
    if status == HighsStatus.kError:
        raise SolverError("HiGHS refused a change to its model.")


def _int32(values: Any) -> Any:
    return np.asarray(values, dtype=np.int32)


def _entries(matrix: scipy.sparse.csr_array | scipy.sparse.csc_array) -> tuple[Any, Any, Array]:
    return _int32(matrix.indptr), _int32(matrix.indices), matrix.data


def solve_lp(program: LinearProgram, what: str) -> HighsModel:
    """The linear relaxation, solved once."""
    model = HighsModel(program, presolve="on")
    model.solve(what)
    return model


def solve_mip(program: LinearProgram, absolute_gap: float, what: str) -> tuple[Array, float, float]:
    """The best solution within a limit on the nodes, its profit, and a bound.

    Plain branching is the faster way on most, but can take minutes where the default search takes a second.
    """
    for branching, nodes in ((PLAIN_BRANCHING, QUICK_NODES), ({}, MAX_NODES)):
        limits = {"mip_rel_gap": 0.0, "mip_abs_gap": absolute_gap, "mip_max_nodes": nodes}
        model = HighsModel(program, True, **branching, **limits)
        model.search({})
        if model.is_optimal:
            break
    if (found := model.found(what)).values is None:
        profit = model.solve(what)
        return model.point(), profit, model.mip_bound()
    return found.values, found.profit, found.bound


def search_mip(
    program: LinearProgram,
    what: str,
    *,
    max_nodes: int,
    start: Mapping[int, float] | None = None,
    relative_gap: float = 1e-8,
    absolute_gap: float = 1e-6,
    seconds: float = np.inf,
    may_be_infeasible: bool = False,
    plain: bool = False,
) -> MipSolution:
    """Search within these limits, from a `start` for some columns. A `plain` search only branches."""
    branching = PLAIN_BRANCHING | {"mip_heuristic_run_feasibility_jump": False} if plain else {}
    limits = {"mip_rel_gap": relative_gap, "mip_abs_gap": absolute_gap, "mip_max_nodes": max_nodes}
    model = HighsModel(program, True, **branching, **limits)
    model.search(start or {}, seconds)
    return model.found(what, may_be_infeasible)


def nearest_point(program: LinearProgram, point: Array, weights: Array) -> Array:
    """The program's point with the least Σ weights × distance from this one, and with its integers."""
    count, same = len(point), scipy.sparse.eye_array(len(point))
    box = replace(program.holding(program.integer, point), profit=np.zeros(count))
    moving = box.with_columns("moved", -np.tile(weights, 2), np.full(2 * count, np.inf))
    moving = moving.with_rows(scipy.sparse.hstack([same, same, -same]), point, point)
    return solve_lp(moving, "the nearest decision").point()[:count].clip(box.lower, box.upper)


def is_infeasible(program: LinearProgram, relax: bool) -> bool:
    """Whether HiGHS proves that no point keeps the program's rows and bounds."""
    options: dict[str, Any] = {} if relax else PLAIN_BRANCHING
    return HighsModel(replace(program, profit=0 * program.profit), not relax, **options).is_infeasible()


def check_highs_options(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        highs = Highs()
        highs.silent()
        if highs.getOptionType(name)[0] != HighsStatus.kOk:
            close = nearest(name, [known for known in dir(HighsOptions) if not known.startswith("_")])
            remedy = f"Did you mean '{close}'?" if close else "Check its name against the HiGHS manual."
            raise InputError(f"solver.options.{name}: HiGHS has no such option. {remedy}")
        usual = highs.getOptionValue(name)[1]
        if highs.setOptionValue(name, value) == HighsStatus.kError:
            raise InputError(
                f"solver.options.{name}: HiGHS does not take {value!r}. Give a value such as {usual!r}."
            )


_NO_DUAL = 1e-7  # HiGHS's own tolerance
_ROUNDING = 1e-6


def is_preferred(preferences: Preferences, values: Array, upper: Array) -> bool:
    """Whether a solution is in order, and uses no column that is to be avoided."""
    avoids = bool((values[preferences.avoided] <= _ROUNDING).all())
    return avoids and is_in_order(preferences, values, upper)


def is_in_order(preferences: Preferences, values: Array, upper: Array) -> bool:
    return not len(out_of_order(preferences, values, upper))


def out_of_order(preferences: Preferences, values: Array, upper: Array) -> Indices:
    """The groups in which a column is in use before the one ahead of it is full.

    A column without an upper bound is limited by a row, as where capacity is chosen, and counts as full.
    """
    ahead, behind = preferences.ordered[:, :-1], preferences.ordered[:, 1:]
    not_full = np.isfinite(upper[ahead]) & (values[ahead] < upper[ahead] - _ROUNDING)
    room = np.logical_or.accumulate(not_full, axis=1)
    disordered = (room & (behind >= 0) & (values[behind] > _ROUNDING)).any(axis=1)
    if preferences.excused is not None:
        disordered &= preferences.excused @ values <= _ROUNDING
    return preferences.ordered[disordered]


def preferred_solution(stage: LinearProgram, solved: HighsModel, preferences: Preferences) -> Array:
    """The optimum of the least cost. If that is out of order, a solution near it that is not.

    The latter earns less, so the linear program's value remains a bound.
    """
    values = _cheapest_optimum(stage, solved, preferences.costs)
    for _ in preferences.ordered:  # each round settles a group or more for good
        if not len(groups := out_of_order(preferences, values, stage.upper)):
            break
        stage = _held_in_order(stage, groups, values)
        solved = solve_lp(stage, "a scenario with its segments in order")
        values = _cheapest_optimum(stage, solved, preferences.costs)
    return values


def _cheapest_optimum(stage: LinearProgram, solved: HighsModel, costs: Array) -> Array:
    """The optimum of the least cost.

    By complementary slackness, every optimum leaves the columns and rows with a dual where they are.
    """
    columns, rows = solved.point(), solved.row_values()
    held_columns, held_rows = np.abs(solved.reduced_costs()) > _NO_DUAL, np.abs(solved.row_duals()) > _NO_DUAL
    optima = replace(
        stage,
        profit=-costs,
        lower=np.where(held_columns, columns, np.minimum(stage.lower, columns)),
        upper=np.where(held_columns, columns, np.maximum(stage.upper, columns)),
        row_lower=np.where(held_rows, rows, np.minimum(stage.row_lower, rows)),
        row_upper=np.where(held_rows, rows, np.maximum(stage.row_upper, rows)),
    )
    model = HighsModel(optima)
    model.start_from(solved.basis())
    try:
        model.solve("the choice among a scenario's equally good plans")
    except SolverError:  # rounding can leave no room among the optima, and the one at hand earns as much
        return columns
    return model.point()


def _held_in_order(stage: LinearProgram, groups: Indices, values: Array) -> LinearProgram:
    """The stage with these groups fixed in their order.

    Only the column in which a group's total ends stays free. Those ahead are full, and the rest empty.
    """
    lower, upper = stage.lower.copy(), stage.upper.copy()
    for group in groups:
        columns = group[group >= 0]
        last = np.searchsorted(upper[columns].cumsum()[:-1], values[columns].sum())
        lower[columns[:last]] = upper[columns[:last]]
        upper[columns[last + 1 :]] = 0
    return replace(stage, lower=lower, upper=upper)
