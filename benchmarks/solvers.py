"""The L-shaped method against the extensive form, on day-ahead bids with blocks for Skellefteälven.

    python -m benchmarks.solvers [SCENARIO_FILE]

Without a file it draws 200 scenarios from the bundled generators. The L-shaped time is a whole `solve`,
with reading, start-up of workers and all measures. The baseline's is building and solving alone.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import hydroplan
from benchmarks.measure import in_fresh_process, machine, timed

KEYS = ("water_value=22", "problem.levels=[0,10,20,40,80]", "solver.gap=0.001")


def sample(folder):
    hydroplan.sample(start="2026-03-10", n=200, out=folder)


def lshaped(path):
    import hydroplan.commands.solve

    result, seconds = timed(hydroplan.solve, *KEYS, scenarios=path)
    assert result.converged
    return result.vrp, seconds


def extensive(path):
    from pyomo.environ import SolverFactory, assert_optimal_termination

    from forecast.readers.scenarios import read_scenarios
    from hydroplan.commands.solve import Config
    from hydroplan.configuration import compose_values
    from optimize.engine.extensive import extensive_form
    from optimize.measures.study import Study
    from optimize.models.water_value import FlatWaterValue

    config = Config(**compose_values("solve", KEYS, {}))
    river = config.loaded_river
    scenarios = read_scenarios(path, river.timezone, river.names)
    problem = config.problem.build(river, config.market, FlatWaterValue(config.water_value), scenarios)
    program = Study(problem, scenarios.mean()).stochastic.program

    def solve():
        numbers = program.sample(problem.data(scenarios), scenarios.probability)
        model = extensive_form(problem, program.data_layout, numbers)
        options = {"output_flag": False, "solver": "ipm"}
        assert_optimal_termination(SolverFactory("highs").solve(model, options=options))
        return model.objective()

    return timed(solve)


def compare(path):
    (vrp, fast_seconds), fast_gb = in_fresh_process(lshaped, path)
    (optimum, slow_seconds), slow_gb = in_fresh_process(extensive, path)
    print(machine())
    print(f"L-shaped   {fast_seconds:6.1f} s  {fast_gb:.2f} GB  {vrp.low:,.0f} to {vrp.high:,.0f} EUR")
    print(f"Extensive  {slow_seconds:6.1f} s  {slow_gb:.2f} GB  {optimum:,.0f} EUR")
    print(f"L-shaped is {slow_seconds / fast_seconds:.1f} times faster.")
    assert vrp.low - 0.01 <= optimum <= vrp.high + 0.01, "The solvers disagree."


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        if not sys.argv[1:]:
            in_fresh_process(sample, folder)
        compare(Path(sys.argv[1]) if sys.argv[1:] else Path(folder, "scenarios.csv"))
