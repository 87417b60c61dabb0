"""Inputs that are known in advance, such as a wind forecast, and what was known of them when."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from forecast.series.calendar import midnight
from hydroplan_base import Array, InputError, matching

BIDDING_TIME = time(12)  # on the eve, when the day-ahead auction closes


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
        return _days_of(self.values, self.first_day, first_day, days)[
            :, _columns(names, self.names, self.source)
        ]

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
