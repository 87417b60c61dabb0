"""How far the water values' cuts lie above the function itself, where day-ahead bids end in fresh scenarios.

python -m benchmarks.cuts [KEY=VALUE ...]
"""

import sys
import time

import numpy as np

import hydroplan
from benchmarks.measure import machine
from hydroplan.inputs.forecaster import Forecaster
from optimize.engine.workers import Work, local_workers
from optimize.water_values.settings import ValuationTask
from optimize.water_values.week_ahead import tightened
from tests.cases import case_of, study_of

DAYS = ("2027-01-15", "2027-04-15", "2027-07-15", "2027-10-15")
OUTCOMES = 24


def errors_on(day, overrides, workers):
    """As shares of the day's profit, and the seconds that the cuts took."""
    case = case_of("solve", f"start={day}", *overrides)
    keys = case.keys
    river, fresh = case.river, hydroplan.sample(start=day, n=OUTCOMES, seed=5)
    work, began = Work(workers), time.perf_counter()
    task = ValuationTask(
        river, case.river_as_filed, fresh.calendar, Forecaster.from_case(case), keys.seed, work
    )
    function, _ = tightened(keys.method, task)
    seconds, cuts = time.perf_counter() - began, function.cuts
    study = study_of(keys.problem, river, keys.market, cuts, fresh)
    instance = study.on(fresh, workers)
    solution = instance.solve(keys.solver, study.ev_decision, Work())
    ends = [
        river.start_stock_he()
        + study.stochastic.alone(fresh.take(np.array([number])), solution.decision)[1]["stock_change"]
        for number in range(OUTCOMES)
    ]
    return np.array([cuts.at(end) - function.at(end)[0] for end in ends]) / solution.profit, seconds


if __name__ == "__main__":
    print(machine())
    with local_workers(None) as workers:
        for day in DAYS:
            errors, seconds = errors_on(day, sys.argv[1:], workers)
            print(
                f"{day}: mean {errors.mean():.2%}, worst {errors.max():.2%}, "
                f"{(errors > 0.005).sum()} of {OUTCOMES} over 0.5%, {seconds:.0f} s",
                flush=True,
            )
