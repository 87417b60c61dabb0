"""From the keys of sdp to its Markov chains and its recursion."""

import numpy as np
import pandas as pd

from forecast.calendar import HOUR, WEEK, YEAR_WEEKS, Calendar
from forecast.control import Progress, Stop
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from hydroplan.inputs import CONDITIONS
from hydroplan.resources import home_path
from hydroplan.schemas import PlanningKeys
from hydroplan.supply import Supply
from optimize.engine.workers import Workers
from optimize.river import River
from optimize.sdp.chain_file import read_chains
from optimize.sdp.chains import Chains
from optimize.sdp.problem import YearProblem
from optimize.sdp.recursion import Recursion, Tabulation, solve_recursion
from optimize.sdp.settings import RecursionSettings, SdpSettings
from optimize.sdp.station import check_river

CHAIN, TABLE, SIMULATED = 40, 41, 42  # streams of random numbers


def value_by_recursion(
    keys: PlanningKeys,
    method: SdpSettings,
    river: River,
    chains: Chains,
    workers: Workers,
    stop: Stop,
    progress: Progress,
) -> tuple[Recursion, Tabulation | None]:
    problem = YearProblem.of(river, chains, method, method.recursion)
    return solve_recursion(
        problem, method, np.random.default_rng([keys.seed, TABLE]), workers, stop, progress
    )


def chains_for(
    keys: PlanningKeys,
    method: SdpSettings,
    start: pd.Timestamp,
    source: Supply | Scenarios,
    progress: Progress,
) -> Chains:
    """A file's chains begin where it says."""
    check_river(river := keys.river_as_filed)
    if method.chain is not None:
        return read_chains(home_path(method.chain), river.timezone, method)
    if isinstance(source, Scenarios):
        return Chains.fit(river, source, method)
    progress("Drawing scenarios")
    return drawn_chains(source, start, method, np.random.default_rng([keys.seed, CHAIN]))


def filed_chains(keys: PlanningKeys, method: SdpSettings) -> Chains:
    """Those that stand in for the generators, if no other key says otherwise."""
    assert method.chain is not None
    chains = read_chains(home_path(method.chain), keys.river_as_filed.timezone, method)
    names = [f"{key}=" for key in ("scenarios", *CONDITIONS) if getattr(keys, key) is not None]
    if names := names + ["start="] * (keys.start not in (None, chains.year.start.date())):
        raise InputError(
            f"{method.chain} already sets the future and its calendar. Remove {', '.join(names)}, "
            "or else method.chain=."
        )
    return chains


def drawn_chains(
    supply: Supply, start: pd.Timestamp, settings: RecursionSettings, random: np.random.Generator
) -> Chains:
    step = settings.step_hours * HOUR
    calendar = Calendar(start, step, (YEAR_WEEKS + 1) * (WEEK // step))
    sampler = supply.sampler(calendar, "sobol", with_reserves=settings.reserves is not False)
    return Chains.fit(supply.keys.river_as_filed, sampler.draw(settings.scenarios, random), settings)
