"""Cutting planes within a trust region (after Linderoth and Wright, 2003).

A step may go only part of the way to the master's proposal: in-out separation, after Ben-Ameur and Neto
(2007). Its cuts then lie nearer the optimum, and the subproblems need fewer pivots.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydroplan_base import Array, Progress, Stop
from optimize.engine.benders.master import Master, Proposal
from optimize.engine.benders.recourse import Cuts, Recourse
from optimize.engine.benders.solver import THE_GAP, Enough
from optimize.engine.compile.program import Stage

LARGE_FIRST_RADIUS = 0.002  # where long steps cost many pivots
LEAST_RADIUS = 1e-9
STALL_PASSES = 4  # over which progress is judged, since it may pause for two or three
EXACT_SHARE = 0.9  # of its promised gain, which a step keeps where the cuts are nearly exact

Allowance = Callable[[float], float]  # how far above a profit its bound may lie


@dataclass
class Search:
    """One master, and a budget of evaluations that all its searches share."""

    recourse: Recourse
    master: Master
    max_iterations: int
    stop: Stop
    progress: Progress
    enough: Enough = THE_GAP
    iterations: int = 0

    @property
    def exhausted(self) -> bool:
        return self.iterations >= self.max_iterations or self.stop.due

    def evaluate(self, point: Array) -> Cuts:
        self.iterations += 1
        cuts = self.recourse.cuts(point)
        self.master.add(cuts)
        return cuts

    def maximise(
        self, best: Cuts, box: Stage, allowance: Allowance, steps: int | None = None
    ) -> tuple[Cuts, float]:
        """The best point found within the bounds of `box`, and a proven bound there. Integers are relaxed."""
        self.master.admit(best.point)
        program = self.recourse.program
        region = TrustRegion(box, LARGE_FIRST_RADIUS if program.large else program.tuning.first_radius)
        share, profits = program.tuning.step_share, [best.profit]
        for _ in range(steps or self.max_iterations):
            self.progress(f"iteration {self.iterations + 1}, profit {best.profit:,.0f}")
            target = best.profit + allowance(best.profit)
            step = region.propose(self.master, best.point, target)
            if step.value <= target:
                return best, max(step.value, best.profit)
            if self.exhausted or best.profit >= self.enough.profit:
                break
            self.master.forget(best.point)
            cuts = self.evaluate(step.point - (1 - share) * (step.point - best.point))
            kept_share = (cuts.profit - best.profit) / (share * (step.value - best.profit))
            region.learn(kept_share)
            share = min(2 * share, 1) if kept_share > EXACT_SHARE else program.tuning.step_share
            if cuts.profit > best.profit:
                best = cuts
            profits.append(best.profit)
            if (
                len(profits) > STALL_PASSES
                and profits[-1] - profits[-1 - STALL_PASSES] < self.enough.progress
            ):
                return best, np.inf
        return best, max(self.master.maximise(box.lower, box.upper).value, best.profit)


@dataclass
class TrustRegion:
    """A box around the best point, whose `radius` is a share of each variable's range."""

    stage: Stage
    radius: float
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
        """Adjust the radius, by the share of its promised gain that the last step delivered."""
        self.failures = self.failures + 1 if kept_share < 0 else 0
        if kept_share > 0.5:
            self.radius = min(2 * self.radius, 1)
        elif kept_share < -1 or self.failures == 2:
            self.radius, self.failures = max(self.radius / 2, LEAST_RADIUS), 0
