"""The kernels of `two_stage.py`. Each makes one pass over some blocks of scenarios.

The rows that the first stage moves are the last unknowns of the Newton system: its tail. A solve can
therefore wait for the first stage's step after it has passed forward through all the others.
"""

from typing import NamedTuple

from hydroplan.base import Array, Indices
from optimize.engine.lp.interior import newton
from optimize.engine.lp.interior.factor import (
    FIRST_NODE,
    Scratch,
    factorise,
    invert_tail,
    solve_backward,
    solve_forward,
)
from optimize.engine.lp.interior.independent import MAX_STEPS, step
from optimize.engine.lp.interior.lanes import (
    LANES,
    after,
    any_lane,
    broadcast,
    compiled,
    copy,
    if_above,
    items,
    kernel,
    vectors,
)
from optimize.engine.lp.interior.newton import Block, BlockMemory, System
from optimize.engine.lp.interior.supernodes import Supernodes


class Blocks(NamedTuple):
    """Some blocks of scenarios. The arrays of the tail are [block, row of the tail, lane]."""

    system: System
    nodes: Supernodes
    tail_start: int
    free_values: Array
    memory: BlockMemory
    tail_sides: Array  # after the forward solve of the other unknowns
    tail_changes: Array  # Δy if the first stage stood still
    by_move: tuple[Indices, Indices, Array]  # R, the tail's right sides for each move, as CSC
    curvatures: Array  # Rᵀ Z R, as [scenario, move, the other moves as whole vectors, lane]


class Links(NamedTuple):
    """How the variables make the moves: a column for each scenario and variable that has any part in them.

    A column is a list of runs of neighbouring moves with one value. A block order is one long run.
    """

    scenario_starts: Indices
    scenarios: Indices  # by column
    run_starts: Indices
    variables: Indices  # by run
    runs: Indices  # [run; its first move, and the one after its last]
    values: Array


@kernel
def start(blocks: Blocks, widths: Array, mu: float, scratch: Scratch) -> None:
    """Each scenario takes steps of its own, while the first stage stands still, until its products are μ."""
    system = blocks.system
    for number in range(len(widths)):
        block = newton.block_in(blocks.memory, number)
        newton.start_cold(system, block, vectors(widths[number]))
        for _ in range(MAX_STEPS):
            newton.assemble(system, block, vectors(blocks.free_values))
            is_open = if_above(newton.mean_product(system, block), 1.5 * mu, 1.0, 0.0)
            if not any_lane(is_open):
                break
            step(system, blocks.nodes, block, scratch, is_open, mu)


@kernel
def predict(blocks: Blocks, primal_step: float, dual_step: float, scratch: Scratch, inverse: Array) -> None:
    """Take the last step, and factorise at the new point. Then find the tail's inverse, and its Δy."""
    system = blocks.system
    for number in range(len(blocks.tail_sides)):
        block = newton.block_in(blocks.memory, number)
        newton.take_step(system, block, broadcast(primal_step), broadcast(dual_step))
        newton.assemble(system, block, vectors(blocks.free_values))
        factorise(blocks.nodes, system.signs, block.factor, scratch)
        _solve_tail(blocks, block, number)
        invert_tail(blocks.nodes, block.factor, blocks.tail_start, inverse, scratch)
        _store_curvature(blocks, number, inverse, scratch)


@compiled
def _store_curvature(blocks: Blocks, number: int, inverse: Array, scratch: Scratch) -> None:
    """Rᵀ Z R, row by row, from the lanes to each scenario's own matrix."""
    (starts, rows, values), row = blocks.by_move, vectors(scratch.pivots)
    moves = len(starts) - 1
    for i in range(moves):
        for j in range(moves):
            total = broadcast(0.0)
            for a in range(starts[i], starts[i + 1]):
                for b in range(starts[j], starts[j + 1]):
                    total += values[a] * values[b] * vectors(inverse)[rows[a] * len(inverse) + rows[b]]
            row[j] = total
        for lane in range(LANES):
            own = items(blocks.curvatures[LANES * number + lane, i])
            for j in range(moves):
                own[j] = items(scratch.pivots)[LANES * j + lane]


@kernel
def correct(blocks: Blocks, mu: float, weight: float) -> None:
    """Find the tail's Δy for the corrector."""
    for number in range(len(blocks.tail_sides)):
        block = newton.block_in(blocks.memory, number)
        newton.correct(blocks.system, block, broadcast(mu), broadcast(weight))
        _solve_tail(blocks, block, number)


@kernel
def complete(blocks: Blocks, is_corrected: bool) -> None:
    """Find the whole direction, once `tail_sides` have the first stage's step too."""
    nodes, size, end = blocks.nodes, blocks.tail_sides.shape[1], len(blocks.nodes.column_starts) - 1
    for number in range(len(blocks.tail_sides)):
        block = newton.block_in(blocks.memory, number)
        copy(vectors(blocks.tail_sides[number]), after(block.change, len(blocks.system.signs) - size), size)
        solve_forward(nodes, block.factor, block.change, blocks.tail_start, end)
        solve_backward(nodes, block.factor, block.change, FIRST_NODE, end)
        newton.complete_direction(blocks.system, block, is_corrected)


@compiled
def _solve_tail(blocks: Blocks, block: Block, number: int) -> None:
    nodes, size, end = blocks.nodes, blocks.tail_sides.shape[1], len(blocks.nodes.column_starts) - 1
    tail = after(block.change, len(blocks.system.signs) - size)
    solve_forward(nodes, block.factor, block.change, FIRST_NODE, blocks.tail_start)
    copy(tail, vectors(blocks.tail_sides[number]), size)
    solve_forward(nodes, block.factor, block.change, blocks.tail_start, end)
    solve_backward(nodes, block.factor, block.change, blocks.tail_start, end)
    copy(tail, vectors(blocks.tail_changes[number]), size)


@kernel
def add_curvature(
    links: Links, columns: Indices, curvatures: Array, probability: Array, scratch: Array, matrix: Array
) -> None:
    """Add the part of these `columns` to the lower triangle of Σ p Mᵀ Z M.

    They are sorted by variable, so that the matrix's row stays in the cache. `scratch` has room for a
    column of Z M, and for its running sums, by which a run takes no longer than one move.
    """
    starts, runs, values = items(links.run_starts), items(links.runs), items(links.values)
    variables, size = items(links.variables), curvatures.shape[2]
    product, sums = items(scratch[0]), items(scratch[1])
    for column in columns:
        scenario, in_vectors = links.scenarios[column], vectors(scratch[0])
        for i in range(size):
            in_vectors[i] = broadcast(0.0)
        for run in range(starts[column], starts[column + 1]):
            weight = probability[scenario] * values[run]
            for move in range(runs[2 * run], runs[2 * run + 1]):
                curvature = vectors(curvatures[scenario, move])
                for i in range(size):
                    in_vectors[i] += weight * curvature[i]
        for move in range(curvatures.shape[1]):
            sums[move + 1] = sums[move] + product[move]
        row = items(matrix[variables[starts[column]]])
        for run in range(starts[links.scenario_starts[scenario]], starts[column + 1]):
            first, end = runs[2 * run], runs[2 * run + 1]
            total = product[first] if end == first + 1 else sums[end] - sums[first]
            row[variables[run]] += values[run] * total
