"""The L-shaped method."""

from math import inf
from typing import Literal

from pydantic import PositiveInt

from forecast.base import Array
from forecast.control import Progress, Stop, silent
from optimize.engine.guide import follow_a_guide
from optimize.engine.integer import climb_with_integers
from optimize.engine.master import Master
from optimize.engine.problem import Problem
from optimize.engine.program import Stage
from optimize.engine.recourse import Recourse
from optimize.engine.search import Search
from optimize.engine.solver import Solution, Solver


class LShaped(Solver):
    name: Literal["lshaped"]
    max_iterations: PositiveInt

    def solve(
        self, problem: Problem, recourse: Recourse, start: Array, stop: Stop, progress: Progress = silent
    ) -> Solution:
        return self.solve_within(recourse.program.first, recourse, start, stop, progress)

    def solve_within(
        self,
        box: Stage,
        recourse: Recourse,
        start: Array,
        stop: Stop,
        progress: Progress = silent,
        enough: float = inf,
    ) -> Solution:
        """Within narrower bounds than the first stage's own, and only until the profit is `enough`."""
        opening = recourse.cuts(start)
        search = Search(recourse, Master(box, opening), self.max_iterations, stop, progress, enough)
        if box.integer.any():
            best, bound = climb_with_integers(search, opening, box, self.allowance)
        else:
            best, bound = search.climb(
                follow_a_guide(search, opening, box, self.allowance), box, self.allowance
            )
        converged = bound <= best.profit + self.allowance(best.profit)
        return Solution(best.point, best.profit, bound, converged, opening.profit)
