"""A multi-stage problem: a linear program for each stage, and a Markov chain that sets its numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydroplan_base import Array, Indices
from optimize.engine.compile.program import Program
from optimize.engine.parallel.tasks import Cached

SMALL_TREE = 1500  # nodes, up to which a pass takes them all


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

    program: Program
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
            outcomes, weights = (
                np.vstack([outcomes[:, path], outcome]),
                weights[path] * chances[path, outcome],
            )
            states = stage.branching.states[outcome]
        return ChainPaths(outcomes, weights)
