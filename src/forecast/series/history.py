"""Observed prices or inflows by the local day, and inputs that are known in advance."""

from collections.abc import Sequence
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


def is_one_nameless_station(channels: tuple[str, ...]) -> bool:
    """Whether it is as in a file of `date,inflow`, which fits wherever one station is wanted."""
    return len(channels) == 1 and is_named(channels[0], f"{vocabulary.FLOW}|{vocabulary.VALUE}")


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
        """The history of prices at times with a zone. An hour's price is the mean of its parts.

        When the clock changes, the doubled hour is averaged and the skipped one repeats the one before.
        """
        hourly = prices.tz_convert("UTC").resample(HOUR).mean().tz_convert(timezone)
        first_day, last_day = hourly.index[0].date(), hourly.index[-1].date()
        days = (last_day - first_day).days + 1
        hourly = hourly.reindex(Calendar.for_days(first_day, days, HOUR, timezone).times)
        slot = (hourly.index.tz_localize(None) - pd.Timestamp(first_day)) // HOUR
        total = np.bincount(slot, hourly.to_numpy(), minlength=24 * days)
        count = np.bincount(slot, minlength=24 * days)
        values = total / np.maximum(count, 1)
        skipped = np.flatnonzero(count == 0)
        values[skipped] = values[skipped - 1]
        return cls("price", CLOCK_HOURS, timezone, first_day, values.reshape(days, 24), source)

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


@dataclass(frozen=True, eq=False)
class KnownInputs:
    """Inputs that are known before their day, such as a wind forecast.

    `values` is [day, column, hour of the local clock], with NaN where nothing is given.
    """

    names: tuple[str, ...]
    first_day: date
    values: Array = field(repr=False)
    source: str

    def window(self, names: Sequence[str], first_day: date, days: int) -> Array:
        """The same for these columns and days."""
        if missing := [name for name in names if matching(name, self.names) is None]:
            raise InputError(
                f"{self.source}: no column for {', '.join(missing)}, which the generator needs. Add it."
            )
        rows = (first_day - self.first_day).days + np.arange(days)
        given = (rows >= 0) & (rows < len(self.values))
        window = np.full((days, len(names), 24), np.nan)
        window[given] = self.values[rows[given]][
            :, [self.names.index(matching(name, self.names)) for name in names]
        ]
        return window

    def days_covered(self, names: Sequence[str], first_day: date, days: int) -> int:
        """How many days in a row, from the first, have all their values."""
        complete = np.isfinite(self.window(names, first_day, days)).all(axis=(1, 2))
        return int(np.argmin(np.r_[complete, False]))
