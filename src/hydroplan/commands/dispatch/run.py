"""The run of `dispatch`."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from forecast.series import HOUR, QUARTER, Scenarios, parse_step
from hydroplan.commands.dispatch.keys import Config
from hydroplan.commands.dispatch.summary import plan_summary
from hydroplan.inputs.balancing import SoldReserves
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.given import given_scenarios
from hydroplan.inputs.sales import (
    Sales,
    check_complete,
    check_periods,
    cleared_prices,
    on_calendar,
    own_calendar,
)
from hydroplan.inputs.water_value import check_end_values, check_late_water, water_for_plan
from hydroplan.inputs.workers import started_work
from hydroplan.outcome import Context, Outcome
from hydroplan.output.formats import result_files
from hydroplan.plausibility.rivers import check_lapsed_limits
from hydroplan_base import Array, InputError, limits
from optimize.journal import Journal
from optimize.measures.saa import pilot_sample
from optimize.planning.search import at_the_price, commit
from optimize.simulation.unit_plan import UnitPlan
from optimize.watercourse import River

log = logging.getLogger(__name__)

UNLIKELY_SALES = 1.5  # times the capacity


def run(config: Config, context: Context) -> Outcome:
    river, sales = config.loaded_river, Sales.from_keys(config)
    check_end_values(config)
    cleared = _cleared_prices(config, sales)
    context.progress("Drawing the forecast")
    source, path = _path(config, sales)
    calendar = path.calendar
    check_lapsed_limits(river, calendar.first_day, config.river_name)
    price = pd.Series(path.price[0], calendar.times)
    if cleared is not None:
        # Of a long history, only the days in question count: its periods may once have been longer.
        first = min(calendar.start, sales.calendar.start) if sales else calendar.start
        price = cleared[first:]
        path = _at_cleared_prices(path, price)
    config.market.check_prices(path)
    sold_mw = np.full(calendar.periods, np.nan) if sales is None else sales.on(calendar, price, config.market)
    stops = {} if sales is None else sales.stops(river, calendar)
    _check_sales(sold_mw, river)
    sold_reserves = SoldReserves.read(config.reserves, config, calendar)
    reserves = sold_reserves.held_by(river, path, stops) if sold_reserves else None
    with started_work(config, context) as work:
        water, tight = water_for_plan(config, river, calendar, source, work, Journal())
        work.stop.check()
        task = at_the_price(river, water, path, config.market, reserves).meeting(sold_mw, stops)
        work.stop.within(config.search.time_limit)
        found = commit(task, config.search, work.stop, work.progress)
    result = UnitPlan.from_commitment(task, found, config.seed, tight)
    check_late_water(river, water, result.tables["schedule"], path)
    first, last = calendar.first_day, calendar.last_day
    title = f"The units of {river.name} " + (f"on {first}" if first == last else f"from {first} to {last}")
    summary = plan_summary(result, river, found.converged)
    plotted = (result, river, calendar, water)
    return Outcome(result, title, summary, lambda: result_files(result), plotted, result.converged)


def _cleared_prices(config: Config, sales: Sales | None) -> pd.Series | None:
    if config.cleared is None:
        if sales is not None and sales.tables is not None and config.scenarios is None:
            raise InputError(
                f"The orders in {sales.source} clear at the auction's prices. Give those with cleared=FILE."
            )
        return None
    return cleared_prices(config.cleared, config)


def _at_cleared_prices(path: Scenarios, cleared: pd.Series) -> Scenarios:
    """The path with these prices from its start, for as long as they last."""
    calendar, source = path.calendar, str(cleared.name)
    known = np.full(calendar.periods, np.nan)
    if len(within := cleared[: calendar.end - QUARTER]):
        check_periods(own_calendar(within.index, source, str(calendar.start.tz)), calendar, source)
        known = on_calendar(within, calendar)
    last = max(np.flatnonzero(~np.isnan(known)), default=0)
    check_complete(known[: last + 1], calendar, f"{source} needs a price")
    return replace(path, series=path.series | {"price": np.where(np.isnan(known), path.price, known)})


def _path(config: Config, sales: Sales | None) -> tuple[Forecaster | Scenarios, Scenarios]:
    """Where the future comes from, and the one path of it to plan on."""
    parts = len(config.loaded_river.parts)
    if (given := given_scenarios(config, config.days, config.step)) is not None:
        limits.PLANT_PERIODS.check(parts * given.calendar.periods, given.source)
        if len(given) == 1:
            return given, given
        if sales is not None and sales.tables is not None and config.cleared is None:
            raise InputError(
                f"{given.source} has {len(given)} scenarios, and orders clear at one price. Give it with "
                "cleared=FILE."
            )
        log.warning(
            "%s has %d scenarios, and the units are planned for their mean.", given.source, len(given)
        )
        return given, replace(given.mean(), source=given.source)
    days, step = config.days or 1, parse_step(config.step or "1h")
    if sales is not None:
        sold = replace(sales.calendar, day_zone=config.market.timezone)
        config = config.model_copy(update={"start": config.start or sold.first_day})
        days = config.days or max((sold.last_day - (config.start or sold.first_day)).days + 1, 1)
        step = step if config.step else QUARTER if sold.step < HOUR else HOUR
    calendar = config.market_days(config.first_day, days, step)
    limits.PLANT_PERIODS.check(parts * calendar.periods, f"days={days}")
    forecaster = Forecaster.for_planning(config)
    return forecaster, pilot_sample(forecaster.sampler(calendar, "sobol"), config.seed).mean()


def _check_sales(sold_mw: Array, river: River) -> None:
    most, least = np.nan_to_num(sold_mw).max(), np.nan_to_num(sold_mw).min()
    if most > UNLIKELY_SALES * river.capacity_mw:
        log.warning(
            "Up to %.6g MW is sold, and the river has %.4g. Check that it is in MW.", most, river.capacity_mw
        )
    if least < -UNLIKELY_SALES * river.pump_capacity_mw - 1e-6:
        log.warning(
            "Up to %.6g MW is bought, and the pumps take %.4g. Check that sales are positive.",
            -least,
            river.pump_capacity_mw,
        )
