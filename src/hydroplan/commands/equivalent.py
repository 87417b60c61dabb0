"""`hydroplan equivalent`"""

import numpy as np
import pandas as pd
import yaml
from pydantic import NonNegativeInt

from forecast import limits
from forecast.base import rounded
from forecast.errors import InputError
from forecast.versions import FORMAT
from hydroplan.commands import Context, Outcome
from hydroplan.inputs.workers import started_workers
from hydroplan.inputs.years import settings_of
from hydroplan.keys.simulation import SimulationKeys
from hydroplan.output.blocks import Block
from hydroplan.output.formats import result_files
from hydroplan.output.simulation import equivalent_summary
from hydroplan.simulating import simulated
from optimize.long_term.accounts import stored_mwh
from optimize.long_term.aggregate import aggregated
from optimize.long_term.equivalent import Equivalent, Target, fitted_station
from optimize.long_term.settings import FitSettings
from optimize.long_term.simulator import PolicyName, Run
from optimize.rivers.river import River


class Config(SimulationKeys):
    policy: PolicyName
    held_out_years: NonNegativeInt
    fit: FitSettings

    @property
    def policies(self) -> list[PolicyName]:
        return [self.policy]


def run(config: Config, context: Context) -> Outcome:
    limits.POPULATION.check(config.fit.population, f"fit.population={config.fit.population}")
    limits.HELD_OUT_YEARS.check(config.held_out_years, f"held_out_years={config.held_out_years}")
    if config.years and len(config.years) <= config.held_out_years:
        raise InputError(
            f"held_out_years={config.held_out_years} leaves no year to fit. Add years, or lower it."
        )
    river, settings = config.loaded_river, settings_of(config, config.held_out_years + 1)
    fitted = len(settings) - config.held_out_years
    with started_workers(config) as workers, context.stoppable() as stop:
        by_year = simulated(config, settings, workers, stop, context.progress)
        if stop.due:
            raise KeyboardInterrupt
        runs = [own[config.policy] for own in by_year]
        targets = [Target.of(setting.year, run) for setting, run in zip(settings, runs, strict=True)]
        station, evaluations = fitted_station(
            river, targets[:fitted], config.fit, config.seed, workers, stop, context.progress
        )
    context.progress("Running the station, and the summed plants")
    tracks = [_tracking(river, station, *own) for own in zip(targets, runs, strict=True)]
    plant = station.plants[0]
    result = Equivalent(
        policy=config.policy,
        converged=not stop.due and all(run.converged for run in runs),
        seed=config.seed,
        evaluations=evaluations,
        station={
            "capacity_mw": plant.full_power_mw,
            "min_volume_mwh": plant.min_volume,
            "max_volume_mwh": plant.max_volume,
            "min_release_mw": plant.min_flow_m3s,
        },
        years=[
            setting.record() | {"fitted": number < fitted} | _errors(track)
            for number, (setting, track) in enumerate(zip(settings, tracks, strict=True))
        ],
        river=station,
        tables={"tracking": pd.concat(tracks, ignore_index=True)},
    )

    def files() -> dict[str, bytes]:
        content = {"format": FORMAT} | station.model_dump(mode="json", exclude_defaults=True)
        text = yaml.safe_dump(content, allow_unicode=True, sort_keys=False)
        heading = "# A one-station equivalent, in which one HE is one MWh.\n"
        return {"river.yaml": (heading + text).encode()} | result_files(result)

    def plots() -> list[Block]:
        from hydroplan.report.simulation import equivalent_plots

        return equivalent_plots(result)

    summary = equivalent_summary(result, aggregated(river))
    return Outcome(result, f"{river.name} as one station", summary, files, plots, result.converged)


def _tracking(river: River, station: River, target: Target, run: Run) -> pd.DataFrame:
    columns = {"river_mw": target.power_mw, "river_mwh": stored_mwh(river, run)}
    for name, own in (("equivalent", station), ("summed", aggregated(river))):
        operation = target.followed_by(own)
        columns |= {f"{name}_mw": operation["power_mw"][0], f"{name}_mwh": operation["volume"][0]}
    calendar = target.real.calendar
    return pd.DataFrame(
        {"year": calendar.start.year, "time": calendar.times, **rounded(pd.DataFrame(columns))}
    )


def _errors(track: pd.DataFrame) -> dict[str, float]:
    return {
        f"{name}_error_mw": float(np.sqrt(((track[f"{name}_mw"] - track["river_mw"]) ** 2).mean()))
        for name in ("equivalent", "summed")
    }
