"""The extensive form, built by Pyomo alone or by mpi-sppy, and solved by HiGHS."""

import contextlib
import io
import time
from typing import NamedTuple

from pyomo.environ import Block, ConcreteModel, Objective, SolverFactory, TerminationCondition, Var, maximize

from optimize.engine.compile.compiler import compile_problem
from optimize.engine.compile.extensive_form import extensive_form
from optimize.engine.compile.highs import PLAIN_BRANCHING
from optimize.engine.compile.program import Layout

# The fastest that we found; docs/performance.md lists the others.
LINEAR = {"solver": "ipm", "run_crossover": "off"}
INTEGER = PLAIN_BRANCHING


class Baseline(NamedTuple):
    """The optimum lies between `profit` and `bound`, which are None if the run was stopped."""

    profit: float | None
    bound: float | None
    seconds: float


def by_pyomo(problem, layout, sample):
    return extensive_form(problem, layout, sample)


def by_mpi_sppy(problem, layout, sample):
    from mpisppy.utils import sputils

    def scenario(name):
        number, model = int(name), ConcreteModel()
        model.first, model.second = Block(), Block()
        problem.add_first_stage(model.first)
        numbers = layout.unpack(sample.data[number, 1:].astype(object))
        problem.add_second_stage(model.second, model.first, numbers)
        model.objective = Objective(expr=model.first.profit + model.second.profit, sense=maximize)
        sputils.attach_root_node(model, model.first.profit, list(model.first.component_objects(Var)))
        model._mpisppy_probability = float(sample.probability[number])
        return model

    return sputils.create_EF([str(number) for number in range(len(sample))], scenario)


def solved(build, instance, limit_s):
    """Timed from scenarios in memory, as decomposition is."""
    solver, problem, scenarios = instance.load()
    program = compile_problem(problem, Layout.for_data(problem.data(scenarios.mean())))
    sample, integer = (
        program.sample(problem.data(scenarios), scenarios.probability),
        program.first.integer.any(),
    )
    if build is by_mpi_sppy:
        with contextlib.redirect_stdout(io.StringIO()):
            import mpisppy.utils.sputils  # noqa: F401
    began = time.perf_counter()
    model = build(problem, program.data_layout, sample)
    options = {"output_flag": False} | (INTEGER | {"mip_rel_gap": solver.gap} if integer else LINEAR)
    left = max(limit_s - (time.perf_counter() - began), 1)
    results = SolverFactory("highs").solve(model, load_solutions=False, options=options, timelimit=left)
    seconds, ending = time.perf_counter() - began, results.solver.termination_condition
    if ending == TerminationCondition.maxTimeLimit:
        return Baseline(None, None, seconds)
    assert ending == TerminationCondition.optimal, ending
    profit = results.problem.lower_bound
    return Baseline(profit, results.problem.upper_bound if integer else profit, seconds)
