"""The Markov chains of sdp: from a file, from scenarios, or from the generators."""

import numpy as np
import pandas as pd

from forecast.calendar import HOUR, WEEK, YEAR_WEEKS, Calendar
from forecast.control import Progress
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from hydroplan.inputs.given import CONDITIONS
from hydroplan.inputs.supply import Supply
from hydroplan.keys.shared import PlanningKeys
from hydroplan.resources import home_path
from hydroplan.streams import Stream
from optimize.sdp.chain_file import read_chains
from optimize.sdp.chains import Chains
from optimize.sdp.settings import RecursionSettings, SdpSettings
from optimize.sdp.station import check_river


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
    return drawn_chains(source, start, method, Stream.CHAIN.random(keys.seed))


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
    sampler.check(settings.scenarios, f"sdp with scenarios={settings.scenarios}")
    return Chains.fit(supply.keys.river_as_filed, sampler.draw(settings.scenarios, random), settings)
