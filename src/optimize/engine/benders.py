"""Benders decomposition, or the L-shaped method, with branch and cut for integers.

Its cutting planes stay within a trust region (after Linderoth and Wright, 2003). A step may go only part of
the way to the master's proposal: in-out separation, after Ben-Ameur and Neto (2007). Its cuts then lie nearer
the optimum, and the subproblems need fewer pivots.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from heapq import heappop, heappush
from typing import Literal, NamedTuple

import numpy as np
import scipy
from pydantic import PositiveInt

from hydroplan.base import Array, Indices, SolverError, silent
from optimize.engine.lp.highs import HighsModel, is_infeasible
from optimize.engine.lp.program import LinearProgram, Problem
from optimize.engine.recourse import Cuts, Recourse
from optimize.engine.solvers import ABSOLUTE_GAP, THE_GAP, BatchSolver, Gap, Solution, Solver, StoppingRule
from optimize.engine.workers import BackendName, Work

ENTERING = 30  # variables added in a round of pricing
PRICING_ROUNDS = 2  # for a step; a proof takes as many as it needs
IDLE_CUT = 4  # iterations that a cut may stay slack,
FEW_CUTS = 500  # unless there are so few that keeping them costs little
IDLE_VARIABLE = 5
_TOLERANCE = 1e-7

LARGE_FIRST_RADIUS = 0.002  # where long steps cost many pivots
LEAST_RADIUS = 1e-9
STALL_PASSES = 4  # over which progress is judged, since it may pause for two or three
EXACT_SHARE = 0.9  # of its promised gain, which a step keeps where the cuts are nearly exact

Allowance = Callable[[float], float]  # how far above a profit its bound may lie


class Proposal(NamedTuple):
    """A point to try. `value` is the cuts' estimate of the profit there."""

    point: Array
    value: float


class Master:
    """The master problem.

    Its columns are a level per group, the tail's threshold, and then the variables held.
    Its rows are the stage's, and then the cuts.
    A level is a group's profit less its first value, times the number of groups: that keeps the
    numbers near the size of one scenario's, which HiGHS's absolute tolerances need.

    Cuts are dense, and most first-stage variables stay at zero. So the cuts are kept whole in NumPy,
    and HiGHS holds only the variables whose reduced cost has called for them.
    """

    def __init__(self, stage: LinearProgram, opening: Cuts) -> None:
        self.stage = stage
        self.groups = len(opening.values)
        self.lead = self.groups + 1  # columns before the variables
        self.datum, self.first_threshold = opening.values, opening.threshold
        self.rows = stage.matrix.shape[0]
        self.columns = stage.matrix.tocsc()
        self.optional = stage.lower == 0
        self.held = np.zeros(0, dtype=int)
        self.held_idle = np.zeros(0, dtype=int)
        self.slopes = np.zeros((0, stage.layout.size))
        self.cut_idle = np.zeros(0, dtype=int)
        self.intercepts = np.zeros(0)
        self.cut_group = np.zeros(0, dtype=int)
        self.threshold_slopes = np.zeros(0)
        free = np.full(self.lead, np.inf)
        levels = replace(
            stage,
            profit=np.r_[np.full(self.groups, 1 / self.groups), 0],
            offset=stage.offset + self.datum.sum(),
            lower=-free,
            upper=free,
            matrix=scipy.sparse.csr_array((self.rows, self.lead)),
        )
        self.model = HighsModel(levels, simplex_scale_strategy=0)
        self._hold(np.flatnonzero(~self.optional | (opening.point != 0)))
        self.add(opening)

    def add(self, cuts: Cuts) -> None:
        """level ≤ value + gradient · (x − point), for each group where that is news."""
        slopes = self.groups * cuts.gradients
        slopes[np.abs(slopes) < 1e-9] = 0
        levels = self.groups * (cuts.values - self.datum)
        known = np.full(self.groups, np.inf)
        np.minimum.at(known, self.cut_group, self.intercepts + self.slopes @ cuts.point)
        # Only in a whole set of cuts do the threshold slopes cancel, so that it is tight at every threshold.
        with_cvar = cuts.threshold_slopes.any() or self.threshold_slopes.any()
        group = np.flatnonzero((levels < known - _TOLERANCE) | with_cvar)
        slopes, threshold_slopes = slopes[group], self.groups * cuts.threshold_slopes[group]
        intercepts = (
            levels[group] - slopes @ cuts.point - threshold_slopes * (cuts.threshold - self.first_threshold)
        )
        rows = scipy.sparse.csr_array(
            np.c_[np.eye(self.groups)[group], -threshold_slopes, -slopes[:, self.held]]
        )
        self.model.add_rows(rows, intercepts)
        self.slopes = np.vstack([self.slopes, slopes])
        self.intercepts = np.r_[self.intercepts, intercepts]
        self.cut_group = np.r_[self.cut_group, group]
        self.threshold_slopes = np.r_[self.threshold_slopes, threshold_slopes]
        self.cut_idle = np.r_[self.cut_idle, np.zeros(len(group), dtype=int)]

    def reward(self, profit: Array) -> None:
        """Change the first stage's own profit. The cuts stay true."""
        self.stage = replace(self.stage, profit=profit)
        self.model.set_profits(self.lead + np.arange(len(self.held)), profit[self.held])

    def maximise(self, lower: Array, upper: Array, enough: float = np.inf) -> Proposal:
        """The best point in a box, or a good one whose value exceeds `enough`."""
        self.admit(lower)
        for pricing in range(1, len(lower) + 2):
            self.model.set_bounds(self.lead + np.arange(len(self.held)), lower[self.held], upper[self.held])
            value = self.model.solve("the master problem")
            point = np.zeros(len(lower))
            point[self.held] = self.model.point()[self.lead :]
            duals = self.model.row_duals()
            self.cut_idle[duals[self.rows :] != 0] = 0
            entering = self._entering(duals, upper)
            if not len(entering) or (value > enough and pricing >= PRICING_ROUNDS):
                break
            self._hold(entering)
        self.held_idle[point[self.held] != 0] = 0
        return Proposal(point.clip(lower, upper), value)

    def admit(self, point: Array) -> None:
        """Hold the variables that a point uses, so that a box around it is feasible."""
        self._hold(np.setdiff1d(np.flatnonzero(point), self.held))

    def forget(self, centre: Array) -> None:
        """Drop the cuts and variables that have long been of no use."""
        self.cut_idle += 1
        self.held_idle += 1
        self.held_idle[(centre[self.held] != 0) | ~self.optional[self.held]] = 0
        idle = self.cut_idle > IDLE_CUT
        idle[np.argsort(self.cut_idle, kind="stable")[:FEW_CUTS]] = False
        self.model.delete_rows(self.rows + np.flatnonzero(idle))
        self.slopes = self.slopes[~idle]
        self.intercepts = self.intercepts[~idle]
        self.threshold_slopes = self.threshold_slopes[~idle]
        self.cut_group, self.cut_idle = self.cut_group[~idle], self.cut_idle[~idle]
        idle = self.held_idle > IDLE_VARIABLE
        self.model.delete_columns(self.lead + np.flatnonzero(idle))
        self.held, self.held_idle = self.held[~idle], self.held_idle[~idle]

    def _entering(self, duals: Array, upper: Array) -> Indices:
        """The variables not held that would raise the value fastest."""
        binding = np.flatnonzero(duals[self.rows :])
        gain = self.stage.profit - self.columns.T @ duals[: self.rows]
        gain += duals[self.rows + binding] @ self.slopes[binding]
        gain[self.held] = 0
        wanted = np.flatnonzero((gain > _TOLERANCE) & (upper > 0))
        return wanted[np.argsort(-gain[wanted], kind="stable")[:ENTERING]]

    def _hold(self, variables: Indices) -> None:
        if not len(variables):
            return
        stage = self.stage
        new = scipy.sparse.vstack(
            [self.columns[:, variables], scipy.sparse.csc_array(-self.slopes[:, variables])], "csc"
        )
        self.model.add_columns(new, stage.profit[variables], stage.lower[variables], stage.upper[variables])
        self.held = np.r_[self.held, variables]
        self.held_idle = np.r_[self.held_idle, np.zeros(len(variables), dtype=int)]


@dataclass
class CuttingPlanes:
    """One master, and a budget of evaluations that all its searches share."""

    recourse: Recourse
    master: Master
    max_iterations: int
    work: Work
    rule: StoppingRule = THE_GAP
    iterations: int = 0

    @property
    def exhausted(self) -> bool:
        return self.iterations >= self.max_iterations or self.work.stop.due

    def evaluate(self, point: Array) -> Cuts:
        self.iterations += 1
        cuts = self.recourse.cuts(point)
        self.master.add(cuts)
        return cuts

    def maximise(
        self, best: Cuts, box: LinearProgram, allowance: Allowance, steps: int | None = None
    ) -> tuple[Cuts, float]:
        """The best point found within the bounds of `box`, and a proven bound there. Integers are relaxed."""
        self.master.admit(best.point)
        program = self.recourse.program
        region = TrustRegion(box, LARGE_FIRST_RADIUS if program.large else program.tuning.first_radius)
        share, profits = program.tuning.step_share, [best.profit]
        for _ in range(steps or self.max_iterations):
            self.work.progress(f"iteration {self.iterations + 1}, profit {best.profit:,.0f}")
            # No cut can close the gap that an inexact backend leaves at the best point itself.
            target = best.profit + max(allowance(best.profit), 2 * (best.bound - best.profit))
            step = region.propose(self.master, best.point, target)
            if step.value <= target:
                return best, max(step.value, best.profit)
            if self.exhausted or best.profit >= self.rule.target:
                break
            self.master.forget(best.point)
            cuts = self.evaluate(step.point - (1 - share) * (step.point - best.point))
            kept_share = (cuts.profit - best.profit) / (share * (step.value - best.profit))
            region.learn(kept_share)
            share = min(2 * share, 1) if kept_share > EXACT_SHARE else program.tuning.step_share
            if cuts.profit > best.profit:
                best = cuts
            profits.append(best.profit)
            gained = profits[-1] - profits[-1 - STALL_PASSES] if len(profits) > STALL_PASSES else np.inf
            if gained < self.rule.least_progress:
                return best, np.inf
        return best, max(self.master.maximise(box.lower, box.upper).value, best.profit)


@dataclass
class TrustRegion:
    """A box around the best point, whose `radius` is a share of each variable's range."""

    stage: LinearProgram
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


_WHOLE = 1e-6
# The linear problems are solved tighter, which leaves most of the gap to the integers.
LINEAR_SHARE = 0.2
POLISH_SHARE = 0.03
DIVE_STEPS = 2  # of the trust region, after each rounding
DIVE_EVERY = 8  # branchings
STEP_RADIUS = 0.025  # of the continuous variables, on entering a branch


class Split(NamedTuple):
    choice: int
    spread: float
    boxes: tuple[LinearProgram, LinearProgram]


def fractions(box: LinearProgram, point: Array) -> Array:
    """How far each integer variable lies above a whole number."""
    return np.where(box.integer & (np.abs(point - point.round()) > _WHOLE), point % 1, 0)


class Brancher:
    """The rule for where to split a box whose best point is not whole.

    Binaries that sum to one are a choice, which splits into its earlier and its later options.
    Forbidding one option would only move its weight to a neighbour. Any other integer is a choice by itself.
    """

    def __init__(self, stage: LinearProgram) -> None:
        self.choices = _choices(stage)
        self.losses: dict[int, list[float]] = {}

    def split(self, box: LinearProgram, point: Array) -> Split | None:
        """The choice that promises to lower the bound most, and first those not yet tried."""
        fraction = fractions(box, point)
        undecided = [number for number, options in enumerate(self.choices) if fraction[options].any()]
        if not undecided:
            return None
        splits = (self._halved(number, box, point) for number in undecided)
        return max(splits, key=self._promise)

    def learn(self, split: Split, losses: list[float]) -> None:
        self.losses.setdefault(split.choice, []).append(min(losses, default=0) / split.spread)

    def _promise(self, split: Split) -> tuple[float, float]:
        return split.spread * float(np.mean(self.losses.get(split.choice, np.inf))), split.spread

    def _halved(self, number: int, box: LinearProgram, point: Array) -> Split:
        options = self.choices[number]
        if len(options) == 1:
            lower, upper = box.lower.copy(), box.upper.copy()
            lower[options], upper[options] = np.ceil(point[options]), np.floor(point[options])
            share = float(point[options[0]] % 1)
            return Split(number, share * (1 - share), (replace(box, upper=upper), replace(box, lower=lower)))
        weights = point[options]
        places = np.arange(len(options))
        middle = weights @ places
        early, late = box.upper.copy(), box.upper.copy()
        early[options[places > middle]], late[options[places <= middle]] = 0, 0
        spread = float(weights @ np.abs(places - middle))
        return Split(number, spread, (replace(box, upper=early), replace(box, upper=late)))


def _choices(stage: LinearProgram) -> list[Indices]:
    binary, found = stage.integer & (stage.lower == 0), []
    alone = stage.integer.copy()
    for row in np.flatnonzero((stage.row_lower == 1) & (stage.row_upper == 1)):
        terms = stage.matrix[[row]]
        if binary[terms.indices].all() and (terms.data == 1).all():
            found.append(np.sort(terms.indices))
            alone[terms.indices] = False
    return found + list(np.flatnonzero(alone)[:, None])


@dataclass(order=True)
class Branch:
    """A node of the search, with a `point` near its relaxation's optimum. The highest bound sorts first."""

    rank: float
    box: LinearProgram = field(compare=False)
    point: Array = field(compare=False)

    @property
    def bound(self) -> float:
        return -self.rank


@dataclass
class BranchAndCut:
    """The search with integers, which starts from a feasible `best`."""

    search: CuttingPlanes
    best: Cuts
    allowance: Allowance
    branches: list[Branch] = field(default_factory=list)
    closed: float = -np.inf  # the highest bound of a branch that cannot be split

    @property
    def enough(self) -> float:
        """A bound that needs no lowering."""
        return self.best.profit + self.allowance(self.best.profit)

    @property
    def bound(self) -> float:
        return max(self.best.profit, self.closed, *(branch.bound for branch in self.branches[:1]))

    @property
    def open(self) -> bool:
        return bool(self.branches) and self.branches[0].bound > self.enough

    def maximise(self, stage: LinearProgram) -> tuple[Cuts, float]:
        """The best point found, and a proven bound."""
        relaxed, bound = self.search.maximise(self.best, stage, self._tighter)
        self.branches.append(Branch(-bound, stage, relaxed.point))
        brancher = Brancher(stage)
        for count in range(self.search.max_iterations):
            if self.open and count % DIVE_EVERY == 0:
                self._dive(self.branches[0].point, self.branches[0].box)
            if not self.open or self.search.exhausted:
                break
            self.search.work.progress(f"branching, profit {self.best.profit:,.0f}, at most {self.bound:,.0f}")
            self._split(heappop(self.branches), brancher)
        return self.best, self.bound

    def _tighter(self, profit: float) -> float:
        return LINEAR_SHARE * self.allowance(profit)

    def _split(self, parent: Branch, brancher: Brancher) -> None:
        split = brancher.split(parent.box, parent.point)
        if split is None:
            self._keep(parent.point, parent.box)
            self.closed = max(self.closed, parent.bound)
            return
        losses = []
        for box in split.boxes:
            point = self._step_into(box, parent.point)
            if point is None:
                if not is_infeasible(box, relax=True):  # a failed step is no proof of that
                    self.closed = max(self.closed, parent.bound)
                continue
            found, bound = self.search.maximise(
                self.search.evaluate(point),
                box,
                lambda profit: max(self._tighter(profit), self.enough - profit),
            )
            heappush(self.branches, Branch(-min(bound, parent.bound), box, found.point))
            losses.append(max(parent.bound - bound, 0))
        brancher.learn(split, losses)

    def _dive(self, point: Array, box: LinearProgram) -> None:
        """Round up the integer nearest to its next value, let the rest adjust, and repeat.

        Once the search is exhausted it goes on with the cuts alone, so that an early stop keeps its progress.
        """
        search = self.search
        for _ in range(int((box.upper - box.lower)[box.integer].sum()) + 1):
            fraction = fractions(box, point)
            if not fraction.any():
                return self._keep(point, box)
            lower = np.where(box.integer, (point - fraction).round(), box.lower)
            lower[fraction.argmax()] += 1
            box = replace(box, lower=lower)
            step = self._step_into(box, point)
            if step is None:
                return None
            point = step
            if not search.exhausted:
                point = search.maximise(search.evaluate(point), box, self._tighter, DIVE_STEPS)[0].point
        return None

    def _step_into(self, box: LinearProgram, point: Array) -> Array | None:
        """The best point of the box by the cuts, with the continuous variables near where they are.

        They may go further where a row ties them to the integers.
        """
        near = np.where(box.integer, np.inf, STEP_RADIUS * (box.upper - box.lower))
        for reach, admitted in ((near, point), (np.inf, point), (np.inf, box.upper)):
            self.search.master.admit(admitted)
            with suppress(SolverError):
                return self.search.master.maximise(
                    np.maximum(box.lower, point - reach), np.minimum(box.upper, point + reach)
                ).point
        return None

    def _keep(self, point: Array, box: LinearProgram) -> None:
        """Fit the continuous variables to a point's whole integers, and keep it if it is the best."""
        box = box.holding(box.integer, point.round())
        found, _ = self.search.maximise(
            self.search.evaluate(point.clip(box.lower, box.upper)),
            box,
            lambda profit: max(POLISH_SHARE * self.allowance(profit), self.best.profit - profit),
        )
        self.best = max(self.best, found, key=lambda cuts: cuts.profit)


LEAST_INTERIOR_GAP = 1e-7  # the interior-point method certifies no less


class LShaped(BatchSolver, Solver):
    """The L-shaped method, which solves the scenarios one by one and joins them by cuts."""

    name: Literal["lshaped"] = "lshaped"
    gap: Gap = 0.0002
    """The relative gap to prove. Unless it is given, the problem may set another."""
    max_iterations: PositiveInt = 1000
    """The most passes of the L-shaped method over the scenarios."""

    @property
    def batch_backend(self) -> BackendName:
        return self.backend if self.gap >= LEAST_INTERIOR_GAP else "highs"

    def solve(
        self, problem: Problem, recourse: Recourse, start: Array, work: Work, rule: StoppingRule = THE_GAP
    ) -> Solution:
        return self.solve_within(recourse.program.first, recourse, start, work, rule)

    def solve_within(
        self, box: LinearProgram, recourse: Recourse, start: Array, work: Work, rule: StoppingRule = THE_GAP
    ) -> Solution:
        """Solve within narrower bounds than the first stage's."""
        opening = recourse.cuts(start)

        def allowance(profit: float) -> float:
            return max(self.allowance(profit), opening.profit + rule.absolute_gap - profit)

        search = CuttingPlanes(recourse, Master(box, opening), self.max_iterations, work, rule)
        if box.integer.any():
            best, bound = BranchAndCut(search, opening, allowance).maximise(box)
        else:
            nearer = steps_on_a_subsample(search, opening, box, allowance)
            best, bound = search.maximise(nearer, box, allowance)
        converged = bound <= best.profit + allowance(best.profit)
        return Solution(best.point, best.profit, bound, converged, opening.profit)


SUBSAMPLE_SCENARIOS = 4
SUBSAMPLE_STEPS = 6
SUBSAMPLE_ITERATIONS = 40  # for each step
SUBSAMPLE_GAP = 0.5  # times the solver's


def steps_on_a_subsample(search: CuttingPlanes, best: Cuts, box: LinearProgram, allowance: Allowance) -> Cuts:
    """Take long steps, found on a few scenarios whose slope is corrected to the whole sample's.

    The few share the ridges and the curvature of the whole, which cutting planes need many passes to learn
    (after Shamir, Srebro and Zhang, 2014). They only propose points, so every bound remains the sample's.
    """
    whole = search.recourse
    if not whole.program.large or len(whole.sample) < 4 * SUBSAMPLE_SCENARIOS:
        return best
    few = Recourse(whole.program, whole.sample.thinned(SUBSAMPLE_SCENARIOS), whole.workers, whole.risk)
    few_cuts = few.cuts(best.point)
    master, wanted = Master(box, few_cuts), SUBSAMPLE_GAP * allowance(best.profit)
    for _ in range(SUBSAMPLE_STEPS):
        if search.exhausted:
            break
        few.first_profit = box.profit + best.gradients.sum(axis=0) - few_cuts.gradients.sum(axis=0)
        master.reward(few.first_profit)
        few_cuts = few.cuts(best.point)
        on_few = CuttingPlanes(few, master, SUBSAMPLE_ITERATIONS, replace(search.work, progress=silent))
        found, _ = on_few.maximise(few_cuts, box, lambda _: wanted)
        if found.profit - few_cuts.profit < wanted:
            break
        search.work.progress(f"iteration {search.iterations + 1}, profit {best.profit:,.0f}")
        cuts = search.evaluate(found.point)
        if cuts.profit <= best.profit:
            break
        best, few_cuts = cuts, found
    return best


LOOK_AHEAD_ITERATIONS = 200


class LookAheadSolution(NamedTuple):
    """A solution. `profit` is that of both stages at `point`, and `bound` is proven."""

    point: Array
    profit: float
    bound: float
    converged: bool


def solve_look_ahead(
    now: LinearProgram, handed: scipy.sparse.csr_array, later: Recourse, guess: Array, gap: float
) -> LookAheadSolution:
    """Solve both stages. `later` decides on `handed` × the first, which `guess` should be near."""
    first, master, size = later.cuts(guess), HighsModel(now), len(now.profit)
    groups = len(first.values)
    free = np.full(groups, np.inf)
    master.add_columns(scipy.sparse.csc_array((len(now.row_lower), groups)), np.ones(groups), -free, free)

    def add(cuts: Cuts) -> None:
        """level ≤ value + gradient · (handed − point), with levels counted from the first values."""
        rows = scipy.sparse.hstack(
            [-scipy.sparse.csr_array(cuts.gradients) @ handed, scipy.sparse.eye_array(groups)], "csr"
        )
        most = cuts.values - first.values - cuts.gradients @ cuts.point
        master.add_rows(rows, most)

    best, cuts = LookAheadSolution(np.zeros(size), -np.inf, np.inf, False), first
    for _ in range(LOOK_AHEAD_ITERATIONS):
        add(cuts)
        bound = master.solve("the known period") + first.bound
        point = master.point()[:size]
        cuts = later.cuts(handed @ point)
        if (profit := float(now.profit @ point) + now.offset + cuts.profit) > best.profit:
            best = best._replace(point=point, profit=profit)
        best = best._replace(bound=bound, converged=bound - best.profit <= gap * abs(bound) + ABSOLUTE_GAP)
        if best.converged:
            break
    return best
