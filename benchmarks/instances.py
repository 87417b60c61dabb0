"""The problems that the benchmarks solve, for Skellefteälven, and how long decomposition takes on them."""

import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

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
_PARTS = ("subproblems", "master")
_in_highs = Counter()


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
    cpu_seconds: Counter  # of all processes: in HiGHS for `subproblems` and `master`, and `all`
    solves: int  # of subproblems

    def __str__(self):
        subproblems, master = (self.cpu_seconds[part] / self.cpu_seconds["all"] for part in _PARTS)
        return (
            f"{self.seconds:6.1f} s, {self.solves:,} solves, {self.cpu_seconds['all']:.0f} s of CPU: "
            f"{subproblems:.0%} subproblems, {master:.0%} master, {1 - subproblems - master:.0%} the rest"
        )


def decomposed(instance, worker_count=2):
    """From scenarios in memory to the proven gap, with the start of workers, compiling and the EV problem."""
    from optimize.engine.workers import local_workers
    from optimize.measures.study import StochasticPlan
    from optimize.planning.problems import PLANNERS

    solver, problem, scenarios = instance.load()
    _watch_highs()
    began, cpu_before = time.perf_counter(), time.process_time()
    with local_workers(worker_count) as workers:
        study, elsewhere = (
            PLANNERS[problem.name].study(problem, scenarios.mean()),
            [()] * worker_count if worker_count > 1 else [],
        )
        list(workers.map(_watch_highs, elsewhere))
        start = study.first_guess(StochasticPlan(study, study.ev_decision), scenarios, solver, Work(workers))
        sample = study.on(scenarios, workers)
        solution = sample.solve(solver, study.improved(sample, start).decision, Work())
        seconds = time.perf_counter() - began
        cpu = sum((spent for _, spent in workers.map(_cpu_seconds, elsewhere)), _cpu_seconds())
    assert solution.converged
    solves = cpu.pop("solves")
    return Run(solution.profit, solution.bound, seconds, cpu - Counter(all=cpu_before), solves)


def _sample(name, count, out):
    hydroplan.sample(n=count, out=out, format="parquet", **PROBLEMS[name][1])


def _watch_highs():
    from optimize.engine.lp import highs

    def watched(function):
        def run(solver, what):
            began = time.process_time()
            answer = function(solver, what)
            scenario = what.startswith("scenario")
            _in_highs["subproblems" if scenario else "master"] += time.process_time() - began
            _in_highs["solves"] += scenario
            return answer

        return run

    highs.HighsModel.solve = watched(highs.HighsModel.solve)


def _cpu_seconds():
    return _in_highs + Counter(all=time.process_time())
