"""The run of `backtest`."""

import logging
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from itertools import pairwise

import pandas as pd

from forecast.series import Calendar, Scenarios, check_horizon, parse_step
from hydroplan.commands.backtest.keys import Config
from hydroplan.commands.backtest.summary import backtest_summary
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.realisation import Realisation
from hydroplan.inputs.water_value import check_end_values, water_for_plan
from hydroplan.inputs.workers import started_work
from hydroplan.outcome import Context, Outcome
from hydroplan.output.formats import result_files
from hydroplan.output.unfinished import journal_for
from hydroplan_base import InputError
from optimize.models.parts import WaterValue
from optimize.simulation.backtest.bidders import Bidding, Trading
from optimize.simulation.backtest.result import Backtest, differences, totals
from optimize.streams import Stream
from optimize.watercourse import River

log = logging.getLogger(__name__)


def run(config: Config, context: Context) -> Outcome:
    river, calendars = config.loaded_river, _calendars(config)
    if config.prices is None:
        raise InputError("backtest needs the real prices of its days, and of those before. Give prices=FILE.")
    check_end_values(config)
    first, last = calendars[0].start, calendars[-1].times[-1]  # inflows go by the river's own days
    realised = Realisation.from_keys(config, first.date(), last.date(), config.inflow_year)
    log.info("The inflows are %s.", realised.inflow_basis)
    reals, forecaster = [realised.on(calendar) for calendar in calendars], realised.forecaster
    forecaster.sampler(calendars[0].days()[0], "sobol").check(config.n, f"n={config.n}")
    config.solver.check()
    # Values by state follow each day's forecast, since they need no new valuation.
    by_state = config.filed_water_values is not None and config.filed_water_values.states
    revalue_days, parts = 1 if by_state else config.revalue_days, []
    with started_work(config, context) as work, journal_for(config, config.resume, work.stop) as journal:

        def forecast(forecaster: Forecaster, day: Calendar) -> Scenarios:
            random = Stream.DAY_FORECAST.random(config.seed, day.start.toordinal())
            return forecaster.sampler(day, "sobol").draw(config.n, random)

        informed, uninformed = partial(forecast, forecaster), None
        if forecaster.known and all(forecaster.generators[name].allows_gaps for name in forecaster.known):
            uninformed = partial(forecast, replace(forecaster, known={}))

        def value_water(today: River, day: Calendar) -> tuple[WaterValue, bool]:
            water, tight = water_for_plan(config, today, day, forecaster, work, journal)
            # Even a stated value has a next morning here.
            return replace(water, counts_late_water=True), tight

        bidding, converged = Bidding(config.market, config.problem, config.solver, config.risk, work), True
        for real in reals:
            trading = Trading(bidding, informed, value_water, revalue_days, journal, uninformed)
            if tables := trading.run(river, real):
                parts.append(tables)
            converged &= trading.converged
            if work.stop.requested:
                break
        converged &= len(parts) == len(reals)
        if not parts:
            raise KeyboardInterrupt
    result = _result(config, realised, parts, converged)

    title = f"Bidding for {river.name} on {result.days} days, {result.first_day} to {result.last_day}"
    summary = backtest_summary(result, config.out if work.stop.due else None)
    finished = None if work.stop.requested else config.resume or config.out
    return Outcome(
        result, title, summary, lambda: result_files(result), (result, river), converged, finished=finished
    )


def _calendars(config: Config) -> list[Calendar]:
    if (config.start is None) == (not config.starts):
        raise InputError("backtest needs its first day. Give either start=DAY or starts=[DAY,DAY].")
    if config.scenarios is not None or config.forward is not None:
        raise InputError(
            "A backtest forecasts each day from earlier data alone. Remove scenarios= and forward=."
        )
    check_horizon(config.days, step := parse_step(config.step))
    starts: list[date] = sorted(config.starts or [config.first_day])
    if any(later - earlier < timedelta(config.days) for earlier, later in pairwise(starts)):
        raise InputError(
            f"starts: stretches of {config.days} days from these would overlap. Move them apart."
        )
    return [config.market_days(start, config.days, step) for start in starts]


def _result(
    config: Config, realised: Realisation, parts: list[dict[str, pd.DataFrame]], converged: bool
) -> Backtest:
    tables = {name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]}
    days = tables["days"] = tables["days"].round(6).sort_values("date", kind="stable", ignore_index=True)
    days.insert(0, "date", days.pop("date"))
    return Backtest(
        first_day=days["date"].min(),
        last_day=days["date"].max(),
        days=days["date"].nunique(),
        converged=converged,
        seed=config.seed,
        confidence=config.confidence,
        inflows=realised.inflow_basis,
        overlaps_training=realised.overlaps_training,
        totals=totals(days),
        differences=differences(days, config.confidence),
        tables=tables,
    )
