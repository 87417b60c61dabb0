"""Observed prices or inflows by the local day."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Literal, Self

import numpy as np
import pandas as pd

from forecast.series import vocabulary
from forecast.series.calendar import HOUR, Calendar
from hydroplan_base import Array, InputError, Mask, is_named, listed, matching

Quantity = Literal["price", "inflow"]
LongPeriod = Literal["week", "month"]

CLOCK_HOURS = tuple(f"{hour:02}" for hour in range(24))
LEAST_YEAR_DAYS = 330  # for a year to have a mean


def is_one_nameless_station(channels: tuple[str, ...]) -> bool:
    """Whether it is as in a file of `date,inflow`, which fits wherever one station is wanted."""
    return len(channels) == 1 and is_named(channels[0], f"{vocabulary.FLOW}|{vocabulary.VALUE}")


def running_yearly_means(daily: Array) -> Array:
    """The mean of each run of 365 days in [day] or [day, series]. It is NaN where too many are missing."""
    means = pd.DataFrame(daily).rolling(365, min_periods=LEAST_YEAR_DAYS).mean()
    return means.to_numpy().reshape(daily.shape)[364:]


def by_clock_hour(series: pd.DataFrame, timezone: str) -> tuple[date, Array]:
    """The first local day of series at times with a zone, and their values as [day, column, hour].

    An hour is the mean of its parts. When the clock changes, the doubled hour is averaged and the skipped one
    repeats the one before.
    """
    hourly = series.tz_convert("UTC").resample(HOUR).mean().tz_convert(timezone)
    first_day, last_day = hourly.index[0].date(), hourly.index[-1].date()
    days = (last_day - first_day).days + 1
    hourly = hourly.reindex(Calendar.for_days(first_day, days, HOUR, timezone).times)
    slot = (hourly.index.tz_localize(None) - pd.Timestamp(first_day)) // HOUR
    total = np.zeros((24 * days, series.shape[1]))
    np.add.at(total, slot, hourly.to_numpy())
    count = np.bincount(slot, minlength=24 * days)
    values = total / np.maximum(count, 1)[:, None]
    skipped = np.flatnonzero(count == 0)
    values[skipped] = values[skipped - 1]
    return first_day, values.reshape(days, 24, -1).swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class History:
    """Observed prices or inflows. `values` is [day, channel], with NaN where nothing was observed.

    The channels of a price, in EUR/MWh, are the 24 hours of the local clock. Those of an inflow,
    in m³/s, are its stations. `source` names the file, for messages, and `area` a price's bidding zone.
    A `reserve` price is in EUR/MW per hour. With `mean_of`, each day holds the mean of its week or month.
    """

    quantity: Quantity
    channels: tuple[str, ...]
    timezone: str
    first_day: date
    values: Array = field(repr=False)
    source: str
    area: str | None = None
    reserve: bool = False
    mean_of: LongPeriod | None = None

    @classmethod
    def from_prices(cls, prices: pd.Series, timezone: str, source: str) -> Self:
        """The history of prices at times with a zone."""
        first_day, values = by_clock_hour(prices.to_frame(), timezone)
        return cls("price", CLOCK_HOURS, timezone, first_day, values[:, 0], source)

    @classmethod
    def from_inflows(cls, inflows: pd.DataFrame, timezone: str, source: str) -> Self:
        """The history of a table with a column per station, indexed by date."""
        daily = inflows.asfreq("D")
        return cls("inflow", tuple(daily.columns), timezone, daily.index[0].date(), daily.to_numpy(), source)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def last_day(self) -> date:
        return self.day(len(self) - 1)

    @property
    def complete(self) -> Mask:
        """Whether each day has all its channels."""
        return np.asarray(np.isfinite(self.values).all(axis=1))

    def day(self, position: int) -> date:
        return self.first_day + timedelta(int(position))

    def before(self, day: date) -> Self:
        """The days before `day`, up to the last complete one."""
        complete = np.flatnonzero(self.complete[: max((day - self.first_day).days, 0)])
        return replace(self, values=self.values[: complete[-1] + 1 if len(complete) else 0])

    def last(self, days: int) -> Self:
        skipped = max(len(self) - days, 0)
        return replace(self, first_day=self.day(skipped), values=self.values[skipped:])

    def filled(self) -> Array:
        """The values, with each gap taken from the day before, or at the start from the day after."""
        return pd.DataFrame(self.values).ffill().bfill().to_numpy(copy=True)

    def select(self, channels: tuple[str, ...]) -> Self:
        """The channels that a generator was trained on."""
        if len(channels) == 1 and is_one_nameless_station(self.channels):
            return replace(self, channels=channels)
        found = [matching(name, self.channels) for name in channels]
        if missing := [name for name, match in zip(channels, found, strict=True) if match is None]:
            raise InputError(
                f"{self.source}: no column for {', '.join(missing)}, which the generator was trained on. "
                f"It has {listed(self.channels)}. Add or rename columns, or train a generator on this file."
            )
        positions = [self.channels.index(channel) for channel in found]
        return replace(self, channels=channels, values=self.values[:, positions])
