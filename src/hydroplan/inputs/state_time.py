"""The time of the state from which a plan starts."""

from datetime import date, datetime, time

import pandas as pd

from forecast.series import QUARTER, Calendar, midnight
from hydroplan.keys.solving import SoldKeys
from hydroplan_base import InputError


def state_time(keys: SoldKeys, day: date, plan: Calendar) -> pd.Timestamp | None:
    """The start of the quarter that `state_time` or the state itself gives. A time of day is on `day`."""
    given, filed, zone = keys.state_time, keys.loaded_state.time, plan.start.tz
    if isinstance(given, time):
        # A market day may begin an hour after the river's own, and so end on the next date.
        opens = midnight(day, plan.day_zone or str(zone)).tz_convert(zone)
        given = datetime.combine((opens + pd.Timedelta(days=int(given < opens.time()))).date(), given)
    times = [_quarter(pd.Timestamp(one), plan) for one in (given, filed) if one is not None]
    if len(set(times)) > 1:
        raise InputError(
            f"state_time is {times[0].isoformat()}, but {keys.state_name} is of {times[1].isoformat()}. Give "
            "the state at that time with state=, or correct its column `time`."
        )
    return next(iter(times), None)


def _quarter(moment: pd.Timestamp, plan: Calendar) -> pd.Timestamp:
    if moment.tz is None:
        moment = moment.tz_localize(plan.start.tz, ambiguous=True, nonexistent="shift_forward")
    return moment.tz_convert("UTC").floor(QUARTER).tz_convert(plan.start.tz)
