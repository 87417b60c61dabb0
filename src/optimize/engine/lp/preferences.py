"""Which of a linear program's optima to report, and an order of filling that it cannot state itself."""

from dataclasses import replace

import numpy as np

from hydroplan.base import Array, Indices, SolverError
from optimize.engine.lp.highs import HighsModel, solve_lp
from optimize.engine.lp.program import LinearProgram, Preferences

_NO_DUAL = 1e-7  # HiGHS's own tolerance
_ROUNDING = 1e-6


def is_preferred(preferences: Preferences, values: Array, upper: Array) -> bool:
    """Whether a solution is in order, and uses no column that is to be avoided."""
    avoids = bool((values[preferences.avoided] <= _ROUNDING).all())
    return avoids and not len(out_of_order(preferences, values, upper))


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
