"""One step of Mehrotra's predictor-corrector method, for a block of programs in standard form.

    minimise  c·x + g·f   with   A x + F f = b,   0 ≤ x ≤ u,   f free

The first columns of A are boxed: they have an upper bound u, and s = u − x. The duals are y for the rows,
and z and w for the lower and the upper bounds. A step aims at x z = s w = μ. With θ = 1 / (z/x + w/s + ρ)
and h = c − Aᵀy − μ/x + μ/s, it has Δx = θ (AᵀΔy − h), and the rest solves the Newton system

    [ A θ Aᵀ + δ    F ] [Δy]   [ b − A x − F f + A θ h ]
    [ Fᵀ          −ρ′ ] [Δf] = [ g − Fᵀy               ]

Its unknowns, y and f, lie in one vector, in the order of their elimination. The small ρ, ρ′ and δ make the
system quasi-definite, so that it can be factorised in that order. They change the step, and not the optimum.
"""

from typing import NamedTuple, Self

from hydroplan.base import Array, Indices
from optimize.engine.lp.interior.lanes import (
    Pointer,
    Vector,
    after,
    broadcast,
    compiled,
    copy,
    if_above,
    inlined,
    items,
    larger,
    magnitude,
    smaller,
    vector_array,
    vectors,
)

# A block's arrays have a row for each of these: by column of A, by unknown, and for each program as a whole.
X, S, Z, W, COST, H, THETA, DX, DZ, DW = range(COLUMN_FIELDS := 10)
VALUE, SIDE, RESIDUAL, CHANGE = range(UNKNOWN_FIELDS := 4)
(
    PRIMAL,  # objective
    DUAL,  # objective, which no solution is below if y is feasible
    PRODUCTS,  # Σ x z + Σ s w
    PRIMAL_DOUBT,  # what the rows' residuals may be worth
    DUAL_DOUBT,  # the same of the duals' infeasibility
    VIOLATION,  # the largest residual of a row
    PRIMAL_STEP,
    DUAL_STEP,
    BY_PRIMAL,  # After steps p and d, the products have grown by p BY_PRIMAL + d BY_DUAL + p d BY_BOTH.
    BY_DUAL,
    BY_BOTH,
) = range(TOTALS := 11)

# In a program's own units. Much more holds back a vast reservoir, and much less lets rounding spoil a step.
RHO, FREE_RHO, DELTA = 1e-9, 1e-10, 1e-10
START_X, START_MU, VAST_WIDTH = 3.0, 50.0, 1000.0
DIAGONAL_FACTOR = 1 + 1e-14  # covers the rounding of a large diagonal entry, where δ would be lost


class System(NamedTuple):
    """What all programs share. A row or a free column is named by its unknown's place."""

    boxed: int
    starts: Indices  # by column of A, in the next two
    rows: Indices
    values: Array
    pair_starts: Indices  # by column of A, in the next two: each pair of its entries adds to A θ Aᵀ
    pair_entries: Indices  # in the factor
    pair_products: Array
    free_entries: Indices  # [entry of F; its row, its column, its entry in the factor]
    diagonal_entries: Indices
    signs: Array  # 1 for a row, and −1 for a free column
    factor_size: int


class Block(NamedTuple):
    """Pointers to the vectors of a block of programs. `side` is b and g, and `change` is Δy and Δf."""

    x: Pointer
    s: Pointer
    z: Pointer
    w: Pointer
    cost: Pointer
    h: Pointer
    theta: Pointer
    dx: Pointer
    dz: Pointer
    dw: Pointer
    value: Pointer
    side: Pointer
    residual: Pointer
    change: Pointer
    totals: Pointer
    factor: Pointer


class BlockMemory(NamedTuple):
    """Arrays that lead with the block, and end with the lane."""

    columns: Array
    unknowns: Array
    totals: Array
    factors: Array

    @classmethod
    def of(cls, system: System, blocks: int) -> Self:
        fields = (COLUMN_FIELDS, len(system.starts) - 1), (UNKNOWN_FIELDS, len(system.signs))
        return cls(*(vector_array(blocks, *shape) for shape in (*fields, (TOTALS,), (system.factor_size,))))


@compiled
def block_in(memory: BlockMemory, number: int) -> Block:
    c, u = vectors(memory.columns[number]), vectors(memory.unknowns[number])
    n, m = memory.columns.shape[2], memory.unknowns.shape[2]
    point = after(c, X * n), after(c, S * n), after(c, Z * n), after(c, W * n)
    terms = after(c, COST * n), after(c, H * n), after(c, THETA * n)
    direction = after(c, DX * n), after(c, DZ * n), after(c, DW * n)
    by_unknown = after(u, VALUE * m), after(u, SIDE * m), after(u, RESIDUAL * m), after(u, CHANGE * m)
    return Block(
        *point,
        *terms,
        *direction,
        *by_unknown,
        vectors(memory.totals[number]),
        vectors(memory.factors[number]),
    )


@compiled
def start_cold(system: System, block: Block, widths: Pointer) -> None:
    """Every boxed column midway, every other at `START_X`, and all their products `START_MU`.

    Midway in a vast reservoir is far from any solution. Both then grow, or the duals would run away.
    """
    distance = broadcast(1.0)
    for j in range(system.boxed):
        distance = larger(distance, widths[j] / VAST_WIDTH)
    for j in range(system.boxed):
        block.x[j] = block.s[j] = 0.5 * widths[j]
        block.z[j] = block.w[j] = distance * START_MU / block.x[j]
    for j in range(system.boxed, len(system.starts) - 1):
        block.x[j], block.z[j] = distance * START_X, broadcast(START_MU / START_X)
    for i in range(len(system.signs)):
        block.value[i] = broadcast(0.0)


@compiled
def start_warm(system: System, block: Block, widths: Pointer, start: Pointer) -> None:
    """An earlier x, s, z, w and value, end to end, stretched to the present widths."""
    count = len(system.starts) - 1
    copy(start, block.x, 4 * count)
    copy(after(start, 4 * count), block.value, len(system.signs))
    for j in range(system.boxed):
        stretch = widths[j] / (block.x[j] + block.s[j])
        block.x[j], block.s[j] = block.x[j] * stretch, block.s[j] * stretch
        block.z[j], block.w[j] = block.z[j] / stretch, block.w[j] / stretch


@inlined
def mean_product(system: System, block: Block) -> Vector:
    return block.totals[PRODUCTS] / (system.boxed + len(system.starts) - 1)


@compiled
def assemble(system: System, block: Block, free_values: Pointer) -> None:
    """Measure the point, and set up the Newton system with the predictor's right side, at μ = 0.

    The dual objective is b·y + Σ u min(c − Aᵀy, 0), so a boxed column cannot make y infeasible. Any other
    column's infeasibility is doubt, at a value one unit above its own.
    """
    starts, rows, values = items(system.starts), items(system.rows), items(system.values)
    pairs, entries, products = (
        items(system.pair_starts),
        items(system.pair_entries),
        items(system.pair_products),
    )
    signs, diagonal = items(system.signs), items(system.diagonal_entries)
    value, residual, change, factor = block.value, block.residual, block.change, block.factor
    primal = dual = complementarity = primal_doubt = dual_doubt = violation = zero = broadcast(0.0)
    for k in range(system.factor_size):
        factor[k] = zero
    for i in range(len(system.signs)):
        residual[i], change[i] = block.side[i], zero
    for k in range(len(system.free_entries)):
        entry = after(items(system.free_entries), 3 * k)
        residual[entry[0]] -= free_values[k] * value[entry[1]]
        residual[entry[1]] -= free_values[k] * value[entry[0]]
        factor[entry[2]] = free_values[k]
    for j in range(len(system.starts) - 1):
        x, z, reduced = block.x[j], block.z[j], block.cost[j]
        primal += reduced * x
        for k in range(starts[j], starts[j + 1]):
            reduced -= values[k] * value[rows[k]]
        complementarity += x * z
        if j < system.boxed:
            s, w = block.s[j], block.w[j]
            theta = x * s / (z * s + w * x + RHO * x * s)
            complementarity += s * w
            dual += (x + s) * smaller(reduced, 0.0)
        else:
            theta = x / (z + RHO * x)
            dual_doubt -= (x + 1.0) * smaller(reduced, 0.0)
        block.theta[j], block.h[j] = theta, reduced
        for k in range(starts[j], starts[j + 1]):
            row, coefficient = rows[k], broadcast(values[k])
            residual[row] -= coefficient * x
            change[row] += coefficient * (theta * reduced)
        for k in range(pairs[j], pairs[j + 1]):
            factor[entries[k]] += products[k] * theta
    for i in range(len(system.signs)):
        change[i] += residual[i]
        size = magnitude(residual[i])
        if signs[i] > 0:
            factor[diagonal[i]] = DIAGONAL_FACTOR * factor[diagonal[i]] + DELTA
            dual += block.side[i] * value[i]
            primal_doubt += size * magnitude(value[i])
            violation = larger(violation, size)
        else:
            factor[diagonal[i]] = broadcast(-FREE_RHO)
            primal += block.side[i] * value[i]
            dual_doubt += size * (magnitude(value[i]) + 1.0)
    totals = block.totals
    totals[PRIMAL], totals[DUAL], totals[PRODUCTS] = primal, dual, complementarity
    totals[PRIMAL_DOUBT], totals[DUAL_DOUBT], totals[VIOLATION] = primal_doubt, dual_doubt, violation


@compiled
def complete_direction(system: System, block: Block, is_corrected: bool) -> None:
    """From Δy, find Δx, Δz and Δw, and the longest steps that keep all of them positive.

    Δz = t − z (1 + Δx/x) and Δw = t − w (1 − Δx/s), where t is what `correct` left in their places, or 0.
    """
    starts, rows, values = items(system.starts), items(system.rows), items(system.values)
    by_primal = by_dual = by_both = zero = broadcast(0.0)
    primal_fall = dual_fall = broadcast(1e-9)  # the largest, as a share of the value
    for j in range(len(system.starts) - 1):
        dx = zero - block.h[j]
        for k in range(starts[j], starts[j + 1]):
            dx += values[k] * block.change[rows[k]]
        dx *= block.theta[j]
        x, z = block.x[j], block.z[j]
        fall = zero - dx / x
        dz = z * (fall - 1.0)
        primal_fall = larger(primal_fall, fall)
        if is_corrected:
            dz += block.dz[j]
            dual_fall = larger(dual_fall, zero - dz / z)
        else:
            dual_fall = larger(dual_fall, 1.0 - fall)
            by_primal, by_dual, by_both = by_primal + dx * z, by_dual + x * dz, by_both + dx * dz
        block.dx[j], block.dz[j] = dx, dz
        if j < system.boxed:
            s, w = block.s[j], block.w[j]
            fall = dx / s
            dw = w * (fall - 1.0)
            primal_fall = larger(primal_fall, fall)
            if is_corrected:
                dw += block.dw[j]
                dual_fall = larger(dual_fall, zero - dw / w)
            else:
                dual_fall = larger(dual_fall, 1.0 - fall)
                by_primal, by_dual, by_both = by_primal - dx * w, by_dual + s * dw, by_both - dx * dw
            block.dw[j] = dw
    totals = block.totals
    totals[PRIMAL_STEP], totals[DUAL_STEP] = 1.0 / primal_fall, 1.0 / dual_fall
    totals[BY_PRIMAL], totals[BY_DUAL], totals[BY_BOTH] = by_primal, by_dual, by_both


@compiled
def correct(system: System, block: Block, mu: Vector, weight: Vector) -> None:
    """Set up the corrector's right side, which aims at x z = μ − weight × Δx Δz, by the predictor's Δ."""
    starts, rows, values = items(system.starts), items(system.rows), items(system.values)
    for i in range(len(system.signs)):
        block.change[i] = block.residual[i]
    for j in range(len(system.starts) - 1):
        dx = weight * block.dx[j]
        block.dz[j] = (mu - dx * block.dz[j]) / block.x[j]
        h = block.h[j] - block.dz[j]
        if j < system.boxed:
            block.dw[j] = (mu + dx * block.dw[j]) / block.s[j]
            h += block.dw[j]
        block.h[j] = h
        h *= block.theta[j]
        for k in range(starts[j], starts[j + 1]):
            block.change[rows[k]] += values[k] * h


@compiled
def take_step(system: System, block: Block, primal: Vector, dual: Vector) -> None:
    for j in range(len(system.starts) - 1):
        block.x[j] += primal * block.dx[j]
        block.z[j] += dual * block.dz[j]
    for j in range(system.boxed):
        block.s[j] -= primal * block.dx[j]
        block.w[j] += dual * block.dw[j]
    for i in range(len(system.signs)):
        block.value[i] += if_above(items(system.signs)[i], 0.0, dual, primal) * block.change[i]
