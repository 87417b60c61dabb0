"""`hydroplan equivalent`"""

from functools import partial

import numpy as np
import pandas as pd

from hydroplan.base import InputError, limits, rounded
from hydroplan.commands.execution import command
from hydroplan.commands.keys import EquivalentKeys
from hydroplan.commands.long_run import long_run
from hydroplan.commands.outcome import Context, Outcome, Plots
from hydroplan.inputs.case import Case
from hydroplan.inputs.realisation import inputs_by_year, simulated
from hydroplan.reports.blocks import Block, TextTable, whole
from hydroplan.reports.files import result_files
from hydroplan.reports.simulate import years_table
from optimize.simulation.equivalent import Equivalent, Target, fitted_station
from optimize.simulation.long_term import Run, stored_mwh
from optimize.simulation.loop import whole_operation
from optimize.watercourse.aggregate import aggregated
from optimize.watercourse.river import River


def run_equivalent(keys: EquivalentKeys, context: Context) -> Outcome[Equivalent]:
    _check(keys)
    case = Case(keys, context.now)
    river, summed = case.river, aggregated(case.river)
    year_inputs = inputs_by_year(case, keys.held_out_years + 1)
    fitted = len(year_inputs) - keys.held_out_years
    with long_run(keys, context) as (work, _, _):
        runs = [by_policy[keys.policy] for by_policy in simulated(case, year_inputs, work)]
        if work.stop.due:
            raise KeyboardInterrupt
        targets = [Target.from_run(inputs.year, run) for inputs, run in zip(year_inputs, runs, strict=True)]
        station, evaluations = fitted_station(river, targets[:fitted], keys.fit, keys.seed, work)
    context.progress("Running the station, and the summed plants")
    tracks = [_tracking(river, station, *pair) for pair in zip(targets, runs, strict=True)]
    result = Equivalent(
        policy=keys.policy,
        converged=not work.stop.due and all(run.converged for run in runs),
        seed=keys.seed,
        evaluations=evaluations,
        station=_figures(station),
        years=[
            inputs.record() | {"fitted": number < fitted} | _errors(track)
            for number, (inputs, track) in enumerate(zip(year_inputs, tracks, strict=True))
        ],
        river=station,
        tables={"tracking": pd.concat(tracks, ignore_index=True)},
    )
    title, summary = f"{river.name} as one station", equivalent_summary(result, summed)
    plots = Plots("hydroplan.reports.plots.long_term:equivalent_plots", (result,))
    return Outcome(result, title, summary, partial(_files, result), plots, result.converged)


equivalent = command(EquivalentKeys, run_equivalent)


def _check(keys: EquivalentKeys) -> None:
    limits.POPULATION.check(keys.fit.population, f"fit.population={keys.fit.population}")
    limits.HELD_OUT_YEARS.check(keys.held_out_years, f"held_out_years={keys.held_out_years}")
    if keys.years and len(keys.years) <= keys.held_out_years:
        raise InputError(
            f"held_out_years={keys.held_out_years} leaves no year to fit. Add years, or lower it."
        )


def _figures(station: River) -> dict[str, float]:
    plant, storage = station.plants[0], station.storages[0]
    return {
        "capacity_mw": plant.full_power_mw,
        "min_volume_mwh": storage.min_volume,
        "max_volume_mwh": storage.max_volume,
        "min_release_mw": plant.min_flow_m3s,
    }


def _files(result: Equivalent) -> dict[str, bytes]:
    heading = "# A one-station equivalent, in which one HE is one MWh.\n"
    return {"river.yaml": (heading + result.river.to_yaml()).encode()} | result_files(result)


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
    figures = {
        "Capacity, MW": "full_power_mw",
        "Least release, MW": "min_flow_m3s",
        "Least volume, MWh": "min_volume",
        "Greatest volume, MWh": "max_volume",
    }
    return [
        f"Hourly production's root mean square error, in MW, against policy={result.policy} on the river:",
        TextTable(["Year", "Equivalent", "Summed plants"], errors),
        TextTable(
            ["", "Equivalent", "Summed plants"],
            [[label, *(whole(getattr(plant, key)) for plant in plants)] for label, key in figures.items()],
        ),
        years_table(result.years),
    ]
