"""A weekly Markov chain of one variable, fitted to sampled paths."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hydroplan.base import Array, Indices


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """A weekly Markov chain.

    `transitions[w]` leads from week w to the next, and the last back to the first.
    """

    values: Array  # [week, node]
    transitions: Array  # [week, node, next node]
    opening: Array  # [node], the probabilities of the first week

    @classmethod
    def fit(cls, paths: Array, weeks: int, count: int) -> Self:
        """Fit it to values [path, week]. Without a week more than the chain, its years are independent.

        Each week's paths are split evenly by rank. So no node is empty, and the chain has the sample's
        mean in every week.
        """
        nodes = np.argsort(np.argsort(paths, axis=0, kind="stable"), axis=0) * count // len(paths)
        week, followed = np.arange(weeks), min(weeks, paths.shape[1] - 1)
        sizes = np.bincount(nodes[:, 0]).astype(float)
        totals, moves = np.zeros((weeks, count)), np.zeros((weeks, count, count))
        np.add.at(totals, (week, nodes[:, :weeks]), paths[:, :weeks])
        np.add.at(moves, (week[:followed], nodes[:, :followed], nodes[:, 1 : followed + 1]), 1)
        moves[followed:] = sizes
        return cls(totals / sizes, moves / moves.sum(axis=2, keepdims=True), sizes / len(paths))

    @classmethod
    def zero(cls, weeks: int) -> Self:
        return cls(np.zeros((weeks, 1)), np.ones((weeks, 1, 1)), np.ones(1))

    @cached_property
    def probabilities(self) -> Array:
        """Each node's probability in the first year, [week, node]."""
        weeks = [self.opening]
        for moves in self.transitions[:-1]:
            weeks.append(weeks[-1] @ moves)
        return np.array(weeks)

    def sample(self, paths: int, weeks: int, random: np.random.Generator) -> Indices:
        """Nodes, [path, week]. It goes round the year as often as needed."""
        nodes = [random.choice(len(self.opening), paths, p=self.opening)]
        for week in range(weeks - 1):
            limits = self.transitions[week % len(self.transitions), nodes[-1]].cumsum(axis=1)
            nodes.append((random.random((paths, 1)) >= limits[:, :-1]).sum(axis=1))
        return np.array(nodes).T

    def weights(self, week: int, value: float) -> Array:
        """[node]: a value as a blend of the two nodes around it, which must be in rising order."""
        nodes = np.arange(len(self.opening))
        return (1 - np.abs(np.interp(value, self.values[week], nodes) - nodes)).clip(min=0)
