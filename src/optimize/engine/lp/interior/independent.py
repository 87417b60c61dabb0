"""Independent programs, solved a block at a time. No lane's numbers ever reach another lane."""

from typing import NamedTuple

import numpy as np

from hydroplan.base import Array, Mask
from optimize.engine.lp.interior import newton
from optimize.engine.lp.interior.factor import FIRST_NODE, Scratch, factorise, solve_backward, solve_forward
from optimize.engine.lp.interior.form import StandardForm, StandardNumbers
from optimize.engine.lp.interior.lanes import (
    LANES,
    Pointer,
    Vector,
    after,
    any_lane,
    broadcast,
    compiled,
    copy,
    from_blocks,
    if_above,
    in_blocks,
    inlined,
    kernel,
    larger,
    magnitude,
    smaller,
    vector_array,
    vectors,
)
from optimize.engine.lp.interior.newton import Block, BlockMemory, System
from optimize.engine.lp.interior.supernodes import Supernodes

# The error is a share of the profit. Where rounding keeps it above the aim, the larger one will do.
AIM, CERTIFIED = 1e-9, 1e-7
VIOLATION_WEIGHT = 10  # by which a row's residual, in the program's unit, counts as an error
MAX_STEPS = 100
EARLY_MU = 0.03  # at which a point is kept as a start. One nearer the optimum is worse than none
SECOND_ORDER = 1.5  # times the predictor's step: the weight of its products in the corrector, up to 1
LEAST_SHARE, MOST_SHARE = 0.85, 0.999  # of the way to the boundary
PRIMAL, DUAL, ERROR, STEPS = range(RESULTS := 4)


class Answers(NamedTuple):
    """The last axis is the program. Only the answers that are `certified` may be used."""

    value: Array
    bound: Array
    x: Array
    unknowns: Array
    certified: Mask
    steps: Array


class Starts(NamedTuple):
    """For each block, early points from which its programs are solved sooner when their numbers change."""

    points: Array  # [block; x, s, z, w and the unknowns, end to end; lane]
    are_known: bool  # or else they are to be found

    @classmethod
    def room(cls, form: StandardForm, blocks: int) -> "Starts":
        return cls(vector_array(blocks, 4 * form.bounded + len(form.system.signs)), False)


def solve_programs(
    form: StandardForm, numbers: StandardNumbers, free_values: Array, starts: Starts
) -> Answers:
    """`free_values` are [entry, program], or [entry, 1] if all share them. `starts` may have no blocks."""
    system, count = form.system, len(numbers.constant)
    sizes = form.bounded, len(system.signs), RESULTS
    found = x, unknowns, results = tuple(vector_array(-(-count // LANES), size) for size in sizes)
    constants = (numbers.constant / numbers.profit_unit)[None]
    given = tuple(map(in_blocks, (numbers.costs, numbers.widths, numbers.sides, constants, free_values)))
    memory, scratch = BlockMemory.of(system, 1), Scratch.of(len(system.signs))
    _solve_blocks(system, form.elimination.supernodes, given, found, starts, memory, scratch)
    primal, dual, error, steps = from_blocks(results, count)
    value, bound = numbers.constant - numbers.profit_unit * np.array([primal, np.minimum(primal, dual)])
    certified = (error <= CERTIFIED) & ~numbers.crossed
    return Answers(value, bound, from_blocks(x, count), from_blocks(unknowns, count), certified, steps)


@kernel
def _solve_blocks(
    system: System,
    nodes: Supernodes,
    given: tuple[Array, ...],
    found: tuple[Array, ...],
    starts: Starts,
    memory: BlockMemory,
    scratch: Scratch,
) -> None:
    (costs, widths, sides, constants, free_values), (xs, unknowns, results) = given, found
    block, columns, count = newton.block_in(memory, 0), costs.shape[1], sides.shape[1]
    for number in range(len(costs)):
        copy(vectors(costs[number]), block.cost, columns)
        copy(vectors(sides[number]), block.side, count)
        start = after(vectors(starts.points), number * starts.points.shape[1])
        if starts.are_known:
            newton.start_warm(system, block, vectors(widths[number]), start)
        else:
            newton.start_cold(system, block, vectors(widths[number]))
        free, result = vectors(free_values[min(number, len(free_values) - 1)]), vectors(results[number])
        # Each of these flags is 1 or 0, lane by lane.
        is_open, lacks_start = broadcast(1.0), broadcast(len(starts.points) > 0 and not starts.are_known)
        result[ERROR] = broadcast(np.inf)
        for _ in range(MAX_STEPS):
            newton.assemble(system, block, free)
            error = _error(block.totals, vectors(constants[number])[0])
            # Each is done at the aim, or where an error that will do has not halved.
            is_falling = if_above(result[ERROR], CERTIFIED, 1.0, if_above(result[ERROR], 2 * error, 1.0, 0.0))
            goes_on = is_open * if_above(error, AIM, is_falling, 0.0)
            is_best = if_above(smaller(result[ERROR], 2 * CERTIFIED), error, is_open, 0.0)
            _copy_lanes(block.x, vectors(xs[number]), columns, is_best)
            _copy_lanes(block.value, vectors(unknowns[number]), count, is_best)
            for field, total in enumerate((block.totals[newton.PRIMAL], block.totals[newton.DUAL], error)):
                result[field] = if_above(is_best, 0.0, total, result[field])
            is_early = goes_on * if_above(newton.mean_product(system, block), EARLY_MU, 1.0, 0.0)
            _copy_lanes(block.x, start, 4 * columns, lacks_start * (1.0 - is_early))
            _copy_lanes(block.value, after(start, 4 * columns), count, lacks_start * (1.0 - is_early))
            is_open, lacks_start = goes_on, lacks_start * is_early
            if not any_lane(is_open):
                break
            result[STEPS] += is_open
            step(system, nodes, block, scratch, is_open, 0.0)


@inlined
def _error(totals: Pointer, constant: Vector) -> Vector:
    """How far the objective may be from the optimum, as a share of the profit or of one unit."""
    primal, dual = totals[newton.PRIMAL], totals[newton.DUAL]
    doubt = totals[newton.PRIMAL_DOUBT] + totals[newton.DUAL_DOUBT]
    error = larger(totals[newton.PRODUCTS], magnitude(primal - dual)) + doubt
    share = error / larger(magnitude(constant - primal), 1.0)
    return larger(VIOLATION_WEIGHT * totals[newton.VIOLATION], share)  # which keeps a NaN in `share`


@compiled
def step(
    system: System, nodes: Supernodes, block: Block, scratch: Scratch, is_open: Vector, least_mu: float
) -> None:
    """One step in the open lanes.

    The predictor shows what share of the products a step can leave, and μ is their mean times its cube.
    """
    totals, end = block.totals, len(nodes.column_starts) - 1
    factorise(nodes, system.signs, block.factor, scratch)
    for is_corrected in (False, True):
        solve_forward(nodes, block.factor, block.change, FIRST_NODE, end)
        solve_backward(nodes, block.factor, block.change, FIRST_NODE, end)
        newton.complete_direction(system, block, is_corrected)
        if not is_corrected:
            primal, dual = smaller(totals[newton.PRIMAL_STEP], 1.0), smaller(totals[newton.DUAL_STEP], 1.0)
            growth = primal * (totals[newton.BY_PRIMAL] + dual * totals[newton.BY_BOTH])
            left = smaller(1.0 + (growth + dual * totals[newton.BY_DUAL]) / totals[newton.PRODUCTS], 1.0)
            mu = larger(left * left * left * newton.mean_product(system, block), least_mu)
            newton.correct(system, block, mu, smaller(SECOND_ORDER * smaller(primal, dual), 1.0))
    primal, dual = _short_of(totals[newton.PRIMAL_STEP]), _short_of(totals[newton.DUAL_STEP])
    newton.take_step(system, block, is_open * primal, is_open * dual)


@inlined
def _short_of(longest: Vector) -> Vector:
    """A step that stays further from the boundary where that is near."""
    return smaller(longest * (LEAST_SHARE + (MOST_SHARE - LEAST_SHARE) * smaller(longest, 1.0)), 1.0)


@compiled
def _copy_lanes(source: Pointer, target: Pointer, count: int, chosen: Vector) -> None:
    if any_lane(chosen):
        for k in range(count):
            target[k] = if_above(chosen, 0.0, source[k], target[k])
