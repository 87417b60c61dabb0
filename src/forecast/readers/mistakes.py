"""Mistakes that only a whole series shows: a mistyped year, shifted times, a zero for the doubled hour."""

import logging

import numpy as np
import pandas as pd

from forecast.readers.times import Times
from forecast.series import DAY, HOUR
from hydroplan_base import Indices

log = logging.getLogger(__name__)

FIRST_PRICE_YEAR = 1970
_FAR = 300 * DAY
_NEAR_ZERO_EUR_MWH = 5


def refuse_mistyped_years(times: Times, rows: Indices) -> None:
    """A time far from all others, which but for its year would fit among the rows beside it."""
    wall = times.stamps.wall[rows]
    distinct = wall.unique().sort_values()
    far = np.r_[True, distinct[1:] - distinct[:-1] > _FAR, True]
    alone = distinct[far[:-1] & far[1:]]
    if 4 * len(alone) > len(distinct):  # a value a year
        return
    for position in np.flatnonzero(wall.isin(alone)):
        for neighbour in wall[max(position - 1, 0) : position + 2]:
            apart = abs(wall[position].day_of_year - neighbour.day_of_year)
            if neighbour not in alone and min(apart, 365 - apart) <= 2:
                complaint = f"lies among the rows of {neighbour.year}. Correct its year, or remove the row."
                times.table.fail(rows[position], times.stamps.columns[0], complaint)


def refuse_prices_before_markets(times: Times, rows: Indices) -> None:
    if (early := times.stamps.wall[rows].year < FIRST_PRICE_YEAR).any():
        complaint = "is before there were power exchanges. Correct its year."
        times.table.fail(rows[early.argmax()], times.stamps.columns[0], complaint)


def warn_of_unmarked_ends(times: Times, rows: Indices) -> None:
    """Whole days that run from 01:00 to midnight. With offsets, these are only the days of another zone."""
    stamps, wall = times.stamps, times.stamps.wall[rows].unique().sort_values()
    if stamps.ends or stamps.counted is not None or len(wall) < 23 or wall[-1] != wall[-1].normalize():
        return
    step = wall[1] - wall[0]
    if wall[0] - wall[0].normalize() == step and (step < HOUR or np.isnan(times.offsets).all()):
        log.warning(
            "%s runs from %s to midnight, so its times may be the periods' ends. They are taken as starts. "
            "If they are ends, call their column `end`.",
            *(times.table.source, f"{wall[0]:%H:%M}"),
        )


def warn_of_zeros_in_the_doubled_hour(prices: pd.Series, timezone: str, source: str) -> None:
    """Systems with 24 hours to a day often fill the 25th so."""
    zeros = prices.index[prices == 0]
    wall = zeros.tz_convert(timezone).tz_localize(None)
    for time in zeros[wall.tz_localize(timezone, ambiguous="NaT").isna()]:
        hour = time.floor(HOUR)
        around = prices.reindex([hour - HOUR, hour + HOUR]).dropna()
        around = around[around != 0] if (around != 0).any() else around
        if len(around) and (around.abs() > _NEAR_ZERO_EUR_MWH).all():
            log.warning(
                "%s: the price is zero at %s, in the hour that the clock doubles, unlike those around it. "
                "If it only fills the hour, empty the cell.",
                *(source, time.tz_convert(timezone).isoformat()),
            )
            return
