"""The time of the state from which a plan starts, and the way from there to the plan's start."""

import logging
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from forecast.series.calendar import HOUR, QUARTER, Calendar, Scenarios, midnight
from hydroplan.base import InputError, Progress
from hydroplan.inputs.case import Case
from hydroplan.inputs.folders import RESERVES_FILE, solve_keys
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.sales import Sales, SoldReserves, check_complete, cleared_prices
from hydroplan.keys import SoldKeys
from hydroplan.reports.blocks import warn_of_misses
from optimize.market.position import Position
from optimize.models.parts.units import Availability
from optimize.models.parts.water_value import WaterValue
from optimize.planning.commitment.settings import BRIEF
from optimize.planning.dispatch import DispatchPlan, dispatch

log = logging.getLogger(__name__)
LONGEST = 48 * HOUR


def state_time(case: Case[SoldKeys], day: date, plan: Calendar) -> pd.Timestamp | None:
    """The start of the quarter that `state_time` or the state itself gives. A time of day is on `day`."""
    given, filed, zone = case.keys.state_time, case.state.time, plan.start.tz
    if isinstance(given, time):
        # A market day may begin an hour after the river's own, and so end on the next date.
        opens = midnight(day, plan.day_zone or str(zone)).tz_convert(zone)
        given = datetime.combine((opens + pd.Timedelta(days=int(given < opens.time()))).date(), given)
    times = [_quarter(pd.Timestamp(one), plan) for one in (given, filed) if one is not None]
    if len(set(times)) > 1:
        raise InputError(
            f"state_time is {times[0].isoformat()}, but {case.state_name} is of {times[1].isoformat()}. Give "
            "the state at that time with state=, or correct its column `time`."
        )
    return next(iter(times), None)


def _quarter(moment: pd.Timestamp, plan: Calendar) -> pd.Timestamp:
    if moment.tz is None:
        moment = moment.tz_localize(plan.start.tz, ambiguous=True, nonexistent="shift_forward")
    return moment.tz_convert("UTC").floor(QUARTER).tz_convert(plan.start.tz)


@dataclass(frozen=True, eq=False)
class RestOfToday:
    """The time from the state's to the plan's start: its expected inflows, and what is sold for it."""

    case: Case[SoldKeys]
    path: Scenarios  # at the plan's mean price, which decides nothing where all is sold
    position: Position
    stops: Availability
    blocks: pd.DataFrame  # of today's orders

    @classmethod
    def from_case(
        cls,
        case: Case[SoldKeys],
        source: Forecaster | Scenarios,
        pilot: Scenarios,
        sales: Sales | None,
        reserves: SoldReserves | None,
    ) -> Self | None:
        """None if the state is that of the plan's start."""
        plan = pilot.calendar
        if (start := _start(case, plan, sales)) is None or sales is None:
            return None
        step = QUARTER if sales.calendar.step < HOUR or (plan.start - start) % HOUR else HOUR
        river = case.river
        calendar = replace(plan, start=start, step=step, periods=(plan.start - start) // step)
        if isinstance(source, Forecaster):
            inflows = source.expected_inflows(calendar)
        else:  # a file knows nothing of today, so its first inflows stand in
            inflows = {
                name: values[:, :1].repeat(calendar.periods, 1)
                for name, values in pilot.mean().series.items()
            }
        price = np.full((1, calendar.periods), pilot.mean().price.mean())
        path = Scenarios.equally_likely(calendar, inflows | {"price": price})
        cleared = pd.Series()
        if sales.tables is not None:
            if (given := case.keys.prices if case.keys.cleared is None else case.keys.cleared) is None:
                raise InputError(
                    f"The orders in {sales.source} need today's prices. Give them with cleared=FILE."
                )
            cleared = cleared_prices(given, case)[sales.calendar.start : sales.calendar.end - QUARTER]
            if not (reserves and reserves.position.covers(calendar)):
                reserves = _reserves_of(Path(sales.source), case, calendar)
        sold_mw, stops = sales.on(calendar, cleared), sales.stops(river, calendar)
        check_complete(sold_mw, calendar, f"{sales.source} needs a value")
        held = reserves.held_by(river, path, stops) if reserves else None
        position = Position.by_period(calendar, sold_mw, held)
        return cls(case, path, position, stops, sales.blocks(cleared))

    def dispatched(self, water: WaterValue, progress: Progress) -> DispatchPlan:
        progress("Running the river through the rest of today")
        case, calendar = self.case, self.path.calendar
        state = replace(case.state, time=calendar.start)
        planned = dispatch(
            case.river, state, self.position, self.path, water, case.keys.market, BRIEF, stops=self.stops
        )
        warn_of_misses(planned.misses, calendar.step, "what is sold for today, so check state= and sold=")
        log.info("The state is carried from %s to %s.", calendar.start.isoformat(), calendar.end.isoformat())
        return planned


def _start(case: Case[SoldKeys], plan: Calendar, sales: Sales | None) -> pd.Timestamp | None:
    """The quarter from which the state must be carried. A time of day is one on the eve of the plan."""
    start = state_time(case, plan.first_day - timedelta(1), plan)
    if start is None and sales is not None:
        raise InputError("state_time= and sold= go together, unless the state has its own time. Give both.")
    if start is None or start == plan.start:
        return None
    when = f"The state is of {start.isoformat()}, and the plan starts at {plan.start.isoformat()}."
    if sales is None:
        raise InputError(
            f"{when} Give what is sold in between with sold=, or another start=, or else remove the column "
            f"`time` from {case.state_name}."
        )
    if not plan.start - LONGEST <= start < plan.start:
        raise InputError(f"{when} Give one from the {LONGEST / HOUR:g} hours before that, or another start=.")
    return start


def _reserves_of(folder: Path, case: Case[SoldKeys], today: Calendar) -> SoldReserves | None:
    """Those that today's orders left room for."""
    if (held := folder / RESERVES_FILE).is_file():
        return SoldReserves.read(held, case, today)
    if solve_keys(folder).get("reserves") and case.keys.reserves is None:
        raise InputError(f"The orders in {folder} left room for reserves. Give today's rows with reserves=.")
    return None
