"""Both stages of a linear problem, with all its scenarios, in one interior-point solve.

The first stage is x, with G x + w = h and w ≥ 0, whose duals are λ. Its bounds are rows of G too. It adds M x
to the right sides of a scenario's tail, whose duals are y. Let Z be the tail's block in the inverse of that
scenario's Newton matrix, and Δy₀ the change of y if x stood still. Then Δy = Δy₀ + Z M Δx, and

    (Σ p Mᵀ Z M + Gᵀ K G) Δx = −c − Σ p Mᵀ (y + Δy₀) − Gᵀ (λ + K (t/λ − h + G x)),   K = 1 / (w/λ + δ)

where p is the probability, c the first stage's cost, and t the aim for the products w λ. That is the Schur
complement: one dense system, of the first stage's size. All scenarios take the same primal step and the same
dual step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from hydroplan.base import Array, Indices
from optimize.engine.lp.interior import newton, sweeps
from optimize.engine.lp.interior.factor import Scratch
from optimize.engine.lp.interior.form import StandardForm
from optimize.engine.lp.interior.lanes import LANES, from_blocks, in_blocks, vector_array
from optimize.engine.lp.interior.newton import BlockMemory
from optimize.engine.lp.program import LinearProgram, Sample, TwoStageProgram
from optimize.engine.workers import blas_threads, current_backend, on_threads, pieces_for_threads

MAX_STEPS = 150
STEP_SHARE = 0.99  # of the way to the boundary
SECOND_ORDER = 2.0  # times the predictor's step: the weight of its products in the corrector, up to 1
MOST_KEPT = 0.4  # of the products, by the aim. The predictor's step is the worst scenario's, and so too short
DIAGONAL_FACTORS = (1 + 1e-12, 1 + 1e-9, 1 + 1e-6)  # tried in turn, where rounding leaves no positive pivot
# The scenarios' own steps, which cost a fifth as much, go down to this μ. Any lower needs a very good start.
JOINING_MU = 0.3
LEAST_START = 0.03  # of a slack w
DELTA = 1e-8  # keeps λ bounded where the first stage's rows leave no room between them
LEAST_PRODUCTS = 1e-8  # in a scenario's unit. Below this, rounding decides the steps
ROUNDING = 1e-15  # of the terms of a bound
THREADED_SIZE = 1200  # of the first stage, from which its factorisation gains by more threads
MAX_TAIL = 400  # rows, whose dense inverse each scenario needs in each step
MAX_BYTES = 1e9
MAX_LINKS = 1e7  # in all scenarios. With so many blocks, cuts are faster and need less memory
PIECE_BLOCKS = 8


class Iterate(NamedTuple):
    """A decision, and what the duals prove: that none earns more than `bound`.

    The decision earns about `profit` or more. Both hold within `doubt`, which the residuals leave.
    """

    decision: Array
    profit: float
    bound: float
    doubt: float

    @property
    def error(self) -> float:
        return abs(self.bound - self.profit) + self.doubt


class Direction(NamedTuple):
    """The first stage's, with the longest steps that all scenarios can take too."""

    x: Array
    slacks: Array
    duals: Array
    primal_step: float
    dual_step: float


def linked_rows(program: TwoStageProgram, box: LinearProgram) -> Indices | None:
    """The moves of rows that the box's open variables have a part in. None if they move a bound too."""
    is_open = (box.lower < box.upper)[program.link_variable]
    moves = np.flatnonzero(np.diff(program.link_to_move[:, is_open].indptr))
    return moves if (moves < len(program.moved_rows)).all() else None


@dataclass(frozen=True, eq=False)
class TwoStageForm:
    """A program whose first stage lies in `box`, ready for any sample."""

    program: TwoStageProgram
    box: LinearProgram
    moves: Indices
    form: StandardForm

    @classmethod
    def of(cls, program: TwoStageProgram, box: LinearProgram, scenarios: int) -> TwoStageForm | None:
        """None if the method does not suit the program, or so many scenarios do not fit in memory."""
        moves, size = linked_rows(program, box), int((box.lower < box.upper).sum())
        if moves is None or not 0 < len(moves) <= MAX_TAIL or not np.isfinite(box.upper - box.lower).all():
            return None
        if scenarios * program.link_to_move.nnz > MAX_LINKS:
            return None
        form = StandardForm(program.second, program.varying_columns, program.moved_rows[moves])
        each = sum(part.size for part in BlockMemory.of(form.system, 1)) / LANES + len(moves) ** 2
        fits = 0 < len(form.tail) <= MAX_TAIL and 8 * (scenarios * each + size**2) <= MAX_BYTES
        return cls(program, box, moves, form) if fits else None

    def iterates(self, sample: Sample, start: Array) -> Iterator[Iterate]:
        """The method's points, for as long as it can go on."""
        method = _Method(self, sample, start)
        steps = 0.0, 0.0
        for _ in range(MAX_STEPS):
            iterate = method.advance(*steps)
            if not np.isfinite(iterate.bound + iterate.profit + iterate.doubt):
                return
            yield iterate
            if method.scenarios.mean(newton.PRODUCTS) < LEAST_PRODUCTS:
                return
            if (found := method.next_steps()) is None:
                return
            steps = found


class _Scenarios:
    """The second stages, in blocks. Spare lanes repeat the last scenario, and have no probability."""

    def __init__(self, problem: TwoStageForm, sample: Sample, fixed: Array) -> None:
        program, form, system = problem.program, problem.form, problem.form.system
        count = -(-len(sample) // LANES)
        self.data = sample.data[np.arange(LANES * count).clip(max=len(sample) - 1)]
        self.probability = np.r_[sample.probability, np.zeros(LANES * count - len(sample))]
        self.memory, self.size = BlockMemory.of(system, count), len(form.tail)
        self.tail_sides, self.tail_changes = vector_array(count, self.size), vector_array(count, self.size)
        self.curvatures = vector_array(LANES * count, len(problem.moves), -(-len(problem.moves) // LANES))
        free_values, self.blocks, self.widths = in_blocks(form.free_values[:, None]), [], []
        mean = form.numbers(program.numbers((sample.probability @ sample.data)[None], fixed))
        self.column_unit, self.profit_unit = float(mean.column_unit[0]), float(mean.profit_unit[0])
        self.per_move = sparse.csc_array(form.tail_per_move / self.column_unit)
        by_move = (
            self.per_move.indptr.astype(np.int32),
            self.per_move.indices.astype(np.int32),
            self.per_move.data,
        )
        self.constants, self.direct = np.zeros(LANES * count), np.zeros((LANES * count, len(problem.moves)))
        for first, end in pieces_for_threads(count, PIECE_BLOCKS):
            own, rows = slice(first, end), slice(LANES * first, LANES * end)
            memory = BlockMemory(*(part[own] for part in self.memory))
            tails = self.tail_sides[own], self.tail_changes[own], by_move, self.curvatures[rows]
            elimination = form.elimination
            blocks = sweeps.Blocks(
                system, elimination.supernodes, elimination.tail_start, free_values, memory, *tails
            )
            given = program.numbers(self.data[rows], fixed)
            numbers = form.numbers(given, like=mean)
            memory.columns[:, newton.COST] = in_blocks(numbers.costs)
            memory.unknowns[:, newton.SIDE] = in_blocks(numbers.sides)
            self.widths.append(in_blocks(numbers.widths))
            # What a move earns by itself, through the columns that it sets.
            direct = form.duals(numbers, given.profit, 0 * numbers.sides)[program.moved_rows[problem.moves]]
            self.constants[rows], self.direct[rows] = numbers.constant, direct.T
            self.blocks.append(blocks)
        self.products = len(system.starts) - 1 + system.boxed

    def start(self, mu: float) -> None:
        pieces = zip(self.blocks, self.widths, strict=True)
        on_threads([partial(sweeps.start, blocks, widths, mu, _scratch(blocks)) for blocks, widths in pieces])

    def sweep(self, kernel: Callable[..., None], *arguments: Any) -> None:
        on_threads([partial(kernel, blocks, *arguments) for blocks in self.blocks])

    def tail(self, field: int) -> Array:
        """[block, row of the tail, lane], in place."""
        return self.memory.unknowns[:, field, -self.size :]

    def total(self, field: int) -> Array:
        return self.memory.totals[:, field].ravel()

    def mean(self, field: int) -> float:
        return float(self.probability @ self.total(field))

    def sides(self, moves: Array) -> Array:
        """The tail's right sides for these moves, [scenario × move]."""
        return in_blocks(self.per_move @ moves.reshape(len(self.probability), -1).T)

    def by_move(self, duals: Array) -> Array:
        """From the tail's duals to those of the moves, [scenario × move], times the probabilities."""
        return (self.per_move.T @ from_blocks(duals, len(self.probability)) * self.probability).T.ravel()


class _FirstStage:
    """The box's open variables, each as a share of its range, and its rows as G x + w = h.

    G has the equations first, whose w is 0 and whose λ is free. Then come the other rows, and the bounds.
    """

    def __init__(self, box: LinearProgram) -> None:
        self.box, self.open = box, np.flatnonzero(box.lower < box.upper)
        self.ranges = (box.upper - box.lower)[self.open]
        own, used = box.matrix[:, self.open] @ sparse.diags_array(self.ranges), box.matrix @ box.lower
        sizes = abs(own).max(axis=1).toarray().ravel()
        is_equation = (sizes > 0) & (box.row_lower == box.row_upper)
        is_other = (sizes > 0) & ~is_equation
        kinds = is_equation, is_other & (box.row_upper < np.inf), is_other & (box.row_lower > -np.inf)
        rows = np.concatenate([np.flatnonzero(kind) for kind in kinds])
        signs = np.repeat([1, 1, -1], [kind.sum() for kind in kinds])
        limits, scales = np.where(signs > 0, box.row_upper[rows], box.row_lower[rows]), signs / sizes[rows]
        each, ones = sparse.eye_array(len(self.open)), np.ones(len(self.open))
        self.matrix = sparse.vstack([sparse.diags_array(scales) @ own[rows], each, -each], "csr")
        self.limits = np.r_[scales * (limits - used[rows]), ones, 0 * ones]
        self.equations, self.rows = int(is_equation.sum()), len(rows)

    def decision(self, x: Array, duals: Array) -> Array:
        """A variable that is nearer to a bound than that bound's dual would end on it, and is put there."""
        of_upper, of_lower = duals[self.rows :].reshape(2, -1)
        decision = self.box.lower.copy()
        decision[self.open] += self.ranges * np.select([x < of_lower, 1 - x < of_upper], [0, 1], x)
        return decision.clip(self.box.lower, self.box.upper)

    def least(self, gradient: Array, duals: Array) -> float:
        """A number that gradient · x is nowhere below: its least between the bounds, with the rows priced."""
        duals, limits = duals[: self.rows], self.limits[: self.rows]
        reduced = gradient + self.matrix[: self.rows].T @ duals
        return reduced.clip(max=0).sum() - duals @ limits - ROUNDING * np.abs(duals) @ (1 + np.abs(limits))


class _Method:
    """It minimises the loss, in the scenarios' common unit."""

    def __init__(self, problem: TwoStageForm, sample: Sample, start: Array) -> None:
        program, box = problem.program, problem.box
        self.first = first = _FirstStage(box)
        self.scenarios = scenarios = _Scenarios(problem, sample, box.lower)
        moves = _moves(program, problem.moves, scenarios.data, first.open)
        self.moves = moves = moves @ sparse.diags_array(first.ranges)
        earnings = moves.T @ (scenarios.probability[:, None] * scenarios.direct).ravel()
        self.costs = -(box.profit[first.open] * first.ranges + earnings) / scenarios.profit_unit
        self.constant = scenarios.probability @ scenarios.constants + box.profit @ box.lower + box.offset
        self.links, self.sides = _links(moves, len(problem.moves)), scenarios.tail(newton.SIDE).copy()
        self.weight = 1 / len(sample)  # the first stage's products weigh as those of one scenario
        self.x, self.signed = (start - box.lower)[first.open] / first.ranges, slice(first.equations, None)
        self.slacks = np.maximum(first.limits - first.matrix @ self.x, LEAST_START)[self.signed]
        self.duals = np.r_[np.zeros(first.equations), self.weight * JOINING_MU / self.slacks]
        scenarios.tail(newton.SIDE)[:] = self.sides + scenarios.sides(self.moves @ self.x)
        scenarios.start(JOINING_MU)
        self.direction = Direction(0 * self.x, 0 * self.slacks, 0 * self.duals, 0, 0)
        self.schur = np.zeros((len(self.x), len(self.x)))
        variables, threads = self.links.variables[self.links.run_starts[:-1]], current_backend().threads
        by_variable = np.argsort(variables, kind="stable")
        self.shares = [by_variable[variables[by_variable] % threads == n] for n in range(threads)]

    def advance(self, primal_step: float, dual_step: float) -> Iterate:
        """Take these steps, and measure the new point.

        With y held, the scenarios' dual objectives are linear in x. Their least value is the bound.
        """
        scenarios, first = self.scenarios, self.first
        self.x = self.x + primal_step * self.direction.x
        self.slacks = self.slacks + primal_step * self.direction.slacks
        self.duals = self.duals + dual_step * self.direction.duals
        scenarios.tail(newton.SIDE)[:] = self.sides + scenarios.sides(self.moves @ self.x)
        scenarios.sweep(_predict, primal_step, dual_step)
        self.residual = first.limits - first.matrix @ self.x - self._by_row(self.slacks)
        by_scenarios = self.moves.T @ scenarios.by_move(scenarios.tail(newton.VALUE))
        self.gradient = self.costs + by_scenarios
        dual_doubt = scenarios.mean(newton.DUAL_DOUBT)
        dual = scenarios.mean(newton.DUAL) - by_scenarios @ self.x + first.least(self.gradient, self.duals)
        primal = scenarios.mean(newton.PRIMAL) + self.costs @ self.x
        doubt = scenarios.mean(newton.PRIMAL_DOUBT) + dual_doubt + np.abs(self.residual) @ np.abs(self.duals)
        profit, bound = self.constant - scenarios.profit_unit * np.array([primal, dual - dual_doubt])
        return Iterate(
            first.decision(self.x, self.duals),
            float(profit),
            float(bound),
            float(scenarios.profit_unit * doubt),
        )

    def next_steps(self) -> tuple[float, float] | None:
        """Find the next direction, and return the steps along it. None if rounding allows no more."""
        scenarios, slacks, duals = self.scenarios, self.slacks, self.duals[self.signed]
        stiffness = 1 / (self._by_row(slacks / duals) + DELTA)
        if (cholesky := self._factorised(stiffness)) is None:
            return None
        predictor = self._direction(cholesky, stiffness, np.zeros(len(slacks)), False)
        primal, dual = min(predictor.primal_step, 1), min(predictor.dual_step, 1)
        products = scenarios.mean(newton.PRODUCTS)
        left = products + primal * scenarios.mean(newton.BY_PRIMAL) + dual * scenarios.mean(newton.BY_DUAL)
        left += primal * dual * scenarios.mean(newton.BY_BOTH)
        left += (slacks + primal * predictor.slacks) @ (duals + dual * predictor.duals[self.signed])
        products += float(slacks @ duals)
        mean_product = products / (scenarios.products + self.weight * len(slacks))
        mu = min((left / products) ** 3, MOST_KEPT) * mean_product
        weight = min(SECOND_ORDER * (primal * dual) ** 0.5, 1.0)
        scenarios.sweep(sweeps.correct, mu, weight)
        aims = self.weight * mu - weight * predictor.slacks * predictor.duals[self.signed]
        self.direction = found = self._direction(cholesky, stiffness, aims, True)
        return min(STEP_SHARE * found.primal_step, 1.0), min(STEP_SHARE * found.dual_step, 1.0)

    def _by_row(self, of_inequalities: Array) -> Array:
        return np.r_[np.zeros(self.first.equations), of_inequalities]

    def _factorised(self, stiffness: Array) -> Any:
        scenarios, schur, matrix = self.scenarios, self.schur, self.first.matrix
        barrier = (matrix.T @ sparse.diags_array(stiffness) @ matrix).tocoo()
        threads = current_backend().threads if len(schur) >= THREADED_SIZE else 1
        add = partial(_add_curvature, self.links, scenarios.curvatures, scenarios.probability, schur)
        for factor in DIAGONAL_FACTORS:
            schur[:] = 0
            on_threads([partial(add, columns) for columns in self.shares])
            schur[barrier.row, barrier.col] += barrier.data
            schur[np.diag_indices(len(schur))] *= factor
            with suppress(linalg.LinAlgError), blas_threads(threads):
                return linalg.cho_factor(schur.T, overwrite_a=True, check_finite=False)
        return None

    def _direction(self, cholesky: Any, stiffness: Array, aims: Array, is_corrected: bool) -> Direction:
        scenarios, matrix = self.scenarios, self.first.matrix
        slacks, duals = self.slacks, self.duals[self.signed]
        missed = self._by_row(aims / duals - slacks) - self.residual
        gradient = self.gradient + self.moves.T @ scenarios.by_move(scenarios.tail_changes)
        gradient += matrix.T @ (self.duals + stiffness * missed)
        x = linalg.cho_solve(cholesky, -gradient, check_finite=False)
        d_duals = stiffness * (matrix @ x + missed)
        d_slacks = (aims - slacks * d_duals[self.signed]) / duals - slacks
        scenarios.tail_sides += scenarios.sides(self.moves @ x)
        scenarios.sweep(sweeps.complete, is_corrected)
        primal = min(_longest(slacks, d_slacks), scenarios.total(newton.PRIMAL_STEP).min())
        dual = min(_longest(duals, d_duals[self.signed]), scenarios.total(newton.DUAL_STEP).min())
        return Direction(x, d_slacks, d_duals, float(primal), float(dual))


def _scratch(blocks: sweeps.Blocks) -> Scratch:
    return Scratch.of(max(len(blocks.system.signs), blocks.curvatures.shape[1]))


def _predict(blocks: sweeps.Blocks, primal_step: float, dual_step: float) -> None:
    size = blocks.tail_sides.shape[1]
    sweeps.predict(blocks, primal_step, dual_step, _scratch(blocks), vector_array(size, size))


def _add_curvature(
    links: sweeps.Links, curvatures: Array, probability: Array, schur: Array, columns: Indices
) -> None:
    sweeps.add_curvature(
        links, columns, curvatures, probability, vector_array(2, curvatures.shape[2] + 1), schur
    )


def _longest(values: Array, changes: Array) -> float:
    """The step at which the first of these positive values reaches zero."""
    return 1 / max(float((-changes / values).max()), 1e-9)


def _moves(program: TwoStageProgram, moves: Indices, data: Array, variables: Indices) -> sparse.csr_array:
    """[scenario × move, variable]: how far each of these variables moves each of these rows."""
    links = program.link_to_move[moves].tocoo()
    values = data[:, program.link_number[links.col]] * links.data
    scenario, link = np.nonzero(values)
    places = scenario * len(moves) + links.row[link], program.link_variable[links.col[link]]
    shape = len(data) * len(moves), program.first.layout.size
    return sparse.csr_array((values[scenario, link], places), shape)[:, variables]


def _links(moves: sparse.csr_array, size: int) -> sweeps.Links:
    """From [scenario × move, variable], with `size` moves in each scenario."""
    entries, variables = moves.tocoo(), moves.shape[1]
    keys = entries.row.astype(np.int64) // size * variables + entries.col
    order = np.argsort(keys, kind="stable")
    keys, move, values = keys[order], entries.row[order] % size, entries.data[order]
    goes_on = (np.diff(keys) == 0) & (np.diff(move) == 1) & (np.diff(values) == 0)
    firsts, lasts = (
        np.flatnonzero(~mask[: len(keys)]) for mask in (np.r_[False, goes_on], np.r_[goes_on, False])
    )
    columns, starts = np.unique(keys[firsts], return_index=True)
    scenario_starts = np.searchsorted(columns // variables, np.arange(moves.shape[0] // size))
    runs = np.c_[move[firsts], move[lasts] + 1]
    indices = (
        scenario_starts,
        columns // variables,
        np.r_[starts, len(firsts)],
        keys[firsts] % variables,
        runs,
    )
    return sweeps.Links._make([*(np.ascontiguousarray(part, np.int32) for part in indices), values[firsts]])
