"""The problems that the benchmarks solve, for Skellefteälven, and how long the solver takes on them."""

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hydroplan
from benchmarks.measure import in_fresh_process
from optimize.engine.workers import Work
from optimize.models.planning import PlanInputs

_DAY = ("market=paper", "water_value=22", "problem.levels=[0,10,20,40,80]")
_MARCH = {"start": "2026-03-10"}
# The keys of `solve`, and those of `sample`.
PROBLEMS = {
    "day_ahead": ((*_DAY, "solver.gap=0.001"), _MARCH),
    "quarters": ((*_DAY, "solver.gap=0.001"), _MARCH | {"step": "15min"}),
    "maintenance": (("problem=maintenance", *_DAY, "solver.gap=0.005"), _MARCH),
    "schedule": (("problem=schedule", "water_value=22"), _MARCH),
    "expansion": (
        ("problem=expansion", "solver.gap=0.001"),
        {"start": "2027-01-01", "days": 365, "step": "1d"},
    ),
}


class Instance(NamedTuple):
    name: str
    path: Path

    @classmethod
    def drawn(cls, name, count, folder):
        """Synthetic scenarios from the bundled generators."""
        out = Path(folder, f"{name}-{count}")
        if not out.exists():
            in_fresh_process(_sample, name, count, out)
        return cls(name, out / "scenarios.parquet")

    def load(self):

        from forecast.readers.history import read_scenarios
        from optimize.models.parts.water_value import FlatWaterValue
        from optimize.planning.problems import PLANNERS
        from tests.cases import case_of

        case = case_of("solve", *PROBLEMS[self.name][0])
        config = case.keys
        river = case.river
        scenarios = read_scenarios(self.path, river.timezone, river.names)
        water = FlatWaterValue(config.water_value if config.problem.values_water else 0)
        return (
            config.solver,
            PLANNERS[config.problem.name].problem(
                config.problem, PlanInputs(river, config.market, water, scenarios)
            ),
            scenarios,
        )


class Run(NamedTuple):
    profit: float
    bound: float
    seconds: float
    cpu_seconds: float

    def __str__(self):
        return f"{self.seconds:6.2f} s, {self.cpu_seconds:.1f} s of CPU"


def solved_alone(instance, threads=2):
    """From a compiled model and scenarios in memory to the proven gap, with the kernel loaded."""
    from optimize.engine.workers import Backend, InProcess
    from optimize.measures.study import StochasticPlan
    from optimize.planning.problems import PLANNERS

    solver, problem, scenarios = instance.load()
    with Backend("interior", threads).in_use():
        study, workers = PLANNERS[problem.name].study(problem, scenarios.mean()), InProcess()
        if study.is_solved_at_once(solver, len(scenarios), workers):
            study.on(scenarios.take(np.arange(8)), workers).solve(solver, study.ev_decision, Work())
        began, cpu_before = time.perf_counter(), time.process_time()
        start = study.first_guess(StochasticPlan(study, study.ev_decision), scenarios, solver, Work())
        sample = study.on(scenarios, workers)
        solution = sample.solve(solver, study.improved(sample, start).decision, Work())
    assert solution.converged
    return Run(solution.profit, solution.bound, time.perf_counter() - began, time.process_time() - cpu_before)


def _sample(name, count, out):
    hydroplan.sample(n=count, out=out, format="parquet", **PROBLEMS[name][1])
