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
        """The method only proposes decisions. Their profit is found by solving each scenario after them."""
        start_profit = recourse.objective(start)
        solution = Solution(start, start_profit, np.inf, False, start_profit)
        bound, best, aimed_share = np.inf, None, AIMED_SHARE
        for step, iterate in enumerate(form.iterates(recourse.sample, start), 1):
            best = iterate if best is None or iterate.error < best.error else best
            allowed = self.allowance(best.profit)
            work.progress(f"step {step}" + (f", at most {bound:,.0f}" if bound < np.inf else ""))
            if iterate.doubt <= DOUBT_SHARE * allowed:
                bound = min(bound, iterate.bound)
            if work.stop.due:
                break
            is_near = best.error <= aimed_share * allowed or best.profit - best.error / 2 >= rule.target
            if bound == np.inf or not is_near:
                continue
            if rule.absolute_gap and start_profit <= bound <= start_profit + rule.absolute_gap:
                return Solution(start, start_profit, bound, True, start_profit)
            solution = _better_of(solution, _within(form.box, best.decision), recourse)
            if (judged := self._judged(solution, bound)).converged or solution.profit >= rule.target:
                return judged
            aimed_share /= 4  # putting variables on their bounds has cost too much
        if best is not None:
            solution = _better_of(solution, _within(form.box, best.decision), recourse)
        return self._judged(solution, bound)


def _better_of(solution: Solution, decision: Array, recourse: Recourse) -> Solution:
    profit = recourse.objective(decision)
    return replace(solution, decision=decision, profit=profit) if profit > solution.profit else solution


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
