"""The forward and backward passes, and the estimate of what their cuts earn."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hydroplan_base import Array, Indices
from optimize.engine.compile.risk import Risk
from optimize.engine.multistage.cuts import StageCuts
from optimize.engine.multistage.graph import PolicyGraph
from optimize.engine.multistage.nodes import Solved, solve_pairs
from optimize.engine.parallel.workers import Work

# Given a stage's number and the stocks at which the paths reach it, the stocks from which they go on.
Detours = Callable[[int, Array], Array]


class Earnings(NamedTuple):
    """For each path: an unbiased estimate of the cuts' expected profit, and how far the cuts overstated."""

    profits: Array
    overstated: Array


class CutPolicy:
    """A graph with its cuts so far, by stage. The first pass must be a backward one."""

    def __init__(self, graph: PolicyGraph, risk: Risk, work: Work) -> None:
        self.graph, self.risk, self.work = graph, risk, work
        self.cuts: list[StageCuts] = []

    def future(self, number: int, state: int, cuts: StageCuts | None = None) -> Array:
        """The planes that value a stage's closing stock in this state. `cuts` replace the next stage's."""
        if number + 1 == len(self.graph.stages):
            return np.r_[0, self.graph.closing_slopes][None]
        return (cuts or self.cuts[number + 1]).selected(state)

    def forward(self, opening: Array, outcomes: Indices, detours: Detours | None = None) -> list[Array]:
        """The stocks along paths of outcomes, [stage, path]: before each stage, and after the last."""
        stocks = [np.tile(opening, (outcomes.shape[1], 1))]
        for number, drawn in enumerate(outcomes):
            self.work.stop.check()
            if detours:
                stocks[-1] = detours(number, stocks[-1])
            future = partial(self.future, number)
            stocks.append(
                solve_pairs(self.graph, number, future, stocks[-1], drawn, self.work.workers).closing
            )
        return stocks

    def backward(self, trials: Sequence[Array]) -> list[StageCuts]:
        """New cuts at these stocks in the first stages, each made under those of the stage after it."""
        found: list[StageCuts] = []
        later = self.cuts[len(trials)] if len(trials) < len(self.cuts) else None
        for number in reversed(range(len(trials))):
            self.work.stop.check()
            stocks, branching = np.unique(trials[number], axis=0), self.graph.stages[number].branching
            solved = self._branch(number, stocks, later)
            intercepts = solved.values - np.einsum("tos,ts->to", solved.slopes, stocks)
            planes = np.concatenate([intercepts[..., None], solved.slopes], axis=2)
            expected, within = (
                self._weights(solved.values, chances) @ planes
                for chances in (branching.from_before, branching.within)
            )
            found.insert(0, StageCuts(stocks, expected, within))
            later = self.cuts[number] + found[0] if self.cuts else found[0]
        return found

    def add(self, found: Sequence[StageCuts]) -> None:
        """Add a backward pass's cuts all at once, so that a stop leaves none half added."""
        joined = [old + new for old, new in zip(self.cuts, found, strict=False)]
        self.cuts = [*joined, *self.cuts[len(found) :]] if self.cuts else list(found)

    def earnings(self, opening: Array, outcomes: Indices) -> Earnings:
        """What the cuts earn on paths of outcomes, [stage, path], with a martingale control variate.

        In each stage, the drawn outcome's value less the mean of all outcomes' is luck, with a mean of zero.
        A path's profit less its luck is the sum of each stage's mean value less the value that the cuts
        promised for it. So only the cuts' errors vary from path to path, and not the prices.
        """
        paths = outcomes.shape[1]
        stocks, states = np.tile(opening, (paths, 1)), np.zeros(paths, dtype=int)
        profits, overstated = np.full(paths, self.cuts[0].value(0, opening)), np.zeros(paths)
        for number, stage in enumerate(self.graph.stages):
            self.work.stop.check()
            solved, chances = self._branch(number, stocks), stage.branching.from_before[states]
            cuts, discount = self.cuts[number], self.graph.discounts[number]
            planes = {state: cuts.selected(state) for state in set(states.tolist())}
            for path, (state, values) in enumerate(zip(states.tolist(), solved.values, strict=True)):
                promised = float((planes[state] @ np.r_[1, stocks[path]]).min())
                profits[path] += discount * (chances[path] @ values - promised)
                overstated[path] += discount * (promised - self.risk.objective(values, chances[path]))
            stocks, states = (
                solved.closing[np.arange(paths), outcomes[number]],
                stage.branching.states[outcomes[number]],
            )
        return Earnings(profits, overstated)

    def _branch(self, number: int, stocks: Array, later: StageCuts | None = None) -> Solved:
        """Every outcome of a stage from every stock, [stock, outcome]."""
        count, future = len(self.graph.stages[number].data), partial(self.future, number, cuts=later)
        pairs = stocks.repeat(count, axis=0), np.tile(np.arange(count), len(stocks))
        solved = solve_pairs(self.graph, number, future, *pairs, self.work.workers)
        return Solved(*(part.reshape(len(stocks), count, *part.shape[1:]) for part in solved))

    def _weights(self, values: Array, chances: Array) -> Array:
        """[stock, row of chances, outcome]: the probabilities under which the risk measure is a mean."""
        return np.array([[self.risk.weights(outcomes, row) for row in chances] for outcomes in values])
