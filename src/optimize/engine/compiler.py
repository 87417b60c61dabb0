"""A Pyomo problem as a solver takes it: compiled to arrays with symbols for its numbers, or as a whole."""

import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from subprocess import TimeoutExpired
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.environ import (
    Block,
    ConcreteModel,
    Constraint,
    NonNegativeReals,
    Objective,
    SolverFactory,
    TerminationCondition,
    Var,
    maximize,
    quicksum,
)
from pyomo.repn import generate_standard_repn
from scipy import sparse

from hydroplan.base import Indices, InputError, SolverError, Stop, abandon_if_overdue
from optimize.engine.lp.highs import check_highs_options, end_threads, thread_count
from optimize.engine.lp.program import Layout, LinearProgram, Problem, Sample, TwoStageProgram
from optimize.engine.recourse import NEUTRAL, Risk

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
                    link = links.setdefault((term.number, term.earlier), len(links))
                    by_link.add(move, link, term.coefficient)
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


def extensive_form(
    problem: Problem, data_layout: Layout, sample: Sample, risk: Risk = NEUTRAL
) -> ConcreteModel:
    """The first stage, and a block for each scenario with its own numbers."""
    model = ConcreteModel()
    model.first = Block()
    problem.add_first_stage(model.first)
    later = add_scenarios(model, model.first, problem, data_layout, sample)
    if risk.weight:
        later = (1 - risk.weight) * later + risk.weight * add_cvar(model, sample, risk.tail)
    model.objective = Objective(expr=model.first.profit + later, sense=maximize)
    return model


def add_scenarios(model: Block, first: Block, problem: Problem, data_layout: Layout, sample: Sample) -> Any:
    """Add the blocks `scenarios`. Returns their expected profit."""
    model.scenarios = Block(range(len(sample)))
    for second, numbers in zip(model.scenarios.values(), sample.data, strict=True):
        abandon_if_overdue()
        # Pyomo multiplies Python's floats much faster than NumPy's.
        problem.add_second_stage(second, first, data_layout.unpack(numbers[1:].astype(object)))
    weighted = zip(sample.probability.tolist(), model.scenarios.values(), strict=True)
    return quicksum(probability * second.profit for probability, second in weighted)


def add_cvar(model: ConcreteModel, sample: Sample, tail: float) -> Any:
    """CVaR = threshold − Σ probability × shortfall / tail, with shortfall ≥ threshold − profit."""
    scenarios = range(len(sample))
    model.threshold, model.shortfall = Var(), Var(scenarios, within=NonNegativeReals)
    model.falls_short = Constraint(
        scenarios, rule=lambda _, s: model.shortfall[s] >= model.threshold - model.scenarios[s].profit
    )
    return model.threshold - quicksum(
        float(sample.probability[s]) / tail * model.shortfall[s] for s in scenarios
    )


def first_stage_values(model: ConcreteModel) -> list[float]:
    """The decision in a solved extensive form. A variable that no constraint uses has no value."""
    return [variable.value or 0.0 for variable in model.first.component_data_objects(Var)]


# How solvers say that they ignore an option, and go on.
_IGNORED = re.compile(
    r"no match for|(unknown|invalid|unrecognized) (option|parameter|keyword)", re.IGNORECASE
)
# What each solver calls the relative gap. Any other stops at its own, and `converged` tells the truth.
GAP_OPTIONS = {
    "highs": "mip_rel_gap",
    "cbc": "ratioGap",
    "glpk": "mipgap",
    "gurobi": "MIPGap",
    "scip": "limits/gap",
    "xpress": "miprelstop",
    "cplex": "mip_tolerances_mipgap",
}
_LONGEST_LIMIT = 2_000_000  # seconds; GLPK counts milliseconds in 32 bits
_CUT_SHORT = (TerminationCondition.maxTimeLimit, TerminationCondition.feasible)


def check_backend(backend: str, options: Mapping[str, Any]) -> None:
    """Check a solver before any long work, since most say little or nothing of a wrong option."""
    if backend not in SolverFactory or not SolverFactory(backend).available(exception_flag=False):
        raise InputError(f"solver.backend={backend}: Pyomo finds no such solver. Install it, or use highs.")
    if backend in ("highs", "appsi_highs"):
        check_highs_options(options)
    elif options and (complaint := _complaint(backend, options)):
        raise InputError(
            f"solver.options: {backend} does not take them ({complaint}). Check them against its manual."
        )


def _complaint(backend: str, options: Mapping[str, Any]) -> str | None:
    """What the solver says against these options on a problem of one variable, whose answer is of no use."""
    model = ConcreteModel()
    model.amount = Var(bounds=(0, 2))
    model.least = Constraint(expr=model.amount >= 1)
    model.cost = Objective(expr=model.amount)
    solver, failure = SolverFactory(backend), None
    with LoggingIntercept(io.StringIO(), "pyomo"):
        try:
            solver.solve(model, load_solutions=False, options=dict(options))
        except OSError:
            raise
        except Exception as error:  # each of Pyomo's interfaces raises its own kind
            failure = str(error)
    lines = (getattr(solver, "_log", None) or "").strip().splitlines()
    if failure is not None:
        return lines[-1] if lines else failure
    return next((line for line in lines if _IGNORED.search(line)), None)


def solve_with(
    backend: str, options: Mapping[str, Any], gap: float, model: ConcreteModel, stop: Stop, integer: bool
) -> tuple[float, float]:
    """Load the best solution into the model, and return its profit and the proven bound."""
    check_backend(backend, {})  # a cluster's worker may lack it
    family = backend.removeprefix("appsi_").removesuffix("_direct").removesuffix("_persistent")
    usual: dict[str, Any] = {}
    if integer and family in GAP_OPTIONS:
        usual[GAP_OPTIONS[family]] = gap
    if family == "highs":
        # Pyomo can hang while it captures HiGHS's output.
        usual |= {"output_flag": False, "threads": thread_count()}
        end_threads()
    limit = {}
    if stop.seconds_left < _LONGEST_LIMIT:
        limit["timelimit"] = max(math.ceil(stop.seconds_left), 1)  # GLPK takes only whole seconds
    solver, options = SolverFactory(backend), {**usual, **options}
    try:
        with stop.unchecked():
            results = solver.solve(model, load_solutions=False, options=options, **limit)
    except TimeoutExpired:  # Pyomo ends a program that overruns the limit
        return -math.inf, math.inf
    except ApplicationError as error:
        stop.check()  # Ctrl-C in a terminal reaches the solver's program too
        raise SolverError(f"{backend} could not solve the extensive form: {error}.") from None
    ending = results.solver.termination_condition
    if ending not in (TerminationCondition.optimal, *_CUT_SHORT):
        if stop.due:  # Pyomo calls it infeasible when GLPK has no feasible point yet
            return -math.inf, math.inf
        raise SolverError(f"{backend} could not solve the extensive form: {ending}.")
    if ending != TerminationCondition.optimal and not (integer and len(results.solution)):
        return -math.inf, math.inf
    model.solutions.load_from(results)
    profit = model.objective()
    bound = results.problem.upper_bound if integer else profit
    if family == "glpk" and "GAP TOLERANCE REACHED" in solver._log:  # Pyomo reads no bound from it then
        bound = profit + float(options["mipgap"]) * abs(profit)
    return profit, math.inf if bound is None else bound  # a search may stop before it has one
