"""The whole deterministic equivalent in Pyomo: the cross-check and the baseline."""

import math
from subprocess import TimeoutExpired
from typing import Any, Literal

import numpy as np
from pyomo.common.errors import ApplicationError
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

from forecast.base import Array
from forecast.control import Progress, Stop, silent
from forecast.errors import SolverError
from optimize.engine.backends import check_backend
from optimize.engine.problem import Problem
from optimize.engine.program import Layout, Sample
from optimize.engine.recourse import Recourse
from optimize.engine.risk import NEUTRAL, Risk
from optimize.engine.solver import ABSOLUTE_GAP, Solution, Solver

_AGREEMENT = 1e-6
_LONGEST_LIMIT = 2_000_000  # seconds; GLPK counts milliseconds in 32 bits
_CUT_SHORT = (TerminationCondition.maxTimeLimit, TerminationCondition.feasible)


class Extensive(Solver):
    """`backend` names any Pyomo solver, and `options` are that solver's own."""

    name: Literal["extensive"]
    backend: str
    options: dict[str, bool | int | float | str]

    def check(self) -> None:
        check_backend(self.backend, self.options)

    def solve(
        self, problem: Problem, recourse: Recourse, start: Array, stop: Stop, progress: Progress = silent
    ) -> Solution:
        sample, stage = recourse.sample, recourse.program.first
        found, claimed, bound = None, -math.inf, math.inf
        if not stop.due:
            progress("building the extensive form")
            model = extensive_form(problem, recourse.program.data_layout, sample, recourse.risk)
            progress(f"solving the extensive form with {self.backend}")
            claimed, bound = self._run(model, stop, bool(stage.integer.any()))
            if claimed > -math.inf:
                # A variable that no constraint uses has no value.
                values = [variable.value or 0.0 for variable in model.first.component_data_objects(Var)]
                found = np.where(stage.integer, np.round(values), values).clip(stage.lower, stage.upper)
        start_profit = recourse.objective(start)
        best, profit = start, start_profit
        if found is not None:
            earned = recourse.objective(found)
            slack = _AGREEMENT * abs(earned) + ABSOLUTE_GAP
            if not claimed - slack <= earned <= bound + slack:
                raise SolverError(
                    f"{self.backend} reports a profit of {claimed}, but its decision earns {earned}."
                )
            if earned >= profit:
                best, profit = found, earned
        converged = bound - profit <= self.allowance(profit) + _AGREEMENT * abs(profit)
        return Solution(best, profit, max(bound, profit), converged, start_profit)

    def _run(self, model: ConcreteModel, stop: Stop, integer: bool) -> tuple[float, float]:
        """Load the best solution into the model, and return its profit and the proven bound."""
        check_backend(self.backend, {})  # a cluster's worker may lack it
        options: dict[str, Any] = {}
        if self.backend == "highs":
            # Pyomo can hang while it captures HiGHS's output.
            options = {"output_flag": False, "mip_rel_gap": self.gap}
        limit = {}
        if stop.seconds_left < _LONGEST_LIMIT:
            limit["timelimit"] = max(math.ceil(stop.seconds_left), 1)  # GLPK takes only whole seconds
        try:
            results = SolverFactory(self.backend).solve(
                model, load_solutions=False, options=options | self.options, **limit
            )
        except TimeoutExpired:  # Pyomo ends a program that overruns the limit
            return -math.inf, math.inf
        except ApplicationError as error:
            stop.check()  # Ctrl-C in a terminal reaches the solver's program too
            raise SolverError(f"{self.backend} could not solve the extensive form: {error}.") from None
        ending = results.solver.termination_condition
        if ending not in (TerminationCondition.optimal, *_CUT_SHORT):
            if stop.due:  # Pyomo calls it infeasible when GLPK has no feasible point yet
                return -math.inf, math.inf
            raise SolverError(f"{self.backend} could not solve the extensive form: {ending}.")
        if ending != TerminationCondition.optimal and not (integer and len(results.solution)):
            return -math.inf, math.inf
        model.solutions.load_from(results)
        profit = model.objective()
        bound = results.problem.upper_bound if integer else profit
        return profit, math.inf if bound is None else bound  # a search may stop before it has one


def extensive_form(
    problem: Problem, data_layout: Layout, sample: Sample, risk: Risk = NEUTRAL
) -> ConcreteModel:
    """The first stage, and a block for each scenario with its own numbers."""
    model = ConcreteModel()
    model.first = Block()
    problem.add_first_stage(model.first)
    model.scenarios = Block(range(len(sample)))
    for second, numbers in zip(model.scenarios.values(), sample.data, strict=True):
        # Pyomo multiplies Python's floats much faster than NumPy's.
        problem.add_second_stage(second, model.first, data_layout.unpack(numbers[1:].astype(object)))
    weighted = zip(sample.probability.tolist(), model.scenarios.values(), strict=True)
    expected = quicksum(probability * second.profit for probability, second in weighted)
    later = (
        (1 - risk.weight) * expected + risk.weight * add_cvar(model, sample, risk.tail)
        if risk.weight
        else expected
    )
    model.objective = Objective(expr=model.first.profit + later, sense=maximize)
    return model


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
