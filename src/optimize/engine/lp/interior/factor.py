"""The factorisation L D Lᵀ in lanes, and solves with it.

The factor replaces the matrix's lower triangle, in the panels of `supernodes.py`. L has a unit diagonal, in
whose place stands 1 / D. No rows are exchanged: the sign of each pivot is known beforehand.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from hydroplan.base import Array, Indices
from optimize.engine.lp.interior.lanes import (
    Pointer,
    Vector,
    after,
    broadcast,
    compiled,
    if_above,
    inlined,
    items,
    vector_array,
    vectors,
)
from optimize.engine.lp.interior.supernodes import MAX_WIDTH, Supernodes

FIRST_NODE: Any = np.intp(0)  # for a plain 0, numba would compile a solve once more
LOST_PIVOT = 1e-15  # as a share of the diagonal entry: what is left of it is rounding


class Scratch(NamedTuple):
    """The working memory of one thread."""

    scaled: Array  # some rows of a panel, times D
    pivots: Array  # D
    offsets: Indices  # of each row in the panel at hand

    @classmethod
    def of(cls, size: int) -> Self:
        return cls(vector_array(MAX_WIDTH**2), vector_array(size), np.zeros(size, np.int32))


class Panel(NamedTuple):
    first: int  # column
    width: int
    height: int
    rows: Pointer
    entries: Pointer  # [row × width + column]


@inlined
def _panel(nodes: Supernodes, factor: Pointer, node: int) -> Panel:
    columns, rows = after(items(nodes.column_starts), node), after(items(nodes.row_starts), node)
    entries = after(factor, items(nodes.panel_starts)[node])
    return Panel(
        columns[0], columns[1] - columns[0], rows[1] - rows[0], after(items(nodes.rows), rows[0]), entries
    )


@inlined
def dot(x: Pointer, y: Pointer, count: int) -> Vector:
    total = broadcast(0.0)
    for k in range(count):
        total += x[k] * y[k]
    return total


@inlined
def _four_dots(x: Pointer, stride: int, y: Pointer, count: int) -> tuple[Vector, ...]:
    """Four rows of x with y. Their sums do not wait for each other, and share the loads of y."""
    s0 = s1 = s2 = s3 = broadcast(0.0)
    for k in range(count):
        s0 += x[k] * y[k]
        s1 += x[stride + k] * y[k]
        s2 += x[2 * stride + k] * y[k]
        s3 += x[3 * stride + k] * y[k]
    return s0, s1, s2, s3


@inlined
def _tile(x: Pointer, y: Pointer, count: int) -> tuple[Vector, ...]:
    """Two rows of x with two of y. Larger tiles would not fit in the registers of AVX2."""
    s00 = s01 = s10 = s11 = broadcast(0.0)
    for k in range(count):
        x0, x1, y0, y1 = x[k], x[count + k], y[k], y[count + k]
        s00, s01, s10, s11 = s00 + x0 * y0, s01 + x0 * y1, s10 + x1 * y0, s11 + x1 * y1
    return s00, s01, s10, s11


@compiled
def factorise(nodes: Supernodes, signs: Array, factor: Pointer, scratch: Scratch) -> None:
    """Left-looking: each panel takes the updates of the earlier ones, and is then factorised itself."""
    scaled, pivots, offset_of = vectors(scratch.scaled), vectors(scratch.pivots), items(scratch.offsets)
    for node in range(len(nodes.column_starts) - 1):
        panel = _panel(nodes, factor, node)
        for row in range(panel.height):
            offset_of[panel.rows[row]] = row * panel.width
        for k in range(panel.width):
            pivots[panel.first + k] = panel.entries[k * panel.width + k]
        for number in range(items(nodes.update_starts)[node], items(nodes.update_starts)[node + 1]):
            update = after(items(nodes.updates), 3 * number)
            source = _panel(nodes, factor, update[0])
            _update(panel, source, update[1], update[2], after(pivots, source.first), scaled, offset_of)
        _factorise_panel(panel, after(items(signs), panel.first), after(pivots, panel.first), scaled)


@inlined
def _update(
    target: Panel, source: Panel, first: int, count: int, pivots: Pointer, scaled: Pointer, offset_of: Pointer
) -> None:
    """target[i, j] −= Σₖ source[i, k] D[k] source[j, k], for `count` rows j and all rows i from `first`."""
    width, height = source.width, source.height - first
    rows, entries = after(source.rows, first), after(source.entries, first * width)
    by_column = after(target.entries, -target.first)
    for j in range(count):
        for k in range(width):
            scaled[j * width + k] = entries[j * width + k] * pivots[k]
    for i in range(0, height - 1, 2):
        x, columns = after(entries, i * width), min(count, i + 2)  # the rest lie above the diagonal
        upper, lower = after(by_column, offset_of[rows[i]]), after(by_column, offset_of[rows[i + 1]])
        for j in range(0, columns - 1, 2):
            sums, left, right = _tile(x, after(scaled, j * width), width), rows[j], rows[j + 1]
            upper[left] -= sums[0]
            upper[right] -= sums[1]
            lower[left] -= sums[2]
            lower[right] -= sums[3]
        if columns % 2:
            y, last = after(scaled, (columns - 1) * width), rows[columns - 1]
            upper[last] -= dot(x, y, width)
            lower[last] -= dot(after(x, width), y, width)
    if height % 2:
        x, row = after(entries, (height - 1) * width), after(by_column, offset_of[rows[height - 1]])
        for j in range(count):
            row[rows[j]] -= dot(x, after(scaled, j * width), width)


@inlined
def _factorise_panel(panel: Panel, signs: Pointer, pivots: Pointer, scaled: Pointer) -> None:
    """L[i, j] = (entry[i, j] − Σₖ L[i, k] D[k] L[j, k]) / D[j], over k < j.

    `pivots` come as the matrix's diagonal. A lost one gets 1 / D = 0, so its unknown rests for this step.
    """
    width, entries = panel.width, panel.entries
    for i in range(width):
        row, own = after(entries, i * width), after(scaled, i * width)
        for j in range(i):
            own[j] = row[j] - dot(row, after(scaled, j * width), j)
            row[j] = own[j] * entries[j * width + j]
        pivot = row[i] - dot(row, own, i)
        row[i] = if_above(pivot * signs[i], LOST_PIVOT * signs[i] * pivots[i], 1.0 / pivot, 0.0)
        pivots[i] = pivot
    tiled = panel.height - (panel.height - width) % 4
    for i in range(width, tiled, 4):
        row = after(entries, i * width)
        for j in range(width):
            sums, inverse = _four_dots(row, width, after(scaled, j * width), j), entries[j * width + j]
            for k in range(4):
                row[k * width + j] = (row[k * width + j] - sums[k]) * inverse
    for i in range(tiled, panel.height):
        row = after(entries, i * width)
        for j in range(width):
            row[j] = (row[j] - dot(row, after(scaled, j * width), j)) * entries[j * width + j]


@compiled
def solve_forward(nodes: Supernodes, factor: Pointer, vector: Pointer, start: int, end: int) -> None:
    """vector ← L⁻¹ vector, by the columns of these supernodes."""
    for node in range(start, end):
        first, width, height, rows, entries = _panel(nodes, factor, node)
        own = after(vector, first)
        if width == 1:
            known = own[0]
            for i in range(1, height):
                vector[rows[i]] -= entries[i] * known
            continue
        for i in range(1, height):
            vector[rows[i]] -= dot(after(entries, i * width), own, min(i, width))


@compiled
def solve_backward(nodes: Supernodes, factor: Pointer, vector: Pointer, start: int, end: int) -> None:
    """vector ← L⁻ᵀ D⁻¹ vector, in the columns of these supernodes. The later ones must be solved."""
    for node in range(end - 1, start - 1, -1):
        first, width, height, rows, entries = _panel(nodes, factor, node)
        for j in range(width - 1, -1, -1):
            column = after(entries, j)
            even, odd = vector[first + j] * column[j * width], broadcast(0.0)
            for i in range(height - 1, j + 1, -2):
                even -= column[i * width] * vector[rows[i]]
                odd -= column[(i - 1) * width] * vector[rows[i - 1]]
            if (height - j) % 2 == 0:
                even -= column[(j + 1) * width] * vector[rows[j + 1]]
            vector[first + j] = even + odd


@compiled
def invert_tail(nodes: Supernodes, factor: Pointer, start: int, inverse: Array, scratch: Scratch) -> None:
    """Z, the inverse matrix's block of the tail, from the supernode `start` on (Takahashi et al., 1973).

    From the last column back, Z[i, j] = −Σₖ Z[i, k] L[k, j], and Z[j, j] has 1 / D[j] more. Here i, k > j.
    """
    size, z, column = len(inverse), vectors(inverse), vectors(scratch.pivots)
    for node in range(len(nodes.column_starts) - 2, start - 1, -1):
        first, width, height, _, entries = _panel(nodes, factor, node)
        for own in range(width - 1, -1, -1):
            count = height - own - 1
            for k in range(count):
                column[k] = 0.0 - entries[(own + 1 + k) * width + own]
            diagonal = after(z, (first + own - nodes.column_starts[start]) * (size + 1))
            row, later, tiled = after(diagonal, 1), after(diagonal, size + 1), count - count % 4
            for i in range(0, tiled, 4):
                row[i], row[i + 1], row[i + 2], row[i + 3] = _four_dots(
                    after(later, i * size), size, column, count
                )
            for i in range(tiled, count):
                row[i] = dot(after(later, i * size), column, count)
            for i in range(count):
                diagonal[(i + 1) * size] = row[i]
            diagonal[0] = entries[own * width + own] + dot(row, column, count)
