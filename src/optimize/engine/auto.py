"""The default solver, which takes the fastest method that suits a problem."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from hydroplan.base import Array
from optimize.engine.benders import LShaped
from optimize.engine.lp import suits_interior
from optimize.engine.lp.highs import nearest_point
from optimize.engine.lp.program import LinearProgram, TwoStageProgram
from optimize.engine.recourse import Recourse, Risk
from optimize.engine.solvers import THE_GAP, Solution, StoppingRule
from optimize.engine.workers import Work, Workers

if TYPE_CHECKING:
    from optimize.engine.lp.interior.two_stage import TwoStageForm

# Of the allowed gap: where the interior-point method stops, and the most doubt in a bound that counts.
AIMED_SHARE, DOUBT_SHARE = 0.8, 0.1
ROW_TOLERANCE = 1e-7


class Auto(LShaped):
    """One interior-point solve of both stages where that suits the problem, and else the L-shaped method."""

    name: Literal["auto"] = "auto"  # type: ignore[assignment]

    def solves_at_once(self, program: TwoStageProgram, scenarios: int, risk: Risk, workers: Workers) -> bool:
        return _two_stage_form(program, program.first, scenarios, risk, workers) is not None

    def solve_within(
        self, box: LinearProgram, recourse: Recourse, start: Array, work: Work, rule: StoppingRule = THE_GAP
    ) -> Solution:
        form = _two_stage_form(recourse.program, box, len(recourse.sample), recourse.risk, recourse.workers)
        if form is None:
            return super().solve_within(box, recourse, start, work, rule)
        solution = self._at_once(form, recourse, start, work, rule)
        if solution.converged or solution.profit >= rule.target or work.stop.due:
            return solution
        # Rounding has ended the method short of the gap, so cuts take over from its decision.
        rest = super().solve_within(box, recourse, solution.decision, work, replace(rule, absolute_gap=0))
        return self._judged(replace(rest, start_profit=solution.start_profit), solution.bound)

    def _judged(self, solution: Solution, bound: float) -> Solution:
        """The solution with this bound too, unless its profit shows that rounding has spoilt that."""
        profit, allowed = solution.profit, self.allowance(solution.profit)
        if bound < profit - DOUBT_SHARE * allowed:
            return solution
        bound = max(min(bound, solution.bound), profit)
        return replace(solution, bound=bound, converged=bound <= profit + allowed)

    def _at_once(
        self, form: TwoStageForm, recourse: Recourse, start: Array, work: Work, rule: StoppingRule
    ) -> Solution:
        """The method only proposes a decision. Its profit is found by solving each scenario after it."""
        start_profit, bound, best = recourse.objective(start), np.inf, None
        for step, iterate in enumerate(form.iterates(recourse.sample, start), 1):
            allowed = self.allowance(start_profit if best is None else best.profit)
            work.progress(f"step {step}" + (f", at most {bound:,.0f}" if bound < np.inf else ""))
            if iterate.doubt <= DOUBT_SHARE * allowed:
                bound = min(bound, iterate.bound)
            if best is None or iterate.error < best.error:
                best = iterate
            is_enough = best.profit - best.doubt >= rule.target and best.doubt <= DOUBT_SHARE * allowed
            if (bound < np.inf and best.error <= AIMED_SHARE * allowed) or is_enough or work.stop.due:
                break
        if rule.absolute_gap and start_profit <= bound <= start_profit + rule.absolute_gap:
            return Solution(start, start_profit, bound, True, start_profit)
        decision, profit = start, start_profit
        if best is not None:
            found = _within(form.box, best.decision)
            if (earned := recourse.objective(found)) > profit:
                decision, profit = found, earned
        return self._judged(Solution(decision, profit, np.inf, False, start_profit), bound)


def _two_stage_form(
    program: TwoStageProgram, box: LinearProgram, scenarios: int, risk: Risk, workers: Workers
) -> TwoStageForm | None:
    has_integers = (box.integer & (box.lower < box.upper)).any()
    if has_integers or risk.weight or not workers.is_local or not suits_interior(program, scenarios):
        return None
    from optimize.engine.lp.interior.two_stage import TwoStageForm  # numba is slow to load

    return TwoStageForm.of(program, box, scenarios)


def _within(box: LinearProgram, decision: Array) -> Array:
    """The method reaches the first stage's rows only as it ends."""
    rows = box.matrix @ decision
    if (box.row_lower - ROW_TOLERANCE <= rows).all() and (rows <= box.row_upper + ROW_TOLERANCE).all():
        return decision
    return nearest_point(box, decision, np.ones(len(decision)))
