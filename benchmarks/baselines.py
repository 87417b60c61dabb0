"""The extensive form, built by Pyomo alone or by mpi-sppy, and solved by HiGHS."""

import contextlib
import io
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from highspy import Highs, HighsModelStatus, HighsStatus
from pyomo.environ import Block, ConcreteModel, Objective, Var, maximize

from optimize.engine.compiler import compile_problem, extensive_form
from optimize.engine.lp.highs import PLAIN_BRANCHING
from optimize.engine.lp.program import Layout

# The fastest that we found. The simplex method, a looser tolerance, HiPO and PDLP were no faster.
LINEAR = {"solver": "ipm", "run_crossover": "off"}
LINEAR_METHODS = {"interior point": LINEAR}
INTEGER_METHODS = {"plain branching": PLAIN_BRANCHING, "default search": {}}


class Baseline(NamedTuple):
    """The optimum lies between `profit` and `bound`, which are None if the run was stopped."""

    profit: float | None
    bound: float | None
    seconds: float  # in HiGHS alone
    cpu_seconds: float
    build_seconds: float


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


def solved(build, options, instance, limit_s):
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
    highs = Highs()
    for name, value in {
        "output_flag": False,
        "mip_rel_gap": solver.gap,
        "time_limit": limit_s,
        **options,
    }.items():
        assert highs.setOptionValue(name, value) != HighsStatus.kError
    with TemporaryDirectory() as folder:
        model.write(path := str(Path(folder, "model.lp")))
        assert highs.readModel(path) != HighsStatus.kError
    del model
    built, cpu_before = time.perf_counter(), time.process_time()
    highs.run()
    times = time.perf_counter() - built, time.process_time() - cpu_before, built - began
    if (status := highs.getModelStatus()) == HighsModelStatus.kTimeLimit:
        return Baseline(None, None, *times)
    assert status == HighsModelStatus.kOptimal, status
    profit = highs.getObjectiveValue()
    return Baseline(profit, highs.getInfo().mip_dual_bound if integer else profit, *times)
