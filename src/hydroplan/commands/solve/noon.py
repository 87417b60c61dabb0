"""From the state at a time today to that at the plan's start."""

import logging
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from forecast.series import HOUR, QUARTER, Calendar, Scenarios
from hydroplan import inheritance
from hydroplan.commands.solve.keys import Config
from hydroplan.inputs.balancing import SoldReserves
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.sales import Sales, check_complete, cleared_prices
from hydroplan.inputs.state_time import state_time
from hydroplan.output.shortfalls import warn_of_misses
from hydroplan_base import InputError
from optimize.market import Position
from optimize.models.parts import Availability, WaterValue
from optimize.planning.dispatch import DispatchPlan, dispatch
from optimize.planning.settings import BRIEF

log = logging.getLogger(__name__)

LONGEST = 48 * HOUR


@dataclass(frozen=True, eq=False)
class RestOfToday:
    """The time from the state's to the plan's start: its expected inflows, and what is sold for it."""

    keys: Config
    path: Scenarios  # at the plan's mean price, which decides nothing where all is sold
    position: Position
    stops: Availability
    blocks: pd.DataFrame  # of today's orders

    @classmethod
    def from_keys(
        cls,
        keys: Config,
        source: Forecaster | Scenarios,
        pilot: Scenarios,
        sales: Sales | None,
        reserves: SoldReserves | None,
    ) -> Self | None:
        """None if the state is that of the plan's start."""
        plan = pilot.calendar
        if (start := _start(keys, plan, sales)) is None or sales is None:
            return None
        step = QUARTER if sales.calendar.step < HOUR or (plan.start - start) % HOUR else HOUR
        river = keys.loaded_river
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
            if (given := keys.prices if keys.cleared is None else keys.cleared) is None:
                raise InputError(
                    f"The orders in {sales.source} need today's prices. Give them with cleared=FILE."
                )
            cleared = cleared_prices(given, keys)[sales.calendar.start : sales.calendar.end - QUARTER]
            if not (reserves and reserves.position.covers(calendar)):
                reserves = _reserves_of(Path(sales.source), keys, calendar)
        sold_mw, stops = sales.on(calendar, cleared), sales.stops(river, calendar)
        check_complete(sold_mw, calendar, f"{sales.source} needs a value")
        held = reserves.held_by(river, path, stops) if reserves else None
        position = Position.by_period(calendar, sold_mw, held.mw if held else None)
        return cls(keys, path, position, stops, sales.blocks(cleared))

    def dispatched(self, water: WaterValue) -> DispatchPlan:
        keys, calendar = self.keys, self.path.calendar
        state = replace(keys.loaded_state, time=calendar.start)
        planned = dispatch(
            keys.loaded_river, state, self.position, self.path, water, keys.market, BRIEF, stops=self.stops
        )
        warn_of_misses(planned.misses, calendar.step, "what is sold for today, so check state= and sold=")
        log.info("The state is carried from %s to %s.", calendar.start.isoformat(), calendar.end.isoformat())
        return planned


def _start(keys: Config, plan: Calendar, sales: Sales | None) -> pd.Timestamp | None:
    """The quarter from which the state must be carried. A time of day is one on the eve of the plan."""
    start = state_time(keys, plan.first_day - timedelta(1), plan)
    if start is None and sales is not None:
        raise InputError("state_time= and sold= go together, unless the state has its own time. Give both.")
    if start is None or start == plan.start:
        return None
    when = f"The state is of {start.isoformat()}, and the plan starts at {plan.start.isoformat()}."
    if sales is None:
        raise InputError(
            f"{when} Give what is sold in between with sold=, or another start=, or else remove the column "
            f"`time` from {keys.state_name}."
        )
    if not plan.start - LONGEST <= start < plan.start:
        raise InputError(f"{when} Give one from the {LONGEST / HOUR:g} hours before that, or another start=.")
    return start


def _reserves_of(folder: Path, keys: Config, today: Calendar) -> SoldReserves | None:
    """Those that today's orders left room for."""
    if (held := folder / inheritance.RESERVES).is_file():
        return SoldReserves.read(held, keys, today)
    if inheritance.solve_keys(folder).get("reserves") and keys.reserves is None:
        raise InputError(f"The orders in {folder} left room for reserves. Give today's rows with reserves=.")
    return None
