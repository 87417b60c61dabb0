"""The run of `equivalent`."""

import numpy as np
import pandas as pd

from hydroplan.commands.equivalent.keys import Config
from hydroplan.commands.simulate.summary import years_table
from hydroplan.commands.simulate.years import inputs_by_year, simulated
from hydroplan.inputs.workers import started_work
from hydroplan.outcome import Context, Outcome
from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import result_files, whole
from hydroplan_base import InputError, limits, rounded
from optimize.simulation.long_term.equivalent import Equivalent, Target, fitted_station
from optimize.simulation.long_term.policies import Run
from optimize.simulation.long_term.result import stored_mwh
from optimize.simulation.loop import whole_operation
from optimize.watercourse import River, aggregated


def run(config: Config, context: Context) -> Outcome:
    limits.POPULATION.check(config.fit.population, f"fit.population={config.fit.population}")
    limits.HELD_OUT_YEARS.check(config.held_out_years, f"held_out_years={config.held_out_years}")
    if config.years and len(config.years) <= config.held_out_years:
        raise InputError(
            f"held_out_years={config.held_out_years} leaves no year to fit. Add years, or lower it."
        )
    river, summed = config.loaded_river, aggregated(config.loaded_river)
    year_inputs = inputs_by_year(config, config.held_out_years + 1)
    fitted = len(year_inputs) - config.held_out_years
    with started_work(config, context) as work:
        by_year = simulated(config, year_inputs, work)
        if work.stop.due:
            raise KeyboardInterrupt
        runs = [by_policy[config.policy] for by_policy in by_year]
        targets = [Target.from_run(inputs.year, run) for inputs, run in zip(year_inputs, runs, strict=True)]
        station, evaluations = fitted_station(river, targets[:fitted], config.fit, config.seed, work)
    context.progress("Running the station, and the summed plants")
    tracks = [_tracking(river, station, *pair) for pair in zip(targets, runs, strict=True)]
    plant, storage = station.plants[0], station.storages[0]
    result = Equivalent(
        policy=config.policy,
        converged=not work.stop.due and all(run.converged for run in runs),
        seed=config.seed,
        evaluations=evaluations,
        station={
            "capacity_mw": plant.full_power_mw,
            "min_volume_mwh": storage.min_volume,
            "max_volume_mwh": storage.max_volume,
            "min_release_mw": plant.min_flow_m3s,
        },
        years=[
            inputs.record() | {"fitted": number < fitted} | _errors(track)
            for number, (inputs, track) in enumerate(zip(year_inputs, tracks, strict=True))
        ],
        river=station,
        tables={"tracking": pd.concat(tracks, ignore_index=True)},
    )

    def files() -> dict[str, bytes]:
        heading = "# A one-station equivalent, in which one HE is one MWh.\n"
        return {"river.yaml": (heading + station.to_yaml()).encode()} | result_files(result)

    summary = equivalent_summary(result, summed)
    return Outcome(result, f"{river.name} as one station", summary, files, (result,), result.converged)


def _tracking(river: River, station: River, target: Target, run: Run) -> pd.DataFrame:
    columns = {"river_mw": target.power_mw, "river_mwh": stored_mwh(river, whole_operation(run.weeks))}
    for name, reduced in (("equivalent", station), ("summed", aggregated(river))):
        operation = target.followed_by(reduced)
        columns |= {f"{name}_mw": operation.power_mw[0], f"{name}_mwh": operation.volume[0]}
    calendar = target.real.calendar
    return pd.DataFrame(
        {"year": calendar.start.year, "time": calendar.times, **rounded(pd.DataFrame(columns))}
    )


def _errors(track: pd.DataFrame) -> dict[str, float]:
    return {
        f"{name}_error_mw": float(np.sqrt(((track[f"{name}_mw"] - track["river_mw"]) ** 2).mean()))
        for name in ("equivalent", "summed")
    }


def equivalent_summary(result: Equivalent, summed: River) -> list[Block]:
    errors = [
        [
            f"{year['year']}, {'fitted' if year['fitted'] else 'held out'}",
            *(f"{year[f'{name}_error_mw']:,.1f}" for name in ("equivalent", "summed")),
        ]
        for year in result.years
    ]
    plants = result.river.plants[0], summed.plants[0]
    keys = {
        "Capacity, MW": "full_power_mw",
        "Least release, MW": "min_flow_m3s",
        "Least volume, MWh": "min_volume",
        "Greatest volume, MWh": "max_volume",
    }
    return [
        f"Hourly production's root mean square error, in MW, against policy={result.policy} on the river:",
        Table(["Year", "Equivalent", "Summed plants"], errors),
        Table(
            ["", "Equivalent", "Summed plants"],
            [[label, *(whole(getattr(plant, key)) for plant in plants)] for label, key in keys.items()],
        ),
        years_table(result.years),
    ]
