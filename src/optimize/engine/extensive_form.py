"""The extensive form, with all scenarios in one Pyomo model, and Pyomo's solvers for it."""

import io
import math
import re
from collections.abc import Mapping
from subprocess import TimeoutExpired
from typing import Any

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

from hydroplan.base import InputError, SolverError, Stop, abandon_if_overdue
from optimize.engine.lp.highs import check_highs_options, end_threads, thread_count
from optimize.engine.lp.program import Layout, Problem, Sample
from optimize.engine.risk import NEUTRAL, Risk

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


def extensive_form(
    problem: Problem, data_layout: Layout, sample: Sample, risk: Risk = NEUTRAL
) -> ConcreteModel:
    """The first stage, and a block for each scenario with its own numbers."""
    model = ConcreteModel()
    model.first = Block()
    problem.add_first_stage(model.first)
    expected = add_scenarios(model, model.first, problem, data_layout, sample)
    later = (
        (1 - risk.weight) * expected + risk.weight * add_cvar(model, sample, risk.tail)
        if risk.weight
        else expected
    )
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
    try:
        results = SolverFactory(backend).solve(
            model, load_solutions=False, options={**usual, **options}, **limit
        )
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
    return profit, math.inf if bound is None else bound  # a search may stop before it has one
