"""Where one part of a scenario comes from: a generator put on a calendar, or constants."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import islice
from typing import Protocol, Self

import numpy as np
import pandas as pd
import scipy

from forecast.generators.generator import Generator, Outlook
from forecast.generators.noise import Noise
from forecast.sampling.trend import PriceTrend
from forecast.series import DAY, HOUR, QUARTER, Calendar, History, KnownInputs
from hydroplan_base import Array, InputError

log = logging.getLogger(__name__)

# Older history says too little to be worth simulating the days in between.
LONGEST_GAP_DAYS = 60
_CHUNK_VALUES = 2_000_000


class Source(Protocol):
    @property
    def names(self) -> tuple[str, ...]:
        """The series that it gives."""

    def draw(self, noise: Noise) -> dict[str, Array]:
        """Each series, [scenario, period]."""


@dataclass(frozen=True)
class Constants:
    calendar: Calendar
    values: dict[str, float]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.values)

    def draw(self, noise: Noise) -> dict[str, Array]:
        shape = (noise.scenarios, self.calendar.periods)
        return {name: np.full(shape, value) for name, value in self.values.items()}


@dataclass(frozen=True, eq=False)
class Forecast:
    """A generator's days, averaged over a calendar's periods."""

    generator: Generator
    calendar: Calendar
    outlook: Outlook
    trend: PriceTrend | None = None
    price_name: str = "price"

    @classmethod
    def on_calendar(
        cls,
        generator: Generator,
        calendar: Calendar,
        history: History | None = None,
        known: KnownInputs | None = None,
        growth: tuple[float, float] = (0.0, 0.0),
        unseen_days: int = 0,
    ) -> Self:
        """The generator's forecast, which sees only the history before the calendar, less its last days."""
        made = generator.description
        start, last = local_days(calendar, made.timezone)
        recent = None if history is None else _recent(generator, history, start - timedelta(unseen_days))
        first_day = start if recent is None else recent.day(len(recent))
        outlook = Outlook(first_day, (last - first_day).days + 1, recent, known)
        if generator.reach_days is not None and outlook.days > generator.reach_days:
            log.warning(
                "The %s generator is realistic for %d days at most.", generator.name, generator.reach_days
            )
        if made.quantity == "price" and calendar.step < HOUR and made.quarters is None:
            log.warning("The price generator has seen no quarters, so prices are flat inside each hour.")
        return cls(
            generator, calendar, outlook, PriceTrend(start, growth) if made.quantity == "price" else None
        )

    def warn_if_trained_on_its_days(self) -> None:
        made = self.generator.description
        start, last = local_days(self.calendar, made.timezone)
        if start <= made.last_day and made.first_day <= last:
            log.warning(
                "The %s generator was trained on days up to %s, so it may know too much of these. For a "
                "fair test, train one with an earlier until=.",
                *(made.quantity, made.last_day),
            )

    def as_reserve_price(self) -> Self:
        """The same as a reserve price. Growth and forward curves are for energy alone."""
        return replace(self, trend=None, price_name="reserve_price")

    @property
    def names(self) -> tuple[str, ...]:
        made = self.generator.description
        return (self.price_name,) if made.quantity == "price" else made.channels

    def draw(self, noise: Noise) -> dict[str, Array]:
        """Each series. Days are averaged in chunks, so a long path is never held at its finest step."""
        path = self._days(self.outlook, noise)
        if self._slots_per_day == 96:
            quarters, inside = self.generator.description.quarters, noise.aside(1)
            path = (quarters.refine(day, inside) for day in path if quarters)
        width = noise.scenarios * len(self.names)
        chunk_days = max(_CHUNK_VALUES // (width * self._slots_per_day), 1)
        means = np.zeros((self.calendar.periods, width))
        done = 0
        while chunk := list(islice(path, chunk_days)):
            slots = np.stack(chunk).transpose(0, 2, 1).reshape(-1, width)
            weights = self._averaging[:, done : done + len(slots)].tocsr()
            touched = np.flatnonzero(np.diff(weights.indptr))
            means[touched] += weights[touched] @ slots
            done += len(slots)
        series = means.reshape(self.calendar.periods, len(self.names), noise.scenarios).transpose(1, 2, 0)
        return dict(zip(self.names, series, strict=True))

    def anchored(self, forward: pd.Series, noise: Noise) -> Self:
        """A forecast whose mean price over this noise is as given, in each month from the start on."""
        assert self.trend is not None
        first_day = self.outlook.first_day
        months = pd.period_range(self.trend.first_day, self.outlook.last_day, freq="M")
        if len(lacking := months.difference(forward.index)) == len(months):
            raise InputError(
                f"{forward.name}: no price for any month from {months[0]} to {months[-1]}. Add them."
            )
        if len(lacking):
            log.warning(
                "%s lacks %d months, from %s; they follow the generator.",
                forward.name,
                len(lacking),
                lacking[0],
            )
        whole = _through(self.outlook, months.intersection(forward.index).max())
        means = np.array([day.mean() for day in self._days(whole, noise)])
        return replace(
            self, trend=self.trend.anchored(forward, means[(self.trend.first_day - first_day).days :])
        )

    def _days(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        path, trend = self.generator.checked_days(outlook, noise), self.trend
        if trend is None:
            return path
        rates, lead = trend.rates(noise.aside(0)), (outlook.first_day - trend.first_day).days
        return (trend.apply(prices, day, rates) for day, prices in enumerate(path, lead))

    @property
    def _slots_per_day(self) -> int:
        made = self.generator.description
        if made.quantity == "inflow":
            return 1
        return 96 if self.calendar.step < HOUR and made.quarters else 24

    @cached_property
    def _averaging(self) -> scipy.sparse.csc_array:
        """[period, slot]: each period's shares of the generator's quarters, hours or days."""
        calendar, timezone = self.calendar, self.generator.description.timezone
        piece = HOUR if calendar.step >= HOUR and calendar.start.tz_convert(timezone).minute == 0 else QUARTER
        pieces = calendar.step // piece
        clock = Calendar(calendar.start, piece, pieces * calendar.periods).times.tz_convert(timezone)
        slot = (clock.tz_localize(None) - pd.Timestamp(self.outlook.first_day)) // (DAY / self._slots_per_day)
        entries = np.full(len(clock), 1 / pieces), (np.arange(len(clock)) // pieces, slot)
        return scipy.sparse.csc_array(
            entries, shape=(calendar.periods, self.outlook.days * self._slots_per_day)
        )


def local_days(calendar: Calendar, timezone: str) -> tuple[date, date]:
    """The first and the last day that a generator in this zone must make for the calendar."""
    return calendar.start.tz_convert(timezone).date(), (calendar.end - QUARTER).tz_convert(timezone).date()


def on_the_same_years(forecasts: list[Forecast], whole_months: bool = False) -> list[Forecast]:
    """Generators that replay the past keep to the years that all of them have, if there are any.

    With `whole_months`, which anchoring needs, the years must last to the end of the horizon's last month.
    """
    offers = []
    for forecast in forecasts:
        outlook = forecast.outlook
        if whole_months and forecast.trend:
            outlook = _through(outlook, pd.Period(outlook.last_day, "M"))
        if years := forecast.generator.years(outlook):
            offers.append(set(years))
    if not offers:
        return forecasts
    common = tuple(sorted(set.intersection(*offers)))
    if not common:
        log.warning("The price and inflow histories share no year, so their years are paired at random.")
        return forecasts
    log.info("Each scenario replays one of the years %s.", ", ".join(map(str, common)))
    return [replace(forecast, outlook=replace(forecast.outlook, years=common)) for forecast in forecasts]


def _through(outlook: Outlook, month: pd.Period) -> Outlook:
    return replace(outlook, days=(month.end_time.date() - outlook.first_day).days + 1)


def _recent(generator: Generator, history: History, start: date) -> History | None:
    if not generator.uses_recent:
        log.warning("The %s generator makes no use of %s.", generator.name, history.source)
        return None
    recent = history.select(generator.description.channels).before(start)
    gap = (start - recent.last_day).days - 1
    if not len(recent) or gap > LONGEST_GAP_DAYS:
        log.warning(
            "%s has no complete day in the %d days before %s, so only the season conditions the %s.",
            *(history.source, LONGEST_GAP_DAYS, start, history.quantity),
        )
        return None
    if gap:
        log.warning(
            "The last complete day of %s is %s. The %d day(s) from then until %s are simulated.",
            *(history.source, recent.last_day, gap, start),
        )
    return recent
