"""`hydroplan water-value`"""

from dataclasses import replace

from forecast.calendar import HOUR, Calendar
from hydroplan.commands import Context, Outcome
from hydroplan.inputs import given_scenarios
from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import csv_bytes, json_bytes
from hydroplan.schemas import PlanningKeys
from hydroplan.supply import Supply
from hydroplan.water import value_the_water
from hydroplan.workers import started_workers
from optimize.water.values import WaterValues

Config = PlanningKeys


def run(config: PlanningKeys, context: Context) -> Outcome:
    river, given = config.loaded_river, given_scenarios(config)
    source = Supply.for_planning(config) if given is None else given
    if given is None:
        day = Calendar.for_days(config.first_day, 1, HOUR, river.timezone)
    else:
        times = given.calendar.times
        day = replace(given.calendar, periods=int((times.date == times[0].date()).sum()))
    with (
        started_workers(config) as workers,
        context.stoppable() as stop,
        value_the_water(config, river, day, source, workers, stop, context.progress) as (
            function,
            error,
            converged,
        ),
    ):
        value, slopes = function.at(river.start_stock_he())
        curves = function.marginal_values(stop, context.progress)
        converged = converged and not stop.due
    values = WaterValues.of(config.method.name, day.last_day, river, function.cuts)
    today = dict(zip(river.names, (slopes / river.energy_mwh_per_he()).round(6).tolist(), strict=True))
    record = {
        "method": values.method,
        "date": values.date,
        "scenarios": len(function.recourse.sample),
        "converged": converged,
        "seed": config.seed,
        "cuts": len(values.cuts),
        "error": error,
        "value": value,
        "marginal_eur_mwh": today,
    }

    def files() -> dict[str, bytes]:
        return {
            "water_value.json": json_bytes(values.model_dump(mode="json", exclude_defaults=True)),
            "marginal_values.csv": csv_bytes(curves),
            "result.json": json_bytes(record),
        }

    def plots() -> list[Block]:
        from hydroplan.report.water import marginal_value_plots

        return marginal_value_plots(river, curves, today)

    rows = [[plant.name, f"{plant.start_fill:.0%}", f"{today[plant.name]:.2f}"] for plant in river.plants]
    target = config.method.target_fill
    summary: list[Block] = [
        Table(["Reservoir", "Filling", "EUR/MWh"], rows),
        f"Where the day's plans end, the {len(values.cuts)} cuts overstate the value "
        f"by about {error:.2%} of its profit.",
        f"They come from {record['scenarios']} scenarios, each run with foresight, "
        "that end with the reservoirs "
        + ("at the river file's start volumes." if target is None else f"{target:.0%} full."),
    ]
    title = f"The value of {river.name}'s water at the end of {values.date}"
    return Outcome(values, title, summary, files, plots, converged)
