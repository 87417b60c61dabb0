"""Passes until the cuts are nearly tight, each kept in a journal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hydroplan_base import Array
from optimize.engine.multistage.cuts import StageCuts
from optimize.engine.multistage.passes import CutPolicy
from optimize.journal import Journal, Record

PATHS = 8  # in a pass. It does not follow the workers, so that a seed gives one result
CHECK_EVERY = 5  # passes
STALL_PASSES = 10
EXACT = 1e-9
_KINDS = ("trials", "expected", "within")

# From a stage's number, the stocks at which paths reach it, and random numbers: the stocks to go on from.
Exploration = Callable[[int, Array, np.random.Generator], Array]


@dataclass(eq=False)
class Training:
    """A policy's training from one `opening` stock.

    `bounds` has the bound after each pass, and `gaps` the share of it by which the cuts overstated, by the
    passes that measured it. Both leave out `baseline`, and the journal's records begin with `name`.
    """

    policy: CutPolicy
    opening: Array
    baseline: float = 0.0
    journal: Journal = field(default_factory=Journal)
    name: str = "sddp"
    bounds: list[float] = field(default_factory=list)
    gaps: dict[int, float] = field(default_factory=dict)

    def run(
        self,
        anchors: Array,
        tolerance: float,
        max_passes: int,
        random: np.random.Generator,
        explore: Exploration | None = None,
    ) -> bool:
        """Train until the gap or the bound's recent fall is within `tolerance`. Return whether it was.

        The first pass cuts at the stocks `anchors` in every stage. In later ones, half the paths may
        `explore`. A small tree is cheap, so it is solved exactly.
        """
        graph = self.policy.graph
        self.cut(lambda: [np.vstack([anchors, self.opening])] * len(graph.stages))
        aim, reached = min(tolerance, EXACT) if graph.whole_tree else tolerance, np.inf
        while len(self.bounds) < max_passes and reached > aim:
            forward, check = random.spawn(2)
            self.cut(partial(self._trials, forward, explore))
            passes = len(self.bounds)
            reached = self._gap(check) if passes % CHECK_EVERY == 0 or passes == max_passes else np.inf
            if passes > STALL_PASSES:
                reached = min(reached, self._share(self.bounds[-1 - STALL_PASSES] - self.bounds[-1]))
        return reached <= tolerance

    def cut(self, trials: Callable[[], Sequence[Array]]) -> None:
        """One backward pass at these stocks of the first stages, unless the journal has it."""
        name = f"{self.name}-pass-{len(self.bounds) + 1}"
        if record := self.journal.recall(name):
            found = _unpacked(record)
        else:
            found = self.policy.backward(trials())
            self.journal.record(name, _packed(found))
        self.policy.add(found)
        self.bounds.append(self.policy.cuts[0].value(0, self.opening) - self.baseline)
        gap = f", and last {self.gaps[max(self.gaps)]:.2%} above the policy" if self.gaps else ""
        self.policy.work.progress(f"Pass {len(self.bounds)}: the bound is {self.bounds[-1]:z,.0f}{gap}")

    def _trials(self, random: np.random.Generator, explore: Exploration | None) -> list[Array]:
        graph = self.policy.graph
        own = (graph.whole_tree or graph.sample(PATHS // 2, random)).outcomes
        outcomes, kept = np.hstack([own, graph.sample(PATHS // 2, random).outcomes]), own.shape[1]

        def detours(number: int, stocks: Array) -> Array:
            return np.vstack([stocks[:kept], explore(number, stocks[kept:], random)]) if explore else stocks

        return self.policy.forward(self.opening, outcomes[:-1], detours)

    def _gap(self, random: np.random.Generator) -> float:
        name = f"{self.name}-gap-{len(self.bounds)}"
        if not (record := self.journal.recall(name)):
            paths = self.policy.graph.whole_tree or self.policy.graph.sample(PATHS, random)
            record = {
                "overstated": paths.weights @ self.policy.earnings(self.opening, paths.outcomes).overstated
            }
            self.journal.record(name, record)
        self.gaps[len(self.bounds)] = self._share(float(record["overstated"]))
        return self.gaps[len(self.bounds)]

    def _share(self, amount: float) -> float:
        return max(amount, 0.0) / max(abs(self.bounds[-1]), 1.0)


def _packed(found: list[StageCuts]) -> Record:
    return {f"{kind}_{number}": getattr(cuts, kind) for number, cuts in enumerate(found) for kind in _KINDS}


def _unpacked(record: Record) -> list[StageCuts]:
    stages = range(len(record) // len(_KINDS))
    return [StageCuts(*(record[f"{kind}_{number}"] for kind in _KINDS)) for number in stages]
