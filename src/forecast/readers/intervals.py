"""The start and the end of each row, in a table whose rows may overlap and leave gaps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecast.readers.stamps import (
    date_columns,
    marks_ends,
    offset_minutes,
    parse_clock,
    range_end,
    split_dates,
    split_stamp,
)
from forecast.readers.times import Times
from forecast.series import DAY, HOUR, QUARTER
from hydroplan_base import Indices

_ADD_ENDS = "Add a column `end`."


class Intervals(NamedTuple):
    """In UTC. The ends are `stated` by the rows, or else follow from the table's step."""

    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    stated: bool


def intervals(times: Times, series: Indices) -> Intervals:
    """`series` numbers each row's product, which has its own way through the doubled hour."""
    table, stamps = times.table, times.stamps
    name, rows = stamps.columns[-1], np.arange(len(table))
    if stamps.counted is None:
        doubled = times.in_utc(stamps.wall, True) < times.in_utc(stamps.wall, False)
        visits = pd.Series(rows).groupby([series, stamps.wall]).transform("size").to_numpy()
        in_doubt = doubled & np.isnan(times.offsets) & ((visits != 2) | (visits[~doubled] > 1).any())
        table.refuse(in_doubt, name, "is in the hour that the clock doubles. Add offsets, such as +02:00.")
    starts = times.instants(rows, np.ones(len(rows), dtype=bool), series)
    table.refuse(starts != starts.floor(QUARTER), name, "does not start an hour or a quarter. Correct it.")
    ends = _stated_ends(times, starts)
    return Intervals(
        starts, starts + _steps(times, starts, series) if ends is None else ends, ends is not None
    )


def _steps(times: Times, starts: pd.DatetimeIndex, series: Indices) -> pd.TimedeltaIndex:
    """An hour, or a quarter if the table has rows by the quarter. A whole day of it may be by the hour."""
    table, stamps, name = times.table, times.stamps, times.stamps.columns[-1]
    apart = set(np.diff(distinct := starts.unique().sort_values()))
    if stamps.counted is not None:
        return pd.TimedeltaIndex([stamps.step] * len(starts))
    if not stamps.timed:
        table.fail(0, name, f"may be a whole day. Give a row for each hour or quarter. {_ADD_ENDS}")
    is_even = len(apart) == 1 and len(distinct) > 2
    if (stamps.ends and min(apart) > HOUR) or (is_even and HOUR < min(apart) < DAY):
        table.fail(0, name, f"may last an hour, or as long as the rows are apart. {_ADD_ENDS}")
    if is_even and min(apart) == 2 * QUARTER:
        return pd.TimedeltaIndex([2 * QUARTER] * len(starts))
    within, days = pd.Series(starts != starts.floor(HOUR)), stamps.wall.normalize()
    counts = pd.Series(starts).groupby([series, days]).transform("nunique")
    hourly = ~within.groupby([series, days]).transform("any") & ((counts > 1) | (not within.any()))
    mixed = hourly & within.groupby(days).transform("any")
    table.refuse(mixed.to_numpy(), name, f"may last an hour, or a quarter as other rows do. {_ADD_ENDS}")
    return pd.TimedeltaIndex(np.where(hourly, HOUR, QUARTER))


def _stated_ends(times: Times, starts: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """From columns of ends, with a date or a time of day or one of each, or else from ranges."""
    table, stamps = times.table, times.stamps
    names = [name for name in stamps.spare_columns if marks_ends(name) and name not in stamps.columns]
    name = (names or stamps.columns)[-1]
    cells = table.text(name).tolist()
    if not names:
        cells = [range_end(cell) for cell in cells]
        if not any(cells) or any(zone.startswith("-") for zone in stamps.zones.categories):
            return None
    days, is_dated = stamps.wall.normalize(), any(map(split_stamp, cells))
    if is_dated:
        days, cells = split_dates(replace(table, frame=table.frame.assign(**{name: cells})), name)
        cells = [cell or ("00:00" if stamps.timed or any(cells) else "") for cell in cells]
    elif names[1:] and (is_dated := names[0] in date_columns(table)):
        days, _ = split_dates(table, names[0])
    clocks = [parse_clock(cell) for cell in cells]
    table.refuse(np.array([not clock for clock in clocks]), name, "has no time of day at its end. Add one.")
    wall = days + pd.to_timedelta([clock.seconds for clock in clocks if clock], "s")
    offsets = pd.to_timedelta([offset_minutes(clock.zone) for clock in clocks if clock], "min")
    if not is_dated:  # past midnight, unless the clock has just been put back
        doubled = times.in_utc(stamps.wall, True) < times.in_utc(stamps.wall, False)
        wall = wall.where((wall > stamps.wall) | (doubled & (wall > stamps.wall - HOUR)), wall + DAY)
    ends = (wall - offsets).tz_localize("UTC").where(offsets.notna(), _next_on_the_clock(times, starts, wall))
    table.refuse(~(ends > starts), name, "does not end after its start. Correct it.")
    table.refuse(
        ends != ends.floor(QUARTER), name, "does not end on a quarter. Write the next period's start."
    )
    return ends


def _next_on_the_clock(times: Times, starts: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """When the clock first reads `wall` after each start."""
    first, second = (pd.DatetimeIndex(times.in_utc(wall, summer), tz="UTC") for summer in (True, False))
    lengths = wall - times.stamps.wall
    # An hour that ends just as the clock changes may be written by the old clock.
    is_short = (lengths > 0 * HOUR) & (lengths <= HOUR)
    is_elapsed = is_short | first.isna() | np.isfinite(times.offsets)
    return (starts + lengths).where(is_elapsed, first.where(first > starts, second))
