"""From the state at a time today to that at the plan's start."""

import logging
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import Self

import numpy as np
import pandas as pd

from forecast.series import HOUR, QUARTER, Calendar, Scenarios
from hydroplan.commands.solve.keys import Config
from hydroplan.inputs.balancing import SoldReserves
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.sales import Sales, check_complete, cleared_prices
from hydroplan_base import Array, InputError, Stop
from optimize.models.parts import Availability, Reserves, WaterValue
from optimize.planning.search import at_the_price, commit
from optimize.planning.settings import BRIEF
from optimize.simulation.loop import FixedPlan, run_policy
from optimize.watercourse import River

log = logging.getLogger(__name__)

LONGEST = 48 * HOUR
# Times the dearest price. It makes the river deliver, and still costs less than a broken limit.
IMBALANCE_FACTOR = 5
NEGLIGIBLE_MWH = 0.05


@dataclass(frozen=True, eq=False)
class RestOfToday:
    """The time from `state_time` to the plan's start: its expected inflows, and what is sold for it."""

    keys: Config
    path: Scenarios  # at the dearest of the plan's expected prices
    sold_mw: Array
    stops: Availability
    reserves: Reserves | None

    @classmethod
    def from_keys(
        cls, keys: Config, source: Forecaster | Scenarios, pilot: Scenarios, reserves: SoldReserves | None
    ) -> Self | None:
        if (sales := Sales.from_keys(keys)) is None:
            return None
        river, calendar = keys.loaded_river, _calendar(keys, pilot.calendar, sales)
        if isinstance(source, Forecaster):
            inflows = source.expected_inflows(calendar)
        else:  # a file knows nothing of today, so its first inflows stand in
            inflows = {
                name: values[:, :1].repeat(calendar.periods, 1)
                for name, values in pilot.mean().series.items()
            }
        price = np.full((1, calendar.periods), np.abs(pilot.mean().price).max())
        path = Scenarios.equally_likely(calendar, inflows | {"price": price})
        cleared = pd.Series()
        if sales.tables is not None:
            if (given := keys.prices if keys.cleared is None else keys.cleared) is None:
                raise InputError(
                    f"The orders in {sales.source} need today's prices. Give them with cleared=FILE."
                )
            cleared = cleared_prices(given, keys)[sales.calendar.start : sales.calendar.end - QUARTER]
        sold_mw, stops = sales.on(calendar, cleared, keys.market), sales.stops(river, calendar)
        check_complete(sold_mw, calendar, f"{sales.source} needs a value")
        return cls(keys, path, sold_mw, stops, reserves.held_by(river, path, stops) if reserves else None)

    def closing_river(self, water: WaterValue) -> River:
        """The river after it has delivered what is sold, with the water that is then on its way."""
        river, calendar = self.keys.loaded_river, self.path.calendar
        dearest = max(self.path.price.max(), water.highest_eur_mwh(river), 1)
        market = self.keys.market.changed(imbalance_fee=IMBALANCE_FACTOR * dearest)
        path = self.path.mean_at(np.full((1, calendar.periods), dearest))
        task = at_the_price(river, water, path, market, self.reserves).meeting(self.sold_mw, self.stops)
        [step] = run_policy(river, FixedPlan(commit(task, BRIEF).plan.dispatch, calendar), [path], Stop())
        off_mwh = calendar.step_hours * np.abs(step.operation.power_mw.sum(axis=0) - self.sold_mw).sum()
        if off_mwh > NEGLIGIBLE_MWH:
            log.warning(
                "From %s, the river is %.1f MWh off what is sold for today. Check state= and sold=.",
                *(f"{calendar.start:%H:%M}", off_mwh),
            )
        log.info("The state is carried from %s to %s.", calendar.start.isoformat(), calendar.end.isoformat())
        return step.closing


def _calendar(keys: Config, plan: Calendar, sales: Sales) -> Calendar:
    """From the quarter in which the state was read. A time of day is one on the eve of the plan."""
    given = keys.state_time
    if isinstance(given, time):
        given = datetime.combine(plan.first_day - timedelta(1), given)
    start = pd.Timestamp(given)
    if start.tz is None:
        start = start.tz_localize(plan.start.tz, ambiguous=True, nonexistent="shift_forward")
    start = start.tz_convert("UTC").floor(QUARTER).tz_convert(plan.start.tz)
    if not plan.start - LONGEST <= start < plan.start:
        raise InputError(
            f"state_time is {start.isoformat()}, and the plan starts at {plan.start.isoformat()}. Give a "
            f"time in the {LONGEST / HOUR:g} hours before that, or another start=."
        )
    step = QUARTER if sales.calendar.step < HOUR or (plan.start - start) % HOUR else HOUR
    return replace(plan, start=start, step=step, periods=(plan.start - start) // step)
