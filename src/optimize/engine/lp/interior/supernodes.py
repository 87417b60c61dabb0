"""Where the entries of a sparse factor L lie, for the factorisation L D Lᵀ of a symmetric matrix.

Neighbouring columns of L with nearly the same rows form a supernode. It is stored as a dense panel, row by
row, whose first rows are those of its own columns. So most of the work is on short dense rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from hydroplan.base import Indices
from optimize.engine.lp.interior.ordering import minimum_fill

MAX_WIDTH = 16  # of a panel, so that its rows stay in the fastest cache
PADDING = 0.15  # the zeros that a panel may hold, as a share of its other entries


class Supernodes(NamedTuple):
    """The pattern of L, as kernels read it. Each array of starts ends with the total."""

    column_starts: Indices  # by supernode
    row_starts: Indices  # in `rows`
    panel_starts: Indices  # in the factor
    rows: Indices
    update_starts: Indices  # in `updates`
    updates: Indices  # [update; an earlier supernode, its first row among this one's columns, their count]


@dataclass(frozen=True, eq=False)
class Elimination:
    """An order in which to eliminate the unknowns, and the factor's pattern in that order.

    `places` has each unknown's place in the order. The dense tail begins at the supernode `tail_start`.
    """

    places: Indices
    supernodes: Supernodes
    tail_start: int

    @classmethod
    def of(cls, pattern: sparse.csr_array, late: Indices, tail: Indices) -> Self:
        """The unknowns of the `tail` come last, in their order, and the `late` ones just before them."""
        ranks = np.zeros(pattern.shape[0], dtype=int)
        ranks[late], ranks[tail] = 1, 2 + np.arange(len(tail))
        pattern = sparse.csr_array(pattern + sparse.eye_array(len(ranks)))
        order, head = minimum_fill(pattern, ranks), len(ranks) - len(tail)
        order[:head] = order[_postorder(_rows_below(pattern, order, head)[:head])]
        supernodes = _supernodes(_rows_below(pattern, order, head), head)
        return cls(np.argsort(order), supernodes, int(np.searchsorted(supernodes.column_starts, head)))

    @property
    def size(self) -> int:
        return int(self.supernodes.panel_starts[-1])

    def entries(self, first: Indices, second: Indices) -> Indices:
        """Where the factor holds the entries between the unknowns at these places."""
        nodes, count = self.supernodes, len(self.places)
        row, column = np.maximum(first, second), np.minimum(first, second)
        node = np.searchsorted(nodes.column_starts, column, side="right") - 1
        keys = count * np.repeat(np.arange(len(nodes.row_starts) - 1), np.diff(nodes.row_starts)) + nodes.rows
        in_panel = np.searchsorted(keys, count * node + row) - nodes.row_starts[node]
        width = np.diff(nodes.column_starts)[node]
        return (nodes.panel_starts[node] + in_panel * width + column - nodes.column_starts[node]).astype(
            np.int32
        )


def _rows_below(pattern: sparse.csr_array, order: Indices, head: int) -> list[list[int]]:
    """Each column's rows in L: its own in the matrix, and those of each column whose first row it is."""
    upper = sparse.triu(pattern[order][:, order], 1, format="csr")
    starts, indices = upper.indptr.tolist(), upper.indices.tolist()
    found = [set(indices[starts[column] : starts[column + 1]]) for column in range(len(order))]
    below = []
    for column in range(head):
        below.append(rows := sorted(found[column]))
        found[column].clear()
        if rows:
            found[rows[0]].update(rows[1:])
    # The tail is dense, but for any last unknowns that have no neighbour at all.
    end = 1 + np.flatnonzero(np.diff(pattern.indptr)[order] > 1).max(initial=0)
    return below + [list(range(column + 1, end)) for column in range(head, len(order))]


def _postorder(below: list[list[int]]) -> list[int]:
    """An order with the same fill, in which a column follows its fullest child, so that they can merge."""
    children: list[list[int]] = [[] for _ in below]
    waiting, backwards = list[int](), []
    for column in sorted(range(len(below)), key=lambda column: len(below[column])):
        rows = below[column]
        (children[rows[0]] if rows and rows[0] < len(below) else waiting).append(column)
    while waiting:
        backwards.append(column := waiting.pop())
        waiting += children[column]
    return backwards[::-1]


def _supernodes(below: list[list[int]], head: int) -> Supernodes:
    starts, needed = list[int](), 0
    for column, rows in enumerate(below):
        if column not in (0, head) and below[column - 1][:1] == [column]:
            width, needed = column - starts[-1] + 1, needed + len(rows)
            if width <= MAX_WIDTH and width * (len(rows) + (width - 1) / 2) <= (1 + PADDING) * needed:
                continue
        starts.append(column)
        needed = len(rows)
    column_starts = np.array([*starts, len(below)])
    widths = np.diff(column_starts)
    panels = [
        [*range(end - width, end), *below[end - 1]]
        for width, end in zip(widths, column_starts[1:], strict=True)
    ]
    heights = np.array([len(panel) for panel in panels], dtype=int)
    row_starts, all_rows = np.r_[0, heights.cumsum()], np.concatenate(panels)
    # A supernode updates each later one that has some of its rows as columns.
    source = np.repeat(np.arange(len(panels)), heights)
    target = np.searchsorted(column_starts, all_rows, side="right") - 1
    later = np.flatnonzero(target > source)
    _, first, counts = np.unique(len(panels) * target[later] + source[later], True, return_counts=True)
    first = later[first]
    updates = np.c_[source[first], first - row_starts[source[first]], counts]
    update_starts = np.searchsorted(target[first], np.arange(len(panels) + 1))
    panel_starts = np.r_[0, (widths * heights).cumsum()]
    arrays = column_starts, row_starts, panel_starts, all_rows, update_starts, updates
    return Supernodes(*(np.ascontiguousarray(array, np.int32) for array in arrays))
