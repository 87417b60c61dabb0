"""The L-shaped method: Benders decomposition of a two-stage program."""

from typing import Literal

from pydantic import PositiveInt

from hydroplan_base import Array, Progress, Stop, silent
from optimize.engine.benders.branching import branch_and_cut
from optimize.engine.benders.master import Master
from optimize.engine.benders.recourse import Cuts, Recourse
from optimize.engine.benders.search import Allowance, Search
from optimize.engine.benders.solver import THE_GAP, Enough, Gap, Solution, Solver
from optimize.engine.compile.program import Problem, Stage

SUBSAMPLE_SCENARIOS = 4
SUBSAMPLE_STEPS = 6
SUBSAMPLE_ITERATIONS = 40  # for each step
SUBSAMPLE_GAP = 0.5  # times the solver's


class LShaped(Solver):
    """The L-shaped method, which solves the scenarios one by one and joins them by cuts.

    Args:
        gap: The relative gap to prove. Unless it is given, the problem may set another.
        max_iterations: The most passes over the scenarios.
    """

    name: Literal["lshaped"] = "lshaped"
    gap: Gap = 0.0002
    max_iterations: PositiveInt = 1000

    def solve(
        self,
        problem: Problem,
        recourse: Recourse,
        start: Array,
        stop: Stop,
        progress: Progress = silent,
        enough: Enough = THE_GAP,
    ) -> Solution:
        return self.solve_within(recourse.program.first, recourse, start, stop, progress, enough)

    def solve_within(
        self,
        box: Stage,
        recourse: Recourse,
        start: Array,
        stop: Stop,
        progress: Progress = silent,
        enough: Enough = THE_GAP,
    ) -> Solution:
        """Solve within narrower bounds than the first stage's."""
        opening = recourse.cuts(start)

        def allowance(profit: float) -> float:
            return max(self.allowance(profit), opening.profit + enough.gain - profit)

        search = Search(recourse, Master(box, opening), self.max_iterations, stop, progress, enough)
        if box.integer.any():
            best, bound = branch_and_cut(search, opening, box, allowance)
        else:
            best, bound = search.maximise(
                steps_on_a_subsample(search, opening, box, allowance), box, allowance
            )
        converged = bound <= best.profit + allowance(best.profit)
        return Solution(best.point, best.profit, bound, converged, opening.profit)


def steps_on_a_subsample(search: Search, best: Cuts, box: Stage, allowance: Allowance) -> Cuts:
    """Take long steps, found on a few scenarios whose slope is corrected to the whole sample's.

    The few share the ridges and the curvature of the whole, which cutting planes need many passes to learn
    (after Shamir, Srebro and Zhang, 2014). They only propose points, so every bound remains the sample's.
    """
    whole = search.recourse
    if not whole.program.large or len(whole.sample) < 4 * SUBSAMPLE_SCENARIOS:
        return best
    with Recourse(whole.program, whole.sample.thinned(SUBSAMPLE_SCENARIOS), whole.workers, whole.risk) as few:
        few_cuts = few.cuts(best.point)
        master, wanted = Master(box, few_cuts), SUBSAMPLE_GAP * allowance(best.profit)
        for _ in range(SUBSAMPLE_STEPS):
            if search.exhausted:
                break
            few.first_profit = box.profit + best.gradients.sum(axis=0) - few_cuts.gradients.sum(axis=0)
            master.reward(few.first_profit)
            few_cuts = few.cuts(best.point)
            on_few = Search(few, master, SUBSAMPLE_ITERATIONS, search.stop, lambda _: None)
            found, _ = on_few.maximise(few_cuts, box, lambda _: wanted)
            if found.profit - few_cuts.profit < wanted:
                break
            search.progress(f"iteration {search.iterations + 1}, profit {best.profit:,.0f}")
            cuts = search.evaluate(found.point)
            if cuts.profit <= best.profit:
                break
            best, few_cuts = cuts, found
    return best
