"""A first stage with integers: the relaxation first, then a dive, and the integer master only if need be."""

from dataclasses import replace

import numpy as np

from forecast.base import Array
from forecast.errors import SolverError
from optimize.engine.program import Stage
from optimize.engine.recourse import Cuts
from optimize.engine.search import FIRST_RADIUS, Allowance, Search

# The linear problems are solved tighter, which leaves most of the gap to the integers.
LINEAR_SHARE = 0.2
DIVE_STEPS = 2  # of the trust region, after each rounding
INTEGER_ROUNDS = 30
_WHOLE = 1e-6


def climb_with_integers(search: Search, best: Cuts, stage: Stage, allowance: Allowance) -> tuple[Cuts, float]:
    """From a feasible point to the best one found, and a proven bound."""

    def tighter(profit: float) -> float:
        return LINEAR_SHARE * allowance(profit)

    def proven_enough() -> bool:
        return bound <= best.profit + allowance(best.profit)

    relaxed, bound = search.climb(best, stage, tighter)
    point = None if proven_enough() else _dive(search, relaxed.point, stage, tighter)
    search.forgetful = False  # or the integer master could propose the same point for ever
    for _ in range(INTEGER_ROUNDS):
        if point is not None:
            fixed = _with_integers_at(stage, point)
            found, _ = search.climb(search.evaluate(point.clip(fixed.lower, fixed.upper)), fixed, tighter)
            best = max(best, found, key=lambda cuts: cuts.profit)
        if proven_enough() or search.exhausted:
            break
        search.progress(f"integer master, profit {best.profit:,.0f}, at most {bound:,.0f}")
        point, proven = search.master.maximise_with_integers(tighter(best.profit), search.stop.seconds_left)
        bound = min(bound, proven)
        if point is None or proven_enough() or search.exhausted:
            break
    return best, max(bound, best.profit)


def _dive(search: Search, point: Array, box: Stage, allowance: Allowance) -> Array | None:
    """Round up the integer nearest to its next value, let the rest adjust, and repeat.

    Once the search is exhausted it goes on with the cuts alone, so that an early stop keeps its progress.
    """
    for _ in range(int((box.upper - box.lower)[box.integer].sum()) + 1):
        fraction = np.where(box.integer, (point + _WHOLE) % 1 - _WHOLE, 0)
        if fraction.max() < _WHOLE:
            return point
        lower = np.where(box.integer, np.floor(point + _WHOLE), box.lower)
        lower[fraction.argmax()] += 1
        box = replace(box, lower=lower)
        reach = np.where(box.integer, np.inf, FIRST_RADIUS / 4 * (box.upper - box.lower))
        try:
            step = search.master.maximise(
                np.maximum(lower, point - reach), np.minimum(box.upper, point + reach)
            )
        except SolverError:  # the rounding is infeasible, which the integer master will know to avoid
            break
        point = step.point
        if not search.exhausted:
            point = search.climb(search.evaluate(point), box, allowance, DIVE_STEPS)[0].point
    return None


def _with_integers_at(stage: Stage, point: Array) -> Stage:
    lower, upper = (np.where(stage.integer, point.round(), limit) for limit in (stage.lower, stage.upper))
    return replace(stage, lower=lower, upper=upper)
