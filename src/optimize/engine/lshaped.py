"""The L-shaped method with a trust region (after Linderoth and Wright, 2003)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from forecast.base import Array
from forecast.control import Progress, Stop, silent
from optimize.engine.master import Master, Proposal
from optimize.engine.problem import Problem
from optimize.engine.program import Stage
from optimize.engine.recourse import Recourse
from optimize.engine.solver import Solution, Solver

FIRST_RADIUS = 0.1
LEAST_RADIUS = 1e-9


class LShaped(Solver):
    name: Literal["lshaped"]
    max_iterations: PositiveInt

    def solve(
        self, problem: Problem, recourse: Recourse, start: Array, stop: Stop, progress: Progress = silent
    ) -> Solution:
        stage = recourse.program.first
        best = opening = recourse.cuts(start)
        master = Master(stage, best)
        region = _TrustRegion(stage)
        for iteration in range(1, self.max_iterations + 1):
            progress(f"iteration {iteration}, profit {best.profit:,.0f}")
            target = best.profit + self.allowance(best.profit)
            step = region.propose(master, best.point, target)
            if step.value <= target:
                return Solution(best.point, best.profit, max(step.value, best.profit), True, opening.profit)
            if stop.due:
                break
            cuts = recourse.cuts(step.point)
            region.learn((cuts.profit - best.profit) / (step.value - best.profit))
            if cuts.profit > best.profit:
                best = cuts
            master.forget(best.point)
            master.add(cuts)
        bound = max(master.maximise(stage.lower, stage.upper).value, best.profit)
        converged = bound - best.profit <= self.allowance(best.profit)
        return Solution(best.point, best.profit, bound, converged, opening.profit)


@dataclass
class _TrustRegion:
    """A box around the best point, whose `radius` is a share of each variable's range."""

    stage: Stage
    radius: float = FIRST_RADIUS
    failures: int = 0

    def propose(self, master: Master, centre: Array, target: float) -> Proposal:
        """A point that the cuts value above `target`, widening the box until it holds one.

        A value at or below `target` comes from the whole first stage, and so is a proven bound.
        """
        stage = self.stage
        while True:  # ends, since the radius grows to 1
            reach = self.radius * (stage.upper - stage.lower)
            lower, upper = np.maximum(stage.lower, centre - reach), np.minimum(stage.upper, centre + reach)
            step = master.maximise(lower, upper, enough=target)
            if step.value > target or self.radius == 1:
                return step
            self.radius = min(4 * self.radius, 1)

    def learn(self, kept_share: float) -> None:
        """From the share of its promised gain that the last step delivered."""
        self.failures = self.failures + 1 if kept_share < 0 else 0
        if kept_share > 0.5:
            self.radius = min(2 * self.radius, 1)
        elif kept_share < -1 or self.failures == 2:
            self.radius, self.failures = max(self.radius / 2, LEAST_RADIUS), 0
