"""A linear program whose profits and right-hand sides move with factors that are seen period by period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple, Self

import numpy as np
from highspy import Highs
from scipy import sparse

from hydroplan_base import Array, Indices, Mask
from optimize.engine import Layout, Program, Stage
from optimize.engine.compile import highs


class Factors(NamedTuple):
    """Random factors in [−1, 1], of mean 0. A scenario's numbers are their means + loadings × factors."""

    loadings: sparse.csr_array  # [number, factor]
    period: Indices
    covariance: Array


@dataclass(frozen=True, eq=False)
class Uncertain:
    """A linear program under factors. `stage` is its mean, with a slack column for each inequality.

    A column is decided in its `period`, knowing that period's factors. A `state` continues the column before.
    """

    stage: Stage
    profit_slopes: sparse.csr_array  # [column, factor]
    right_slopes: sparse.csr_array  # [row, factor]
    factors: Factors
    period: Indices
    row_period: Indices
    state: Mask
    derived: Mask  # columns that follow from the others, and so may not forget

    @classmethod
    def from_program(
        cls, program: Program, numbers: Array, decision: Array, factors: Factors, state: str
    ) -> Self:
        """The second stage, whose variables have the period as their second index, or else come last."""
        if len(program.moved_columns):
            raise ValueError("Decision rules need fixed bounds on the variables.")
        stage = program.in_scenario(numbers, decision)
        shapes, (rows, columns) = stage.layout.shapes, stage.matrix.shape
        family = np.repeat(list(shapes), [prod(shape) for shape in shapes.values()])
        derived = np.isin(family, [name for name, shape in shapes.items() if len(shape) != 2])
        period = stage.layout.pack({name: np.indices(shape)[-1] for name, shape in shapes.items()})
        period[derived] = period[~derived].max()
        row_period = (sparse.csr_array(stage.matrix != 0) * period).max(axis=1).toarray().astype(int)
        loose = np.flatnonzero(stage.row_lower < stage.row_upper)
        right = np.where(stage.row_lower < stage.row_upper, 0, stage.row_lower)
        added = np.zeros(len(loose))
        equations = replace(
            stage,
            profit=np.r_[stage.profit, added],
            lower=np.r_[stage.lower, stage.row_lower[loose]],
            upper=np.r_[stage.upper, stage.row_upper[loose]],
            matrix=sparse.hstack([stage.matrix, -picking(loose, rows).T], format="csr"),
            row_lower=right,
            row_upper=right,
        )
        return cls(
            equations,
            picking(program.priced_columns, columns + len(loose)).T
            @ program.data_to_profit
            @ factors.loadings,
            picking(program.moved_rows, rows).T @ program.data_to_move @ factors.loadings,
            factors,
            np.r_[period, row_period[loose]].astype(int),
            row_period,
            np.r_[family == state, added] > 0,
            np.r_[derived, added + 1] > 0,
        )


def picking(chosen: Indices, count: int) -> sparse.csr_array:
    """The matrix that takes these entries of a vector of `count`."""
    return sparse.csr_array((np.ones(len(chosen)), (np.arange(len(chosen)), chosen)), (len(chosen), count))


class Columns(NamedTuple):
    profit: Array
    lower: Array | float
    upper: Array | float


class Rows(NamedTuple):
    blocks: list[sparse.sparray | None]  # one for each set of columns
    lower: Array | float
    upper: Array | float


def maximised(columns: Sequence[Columns], rows: Sequence[Rows], what: str) -> tuple[float, Highs]:
    """Solve by the interior point method alone: a vertex would take far longer and serve no better."""
    widths = [len(part.profit) for part in columns]
    heights = [next(block for block in part.blocks if block is not None).shape[0] for part in rows]

    def joined(parts: Sequence[Columns] | Sequence[Rows], side: str, sizes: list[int]) -> Array:
        spread = (np.broadcast_to(getattr(part, side), size) for part, size in zip(parts, sizes, strict=True))
        return np.concatenate(list(spread), dtype=float)

    stage = Stage(
        Layout({}),
        joined(columns, "profit", widths),
        0.0,
        joined(columns, "lower", widths),
        joined(columns, "upper", widths),
        np.zeros(sum(widths), dtype=bool),
        sparse.block_array([part.blocks for part in rows], format="csr"),
        joined(rows, "lower", heights),
        joined(rows, "upper", heights),
        {},
    )
    solver = highs.load(stage, solver="ipm", presolve="on", run_crossover="choose")
    return highs.solve(solver, what), solver
