"""A plant's limits in each period of a calendar, with its dated ones applied."""

import numpy as np

from forecast.series import HOUR, QUARTER, Calendar
from hydroplan_base import Array
from optimize.watercourse.plant import Plant
from optimize.watercourse.river import River


def tightest(plant: Plant, key: str, calendar: Calendar) -> Array:
    """[period, part]: the plant's own limit, or the tightest dated one, hour by hour in long periods."""
    undated = plant.full_power_mw if key == "available_mw" else getattr(plant, key)
    dated = [limit for limit in plant.limits if getattr(limit, key) is not None]
    if not dated:
        return np.full((calendar.periods, 1), float(undated))
    part = QUARTER if calendar.step % HOUR else HOUR
    times = Calendar(calendar.start, part, calendar.periods * max(calendar.step // part, 1)).times
    values = [np.where(limit.holds_on(times), getattr(limit, key), undated) for limit in dated]
    tighter = np.max if key.startswith("min_") else np.min
    return tighter([np.full(len(times), undated), *values], axis=0).reshape(calendar.periods, -1)


def segment_limits_m3s(plant: Plant, calendar: Calendar) -> Array:
    """[segment, period]: the available power goes to the most efficient segments first."""
    left, limits = tightest(plant, "available_mw", calendar), []
    whole = left >= plant.full_power_mw
    for segment in plant.curve:
        flow = np.where(
            whole, segment.discharge_m3s, (left / segment.mw_per_m3s).clip(0, segment.discharge_m3s)
        )
        limits.append(flow.mean(axis=1))
        left = left - flow * segment.mw_per_m3s
    return np.array(limits)


def available_mw(river: River, calendar: Calendar) -> Array:
    """The power that is available, [plant, period]."""
    return np.array(
        [
            [segment.mw_per_m3s for segment in plant.curve] @ segment_limits_m3s(plant, calendar)
            for plant in river.plants
        ]
    )
