"""The run of `dispatch`."""

import logging
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from forecast.series import HOUR, QUARTER, Scenarios, parse_step
from hydroplan import inheritance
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
from hydroplan.inputs.state_time import state_time
from hydroplan.inputs.water_value import check_end_values, water_for_plan
from hydroplan.inputs.workers import started_work
from hydroplan.outcome import Context, Outcome
from hydroplan.output.formats import result_files
from hydroplan.output.shortfalls import warn_of_misses
from hydroplan.plausibility.rivers import check_lapsed_limits
from hydroplan_base import Array, InputError, limits
from optimize.journal import Journal
from optimize.market import Position
from optimize.measures.saa import pilot_sample
from optimize.models.horizon import warn_of_later_limits
from optimize.planning.dispatch import DispatchPlan, dispatch
from optimize.planning.proposals import Proposals, propose_trades
from optimize.simulation.unit_plan import UnitPlan
from optimize.watercourse import River

log = logging.getLogger(__name__)

UNLIKELY_SALES = 1.5  # times the capacity
NEGLIGIBLE_MWH = 0.05


def run(config: Config, context: Context) -> Outcome:
    sales, river = Sales.from_keys(config), config.loaded_river
    check_end_values(config)
    cleared = _cleared_prices(config, sales)
    context.progress("Drawing the forecast")
    source, days = _path(config, sales)
    path = _from_the_states_time(days, config)
    calendar = path.calendar
    check_lapsed_limits(river, calendar.first_day, config.river_name)
    price = pd.Series(days.price[0], days.calendar.times)
    if cleared is not None:
        # Of a long history, only the days in question count: its periods may once have been longer.
        first = min(days.calendar.start, sales.calendar.start) if sales else days.calendar.start
        price = cleared[first:]
        path = _at_cleared_prices(path, price)
    config.market.check_prices(path)
    sold_mw = np.full(calendar.periods, np.nan) if sales is None else sales.on(calendar, price)
    stops = {} if sales is None else sales.stops(river, calendar)
    _check_sales(sold_mw, river)
    sold_reserves = SoldReserves.read(config.reserves, config, days.calendar)
    reserves = sold_reserves.held_by(river, path, stops) if sold_reserves else None
    position = Position.by_period(calendar, sold_mw, reserves.mw if reserves else None)
    # Workers only value the water, and starting them would take a core from the search.
    is_valued = config.water_value == "auto" or config.cluster is not None
    with started_work(config if is_valued else config.model_copy(update={"workers": 1}), context) as work:
        water, tight = water_for_plan(config, river, days.calendar, source, work, Journal())
        work.stop.check()
        work.stop.within(config.search.time_limit)
        planned = dispatch(
            *(river, replace(config.loaded_state, time=calendar.start), position, path),
            *(water, config.market, config.search),
            deliver=config.deliver,
            stops=stops,
            stop=work.stop,
            progress=work.progress,
        )
        work.progress("Looking for trades that would pay")
        proposals = propose_trades(planned, work.stop)
    result = UnitPlan.from_plan(planned, proposals, config.seed, tight)
    if sales is not None and len(blocks := sales.blocks(price)):
        result.tables["cleared_blocks"] = blocks
    _warn(planned, proposals)
    first, last = calendar.first_day, calendar.last_day
    title = f"The units of {river.name} " + (f"on {first}" if first == last else f"from {first} to {last}")
    if calendar.start != days.calendar.start:
        title += f", from {calendar.start:%H:%M}"
    summary = plan_summary(result, planned, tight)
    # So that result.json says that there is no proven gap.
    files = partial(result_files, result, {"gap_eur": result.gap_eur})
    return Outcome(result, title, summary, files, (result, river, calendar, water), result.converged)


def _warn(planned: DispatchPlan, proposals: Proposals) -> None:
    if planned.problem.deliver:
        warn_of_misses(planned.misses, planned.problem.scenario.calendar.step, "what is sold")
    if proposals.spill_mwh > NEGLIGIBLE_MWH:
        log.warning(
            "To deliver what is sold, the plan spills %.1f MWh, which the proposed trades would save.",
            proposals.spill_mwh,
        )
    warn_of_later_limits(planned.plan.broken_later)


def _from_the_states_time(path: Scenarios, config: Config) -> Scenarios:
    """The rest of the path. It is by the quarter if the time lies within one of its periods."""
    whole = path.calendar
    if (start := state_time(config, whole.first_day, whole)) is None or start == whole.start:
        return path
    if not whole.start < start < whole.end:
        raise InputError(
            f"The state is of {start.isoformat()}, and the plan is for {whole.start.isoformat()} to "
            f"{whole.end.isoformat()}. Give a state from that span, or else remove its time."
        )
    step = QUARTER if (start - whole.start) % whole.step else whole.step
    rest = replace(whole, start=start, step=step, periods=(whole.end - start) // step)
    series = {
        name: values.repeat(whole.step // step, axis=1)[:, -rest.periods :]
        for name, values in path.series.items()
    }
    return replace(path, calendar=rest, series=series)


def _cleared_prices(config: Config, sales: Sales | None) -> pd.Series | None:
    if config.cleared is None:
        is_expected = isinstance(config.scenarios, Path) and config.scenarios.name == inheritance.SCENARIO
        if sales is not None and sales.tables is not None and (config.scenarios is None or is_expected):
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
    elif config.start is None and isinstance(when := config.state_time or config.loaded_state.time, datetime):
        zone = config.market.timezone or config.loaded_river.timezone
        day = (pd.Timestamp(when).tz_convert(zone) if when.tzinfo else when).date()
        config = config.model_copy(update={"start": day})
    elif config.start is None and config.state_time is not None:
        raise InputError("state_time= has no day. Give start=, or a time such as 2027-01-15T14:15.")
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
