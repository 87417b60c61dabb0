"""What relaxing a limit in every scenario would gain, with the first stage free to follow."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from hydroplan_base import Array, Indices
from optimize.engine.benders.recourse import Recourse
from optimize.engine.compile import highs
from optimize.engine.compile.program import Program, Sample

log = logging.getLogger(__name__)

MOST_JOINT_SCENARIOS = 64


class Duals(NamedTuple):
    """Expected profit per unit rise of a bound. A lower bound's is never positive."""

    first_upper: Array
    lower: Array
    upper: Array
    rows: Array
    earnings: Array  # for some pairs of a row and a column, the expected product of the dual and the value


def expected_duals(recourse: Recourse, pairs: Indices) -> Duals:
    """`pairs` are those of the earnings, [row or column, pair]."""
    program, sample = recourse.program, recourse.sample
    if not program.first.layout.size:
        rows, columns = program.second.matrix.shape
        ends = np.cumsum([columns, columns, rows])
        return Duals(np.zeros(0), *np.split(recourse.duals(np.zeros(0), pairs), ends))
    if len(sample) > MOST_JOINT_SCENARIOS:
        log.warning("The shadow prices rest on %d of the %d scenarios.", MOST_JOINT_SCENARIOS, len(sample))
    return _joint_duals(program, sample.thinned(MOST_JOINT_SCENARIOS), pairs)


def _joint_duals(program: Program, sample: Sample, pairs: Indices) -> Duals:
    """The duals of the extensive form, since a subproblem's own take the first stage as given."""
    by_links, by_data = (
        moves[: len(program.moved_rows)] for moves in (program.link_to_move, program.data_to_move)
    )
    if by_links.nnz < program.link_to_move.nnz:
        raise ValueError("Duals are not available where the first stage moves bounds.")
    first, second, count = program.first, program.second, len(sample)
    (rows, columns), size = second.matrix.shape, first.layout.size
    moved = scipy.sparse.eye_array(rows, format="csc")[:, program.moved_rows]
    variables = scipy.sparse.eye_array(size, format="csr")[program.link_variable]
    links = [-(moved @ (by_links * data[program.link_number]) @ variables) for data in sample.data]
    shift = (moved @ (by_data @ sample.data.T)).T
    upper = np.tile(second.upper, (count, 1))
    upper[:, program.moved_columns] += (program.data_to_move[len(program.moved_rows) :] @ sample.data.T).T
    profit = np.tile(second.profit, (count, 1))
    profit[:, program.priced_columns] = program.profits(sample.data)
    whole = replace(
        first,
        profit=np.r_[first.profit, (sample.probability[:, None] * profit).ravel()],
        lower=np.r_[first.lower, np.tile(second.lower, count)],
        upper=np.r_[first.upper, upper.ravel()],
        matrix=scipy.sparse.block_array(
            [
                [first.matrix, None],
                [scipy.sparse.vstack(links), scipy.sparse.block_diag([second.matrix] * count)],
            ],
            format="csr",
        ),
        row_lower=np.r_[first.row_lower, (second.row_lower + shift).ravel()],
        row_upper=np.r_[first.row_upper, (second.row_upper + shift).ravel()],
    )
    solver = highs.load(whole, presolve="choose")
    highs.solve(solver, "the problem for shadow prices")
    solution = solver.getSolution()
    reduced = np.array(solution.col_dual)
    later = reduced[size:].reshape(count, columns)
    row_duals = np.array(solution.row_dual)[len(first.row_lower) :].reshape(count, rows)
    values = np.array(solution.col_value)[size:].reshape(count, columns)
    earnings = (row_duals[:, pairs[0]] * values[:, pairs[1]]).sum(0)
    return Duals(
        reduced[:size].clip(min=0),
        later.clip(max=0).sum(0),
        later.clip(min=0).sum(0),
        row_duals.sum(0),
        earnings,
    )
