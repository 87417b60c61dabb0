"""What a forecast starts from: observed prices or inflows, and inputs that are known in advance."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from forecast.series import vocabulary
from forecast.series.calendar import HOUR, Calendar, midnight
from hydroplan.base import Array, InputError, Mask, is_named, listed, matching

Quantity = Literal["price", "inflow"]
LongPeriod = Literal["week", "month"]
CLOCK_HOURS = tuple(f"{hour:02}" for hour in range(24))
LEAST_YEAR_DAYS = 330  # for a year to have a mean
BIDDING_TIME = time(12)  # on the eve, when the day-ahead auction closes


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
    values[skipped] = values[np.where(skipped > 0, skipped - 1, 1)]  # a first hour has none before it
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
    def end(self) -> date:
        """The day after the last."""
        return self.day(len(self))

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

    `values` is [day, column, hour of the local clock], with NaN where nothing is given. Where the last days
    are an ensemble's, `values` has their mean, and `ensemble` has them as [member, day, column, hour].
    """

    names: tuple[str, ...]
    first_day: date
    values: Array = field(repr=False)
    source: str
    ensemble: Array | None = field(default=None, repr=False)

    def window(self, names: Sequence[str], first_day: date, days: int) -> Array:
        """The same for these columns and days."""
        columns = _columns(names, self.names, self.source)
        return _days_of(self.values, self.first_day, first_day, days)[:, columns]

    def during(self, history: History) -> Array:
        """The `window` of all columns on a history's days."""
        return self.window(self.names, history.first_day, len(history))

    def members(self, names: Sequence[str], first_day: date, days: int) -> Array:
        """The `window` of each member, [member, day, column, hour]. Without an ensemble, there is one."""
        mean = self.window(names, first_day, days)
        if self.ensemble is None:
            return mean[None]
        ensemble_day = self.first_day + timedelta(len(self.values) - self.ensemble.shape[1])
        chosen = self.ensemble[:, :, _columns(names, self.names, self.source)]
        members = np.array([_days_of(member, ensemble_day, first_day, days) for member in chosen])
        return np.where(np.isnan(members), mean, members)

    def days_covered(self, names: Sequence[str], first_day: date, days: int) -> int:
        """How many of these days have all their values."""
        return int(np.isfinite(self.window(names, first_day, days)).all(axis=(1, 2)).sum())

    @property
    def last_day(self) -> date:
        return self.first_day + timedelta(len(self.values) - 1)


@dataclass(frozen=True, eq=False)
class Issue:
    """Values [member, day, column, hour] that came out together. Undated rows have no time of issue."""

    issued: pd.Timestamp | None
    first_day: date
    members: Array = field(repr=False)

    @cached_property
    def mean(self) -> Array:
        counts = np.isfinite(self.members).sum(axis=0)
        return np.where(counts > 0, np.nansum(self.members, axis=0) / np.maximum(counts, 1), np.nan)

    @property
    def end(self) -> date:
        return self.first_day + timedelta(self.members.shape[1])


@dataclass(frozen=True, eq=False)
class KnownArchive:
    """All that `known=` gives. In `issues`, the undated come first, and the others in order of time."""

    names: tuple[str, ...]
    issues: tuple[Issue, ...]
    timezone: str
    source: str

    @property
    def is_dated(self) -> bool:
        """Whether any row says when it was issued."""
        return self.issues[-1].issued is not None

    def with_only(self, names: tuple[str, ...]) -> "KnownArchive":
        """The same with these columns alone."""
        columns = _columns(names, self.names, self.source)
        issues = [replace(issue, members=issue.members[:, :, columns]) for issue in self.issues]
        # Another generator's forecasts, and its ensemble, are no concern of these.
        issues = [issue for issue in issues if np.isfinite(issue.members).any()] or issues[:1]
        return replace(self, names=names, issues=tuple(issues))

    def before(self, day: date) -> KnownInputs:
        """What a plan from `day` has: every undated row, and the forecasts that came out before it."""
        return self._view(day, midnight(day, self.timezone), date.max)

    def at_bidding(self, day: date, undated_days: int) -> KnownInputs:
        """What was known at noon on the eve of `day`, with the undated rows up to this many days from it."""
        return self._view(day, self._bidding_time(day), day + timedelta(undated_days))

    def for_training(self) -> KnownInputs:
        """Each day's undated rows, or else its last forecast before the auction. An ensemble's mean."""
        known = self._blank()
        for issue in self.issues:
            if issue.issued is not None:
                day = issue.issued.tz_convert(self.timezone).date() + timedelta(1)
                day += timedelta(issue.issued > self._bidding_time(day))
                _overlay(known.values, known.first_day, issue.mean, issue.first_day, since=day)
        for issue in self.issues:
            if issue.issued is None:
                _overlay(known.values, known.first_day, issue.mean, issue.first_day)
        return known

    def _view(self, day: date, now: pd.Timestamp, undated_end: date) -> KnownInputs:
        """A later forecast outweighs an earlier. Undated rows outweigh both before `day`, and then yield."""
        known = self._blank()
        undated = [issue for issue in self.issues if issue.issued is None]
        dated = [issue for issue in self.issues if issue.issued is not None and issue.issued <= now]
        layers = [(issue, undated_end) for issue in undated] + [(issue, date.max) for issue in dated]
        for issue, end in layers + [(issue, min(day, undated_end)) for issue in undated]:
            _overlay(known.values, known.first_day, issue.mean, issue.first_day, end=end)

        layers = [(issue, end) for issue, end in layers if min(issue.end, end) > day]
        count = max((len(issue.members) for issue, _ in layers), default=1)
        if count == 1:
            return known
        first_day = max(day, known.first_day)
        ensemble = np.full((count, (known.last_day - first_day).days + 1, len(self.names), 24), np.nan)
        for issue, end in layers:
            for number, member in enumerate(ensemble):
                given = issue.members[number % len(issue.members)]
                given = np.where(np.isnan(given), issue.mean, given)
                _overlay(member, first_day, given, issue.first_day, end=end)
        # An archive goes on long after the forecast does.
        days = (max(min(issue.end, end) for issue, end in layers) - first_day).days
        values = known.values[: (first_day - known.first_day).days + days]
        return replace(known, values=values, ensemble=ensemble[:, :days])

    def _blank(self) -> KnownInputs:
        first_day = min(issue.first_day for issue in self.issues)
        days = (max(issue.end for issue in self.issues) - first_day).days
        return KnownInputs(self.names, first_day, np.full((days, len(self.names), 24), np.nan), self.source)

    def _bidding_time(self, day: date) -> pd.Timestamp:
        return pd.Timestamp(datetime.combine(day - timedelta(1), BIDDING_TIME), tz=self.timezone)


def _columns(names: Sequence[str], offered: tuple[str, ...], source: str) -> list[int]:
    if missing := [name for name in names if matching(name, offered) is None]:
        raise InputError(f"{source}: no column for {', '.join(missing)}, which the generator needs. Add it.")
    return [offered.index(matching(name, offered)) for name in names]


def _days_of(values: Array, own_first_day: date, first_day: date, days: int) -> Array:
    window = np.full((days, *values.shape[1:]), np.nan)
    _overlay(window, first_day, values, own_first_day)
    return window


def _overlay(
    target: Array, target_day: date, values: Array, day: date, since: date = date.min, end: date = date.max
) -> None:
    """Copy what is given of `values` from `since` and before `end`. Each array comes with its first day."""
    first = max(target_day, day, since)
    count = (min(target_day + timedelta(len(target)), day + timedelta(len(values)), end) - first).days
    if count > 0:
        given = values[(first - day).days :][:count]
        np.copyto(target[(first - target_day).days :][:count], given, where=np.isfinite(given))
