"""A first stage with integers: branch and cut, with one master whose cuts hold in every branch."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from hydroplan_base import Array, Indices, SolverError
from optimize.engine.benders.recourse import Cuts
from optimize.engine.benders.search import Allowance, Search
from optimize.engine.compile import highs
from optimize.engine.compile.program import Stage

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
    boxes: tuple[Stage, Stage]


def fractions(box: Stage, point: Array) -> Array:
    """How far each integer variable lies above a whole number."""
    return np.where(box.integer & (np.abs(point - point.round()) > _WHOLE), point % 1, 0)


class Brancher:
    """The rule for where to split a box whose best point is not whole.

    Binaries that sum to one are a choice, which splits into its earlier and its later options.
    Forbidding one option would only move its weight to a neighbour. Any other integer is a choice by itself.
    """

    def __init__(self, stage: Stage) -> None:
        self.choices = _choices(stage)
        self.losses: dict[int, list[float]] = {}

    def split(self, box: Stage, point: Array) -> Split | None:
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

    def _halved(self, number: int, box: Stage, point: Array) -> Split:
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
        return Split(
            number,
            float(weights @ np.abs(places - middle)),
            (replace(box, upper=early), replace(box, upper=late)),
        )


def _choices(stage: Stage) -> list[Indices]:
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
    box: Stage = field(compare=False)
    point: Array = field(compare=False)

    @property
    def bound(self) -> float:
        return -self.rank


@dataclass
class Tree:
    search: Search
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

    def grow(self, stage: Stage) -> None:
        relaxed, bound = self.search.maximise(self.best, stage, self._tighter)
        self.branches.append(Branch(-bound, stage, relaxed.point))
        brancher = Brancher(stage)
        for count in range(self.search.max_iterations):
            if self.open and count % DIVE_EVERY == 0:
                self._dive(self.branches[0].point, self.branches[0].box)
            if not self.open or self.search.exhausted:
                break
            self.search.progress(f"branching, profit {self.best.profit:,.0f}, at most {self.bound:,.0f}")
            self._split(heappop(self.branches), brancher)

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
                if not highs.is_infeasible(box, relax=True):  # a failed step is no proof of that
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

    def _dive(self, point: Array, box: Stage) -> None:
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

    def _step_into(self, box: Stage, point: Array) -> Array | None:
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

    def _keep(self, point: Array, box: Stage) -> None:
        """Fit the continuous variables to a point's whole integers, and keep it if it is the best."""
        lower, upper = (np.where(box.integer, point.round(), limit) for limit in (box.lower, box.upper))
        found, _ = self.search.maximise(
            self.search.evaluate(point.clip(lower, upper)),
            replace(box, lower=lower, upper=upper),
            lambda profit: max(POLISH_SHARE * self.allowance(profit), self.best.profit - profit),
        )
        self.best = max(self.best, found, key=lambda cuts: cuts.profit)


def branch_and_cut(search: Search, best: Cuts, stage: Stage, allowance: Allowance) -> tuple[Cuts, float]:
    """Search from a feasible point. Return the best one found, and a proven bound."""
    tree = Tree(search, best, allowance)
    tree.grow(stage)
    return tree.best, tree.bound
