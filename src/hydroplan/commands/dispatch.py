"""`hydroplan dispatch`"""

import logging
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from forecast.series.calendar import HOUR, QUARTER, Calendar, Scenarios, parse_step
from hydroplan.base import Array, InputError, limits
from hydroplan.commands.execution import command
from hydroplan.commands.keys import DispatchKeys
from hydroplan.commands.long_run import long_run
from hydroplan.commands.outcome import Context, Outcome, Plots
from hydroplan.inputs.case import Case, given_scenarios
from hydroplan.inputs.folders import SCENARIO_FILE
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.noon import state_time
from hydroplan.inputs.plausibility import check_lapsed_limits
from hydroplan.inputs.sales import (
    Sales,
    SoldReserves,
    check_complete,
    check_periods,
    cleared_prices,
    on_calendar,
    own_calendar,
)
from hydroplan.inputs.water_value import check_water_value_key, water_for_plan
from hydroplan.reports.blocks import warn_of_misses
from hydroplan.reports.files import result_files
from hydroplan.reports.operation import plan_summary, plan_title
from optimize.engine.workers import Work
from optimize.market.position import Position
from optimize.measures.saa import pilot_sample
from optimize.models.parts.units import Availability
from optimize.models.parts.water_value import WaterValue
from optimize.models.planning import warn_of_later_limits
from optimize.planning import dispatch as planning
from optimize.planning.dispatch import DispatchPlan, Proposals, UnitPlan, propose_trades
from optimize.watercourse.river import River

log = logging.getLogger(__name__)
UNLIKELY_SALES = 1.5  # times the capacity
NEGLIGIBLE_MWH = 0.05


def run_dispatch(keys: DispatchKeys, context: Context) -> Outcome[UnitPlan]:
    case = Case(keys, context.now)
    sales, river = Sales.from_case(case), case.river
    check_water_value_key(case)
    cleared = _cleared_prices(case, sales)
    context.progress("Drawing the forecast")
    source, days = _path(case, sales)
    path, price = _rest_of_the_path(case, days, sales, cleared)
    position, stops = _position(case, sales, path, price, days.calendar)
    # Workers only value the water, and starting them would take a core from the search.
    is_valued = keys.water_value == "auto" or keys.cluster is not None
    with long_run(keys if is_valued else keys.model_copy(update={"workers": 1}), context) as run:
        water, converged = water_for_plan(case, river, days.calendar, source, run.work, run.journal)
        planned = _plan(case, position, stops, path, water, run.work)
        run.work.progress("Looking for trades that would pay")
        proposals = propose_trades(planned, run.work.stop)
    result = UnitPlan.from_plan(planned, proposals, keys.seed, converged)
    if sales is not None and len(blocks := sales.blocks(price)):
        result.tables["cleared_blocks"] = blocks
    _warn(planned, proposals)
    # So that result.json says that there is no proven gap.
    files = partial(result_files, result, {"gap_eur": result.gap_eur})
    plots = Plots("hydroplan.reports.plots.operation:dispatch_plots", (result, river, path.calendar, water))
    has_its_day = keys.sold is not None or case.state.time is not None or keys.state_time is not None
    title, summary = plan_title(river, path.calendar, days.calendar), plan_summary(result, planned, converged)
    as_run = None if has_its_day else case.as_run()
    return Outcome(result, title, summary, files, plots, result.converged, as_run)


dispatch = command(DispatchKeys, run_dispatch)


def _rest_of_the_path(
    case: Case[DispatchKeys], days: Scenarios, sales: Sales | None, cleared: pd.Series | None
) -> tuple[Scenarios, pd.Series]:
    """The path from the state's time and at any cleared prices, and the prices at which orders clear."""
    path, price = _from_the_states_time(days, case), pd.Series(days.price[0], days.calendar.times)
    check_lapsed_limits(case.river, path.calendar.first_day, case.river_name)
    if cleared is not None:
        # Of a long history, only the days in question count: its periods may once have been longer.
        first = min(days.calendar.start, sales.calendar.start) if sales else days.calendar.start
        price = cleared[first:]
        path = _at_cleared_prices(path, price)
    case.keys.market.check_prices(path)
    return path, price


def _position(
    case: Case[DispatchKeys], sales: Sales | None, path: Scenarios, price: pd.Series, days: Calendar
) -> tuple[Position, Availability]:
    """What is sold on the path, and the stops that were planned with it."""
    river, calendar = case.river, path.calendar
    sold_mw = np.full(calendar.periods, np.nan) if sales is None else sales.on(calendar, price)
    stops = {} if sales is None else sales.stops(river, calendar)
    _check_sales(sold_mw, river)
    reserves = SoldReserves.read(case.keys.reserves, case, days)
    held_mw = reserves.held_by(river, path, stops) if reserves else None
    return Position.by_period(calendar, sold_mw, held_mw), stops


def _plan(
    case: Case[DispatchKeys],
    position: Position,
    stops: Availability,
    path: Scenarios,
    water: WaterValue,
    work: Work,
) -> DispatchPlan:
    keys, state = case.keys, replace(case.state, time=path.calendar.start)
    work.stop.check()
    work.stop.within(keys.search.time_limit)
    return planning.dispatch(
        case.river,
        state,
        position,
        path,
        water,
        keys.market,
        keys.search,
        deliver=keys.deliver,
        stops=stops,
        stop=work.stop,
        progress=work.progress,
    )


def _warn(planned: DispatchPlan, proposals: Proposals) -> None:
    if planned.problem.deliver:
        warn_of_misses(planned.misses, planned.problem.scenario.calendar.step, "what is sold")
    if proposals.spill_mwh > NEGLIGIBLE_MWH:
        log.warning(
            "To deliver what is sold, the plan spills %.1f MWh, which the proposed trades would save.",
            proposals.spill_mwh,
        )
    warn_of_later_limits(planned.plan.broken_later)


def _from_the_states_time(path: Scenarios, case: Case[DispatchKeys]) -> Scenarios:
    """The rest of the path. It is by the quarter if the time lies within one of its periods."""
    whole = path.calendar
    if (start := state_time(case, whole.first_day, whole)) is None or start == whole.start:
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


def _cleared_prices(case: Case[DispatchKeys], sales: Sales | None) -> pd.Series | None:
    if case.keys.cleared is None:
        is_expected = isinstance(case.keys.scenarios, Path) and case.keys.scenarios.name == SCENARIO_FILE
        if sales is not None and sales.tables is not None and (case.keys.scenarios is None or is_expected):
            raise InputError(
                f"The orders in {sales.source} clear at the auction's prices. Give those with cleared=FILE."
            )
        return None
    return cleared_prices(case.keys.cleared, case)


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


def _path(case: Case[DispatchKeys], sales: Sales | None) -> tuple[Forecaster | Scenarios, Scenarios]:
    """Where the future comes from, and the one path of it to plan on."""
    parts = len(case.river.parts)
    if (given := given_scenarios(case, case.keys.days, case.keys.step)) is not None:
        limits.PLANT_PERIODS.check(parts * given.calendar.periods, given.source)
        if len(given) == 1:
            return given, given
        if sales is not None and sales.tables is not None and case.keys.cleared is None:
            raise InputError(
                f"{given.source} has {len(given)} scenarios, and orders clear at one price. Give it with "
                "cleared=FILE."
            )
        log.warning(
            "%s has %d scenarios, and the units are planned for their mean.", given.source, len(given)
        )
        return given, replace(given.mean(), source=given.source)
    days, step = case.keys.days or 1, parse_step(case.keys.step or "1h")
    if sales is not None:
        sold = replace(sales.calendar, day_zone=case.keys.market.timezone)
        case = case.starting(case.keys.start or sold.first_day)
        days = case.keys.days or max((sold.last_day - case.first_day).days + 1, 1)
        step = step if case.keys.step else QUARTER if sold.step < HOUR else HOUR
    elif case.keys.start is None and isinstance(when := case.keys.state_time or case.state.time, datetime):
        zone = case.keys.market.timezone or case.river.timezone
        day = (pd.Timestamp(when).tz_convert(zone) if when.tzinfo else when).date()
        case = case.starting(day)
    elif case.keys.start is None and case.keys.state_time is not None:
        raise InputError("state_time= has no day. Give start=, or a time such as 2027-01-15T14:15.")
    calendar = case.market_days(case.first_day, days, step)
    limits.PLANT_PERIODS.check(parts * calendar.periods, f"days={days}")
    forecaster = Forecaster.for_planning(case)
    return forecaster, pilot_sample(forecaster.sampler(calendar, "sobol"), case.keys.seed).mean()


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
