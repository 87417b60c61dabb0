"""Pyomo's solvers, checked before any long work, since most say little or nothing of a wrong option."""

import io
import re
from collections.abc import Mapping
from typing import Any

from highspy import Highs, HighsOptions, HighsStatus
from pyomo.common.log import LoggingIntercept
from pyomo.environ import ConcreteModel, Constraint, Objective, SolverFactory, Var

from forecast.errors import InputError, nearest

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
