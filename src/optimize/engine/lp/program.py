"""Linear and two-stage programs: as Pyomo states them, and as the sparse arrays that solvers see."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from hydroplan.base import Array, Indices, Mask
from optimize.engine.workers import Cached

if TYPE_CHECKING:
    from pyomo.environ import Block

LARGE_COLUMNS = 15_000
# One scenario's numbers by name. While compiling, the arrays hold Pyomo symbols instead.
Data: TypeAlias = Mapping[str, NDArray[Any]]


def evenly(probability: Array, count: int, rank: Array | None = None) -> Indices:
    """Scenarios at even steps of probability: by `rank`, or shuffled so that no pattern can hide a case."""
    order = np.random.default_rng(0).permutation(len(probability)) if rank is None else np.argsort(rank)
    return order[np.searchsorted(probability[order].cumsum(), (np.arange(count) + 0.5) / count)]


def picking(chosen: Indices, count: int) -> scipy.sparse.csr_array:
    """The matrix that takes these entries of a vector of `count`."""
    entries = np.ones(len(chosen)), (np.arange(len(chosen)), chosen)
    return scipy.sparse.csr_array(entries, (len(chosen), count))


def column_sums(terms: Array) -> Array:
    """Each is added up in order. NumPy's own sums round differently as the number of columns changes."""
    return (scipy.sparse.csr_array(np.ones((1, len(terms)))) @ terms)[0]


@dataclass(frozen=True)
class Layout:
    """How named arrays lie, one after another, in a flat vector."""

    shapes: dict[str, tuple[int, ...]]

    @classmethod
    def for_data(cls, data: Mapping[str, Array]) -> Self:
        """The layout of one scenario's numbers, from arrays that lead with the scenario."""
        return cls({name: values.shape[1:] for name, values in data.items()})

    @property
    def size(self) -> int:
        return sum(prod(shape) for shape in self.shapes.values())

    def pack(self, arrays: Mapping[str, Array], leading: tuple[int, ...] = ()) -> Array:
        parts = [arrays[name].reshape(*leading, prod(shape)) for name, shape in self.shapes.items()]
        return np.concatenate([np.zeros((*leading, 0)), *parts], axis=-1)

    def unpack(self, vector: NDArray[Any]) -> dict[str, NDArray[Any]]:
        arrays, start = {}, 0
        for name, shape in self.shapes.items():
            arrays[name] = vector[start : start + prod(shape)].reshape(shape)
            start += prod(shape)
        return arrays

    @property
    def places(self) -> dict[str, Indices]:
        """Where each entry of each array lies."""
        return self.unpack(np.arange(self.size))

    def picking(self, name: str) -> scipy.sparse.csr_array:
        """The matrix that takes this array, flattened, out of a vector."""
        return picking(self.places[name].ravel(), self.size)


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Maximise profit · x + offset, with row_lower ≤ matrix x ≤ row_upper and lower ≤ x ≤ upper."""

    layout: Layout
    profit: Array
    offset: float
    lower: Array
    upper: Array
    integer: Mask
    matrix: scipy.sparse.csr_array
    row_lower: Array
    row_upper: Array
    rows: dict[str, Indices]  # of each family of constraints

    def with_rows(
        self, matrix: Array | scipy.sparse.sparray, upper: Array, lower: Array | None = None
    ) -> Self:
        """The stage with the further constraints lower ≤ matrix x ≤ upper."""
        return replace(
            self,
            matrix=scipy.sparse.vstack([self.matrix, scipy.sparse.csr_array(matrix)], format="csr"),
            row_lower=np.r_[self.row_lower, np.full(len(upper), -np.inf) if lower is None else lower],
            row_upper=np.r_[self.row_upper, upper],
        )

    def relaxed(self) -> Self:
        return replace(self, integer=self.integer & False)

    def holding(self, held: Mask, point: Array) -> Self:
        """The stage with the `held` variables fixed at this point."""
        return replace(self, lower=np.where(held, point, self.lower), upper=np.where(held, point, self.upper))

    def without_rows(self, *names: str) -> Self:
        """The stage in which these families of constraints, if it has them, limit nothing."""
        lower, upper = self.row_lower.copy(), self.row_upper.copy()
        for name in self.rows.keys() & names:
            lower[self.rows[name]], upper[self.rows[name]] = -np.inf, np.inf
        return replace(self, row_lower=lower, row_upper=upper)

    def with_bounds(self, **bounds: tuple[Array, Array]) -> Self:
        """The stage with these lower and upper bounds, by the variable's name."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for name, (least, most) in bounds.items():
            self.layout.unpack(lower)[name][...], self.layout.unpack(upper)[name][...] = least, most
        return replace(self, lower=lower, upper=upper)

    def with_columns(self, name: str, profit: Array, upper: Array) -> Self:
        """The stage with further continuous columns from 0 up, which are in no row yet."""
        empty = scipy.sparse.csr_array((self.matrix.shape[0], len(profit)))
        return replace(
            self,
            layout=Layout(self.layout.shapes | {name: profit.shape}),
            profit=np.r_[self.profit, profit],
            lower=np.r_[self.lower, np.zeros(len(profit))],
            upper=np.r_[self.upper, upper],
            integer=np.r_[self.integer, np.zeros(len(profit), dtype=bool)],
            matrix=scipy.sparse.hstack([self.matrix, empty], format="csr"),
        )


@dataclass(frozen=True, eq=False)
class Preferences:
    """What a reported solution should be like, beyond optimal.

    Where it uses an `avoided` column, it is the optimum with the least `costs`. The columns of each group in
    `ordered` fill one after another, from zero to their upper bounds, unless a column that `excused` marks
    for the group is in use.
    """

    avoided: Indices
    costs: Array
    ordered: Indices  # [group, rank], padded with -1
    excused: scipy.sparse.csr_array | None = None  # [group, column]


@dataclass(frozen=True)
class Tuning:
    """How a kind of problem is best decomposed."""

    cut_groups: int = 100
    first_radius: float = 0.1  # as a share of each variable's range
    step_share: float = 1.0  # of the way from the best point to the master's proposal
    earlier_bases: int = 0  # that each scenario keeps, where decisions jump about
    light_columns: int = 0  # of the second stage, which do not count towards its being large
    scaled: bool = True  # whether HiGHS scales the subproblems


@dataclass(frozen=True, eq=False)
class Sample:
    """Scenarios as numbers.

    `data` is [scenario, number]. The first number is always 1, so that constants need no special case.
    """

    data: Array
    probability: Array

    @classmethod
    def from_data(cls, layout: Layout, data: Mapping[str, Array], probability: Array) -> Self:
        """The sample of arrays that lead with the scenario."""
        count = len(probability)
        return cls(np.hstack([np.ones((count, 1)), layout.pack(data, (count,))]), probability)

    def __len__(self) -> int:
        return len(self.data)

    def thinned(self, count: int) -> Self:
        """A sample of at most `count` of these scenarios."""
        if len(self) <= count:
            return self
        return type(self)(self.data[evenly(self.probability, count)], np.full(count, 1 / count))


class StageNumbers(NamedTuple):
    """A second stage's numbers, with the scenario as their last axis. `shift` moves both limits of a row."""

    profit: Array
    offset: Array
    lower: Array
    upper: Array
    shift: Array


@dataclass(frozen=True, eq=False)
class TwoStageProgram(Cached):
    """Two stages, and the linear maps by which a scenario and a decision change the second.

    They move both limits of `moved_rows`, and the upper bounds of `moved_columns`. A first-stage
    variable acts through links: the product of that variable and one of the scenario's numbers. The numbers
    alone set the lower bounds of `raised_columns`.
    """

    first: LinearProgram
    second: LinearProgram
    data_layout: Layout
    priced_columns: Indices
    data_to_profit: scipy.sparse.csr_array  # [priced column, number]
    data_to_offset: Array
    moved_rows: Indices
    moved_columns: Indices
    data_to_move: scipy.sparse.csr_array  # [moved row, then moved column; number]
    link_number: Indices
    link_variable: Indices
    link_to_move: scipy.sparse.csr_array  # [moved row, then moved column; link]
    preferences: Preferences | None = None  # for the second stage
    tuning: Tuning = field(default_factory=Tuning)
    raised_columns: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    data_to_lower: scipy.sparse.csr_array | None = None  # [raised column, number]

    @classmethod
    def around(cls, second: LinearProgram, data_layout: Layout, variables: int = 0) -> Self:
        """The linear relaxation of a program, which no number and no first-stage variable changes yet."""
        none, numbers, free = np.zeros(0, dtype=int), 1 + data_layout.size, np.full(variables, np.inf)
        first = LinearProgram(
            Layout({"decision": (variables,)}),
            profit=np.zeros(variables),
            offset=0.0,
            lower=-free,
            upper=free,
            integer=np.zeros(variables, dtype=bool),
            matrix=picking(none, variables),
            row_lower=np.zeros(0),
            row_upper=np.zeros(0),
            rows={},
        )
        return cls(
            first,
            second.relaxed(),
            data_layout,
            priced_columns=none,
            data_to_profit=picking(none, numbers),
            data_to_offset=np.zeros(numbers),
            moved_rows=none,
            moved_columns=none,
            data_to_move=picking(none, numbers),
            link_number=none,
            link_variable=none,
            link_to_move=picking(none, 0),
        )

    @cached_property
    def linked(self) -> Indices:
        """The moves that the first stage has a part in."""
        return np.flatnonzero(np.diff(self.link_to_move.indptr))

    @property
    def varying_columns(self) -> Indices:
        """Those whose bounds a scenario or a decision changes."""
        return np.union1d(self.moved_columns, self.raised_columns)

    @property
    def large(self) -> bool:
        """Whether a subproblem costs far more than the master, so that it pays to spare every solve."""
        return self.second.layout.size - self.tuning.light_columns > LARGE_COLUMNS

    def sample(self, data: Mapping[str, Array], probability: Array) -> Sample:
        return Sample.from_data(self.data_layout, data, probability)

    def without_data(self) -> LinearProgram:
        """The second stage of a problem that has its numbers compiled in, after a decision of zeros."""
        return self.in_scenario(np.ones(1), np.zeros(self.first.layout.size))

    def in_scenario(self, numbers: Array, decision: Array) -> LinearProgram:
        """The second stage with one scenario's numbers, after this decision."""
        second = self.second
        profit, offset, lower, upper, shift = (part[..., 0] for part in self.numbers(numbers[None], decision))
        return replace(
            second,
            profit=profit,
            lower=lower,
            offset=float(offset),
            upper=np.maximum(upper, lower),  # the master keeps its rows only within a tolerance
            row_lower=second.row_lower + shift,
            row_upper=second.row_upper + shift,
        )

    def numbers(self, data: Array, decisions: Array) -> StageNumbers:
        """What these scenarios make of the second stage, after one decision or after one for each."""
        second, moves = self.second, self.moves(data, decisions).T
        profit, lower, upper = (
            np.repeat(part[:, None], len(data), axis=1)
            for part in (second.profit, second.lower, second.upper)
        )
        shift = np.zeros((len(second.row_lower), len(data)))
        profit[self.priced_columns] = self.profits(data).T
        shift[self.moved_rows] = moves[: len(self.moved_rows)]
        upper[self.moved_columns] += moves[len(self.moved_rows) :]
        if self.data_to_lower is not None:
            lower[self.raised_columns] = self.data_to_lower @ data.T
        return StageNumbers(
            profit, second.offset + column_sums((data * self.data_to_offset).T), lower, upper, shift
        )

    def profits(self, data: Array) -> Array:
        """The profits of the priced columns, [scenario, priced column]."""
        return self.second.profit[self.priced_columns] + (self.data_to_profit @ data.T).T

    def moves(self, data: Array, decision: Array) -> Array:
        """How far the limits move, [scenario, moved row or column]. Each may have its own decision."""
        return (self.data_to_move @ data.T).T + self.linked_moves(data, decision, self.link_to_move)

    def linked_moves(self, data: Array, decision: Array, link_to_move: scipy.sparse.csr_array) -> Array:
        """The decision's part in the moves, for these rows of `link_to_move`."""
        used = np.flatnonzero(np.abs(np.atleast_2d(decision)).sum(axis=0)[self.link_variable])
        links = data[:, self.link_number[used]] * decision[..., self.link_variable[used]]
        return (link_to_move[:, used] @ links.T).T


def closing_columns(stage: LinearProgram) -> Indices:
    return stage.layout.places["closing"]


def future_units(planes: Array) -> tuple[float, float]:
    """The unit and the origin of the planes' value. In EUR it would be too large for absolute tolerances."""
    return np.abs(planes[:, 1:]).max() or 1.0, planes[:, 0].min()


def with_future(
    stage: LinearProgram, planes: Array, discount: float = 1.0, of: tuple[str, ...] = ("closing",)
) -> LinearProgram:
    """The stage, whose profit also has discount × the least of these planes, at the variables `of`.

    The last column is that value, in `future_units`.
    """
    unit, shift = future_units(planes)
    size, matrix = stage.layout.size, stage.matrix
    valued = np.concatenate([stage.layout.places[name] for name in of])
    entries = np.c_[-planes[:, 1:] / unit, np.ones(len(planes))]
    rows = (
        np.r_[matrix.data, entries.ravel()],
        np.r_[matrix.indices, np.tile(np.r_[valued, size], len(planes))],
        np.r_[matrix.indptr, matrix.nnz + entries.shape[1] * np.arange(1, len(planes) + 1)],
    )
    return replace(
        stage,
        layout=Layout(stage.layout.shapes | {"future": ()}),
        profit=np.r_[stage.profit, discount * unit],
        offset=stage.offset + discount * shift,
        lower=np.r_[stage.lower, -np.inf],
        upper=np.r_[stage.upper, np.inf],
        integer=np.r_[stage.integer, False],
        matrix=scipy.sparse.csr_array(rows, shape=(len(stage.row_lower) + len(planes), size + 1)),
        row_lower=np.r_[stage.row_lower, np.full(len(planes), -np.inf)],
        row_upper=np.r_[stage.row_upper, (planes[:, 0] - shift) / unit],
    )


class Problem(Protocol):
    """A two-stage problem. Each stage adds variables, constraints and `profit` to its own block."""

    def add_first_stage(self, first: Block) -> None:
        """Add the first stage. Every variable needs both bounds, which scale the trust region."""

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """Add the second stage, feasible for every first stage and scenario, with no branch on `data`.

        Data may multiply second-stage variables in the profit, and first-stage variables in constraints.
        """
