"""Stochastic dual dynamic programming (Pereira and Pinto, 1991) on a Markov chain of states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from hydroplan.base import Array, Indices
from optimize.engine.lp import load_batch
from optimize.engine.lp.batch import FutureCuts
from optimize.engine.lp.program import TwoStageProgram, closing_columns
from optimize.engine.recourse import Risk
from optimize.engine.workers import Cached, Work, Workers
from optimize.repeating import Journal, Record

SMALL_TREE = 1500  # nodes, up to which a pass takes them all

# Given a stage's number and the stocks at which the paths reach it, the stocks from which they go on.
Detours = Callable[[int, Array], Array]
# From a stage's number, the stocks at which paths reach it, and random numbers: the stocks to go on from.
Exploration = Callable[[int, Array, np.random.Generator], Array]


@dataclass(frozen=True, eq=False)
class Branching:
    """What can happen in a stage: the chain moves to a state, and then draws one of that state's outcomes."""

    transitions: Array  # [state before, state]; the first stage has one state before it
    states: Indices  # [outcome]
    chances: Array  # [outcome], within its state

    @property
    def from_before(self) -> Array:
        """The probabilities, [state before, outcome]."""
        return self.transitions[:, self.states] * self.chances

    @property
    def within(self) -> Array:
        """The probabilities once the state is known, [state, outcome]."""
        return np.eye(self.transitions.shape[1])[:, self.states] * self.chances

    def draw(self, before: Indices, random: np.random.Generator) -> Indices:
        """An outcome after each of these states."""
        cumulative = self.from_before[before].cumsum(axis=1)
        return (cumulative <= random.random((len(before), 1)) * cumulative[:, -1:]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class MarkovStage:
    """A stage, whose outcome is seen before its decision.

    The program's first stage is the opening stock. Its second has a variable `closing` of the same size, with
    which the next stage opens. `discount` is the factor on all later profit.
    """

    program: TwoStageProgram
    branching: Branching
    data: Array  # [outcome, number], as in a `Sample`
    discount: float = 1.0


class ChainPaths(NamedTuple):
    """Ways through the stages, with their weights in a mean."""

    outcomes: Indices  # [stage, path]
    weights: Array


@dataclass(frozen=True, eq=False)
class PolicyGraph(Cached):
    """The stages in order, and what a unit of each stock is worth after the last."""

    stages: tuple[MarkovStage, ...]
    closing_slopes: Array

    @property
    def discounts(self) -> Array:
        """The factor on each stage's profit, and last on the closing stock's value."""
        return np.array([1, *(stage.discount for stage in self.stages)]).cumprod()

    def sample(self, count: int, random: np.random.Generator) -> ChainPaths:
        states, drawn = np.zeros(count, dtype=int), []
        for stage in self.stages:
            drawn.append(stage.branching.draw(states, random))
            states = stage.branching.states[drawn[-1]]
        return ChainPaths(np.array(drawn), np.full(count, 1 / count))

    @cached_property
    def whole_tree(self) -> ChainPaths | None:
        """All the paths, if they are few. A sample could miss a rare one for many passes."""
        outcomes, weights, states, nodes = np.zeros((0, 1), dtype=int), np.ones(1), np.zeros(1, dtype=int), 0
        for stage in self.stages:
            chances = stage.branching.from_before[states]
            path, outcome = np.nonzero(chances)
            if (nodes := nodes + len(path)) > SMALL_TREE:
                return None
            outcomes = np.vstack([outcomes[:, path], outcome])
            weights = weights[path] * chances[path, outcome]
            states = stage.branching.states[outcome]
        return ChainPaths(outcomes, weights)


def heights(planes: Array, stocks: Array) -> Array:
    """[cut, stock], of planes that are [cut, the intercept and then the slopes]."""
    return planes[:, :1] + planes[:, 1:] @ stocks.T


@dataclass(frozen=True, eq=False)
class StageCuts:
    """Cuts on the profit from a stage on, against its opening stock: one for each trial stock and state.

    Both kinds are [trial, state, the intercept and then the slopes].
    """

    trials: Array
    expected: Array  # given the state before the stage
    within: Array  # given the stage's own state

    def __add__(self, other: Self) -> Self:
        return type(self)(*(np.concatenate([vars(self)[name], vars(other)[name]]) for name in vars(self)))

    def selected(self, before: int) -> Array:
        """The cuts after a state that are the lowest at some trial (level 1 of de Matos et al., 2015)."""
        planes = self.expected[:, before]
        return planes[np.unique(heights(planes, self.trials).argmin(axis=0))]

    def value(self, before: int, stock: Array) -> float:
        return float(heights(self.expected[:, before], stock[None]).min())


def best_few(planes: Array, trials: Array, count: int) -> Indices:
    """At most `count` cuts, each the one that most lowers those before it, in sum over the trials."""
    table = heights(planes, trials)
    chosen = [int(table.sum(axis=1).argmin())]
    while len(chosen) < count:
        gains = (table[chosen].min(axis=0) - table).clip(min=0).sum(axis=1)
        if not gains.any():
            break
        chosen.append(int(gains.argmax()))
    return np.sort(chosen)


class StageSolutions(NamedTuple):
    """For each pair of an opening stock and an outcome: the profit with the future's, and a cut on it."""

    values: Array
    bounds: Array
    slopes: Array
    closing: Array


def solve_pairs(
    graph: PolicyGraph,
    number: int,
    future: Callable[[int], Array],
    stocks: Array,
    outcomes: Indices,
    workers: Workers,
) -> StageSolutions:
    """A stage from each stock in its own outcome. `future` gives the cuts after each state."""
    # Sorted by outcome first: a new stock leaves the basis dual feasible, and new prices do not.
    distinct, places = np.unique(np.c_[outcomes, stocks], axis=0, return_inverse=True)
    stage, outcomes, stocks = graph.stages[number], distinct[:, 0].astype(int), distinct[:, 1:]
    second, states = stage.program.second, stage.branching.states[outcomes]
    groups = {state: np.flatnonzero(states == state) for state in np.unique(states).tolist()}
    batch = load_batch(
        stage.program, stage.data[outcomes], workers, list(groups.values()), False, f"stage {number + 1}"
    )
    cuts = FutureCuts(list(map(future, groups)), stage.discount)
    solved = batch.solve(stocks, slopes=True, cuts=cuts, track=second.layout.picking("closing"))
    # Clipping removes only the solver's tolerance.
    columns = closing_columns(second)
    closing = solved.tracked.clip(second.lower[columns], second.upper[columns])
    return StageSolutions(
        *(part[places.ravel()] for part in (solved.value, solved.bound, solved.slopes, closing))
    )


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
            solved = solve_pairs(self.graph, number, future, stocks[-1], drawn, self.work.workers)
            stocks.append(solved.closing)
        return stocks

    def backward(self, trials: Sequence[Array]) -> list[StageCuts]:
        """New cuts at these stocks in the first stages, each made under those of the stage after it."""
        found: list[StageCuts] = []
        later = self.cuts[len(trials)] if len(trials) < len(self.cuts) else None
        for number in reversed(range(len(trials))):
            self.work.stop.check()
            stocks, branching = np.unique(trials[number], axis=0), self.graph.stages[number].branching
            solved = self._branch(number, stocks, later)
            intercepts = solved.bounds - np.einsum("tos,ts->to", solved.slopes, stocks)
            planes = np.concatenate([intercepts[..., None], solved.slopes], axis=2)
            expected = self._weights(solved.bounds, branching.from_before) @ planes
            within = self._weights(solved.bounds, branching.within) @ planes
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
            stocks = solved.closing[np.arange(paths), outcomes[number]]
            states = stage.branching.states[outcomes[number]]
        return Earnings(profits, overstated)

    def _branch(self, number: int, stocks: Array, later: StageCuts | None = None) -> StageSolutions:
        """Every outcome of a stage from every stock, [stock, outcome]."""
        count, future = len(self.graph.stages[number].data), partial(self.future, number, cuts=later)
        pairs = stocks.repeat(count, axis=0), np.tile(np.arange(count), len(stocks))
        solved = solve_pairs(self.graph, number, future, *pairs, self.work.workers)
        return StageSolutions(*(part.reshape(len(stocks), count, *part.shape[1:]) for part in solved))

    def _weights(self, values: Array, chances: Array) -> Array:
        """[stock, row of chances, outcome]: the probabilities under which the risk measure is a mean."""
        return np.array([[self.risk.weights(outcomes, row) for row in chances] for outcomes in values])


PATHS = 8  # in a pass. It does not follow the workers, so that a seed gives one result
CHECK_EVERY = 5  # passes
STALL_PASSES = 10
EXACT = 1e-9
_KINDS = ("trials", "expected", "within")  # of a stage's cuts, in the journal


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
            earnings = self.policy.earnings(self.opening, paths.outcomes)
            record = {"overstated": paths.weights @ earnings.overstated}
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
