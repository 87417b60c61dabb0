"""A stage's linear programs, solved state by state on the workers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from hydroplan_base import Array, Indices
from optimize.engine.benders.subproblems import Share, Subproblems
from optimize.engine.compile import highs
from optimize.engine.multistage.cuts import closing_columns, with_future
from optimize.engine.multistage.graph import MarkovStage, PolicyGraph
from optimize.engine.parallel.workers import Workers


class Solved(NamedTuple):
    """For each pair of an opening stock and an outcome: the profit with the future's, and its slopes."""

    values: Array
    slopes: Array
    closing: Array

    @classmethod
    def joined(cls, parts: Sequence["Solved"]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Node(Subproblems):
    """A stage in one state, under that state's cuts.

    Each solve starts from the basis of the one before. A node lasts for one task, so no result depends on
    what its worker did earlier.
    """

    def __init__(self, stage: MarkovStage, planes: Array, outcomes: Indices) -> None:
        second = with_future(stage.program.second, planes, stage.discount)
        share = Share(outcomes, stage.data[outcomes], np.ones(len(outcomes)), outcomes)
        super().__init__(replace(stage.program, second=second), share)

    def solve(self, stocks: Array, what: str) -> Solved:
        """Each of the node's outcomes from its own stock."""
        program, data = self.program, self.share.data
        numbers, links = data[:, program.link_number], program.link_to_move
        moves = (program.data_to_move @ data.T + links @ (numbers * stocks[:, program.link_variable]).T).T
        values, duals, points = data @ program.data_to_offset, [], []
        for number, changes in enumerate(zip(program.profits(data), moves, strict=True)):
            self._change(*changes)
            values[number] += highs.solve(self.highs, what)
            duals.append(self._move_duals())
            points.append(self.highs.getSolution().col_value)
        slopes = ((links.T @ np.array(duals).T).T * numbers) @ np.eye(stocks.shape[1])[program.link_variable]
        columns, second = closing_columns(program.second), program.second
        # Clipping removes only the solver's tolerance.
        closing = np.array(points)[:, columns].clip(second.lower[columns], second.upper[columns])
        return Solved(values, slopes, closing)


def solve_pairs(
    graph: PolicyGraph,
    number: int,
    future: Callable[[int], Array],
    stocks: Array,
    outcomes: Indices,
    workers: Workers,
) -> Solved:
    """A stage from each stock in its own outcome. `future` gives the cuts after each state."""
    # Sorted by outcome first: a new stock leaves the basis dual feasible, and new prices do not.
    distinct, places = np.unique(np.c_[outcomes, stocks], axis=0, return_inverse=True)
    outcomes, stocks = distinct[:, 0].astype(int), distinct[:, 1:]
    states = graph.stages[number].branching.states[outcomes]
    members = {state: np.flatnonzero(states == state) for state in np.unique(states).tolist()}
    nodes = [(future(state), outcomes[pairs], stocks[pairs]) for state, pairs in members.items()]
    # One task for each worker, since sending a task takes as long as a few solves.
    dealt = [range(worker, len(nodes), workers.count) for worker in range(min(workers.count, len(nodes)))]
    answers = dict(workers.map(_solve_nodes, [(graph, number, [nodes[n] for n in share]) for share in dealt]))
    solved = Solved.joined([answers[n % len(dealt)][n // len(dealt)] for n in range(len(nodes))])
    order = np.argsort(np.concatenate(list(members.values())))[places.ravel()]
    return Solved(*(part[order] for part in solved))


def _solve_nodes(graph: PolicyGraph, number: int, nodes: list[tuple[Array, Indices, Array]]) -> list[Solved]:
    return [
        Node(graph.stages[number], planes, outcomes).solve(stocks, f"stage {number + 1}")
        for planes, outcomes, stocks in nodes
    ]
