"""The measures on a given set of scenarios, where only the solver's gap is uncertain."""

from dataclasses import replace

from forecast.control import Progress, Stop
from forecast.scenarios import Scenarios
from optimize.engine.solver import Solver
from optimize.engine.workers import Workers
from optimize.measures.intervals import Interval
from optimize.measures.result import Result
from optimize.measures.saa import SaaSettings
from optimize.measures.study import Study


def solve_exactly(
    study: Study,
    scenarios: Scenarios,
    solver: Solver,
    workers: Workers,
    stop: Stop,
    progress: Progress,
    settings: SaaSettings,
    seed: int,
) -> Result:
    """Only `foresight_scenarios` of the settings applies: with it, WS and EVPI are estimates."""

    def report(step: str) -> None:
        progress(f"Solving {len(scenarios):,} scenarios: {step}")

    start = study.first_guess(scenarios, solver, workers, stop, lambda step: progress(f"First guess: {step}"))
    with study.on(scenarios, workers) as instance:
        solution = instance.solve(solver, start, stop, report)
        evaluation = instance.evaluate(solution.decision, progress)
        foresight = instance.foresight(evaluation, settings.foresight_scenarios, seed, progress)
    gap = max(solution.bound - solution.profit, 0.0)
    if foresight.subsample:
        gain = Interval.of_mean(foresight.gains, (1 - settings.confidence) / 2)
    else:
        gain = Interval.exact(float(scenarios.probability @ foresight.gains))
        gap = min(gap, max(gain.high, 0.0))
    eev = Interval.exact(float(scenarios.probability @ evaluation.expected_value))
    vrp, nothing = Interval.exact(solution.profit).widened(above=gap), evaluation.doing_nothing
    ws, evpi = Interval.exact(solution.profit) + gain, gain.widened(below=gap)
    if foresight.relaxed:
        ws, evpi = replace(ws, low=vrp.low), replace(evpi, low=0.0)
    return Result(
        problem=study.problem.name,
        scenarios=len(scenarios),
        confidence=settings.confidence if foresight.subsample else 1.0,
        converged=solution.converged or gap <= solver.allowance(solution.profit),
        ev=study.ev,
        vrp=vrp,
        eev=eev,
        vss=vrp - eev,
        ws=ws,
        evpi=evpi.at_least_zero(),
        gap=Interval(gap, 0.0, gap),
        ws_method=foresight.method,
        no_expansion=None if nothing is None else Interval.exact(float(scenarios.probability @ nothing)),
        tables=evaluation.tables,
        ev_tables=study.tables(study.ev_decision),
    )
