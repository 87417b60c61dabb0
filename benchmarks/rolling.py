"""The rolling horizon on Luleälven: a few detailed weeks against their extensive forms, and whole years.

python -m benchmarks.rolling [FUTURE ...]
"""

import sys
import time

import numpy as np
from pyomo.environ import (
    Block,
    ConcreteModel,
    Constraint,
    Objective,
    SolverFactory,
    assert_optimal_termination,
    maximize,
)

import hydroplan
from benchmarks.baselines import LINEAR
from benchmarks.measure import in_fresh_process, machine, timed
from optimize.engine.workers import Work, local_workers
from optimize.simulation.long_term import Rolling
from optimize.watercourse.state import RiverState

KEYS = ("river=lule", "start=2027-04-01", "weeks=3", "rolling.future=detailed", "rolling.scenarios=6")


def whole_week(policy, number, today, week, forecast):
    """The known week and every scenario's future in one Pyomo model."""
    known, future = policy.problems(number, today, week, forecast)
    model = ConcreteModel()

    def add(name, operator, problem, scenario, stock):
        first, second = Block(), Block()
        model.add_component(f"{name}_first", first)
        model.add_component(name, second)
        operator.model.add_first_stage(first)
        data = problem.program.data_layout.unpack(problem.sample.data[scenario, 1:].astype(object))
        operator.model.add_second_stage(second, first, data)
        first.handed = Constraint(range(len(stock)), rule=lambda _, p: first.stock[p] == stock[p])
        return second

    now = add("week", policy.known, known, 0, today.start_volume_he().tolist())
    handed = policy.merge @ np.array(list(now.closing.values()), dtype=object)
    later = [add(f"future_{n}", policy.future, future, n, handed).profit for n in range(len(future.sample))]
    model.objective = Objective(
        expr=now.profit + future.sample.probability @ np.array(later, dtype=object), sense=maximize
    )
    return model


def weeks():
    """Seconds when decomposed, and when rebuilt, each on one core."""

    from hydroplan.inputs.realisation import inputs_by_year
    from tests.cases import case_of

    case = case_of("simulate", *KEYS)
    keys = case.keys
    year, today = inputs_by_year(case)[0].with_forecasts(Work()), case.river
    rows = []
    with local_workers(1) as workers:
        policy = Rolling(case.river, year.weeks[0].calendar, keys.weeks, keys.rolling, workers, year.forecast)
        for number, week in enumerate(year.weeks):
            began = time.perf_counter()
            dispatch = policy.dispatch(number, today, week)
            ours, began = time.perf_counter() - began, time.perf_counter()
            model = whole_week(policy, number, today, week, year.forecasts[0])
            results = SolverFactory("highs").solve(model, options={"output_flag": False, **LINEAR})
            rows.append([ours, time.perf_counter() - began])
            assert_optimal_termination(results)
            rounding = 1e-6 * abs(policy.latest.bound)
            assert policy.latest.profit - rounding <= model.objective() <= policy.latest.bound + rounding
            today = RiverState.after(today, week.calendar, dispatch.simulated(today, week)).applied_to(today)
    return np.sum(rows, axis=0)


def a_year(future):
    keys = "river=lule", "start=2027-01-01", "policy=rolling", "rolling.scenarios=6"
    result, seconds = timed(hydroplan.simulate, *keys, f"rolling.future={future}")
    assert result.converged
    return seconds


if __name__ == "__main__":
    print(machine())
    (ours, whole), _ = in_fresh_process(weeks)
    print(
        f"Three weeks: {ours:.1f} s decomposed, {whole:.1f} s rebuilt, {whole / ours:.1f} times", flush=True
    )
    for future in sys.argv[1:] or ("aggregated", "detailed"):
        seconds, peak_gb = in_fresh_process(a_year, future)
        print(f"A year, {future}: {seconds:.0f} s, {peak_gb:.2f} GB", flush=True)
