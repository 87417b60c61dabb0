"""The reserve study's recursion, against an estimate of the plain one from timed weeks.

    python -m benchmarks.recursion [KEY=VALUE ...]

The plain recursion gets the same passes and workers, and the same compiled model.
"""

import sys

import numpy as np

from benchmarks.measure import in_fresh_process, machine, timed
from forecast.series.calendar import midnight
from optimize.engine.workers import Work, local_workers
from optimize.repeating import Stream
from optimize.water_values.sdp.chains import Chains, chain_sampler
from optimize.water_values.sdp.problem import States, YearProblem
from optimize.water_values.sdp.recursion import Recursion, solve_recursion

SAMPLED_WEEKS = 400


def compared(overrides):

    from hydroplan.inputs.forecaster import Forecaster
    from tests.cases import case_of

    case = case_of("water-value", "+experiment=reserves", *overrides)
    keys = case.keys
    river, method, random = case.river, keys.method, np.random.default_rng(keys.seed)
    sampler = chain_sampler(
        Forecaster.for_planning(case), midnight(keys.start, river.timezone), method, "method"
    )
    chains = Chains.fit(river, sampler.draw(method.scenarios, Stream.CHAIN.random(keys.seed)), method)
    problem = YearProblem.build(river, chains, method, method.recursion)
    with local_workers(None) as workers:
        (found, table), seconds = timed(solve_recursion, problem, method, random, Work(workers))
        assert found.converged(table, method)
        weeks, *nodes, levels = (random.integers(size, size=SAMPLED_WEEKS) for size in found.values.shape)
        futures = np.array([found.future(week) for week in range(chains.weeks)])[weeks, *nodes]
        states = States(weeks, np.array(nodes), problem.station.volumes_he[levels])
        _, sampled = timed(problem.solved, states, futures, workers)
    # The passes that the plain way needs from the same start, counted with the finished table.
    again = Recursion.begun(problem)
    again.settle(table.table, method, Work())
    plain = again.passes * found.values.size * sampled / SAMPLED_WEEKS
    return (
        f"Tabulated: {seconds:.0f} s, {table.solves} MILPs, {len(table.table)} plans, {found.passes} passes. "
        f"Plain: {again.passes} passes of {found.values.size:,} MILPs at {sampled / SAMPLED_WEEKS:.3f} s, "
        f"{plain / 3600:.1f} hours, {plain / seconds:.0f} times"
    )


if __name__ == "__main__":
    print(machine())
    line, peak_gb = in_fresh_process(compared, sys.argv[1:])
    print(f"{line}. {peak_gb:.2f} GB")
