"""The periods that a plan covers, and the possible futures of price and inflow on them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import AfterValidator

from hydroplan.base import Array, Indices, InputError, Reported, limits, listed

USUAL_TIMEZONE = "Europe/Stockholm"
QUARTER = pd.Timedelta(minutes=15)
HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(hours=24)
WEEK = 7 * DAY
YEAR_WEEKS = 52

PRICE_COLUMNS = ("price", "reserve_price")
RESERVED_COLUMNS = ("scenario", "time", "probability", *PRICE_COLUMNS)


def _known_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone; write one such as Europe/Stockholm") from None
    return name


Timezone = Annotated[str, AfterValidator(_known_timezone)]


def check_horizon(days: int, step: pd.Timedelta) -> None:
    limits.DAYS.check(days, f"days={days}")
    limits.PERIODS.check(days * (DAY / step), f"days={days}")


def parse_step(text: str) -> pd.Timedelta:
    """The length of a period written as `15min`, `1h`, or a number of days such as `5d`."""
    if text in ("15min", "1h"):
        return QUARTER if text == "15min" else HOUR
    if re.fullmatch(r"[1-9]\d{0,2}d", text):
        return int(text[:-1]) * DAY
    raise InputError(f"step={text} is not a period. Use 15min, 1h, or whole days such as 1d, 5d or 7d.")


def midnight(day: date, timezone: str) -> pd.Timestamp:
    """The first instant of a local day."""
    return pd.Timestamp(day).tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")


def in_year(day: date, year: int) -> date:
    return (pd.Timestamp(day) + pd.DateOffset(years=year - day.year)).date()


@dataclass(frozen=True)
class Calendar:
    """Consecutive periods of equal elapsed time.

    `start` carries the local time zone. Days are local too, unless a market counts them in its `day_zone`.
    """

    start: pd.Timestamp
    step: pd.Timedelta
    periods: int
    day_zone: str | None = field(default=None, compare=False, repr=False)

    @classmethod
    def for_days(
        cls, first_day: date, days: int, step: pd.Timedelta, timezone: str, day_zone: str | None = None
    ) -> Self:
        """A calendar of days of 23, 24 or 25 hours. With a step of a day or more, each has 24."""
        day_zone = day_zone if step < DAY else None
        start, end = (midnight(first_day + timedelta(after), day_zone or timezone) for after in (0, days))
        span = days * DAY if step >= DAY else end - start
        periods, rest = divmod(span, step)
        if rest:
            raise InputError(
                f"days={days} is not a whole number of steps of {step / DAY:g} days. "
                f"Use days={(periods + 1) * step // DAY}, or another step."
            )
        return cls(start.tz_convert(timezone), step, periods, day_zone)

    @property
    def step_hours(self) -> float:
        return self.step / HOUR

    @property
    def hours(self) -> float:
        return self.periods * self.step_hours

    @cached_property
    def edges(self) -> pd.DatetimeIndex:
        """The local start of each period, and the end of the last."""
        universal = pd.date_range(self.start.tz_convert("UTC"), periods=self.periods + 1, freq=self.step)
        return universal.tz_convert(self.start.tz)

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.edges[:-1]

    @property
    def end(self) -> pd.Timestamp:
        return self.edges[-1]

    def day_of(self, time: pd.Timestamp) -> date:
        return (time.tz_convert(self.day_zone) if self.day_zone else time).date()

    def days(self) -> list[Self]:
        """The periods of each day."""
        dates = (self.times.tz_convert(self.day_zone) if self.day_zone else self.times).date
        edges = [*np.unique(dates, return_index=True)[1].tolist(), self.periods]
        return [replace(self, start=self.times[first], periods=end - first) for first, end in pairwise(edges)]

    @property
    def first_day(self) -> date:
        return self.day_of(self.start)

    @property
    def last_day(self) -> date:
        """Long steps drift an hour off midnight when the clock changes, which makes no new day."""
        return self.day_of(self.end - min(self.step, 2 * HOUR))


@dataclass(frozen=True, eq=False)
class Scenarios(Reported):
    """Possible futures of price and inflow, each with its probability.

    Each series is [scenario, period]: `price` in EUR/MWh, or a plant's local inflow in m³/s.
    """

    calendar: Calendar
    series: dict[str, Array] = field(repr=False)
    probability: Array = field(repr=False)
    labels: tuple[str, ...] | None = field(default=None, repr=False)
    source: str = field(default="the scenarios", repr=False)  # for messages

    @classmethod
    def equally_likely(cls, calendar: Calendar, series: dict[str, Array]) -> Self:
        count = len(next(iter(series.values())))
        return cls(calendar, series, np.full(count, 1 / count))

    def __repr__(self) -> str:
        periods = f"{self.calendar.periods:,} periods from {self.calendar.first_day}"
        return f"<Scenarios: {len(self):,} of {periods}, with {listed(self.series, 3)}>"

    def __len__(self) -> int:
        return len(self.probability)

    @property
    def price(self) -> Array:
        return self.series["price"]

    def price_quantiles(self, shares: float | Sequence[float] | Array) -> Array:
        """[share, period], or [period] for one share."""
        return np.quantile(self.price, shares, axis=0, weights=self.probability, method="inverted_cdf")

    def inflow(self, plants: Sequence[str]) -> Array:
        """Local inflows in m³/s, [scenario, plant, period]."""
        return np.stack([self.series[plant] for plant in plants], axis=1)

    def label(self, scenario: int) -> str:
        """What the user's file calls a scenario."""
        return self.labels[scenario] if self.labels else str(scenario)

    def mean(self) -> Self:
        """The expected scenario."""
        series = {name: (self.probability @ values)[None] for name, values in self.series.items()}
        return self.equally_likely(self.calendar, series)

    def take(self, chosen: Indices) -> Self:
        """The chosen scenarios, now equally likely."""
        series = {name: values[chosen] for name, values in self.series.items()}
        labels = tuple(self.label(scenario) for scenario in chosen)
        return replace(self.equally_likely(self.calendar, series), labels=labels)

    def mean_at(self, price: Array) -> Self:
        """The expected scenario, once for each row of these prices."""
        copies = self.mean().take(np.zeros(len(price), dtype=int))
        return replace(copies, series=copies.series | {"price": price})

    def on(self, calendar: Calendar) -> Self:
        """Means over the periods of a calendar that lies within this one, in whole steps."""
        first = (calendar.start - self.calendar.start) // self.calendar.step
        joined = calendar.step // self.calendar.step
        span = slice(first, first + joined * calendar.periods)
        series = {
            name: values[:, span].reshape(len(self), -1, joined).mean(axis=2)
            for name, values in self.series.items()
        }
        return replace(self, calendar=calendar, series=series)

    def to_frame(self) -> pd.DataFrame:
        """The table of scenarios.csv. It has a `probability` column only where they differ."""
        periods = self.calendar.periods
        columns: dict[str, Any] = {
            "scenario": np.repeat(self.labels or np.arange(len(self)), periods),
            "time": self.calendar.times[np.tile(np.arange(periods), len(self))],
        }
        if np.ptp(self.probability) > 0:
            columns["probability"] = np.repeat(self.probability, periods)
        return pd.DataFrame(columns | {name: values.ravel() for name, values in self.series.items()})
