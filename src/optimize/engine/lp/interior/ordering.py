"""An order of elimination that keeps a factor sparse: greedy minimum fill.

Eliminating an unknown joins all its neighbours, and each new edge is an entry of the factor: its fill. Twins,
which have the same neighbours, share that fill (Rothberg and Eisenstat, 1998). On our matrices this needs a
quarter less arithmetic than the minimum degree, which SciPy offers.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hydroplan.base import Indices
from optimize.engine.lp.interior.lanes import bit_count, compiled, inlined, kernel

Bits = NDArray[np.uint64]  # the graph, as [unknown, word], with a bit for each neighbour
DEGREE_FACTOR, DEGREE_MARGIN = 3, 8  # an unknown with more neighbours than this over the fewest is not tried
UNKNOWN = -1.0


def minimum_fill(pattern: sparse.csr_array, ranks: Indices) -> Indices:
    """An unknown comes after all those of a lower rank."""
    size, edges = len(ranks), pattern.tocoo()
    rows, columns = (ends[edges.row != edges.col] for ends in edges.coords)
    graph = np.zeros((size, -(-size // 64)), np.uint64)
    np.bitwise_or.at(graph, (rows, columns // 64), np.uint64(1) << (columns % 64).astype(np.uint64))
    order, degrees = np.argsort(ranks, kind="stable"), np.bincount(rows, minlength=size)
    ends = np.searchsorted(ranks[order], ranks[order], side="right")
    _eliminate(graph, order, ends, degrees, np.full(size, UNKNOWN), np.zeros((2, size), dtype=int))
    return order


@kernel
def _eliminate(
    graph: Bits, order: Indices, ends: Indices, degrees: Indices, scores: NDArray[np.float64], lists: Indices
) -> None:
    """Each place in `order` gets the best of the unknowns from there to its entry in `ends`."""
    for place in range(len(order)):
        fewest, best = len(order), place
        for other in range(place, ends[place]):
            fewest = min(fewest, degrees[order[other]])
        least = np.inf
        for other in range(place, ends[place]):
            unknown = order[other]
            if degrees[unknown] > DEGREE_FACTOR * fewest + DEGREE_MARGIN:
                continue
            if scores[unknown] == UNKNOWN:
                scores[unknown] = _score(graph, degrees, unknown, lists[0], lists[1])
            if scores[unknown] < least:
                least, best = scores[unknown], other
                if least == 0:
                    break
        order[place], order[best] = order[best], order[place]
        _join_neighbours(graph, degrees, order[place], lists[0], lists[1])
        for k in range(degrees[order[place]]):
            scores[lists[0, k]] = UNKNOWN


@compiled
def _list_neighbours(graph: Bits, unknown: int, neighbours: Indices, words: Indices) -> int:
    """List them, and the words that hold them. Return the number of those words."""
    count = word_count = 0
    for word in range(graph.shape[1]):
        bits = graph[unknown, word]
        if bits:
            words[word_count], word_count = word, word_count + 1
        while bits:
            rest = bits & (bits - np.uint64(1))
            neighbours[count] = 64 * word + bit_count((bits ^ rest) - np.uint64(1))
            bits, count = rest, count + 1
    return word_count


@compiled
def _score(graph: Bits, degrees: Indices, unknown: int, neighbours: Indices, words: Indices) -> float:
    word_count, fill, twins = _list_neighbours(graph, unknown, neighbours, words), 0, 1
    for k in range(degrees[unknown]):
        neighbour, lacking = neighbours[k], -1  # it is no neighbour of itself
        for n in range(word_count):
            lacking += bit_count(graph[unknown, words[n]] & ~graph[neighbour, words[n]])
        fill += lacking
        twins += lacking == 0 and degrees[neighbour] == degrees[unknown]
    return fill / twins**0.5


@compiled
def _join_neighbours(
    graph: Bits, degrees: Indices, unknown: int, neighbours: Indices, words: Indices
) -> None:
    word_count = _list_neighbours(graph, unknown, neighbours, words)
    for k in range(degrees[unknown]):
        neighbour = neighbours[k]
        for n in range(word_count):
            degrees[neighbour] += bit_count(graph[unknown, words[n]] & ~graph[neighbour, words[n]])
            graph[neighbour, words[n]] |= graph[unknown, words[n]]
        _remove(graph, neighbour, neighbour)
        _remove(graph, neighbour, unknown)
        degrees[neighbour] -= 2


@inlined
def _remove(graph: Bits, unknown: int, neighbour: int) -> None:
    graph[unknown, neighbour // 64] &= ~(np.uint64(1) << np.uint64(neighbour % 64))
