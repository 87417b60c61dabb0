"""Each policy in each year, spread over the workers."""

from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any

from forecast.series.calendar import DAY, Calendar
from hydroplan.commands.simulate.keys import SimulationKeys
from hydroplan.commands.simulate.years import YearInputs
from hydroplan_base.control import Progress, Stop
from optimize.engine.parallel.workers import Workers
from optimize.simulation.long_term.settings import PolicyName
from optimize.simulation.long_term.years import Policies, Run, Year
from optimize.water_values.sdp.chains import chain_sampler


def simulated(
    keys: SimulationKeys,
    year_inputs: Sequence[YearInputs],
    workers: Workers,
    stop: Stop,
    progress: Progress,
) -> list[dict[PolicyName, Run]]:
    """Each year's runs by policy, as far as all the policies came before a stop."""
    _check_samples(keys, year_inputs[0])
    simulator = Policies(keys.loaded_river, keys.perfect, keys.rolling, keys.ldr, keys.sdp, keys.seed)
    policies = keys.policies
    alone = len(year_inputs) * len(policies) == 1
    spread = [name for name in policies if not (simulator.decomposes(name) or alone or workers.count == 1)]
    runs: list[dict[str, Run | None]] = [{} for _ in year_inputs]
    years: dict[int, Year] = {}

    def year(number: int) -> Year:
        if number not in years:
            years[number] = (
                year_inputs[number].year if stop.due else year_inputs[number].with_forecasts(progress)
            )
        return years[number]

    def tasks() -> Iterator[tuple[Any, ...]]:
        for number, name in jobs:
            if stop.due:
                return
            # Foresight needs no forecasts, so it runs while they are drawn.
            to_run = year_inputs[number].year if name == "perfect" else year(number)
            progress(f"Running {to_run.real.calendar.start.year}: {name}")
            yield name, to_run, stop

    jobs = [(number, name) for number in range(len(year_inputs)) for name in spread]
    with stop.abandonable():
        for job, run in workers.map(simulator.run, tasks()):
            runs[jobs[job][0]][jobs[job][1]] = run
        for number, by_policy in enumerate(runs):
            for name in (name for name in policies if name not in spread):
                by_policy[name] = simulator.run(name, year(number), stop, workers, progress)
    finished = [{name: run for name in policies if (run := by_policy.get(name))} for by_policy in runs]
    whole = list(takewhile(lambda by_policy: len(by_policy) == len(policies), finished))
    if not whole:
        raise KeyboardInterrupt
    return whole


def _check_samples(keys: SimulationKeys, inputs: YearInputs) -> None:
    """They are drawn only as their years come up, after other work."""
    if keys.rolling.years:
        return
    forecaster, start = inputs.realised.forecaster, inputs.year.real.calendar.start
    if not set(keys.policies) <= {"perfect", "sdp"}:
        forecaster.sampler(Calendar(start, DAY, 7 * keys.forecast_weeks), "sobol").check(
            keys.n, f"n={keys.n}"
        )
    if keys.runs_sdp:
        chain_sampler(forecaster, start, keys.sdp, "sdp")
