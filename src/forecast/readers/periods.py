"""How long the periods of a series are, and where some are missing."""

import numpy as np
import pandas as pd

from forecast.series import DAY, HOUR
from hydroplan_base import Mask


def period_lengths(times: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """The commonest distance between the times. Hours may turn to quarters, or to other parts of an hour."""
    steps = pd.Series(times[1:] - times[:-1])
    if times.tz is None or steps.empty or steps.min() >= HOUR:
        usual = steps.mode().min() if len(steps) else DAY if times.tz is None else HOUR
        return pd.TimedeltaIndex(np.full(len(times), usual.to_timedelta64()))
    hours = times.floor(HOUR)
    divided = hours[times != hours].unique()
    # A lone value between two divided hours is one part of an hour whose other parts are missing.
    in_parts = hours.isin(divided) | ((hours - HOUR).isin(divided) & (hours + HOUR).isin(divided))
    part = pd.Timedelta(
        seconds=int(np.gcd.reduce([3600, *(times - hours).total_seconds().unique().astype(int)]))
    )
    return pd.TimedeltaIndex(np.where(in_parts, part.to_timedelta64(), HOUR.to_timedelta64()))


def lengths_before(ends: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """Of the periods that end at these times, which may repeat and come in any order."""
    mirrored = pd.DatetimeIndex(-ends.as_unit("us").asi8.view("m8[us]") + np.datetime64(0, "us"), tz="UTC")
    starts = mirrored.unique().sort_values()
    return period_lengths(starts)[starts.get_indexer(mirrored)]


def means(values: pd.DataFrame, starts: pd.DatetimeIndex, lengths: pd.TimedeltaIndex) -> pd.DataFrame:
    """Over longer periods, of which `starts` and `lengths` give each row's. NaN unless all of it is known."""
    shares = (period_lengths(values.index) / lengths).to_numpy()
    covered = values.notna().mul(shares, axis=0).groupby(starts).sum()
    return values.mul(shares, axis=0).groupby(starts).sum().where((covered - 1).abs() < 1e-9)


def gaps(values: pd.Series) -> pd.DataFrame:
    """The `start` and `end` of each interval without a value, between the first value and the last."""
    known = values.notna().to_numpy()
    times, lengths = values.index[known], period_lengths(values.index)[known]
    ends = (times + lengths)[:-1]
    # Months differ in length.
    open_after = times[1:] - ends > np.where(lengths[:-1] >= 28 * DAY, 3 * DAY, 0 * DAY)
    return pd.DataFrame({"start": ends[open_after], "end": times[1:][open_after]})


def in_short_gaps(values: pd.Series, longest: int) -> Mask:
    """Which rows lie in a run of at most `longest` missing values, with known ones on both sides."""
    missing = values.isna()
    run = missing.groupby((~missing).cumsum()).transform("sum")
    return (missing & (run <= longest) & values.ffill().notna() & values.bfill().notna()).to_numpy()
