"""A weekly Markov chain, fitted to sampled paths, for the long-term methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Self

import numpy as np

from forecast.base import Array, Indices
from forecast.errors import InputError


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """`transitions[w]` leads from week w to the next, and the last back to the first."""

    values: Array  # [week, node, variable]
    transitions: Array  # [week, node, next node]
    opening: Array  # [node], the probabilities of the first week

    def __post_init__(self) -> None:
        totals = self.transitions.sum(axis=2)
        for week, node in np.argwhere(~np.isclose(totals, 1) | (self.transitions < 0).any(axis=2))[:1]:
            raise InputError(
                f"Markov chain, week {week + 1}, node {node + 1}: the probabilities sum to "
                f"{totals[week, node]:g}. Give numbers of 0 or more that sum to 1."
            )

    @classmethod
    def fit(cls, paths: Array, levels: Sequence[int]) -> Self:
        """From [path, week, variable], with one week more than the chain, and `levels` of each variable.

        Each week's paths are split evenly by the first variable, each part by the second, and so on.
        So no node is empty, and the chain has the sample's mean in every week.
        """
        count = prod(levels)
        if len(paths) < count:
            raise InputError(f"A Markov chain of {count} nodes needs at least as many paths. Raise n.")
        nodes = np.array([_nodes(week, levels) for week in paths.transpose(1, 0, 2)])
        weeks = np.arange(len(nodes) - 1)[:, None]
        moves, totals = np.zeros((len(weeks), count, count)), np.zeros((len(weeks), count, len(levels)))
        np.add.at(moves, (weeks, nodes[:-1], nodes[1:]), 1)
        np.add.at(totals, (weeks, nodes[:-1]), paths.transpose(1, 0, 2)[:-1])
        sizes = moves.sum(axis=2, keepdims=True)
        return cls(totals / sizes, moves / sizes, sizes[0, :, 0] / len(paths))

    def sample(self, paths: int, weeks: int, random: np.random.Generator) -> Indices:
        """Nodes, [path, week]. It goes round the year as often as needed."""
        nodes = [random.choice(len(self.opening), paths, p=self.opening)]
        for week in range(weeks - 1):
            limits = self.transitions[week % len(self.transitions), nodes[-1]].cumsum(axis=1)
            nodes.append((random.random((paths, 1)) >= limits[:, :-1]).sum(axis=1))
        return np.array(nodes).T


def _nodes(points: Array, levels: Sequence[int]) -> Indices:
    parts = [np.arange(len(points))]
    for variable, count in enumerate(levels):
        ranked = [part[np.argsort(points[part, variable], kind="stable")] for part in parts]
        parts = [piece for part in ranked for piece in np.array_split(part, count)]
    nodes = np.empty(len(points), dtype=int)
    for node, part in enumerate(parts):
        nodes[part] = node
    return nodes
