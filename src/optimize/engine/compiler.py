"""Compile a Pyomo problem to arrays, once, with symbols standing in for the scenario's numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Block, ConcreteModel, Constraint, Var
from pyomo.repn import generate_standard_repn
from scipy import sparse

from hydroplan.base import Indices, abandon_if_overdue
from optimize.engine.lp.program import Layout, LinearProgram, Problem, TwoStageProgram

ONE = 0  # the position of the constant 1 among a scenario's numbers


def compile_problem(problem: Problem, data_layout: Layout, foresight: bool = False) -> TwoStageProgram:
    """The problem as arrays.

    With `foresight` the first stage joins the second, so that each scenario decides everything.
    """
    model = ConcreteModel()
    model.data_symbols = Var(range(data_layout.size))
    symbols = np.fromiter(model.data_symbols.values(), dtype=object, count=data_layout.size)
    model.first, model.second = Block(), Block()
    problem.add_first_stage(model.first)
    problem.add_second_stage(model.second, model.first, data_layout.unpack(symbols))
    numbers = {id(symbol): position for position, symbol in enumerate(symbols, start=ONE + 1)}
    early, late = ([], [model.first, model.second]) if foresight else ([model.first], [model.second])
    first = _StageReader(early, {}, {})
    second = _StageReader(late, numbers, first.columns)
    return second.program(first.stage(), data_layout)


class _Term(NamedTuple):
    """coefficient × a scenario's number × a variable of this stage, of the earlier one, or none."""

    coefficient: float
    number: int
    own: int | None
    earlier: int | None


@dataclass
class _Entries:
    """A sparse matrix in the making."""

    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    def add(self, row: int, column: int, value: float) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)

    def matrix(self, rows: int, columns: int) -> sparse.csr_array:
        return sparse.csr_array((self.values, (self.rows, self.columns)), shape=(rows, columns), dtype=float)


class _StageReader:
    def __init__(self, blocks: Sequence[Block], numbers: dict[int, int], earlier: dict[int, int]) -> None:
        self.numbers, self.earlier = numbers, earlier
        components = list(_named(blocks, Var))
        self.layout = Layout({name: _shape(component) for name, component in components})
        variables = [variable for _, component in components for variable in component.values()]
        if self.layout.size != len(variables):
            raise ValueError("Variables need distinct names, and an entry for every index.")
        self.columns = {id(variable): column for column, variable in enumerate(variables)}
        bounds = np.array([_bounds(variable) for variable in variables]).reshape(-1, 2)
        self.lower, self.upper = bounds[:, 0].copy(), bounds[:, 1].copy()
        self.integer = np.array([variable.is_integer() for variable in variables], dtype=bool)
        self.entries = _Entries()
        self.row_limits: list[tuple[float, float]] = []
        self.row_moves: dict[int, list[_Term]] = {}
        self.column_moves: dict[int, list[_Term]] = {}
        self.rows: dict[str, Indices] = {}
        for name, family in _named(blocks, Constraint):
            abandon_if_overdue()
            first_row = len(self.row_limits)
            for constraint in family.values():
                self._read_constraint(constraint)
            self.rows[name] = np.arange(first_row, len(self.row_limits))
        # The last row holds the terms without a variable.
        profit = _Entries()
        for term in self._terms(sum(block.profit for block in blocks)):
            if term.earlier is not None:
                raise ValueError("The first stage may reach the second through constraints only.")
            profit.add(len(variables) if term.own is None else term.own, term.number, term.coefficient)
        self.profit = profit.matrix(len(variables) + 1, len(numbers) + 1)

    def _terms(self, expression: Any) -> Iterator[_Term]:
        form = generate_standard_repn(expression, quadratic=True)
        if form.nonlinear_expr is not None:
            raise ValueError(f"Not linear: {expression}")
        if form.constant:
            yield _Term(form.constant, ONE, None, None)
        products = [(variable,) for variable in form.linear_vars] + list(form.quadratic_vars)
        for coefficient, factors in zip([*form.linear_coefs, *form.quadratic_coefs], products, strict=True):
            number, variable = ONE, None
            for key in map(id, factors):
                if key in self.numbers and number == ONE:
                    number = self.numbers[key]
                elif variable is None and (key in self.columns or key in self.earlier):
                    variable = key
                else:
                    raise ValueError(f"Not linear: {expression}")
            yield _Term(coefficient, number, self.columns.get(variable or 0), self.earlier.get(variable or 0))

    def _read_constraint(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        own, moves = {}, []
        for term in self._terms(body):
            if term.own is not None and term.number != ONE:
                raise ValueError(f"{constraint.name}: data may not multiply a variable of the same stage.")
            if term.own is not None:
                own[term.own] = term.coefficient
            elif term.number == ONE and term.earlier is None:
                lower, upper = lower - term.coefficient, upper - term.coefficient
            else:
                moves.append(term._replace(coefficient=-term.coefficient))
        if moves and len(own) == 1 and self._read_as_bound(*next(iter(own.items())), lower, upper, moves):
            return
        row = len(self.row_limits)
        self.row_limits.append((lower, upper))
        for column, coefficient in own.items():
            self.entries.add(row, column, coefficient)
        if moves:
            self.row_moves[row] = moves

    def _read_as_bound(
        self, column: int, scale: float, lower: float, upper: float, moves: list[_Term]
    ) -> bool:
        """A moving limit on one variable becomes its upper bound, which costs the simplex method no row."""
        lower, upper = sorted((lower / scale, upper / scale))
        if np.isfinite(lower) or np.isfinite(self.upper[column]):
            return False
        self.upper[column] = upper
        self.column_moves[column] = [term._replace(coefficient=term.coefficient / scale) for term in moves]
        return True

    def stage(self) -> LinearProgram:
        limits = np.array(self.row_limits, dtype=float).reshape(-1, 2)
        constant = self.profit[:, [ONE]].toarray().ravel()
        return LinearProgram(
            self.layout,
            profit=constant[:-1],
            offset=float(constant[-1]),
            lower=self.lower,
            upper=self.upper,
            integer=self.integer,
            matrix=self.entries.matrix(len(limits), self.layout.size),
            row_lower=limits[:, 0].copy(),
            row_upper=limits[:, 1].copy(),
            rows=self.rows,
        )

    def program(self, first: LinearProgram, data_layout: Layout) -> TwoStageProgram:
        moves = [*self.row_moves.values(), *self.column_moves.values()]
        by_data, by_link = _Entries(), _Entries()
        links: dict[tuple[int, int], int] = {}
        for move, terms in enumerate(moves):
            for term in terms:
                if term.earlier is None:
                    by_data.add(move, term.number, term.coefficient)
                else:
                    by_link.add(
                        move, links.setdefault((term.number, term.earlier), len(links)), term.coefficient
                    )
        number_count = len(self.numbers) + 1
        varying = sparse.csr_array(self.profit.multiply(np.arange(number_count) != ONE))
        varying.eliminate_zeros()
        priced = np.flatnonzero(np.diff(varying.indptr)[:-1]).astype(np.int32)
        pairs = np.array(list(links), dtype=int).reshape(-1, 2)
        return TwoStageProgram(
            first,
            self.stage(),
            data_layout,
            priced_columns=priced,
            data_to_profit=varying[priced],
            data_to_offset=varying[[-1]].toarray().ravel(),
            moved_rows=np.array(list(self.row_moves), dtype=np.int32),
            moved_columns=np.array(list(self.column_moves), dtype=np.int32),
            data_to_move=by_data.matrix(len(moves), number_count),
            link_number=pairs[:, 0],
            link_variable=pairs[:, 1],
            link_to_move=by_link.matrix(len(moves), len(links)),
        )


def _named(blocks: Sequence[Block], kind: type) -> Iterator[tuple[str, Any]]:
    for block in blocks:
        for component in block.component_objects(kind, active=True):
            yield component.getname(fully_qualified=True, relative_to=block), component


def _shape(variable: Var) -> tuple[int, ...]:
    return tuple(len(axis) for axis in variable.index_set().subsets()) if variable.is_indexed() else ()


def _bounds(variable: Any) -> tuple[float, float]:
    lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
    return -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)
