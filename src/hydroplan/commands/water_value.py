"""`hydroplan water-value`"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forecast.base import Array
from forecast.calendar import HOUR, Calendar
from forecast.control import Progress, Stop
from forecast.scenarios import Scenarios
from hydroplan.commands import Context, Outcome
from hydroplan.inputs import given_scenarios
from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import csv_bytes, json_bytes
from hydroplan.output.recursion import recursion_summary
from hydroplan.output.rules import rules_summary
from hydroplan.recursion import SIMULATED, chains_for, filed_chains, value_by_recursion
from hydroplan.schemas import ValuingKeys
from hydroplan.supply import Supply
from hydroplan.water import value_by_rules, value_the_water
from hydroplan.workers import started_workers
from optimize.engine.workers import Workers
from optimize.long_term.aggregate import flexibility
from optimize.measures.intervals import Interval
from optimize.river import River
from optimize.sdp.chain_file import chain_record
from optimize.sdp.settings import SdpSettings
from optimize.sdp.simulation import INCOMES, simulate_years
from optimize.sdp.station import check_river
from optimize.water.sdp import SdpValuation
from optimize.water.settings import LdrSettings, WeekAheadSettings
from optimize.water.values import WaterValues

CONFIDENCE = 0.95


class Config(ValuingKeys):
    @property
    def runs_linear_models(self) -> bool:
        return not self.runs_sdp


class Valued(NamedTuple):
    """What a method found. `river` is the one whose reservoirs it valued, which may be aggregated."""

    values: WaterValues
    river: River
    today_eur_mwh: Array
    converged: bool
    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    summary: list[Block]
    chain: dict[str, Any] | None = None


def run(config: ValuingKeys, context: Context) -> Outcome:
    river, method = config.loaded_river, config.method
    if isinstance(method, SdpSettings):
        valued = _by_recursion(config, method, context)
    else:
        day, source = _future(config)
        with started_workers(config) as workers, context.stoppable() as stop:
            if isinstance(method, LdrSettings):
                valued = _by_rules(config, method, day, source, workers, stop, context.progress)
            else:
                valued = _by_week_ahead(config, method, day, source, workers, stop, context.progress)
    values, converged = valued.values, valued.converged
    today = dict(zip(valued.river.names, valued.today_eur_mwh.round(6).tolist(), strict=True))
    record = {"method": values.method, "date": values.date, "converged": converged, "seed": config.seed}
    record |= {"cuts": len(values.cuts), **valued.record, "marginal_eur_mwh": today}

    def files() -> dict[str, bytes]:
        return {
            "water_value.json": json_bytes(values.model_dump(mode="json", exclude_defaults=True)),
            **{f"{name}.csv": csv_bytes(table) for name, table in valued.tables.items()},
            **({"chain.json": json_bytes(valued.chain)} if valued.chain else {}),
            "result.json": json_bytes(record),
        }

    def plots() -> list[Block]:
        from hydroplan.report.water import water_plots

        return water_plots(valued.river, valued.tables, today)

    rows = [
        [plant.name, f"{plant.start_fill:.0%}", f"{today[plant.name]:.2f}"] for plant in valued.river.plants
    ]
    summary = [Table(["Reservoir", "Filling", "EUR/MWh"], rows), *valued.summary]
    title = f"The value of {river.name}'s water on {values.date}"
    return Outcome(values, title, summary, files, plots, converged)


def _future(config: ValuingKeys) -> tuple[Calendar, Supply | Scenarios]:
    """The planned day, and where its scenarios come from."""
    if (given := given_scenarios(config)) is None:
        day = Calendar.for_days(config.first_day, 1, HOUR, config.loaded_river.timezone)
        return day, Supply.for_planning(config)
    times = given.calendar.times
    return replace(given.calendar, periods=int((times.date == times[0].date()).sum())), given


def _by_week_ahead(
    config: ValuingKeys,
    method: WeekAheadSettings,
    day: Calendar,
    source: Supply | Scenarios,
    workers: Workers,
    stop: Stop,
    progress: Progress,
) -> Valued:
    river, target = config.loaded_river, method.target_fill
    with value_the_water(config, method, river, day, source, workers, stop, progress) as valuation:
        function, error, converged = valuation
        value, slopes = function.at(river.start_stock_he())
        curves = function.marginal_values(stop, progress)
    values, count = (
        WaterValues.of(method.name, day.last_day, river, function.cuts),
        len(function.recourse.sample),
    )
    summary: list[Block] = [
        f"Where the day's plans end, the {len(values.cuts)} cuts overstate the value "
        f"by about {error:.2%} of its profit.",
        f"They come from {count} scenarios, each run with foresight, that end with the reservoirs "
        + ("at the river file's start volumes." if target is None else f"{target:.0%} full."),
    ]
    record, today = {"scenarios": count, "error": error, "value": value}, slopes / river.energy_mwh_per_he()
    return Valued(
        values, river, today, converged and not stop.due, record, {"marginal_values": curves}, summary
    )


def _by_rules(
    config: ValuingKeys,
    method: LdrSettings,
    day: Calendar,
    source: Supply | Scenarios,
    workers: Workers,
    stop: Stop,
    progress: Progress,
) -> Valued:
    river = config.loaded_river
    found = value_by_rules(config, method, river, day, source, True, workers, stop, progress)
    problem, mean = found.problem, found.problem.mean
    assert found.dual is not None
    primal, dual = found.rules[0].profit - found.opening_value, found.dual - found.opening_value
    figures = flexibility(river, river.inflow(mean)[0].mean(axis=1))
    if problem.river is not river:
        whole = flexibility(problem.river, problem.river.inflow(mean)[0].mean(axis=1))
        figures = pd.concat([whole, figures], ignore_index=True)
    record = {
        "weeks": mean.calendar.periods,
        "end_eur_mwh": found.end_eur_mwh,
        "primal": primal,
        "dual": dual,
        "gap": (dual - primal) / (abs(primal) or 1),
        "dual_is_bound": method.covariance == "independent",
    }
    tables = {"marginal_values": found.marginal_values(), "levels": found.levels(), "flexibility": figures}
    values = WaterValues.of(method.name, mean.calendar.start.date(), river, found.cuts)
    converged = len(found.fills) == len(set(method.fills))
    summary = rules_summary(record, figures)
    return Valued(values, problem.river, found.marginal_eur_mwh(), converged, record, tables, summary)


def _by_recursion(config: ValuingKeys, method: SdpSettings, context: Context) -> Valued:
    river, progress = config.loaded_river, context.progress
    check_river(river)
    if method.chain is None:
        day, source = _future(config)
        chains = chains_for(config, method, day.start, source, progress)
    else:
        chains = filed_chains(config, method)
    with started_workers(config) as workers, context.stoppable() as stop:
        recursion, table = value_by_recursion(config, method, river, chains, workers, stop, progress)
        random = np.random.default_rng([config.seed, SIMULATED])
        operated, simulated = simulate_years(recursion, table, method, random, workers, stop, progress)
    found = SdpValuation(recursion)
    figures = {
        "change": recursion.change,
        "table_error": table.error if table else np.nan,
        "simulation_error": simulated.error if simulated else np.nan,
    }
    record: dict[str, Any] = {
        "recursion": method.recursion,
        "simulation": method.simulation,
        "reserves": chains.has_reserves,
        "passes": recursion.passes,
        **{name: figure if np.isfinite(figure) else None for name, figure in figures.items()},
        "envelope_error_eur": found.envelope_error_eur,
    }
    tables = {"marginal_values": found.marginal_values(), "surface": found.surface()}
    if operated:
        years = operated.years()
        tables |= {"years": years, "percentiles": operated.percentiles(), "durations": operated.durations()}
        income = {name: Interval.of_mean(years[name].to_numpy(), (1 - CONFIDENCE) / 2) for name in INCOMES}
        record |= {"years": method.years, "confidence": CONFIDENCE, "income": income}
    converged = bool(operated) and all(recursion.converged(own, method) for own in (table, simulated))
    summary = recursion_summary(record, method.tolerance)
    return Valued(
        found.water_values(),
        river,
        found.today_eur_mwh(),
        converged,
        record,
        tables,
        summary,
        chain_record(chains),
    )
