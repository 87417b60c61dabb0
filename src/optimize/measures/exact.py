"""The measures on a given set of scenarios, where only the solver's gap is uncertain."""

from forecast.control import Progress, Stop, silent
from forecast.scenarios import Scenarios
from optimize.engine.solver import Solver
from optimize.engine.workers import Workers
from optimize.measures.intervals import Interval
from optimize.measures.result import Result
from optimize.measures.study import Study


def solve_exactly(
    study: Study,
    scenarios: Scenarios,
    solver: Solver,
    workers: Workers,
    stop: Stop,
    progress: Progress = silent,
) -> Result:
    def report(step: str) -> None:
        progress(f"Solving {len(scenarios):,} scenarios: {step}")

    solution = study.solve(scenarios, solver, study.ev_decision, workers, stop, report)
    evaluation = study.evaluate(scenarios, solution.decision, workers, progress)
    eev = Interval.exact(float(scenarios.probability @ evaluation.expected_value))
    ws = Interval.exact(float(scenarios.probability @ evaluation.wait_and_see))
    gap = max(min(solution.bound, ws.high) - solution.profit, 0.0)
    vrp = Interval.exact(solution.profit).widened(above=gap)
    return Result(
        problem=study.problem.name,
        scenarios=len(scenarios),
        confidence=1.0,
        converged=solution.converged or gap <= solver.allowance(solution.profit),
        ev=study.ev,
        vrp=vrp,
        eev=eev,
        vss=vrp - eev,
        ws=ws,
        evpi=ws - vrp,
        gap=Interval(gap, 0.0, gap),
        tables=evaluation.tables,
    )
