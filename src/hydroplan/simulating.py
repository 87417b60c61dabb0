"""Each policy in each year, spread over the workers."""

from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any

from forecast.calendar import DAY, HOUR, WEEK, YEAR_WEEKS, Calendar
from forecast.control import Progress, Stop
from hydroplan.inputs.years import Setting
from hydroplan.keys.simulation import SimulationKeys
from optimize.engine.workers import Workers
from optimize.long_term.simulator import PolicyName, Run, Simulator, Year


def simulated(
    keys: SimulationKeys,
    settings: Sequence[Setting],
    workers: Workers,
    stop: Stop,
    progress: Progress,
) -> list[dict[PolicyName, Run]]:
    """Each year's runs by policy, as far as all the policies came before a stop."""
    _check_samples(keys, settings[0])
    simulator = Simulator(keys.loaded_river, keys.perfect, keys.rolling, keys.ldr, keys.sdp, keys.seed)
    policies = keys.policies
    alone = len(settings) * len(policies) == 1
    spread = [name for name in policies if not (simulator.decomposes(name) or alone or workers.count == 1)]
    runs: list[dict[str, Run | None]] = [{} for _ in settings]
    years: dict[int, Year] = {}

    def year(number: int) -> Year:
        if number not in years:
            years[number] = settings[number].year if stop.due else settings[number].with_forecasts(progress)
        return years[number]

    def tasks() -> Iterator[tuple[Any, ...]]:
        for number, name in jobs:
            if stop.due:
                return
            # Foresight needs no forecasts, so it runs while they are drawn.
            own = settings[number].year if name == "perfect" else year(number)
            progress(f"Running {own.real.calendar.start.year}: {name}")
            yield name, own, stop

    jobs = [(number, name) for number in range(len(settings)) for name in spread]
    with stop.abandonable():
        for job, run in workers.map(simulator.run, tasks()):
            runs[jobs[job][0]][jobs[job][1]] = run
        for number, own in enumerate(runs):
            for name in (name for name in policies if name not in spread):
                own[name] = simulator.run(name, year(number), stop, workers, progress)
    finished = [{name: run for name in policies if (run := own.get(name))} for own in runs]
    whole = list(takewhile(lambda own: len(own) == len(policies), finished))
    if not whole:
        raise KeyboardInterrupt
    return whole


def _check_samples(keys: SimulationKeys, setting: Setting) -> None:
    """They are drawn only as their years come up, after other work."""
    if keys.rolling.years:
        return
    supply, start = setting.past.supply, setting.year.real.calendar.start
    if not set(keys.policies) <= {"perfect", "sdp"}:
        supply.sampler(Calendar(start, DAY, 7 * keys.forecast_weeks), "sobol").check(keys.n, f"n={keys.n}")
    if keys.runs_sdp:
        step, count = keys.sdp.step_hours * HOUR, keys.sdp.scenarios
        year = Calendar(start, step, YEAR_WEEKS * (WEEK // step))
        supply.sampler(year, "sobol").check(count, f"sdp.scenarios={count}")
