"""Pyomo's solvers, checked before any long work, since most say little or nothing of a wrong option."""

import io
import math
import re
from collections.abc import Mapping
from subprocess import TimeoutExpired
from typing import Any

from highspy import Highs, HighsOptions, HighsStatus
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.environ import (
    ConcreteModel,
    Constraint,
    Objective,
    SolverFactory,
    TerminationCondition,
    Var,
)

from hydroplan_base.control import Stop
from hydroplan_base.errors import InputError, SolverError, nearest

# How solvers say that they ignore an option, and go on.
_IGNORED = re.compile(
    r"no match for|(unknown|invalid|unrecognized) (option|parameter|keyword)", re.IGNORECASE
)


def check_backend(backend: str, options: Mapping[str, Any]) -> None:
    if backend not in SolverFactory or not SolverFactory(backend).available(exception_flag=False):
        raise InputError(f"solver.backend={backend}: Pyomo finds no such solver. Install it, or use highs.")
    if backend in ("highs", "appsi_highs"):
        _check_with_highs(options)
    elif options and (complaint := _complaint(backend, options)):
        raise InputError(
            f"solver.options: {backend} does not take them ({complaint}). Check them against its manual."
        )


def _check_with_highs(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        highs = Highs()
        highs.silent()
        if highs.getOptionType(name)[0] != HighsStatus.kOk:
            close = nearest(name, [known for known in dir(HighsOptions) if not known.startswith("_")])
            remedy = f"Did you mean '{close}'?" if close else "Check its name against the HiGHS manual."
            raise InputError(f"solver.options.{name}: HiGHS has no such option. {remedy}")
        usual = highs.getOptionValue(name)[1]
        if highs.setOptionValue(name, value) == HighsStatus.kError:
            raise InputError(
                f"solver.options.{name}: HiGHS does not take {value!r}. Give a value such as {usual!r}."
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


_LONGEST_LIMIT = 2_000_000  # seconds; GLPK counts milliseconds in 32 bits

_CUT_SHORT = (TerminationCondition.maxTimeLimit, TerminationCondition.feasible)


def solve_with(
    backend: str, options: Mapping[str, Any], gap: float, model: ConcreteModel, stop: Stop, integer: bool
) -> tuple[float, float]:
    """Load the best solution into the model, and return its profit and the proven bound."""
    check_backend(backend, {})  # a cluster's worker may lack it
    usual: dict[str, Any] = {}
    if backend == "highs":
        # Pyomo can hang while it captures HiGHS's output.
        usual = {"output_flag": False, "mip_rel_gap": gap}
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
