"""The L-shaped method."""

from typing import Literal

from pydantic import PositiveInt

from forecast.base import Array
from forecast.control import Progress, Stop, silent
from optimize.engine.integer import climb_with_integers
from optimize.engine.master import Master
from optimize.engine.problem import Problem
from optimize.engine.recourse import Recourse
from optimize.engine.search import Search
from optimize.engine.solver import Solution, Solver


class LShaped(Solver):
    name: Literal["lshaped"]
    max_iterations: PositiveInt

    def solve(
        self, problem: Problem, recourse: Recourse, start: Array, stop: Stop, progress: Progress = silent
    ) -> Solution:
        stage, opening = recourse.program.first, recourse.cuts(start)
        search = Search(recourse, Master(stage, opening), self.max_iterations, stop, progress)
        climb = climb_with_integers if stage.integer.any() else Search.climb
        best, bound = climb(search, opening, stage, self.allowance)
        converged = bound <= best.profit + self.allowance(best.profit)
        return Solution(best.point, best.profit, bound, converged, opening.profit)
