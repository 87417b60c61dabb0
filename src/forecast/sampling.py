"""Endless supplies of scenarios, from generators put on a calendar or from a given population."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
import scipy

from forecast.generators.features import YEAR_DAYS
from forecast.generators.generator import Generator, Noise, Outlook, Sampling
from forecast.series.calendar import DAY, HOUR, QUARTER, Calendar, Scenarios
from forecast.series.history import History, KnownInputs, running_yearly_means
from hydroplan.base import Array, InputError, limits

log = logging.getLogger(__name__)

# A month is scaled to its forward price, which keeps cheap hours near zero. Below this it is shifted.
LEAST_SCALED_EUR_MWH = 5.0
# Older history says too little to be worth simulating the days in between.
LONGEST_GAP_DAYS = 60
_CHUNK_VALUES = 2_000_000
PILOT_SIZE = 2048
LONG_PILOT_SIZE = 256


@dataclass(frozen=True, eq=False)
class PriceTrend:
    """price × (1 + rate)^(whole years since `first_day`) × the day's scale + the day's shift.

    Each scenario's rate is uniform over `growth`. `anchors` is [day, 2], and may end early.
    """

    first_day: date
    growth: tuple[float, float] = (0.0, 0.0)
    anchors: tuple[tuple[float, float], ...] = ()

    def rates(self, noise: Noise) -> Array:
        """Each scenario's yearly growth, [scenario, 1]."""
        low, high = self.growth
        return low + (high - low) * noise.uniform()[:, None]

    def apply(self, prices: Array, day: int, rates: Array) -> Array:
        """One day's prices under the trend. `day` counts from `first_day`."""
        if day < 0:
            return prices
        scale, shift = self.anchors[day] if day < len(self.anchors) else (1.0, 0.0)
        return prices * (scale * (1 + rates) ** int(day / YEAR_DAYS)) + shift

    def anchored(self, forward: pd.Series, daily_means: Array) -> Self:
        """A trend under which these means, a day each from `first_day`, average each month to `forward`."""
        months = pd.period_range(self.first_day, periods=len(daily_means), freq="D").asfreq("M")
        means = pd.Series(daily_means).groupby(months).transform("mean").to_numpy()
        wanted = forward.reindex(months).to_numpy()
        wanted = np.where(np.isnan(wanted), means, wanted)
        scaled = np.minimum(means, wanted) >= LEAST_SCALED_EUR_MWH
        scale = np.where(scaled, wanted / means.clip(min=LEAST_SCALED_EUR_MWH), 1.0)
        return replace(self, anchors=tuple(zip(scale, wanted - scale * means, strict=True)))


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
        first_day = start if recent is None else recent.end
        outlook = Outlook(first_day, (last - first_day).days + 1, recent, known)
        if generator.reach_days is not None and outlook.days > generator.reach_days:
            log.warning(
                "The %s generator is realistic for %d days at most.", generator.name, generator.reach_days
            )
        if made.quantity == "price" and calendar.step < HOUR and made.quarters is None:
            log.warning("The price generator has seen no quarters, so prices are flat inside each hour.")
        trend = PriceTrend(start, growth) if made.quantity == "price" else None
        return cls(generator, calendar, outlook, trend)

    def warn_if_trained_on_its_days(self) -> None:
        made = self.generator.description
        if made.overlaps(*local_days(self.calendar, made.timezone)):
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
        months = pd.period_range(self.trend.first_day, self.outlook.last_day, freq="M")
        if len(lacking := months.difference(forward.index)) == len(months):
            raise InputError(
                f"{forward.name}: no price for any month from {months[0]} to {months[-1]}. Add them."
            )
        if len(lacking):
            log.warning(
                "%s lacks %d months, from %s; they follow the generator.",
                *(forward.name, len(lacking), lacking[0]),
            )
        whole = _through(self.outlook, months.intersection(forward.index).max())
        means = np.array([day.mean() for day in self._days(whole, noise)])
        skipped = (self.trend.first_day - self.outlook.first_day).days
        return replace(self, trend=self.trend.anchored(forward, means[skipped:]))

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


class Sampler(Protocol):
    @property
    def days_per_day(self) -> float:
        """The days that are generated for each of the calendar's: more than 1 after a gap in the history."""

    @property
    def independent(self) -> bool:
        """Whether the scenarios within a batch are independent."""

    def check(self, count: int, place: str) -> None:
        """Refuse a sample that is too large to draw. `place` names the key that asks for it."""

    def draw(self, count: int, random: np.random.Generator, batches: int = 1) -> Scenarios:
        """Independent batches of `count`, one after another."""

    def pilot(self, random: np.random.Generator) -> Scenarios:
        """The sample that fixes the mean scenario and the price levels."""

    def of_series(self, names: Collection[str]) -> Self:
        """A cheaper sampler of the price alone, or of the inflows, which are distributed as here."""


@dataclass(frozen=True)
class SourceSampler:
    """A sampler of generators and constants.

    Sources are independent of each other, unless they replay the same years or follow one ensemble. With a
    `correlation`, the first two are the price and the inflow, whose slow factors have it.
    """

    calendar: Calendar
    sources: Sequence[Source]
    sampling: Sampling
    price_range: tuple[float, float] = (-np.inf, np.inf)
    correlation: float = 0.0
    stratified: bool = False  # by a network's members, which halves the error of a large sample's mean

    @property
    def days_per_day(self) -> float:
        days = (self.calendar.last_day - self.calendar.first_day).days + 1
        generated = [source.outlook.days for source in self.sources if isinstance(source, Forecast)]
        return max([days, *generated]) / days

    @property
    def independent(self) -> bool:
        return self.sampling == "plain"

    def check(self, count: int, place: str) -> None:
        series = sum(len(source.names) for source in self.sources)
        limits.check_sample(count, self.calendar.periods * series, place)

    def draw(self, count: int, random: np.random.Generator, batches: int = 1) -> Scenarios:
        self.check(count * batches, _described(count * batches, self.calendar))
        series: dict[str, Array] = {}
        for source, noise in zip(self.sources, self._noises(count, random, batches), strict=True):
            series |= source.draw(noise)
        if "price" in series:
            series["price"] = series["price"].clip(*self.price_range)
        if "reserve_price" in series:
            series["reserve_price"] = series["reserve_price"].clip(min=0)
        return Scenarios.equally_likely(self.calendar, series)

    def pilot(self, random: np.random.Generator) -> Scenarios:
        """The pilot sample. It is smaller for long horizons, whose scenarios are dear and vary less."""
        return self.draw(PILOT_SIZE if self.calendar.hours <= 24 * 31 else LONG_PILOT_SIZE, random)

    def of_series(self, names: Collection[str]) -> Self:
        sources = [source for source in self.sources if set(source.names) & set(names)]
        return replace(self, sources=sources, correlation=0.0, stratified=True)

    def anchored(self, forward: pd.Series, count: int, random: np.random.Generator) -> Self:
        """A sampler whose `draw` of the same arguments has these monthly mean prices."""
        limits.check_sample(count, self.calendar.periods, _described(count, self.calendar))
        sources = [
            source.anchored(forward, noise) if isinstance(source, Forecast) and source.trend else source
            for source, noise in zip(self.sources, self._noises(count, random), strict=True)
        ]
        return replace(self, sources=sources)

    def _noises(self, count: int, random: np.random.Generator, batches: int = 1) -> list[Noise]:
        shared, *streams = random.spawn(1 + len(self.sources))
        common = Noise(count * batches, shared, self.sampling, batches).uniform()
        noises = [
            Noise(count * batches, stream, self.sampling, batches, common, self.stratified)
            for stream in streams
        ]
        if self.correlation:
            noises[0].follow(noises[1], self.correlation)
        return noises


@dataclass(frozen=True)
class Resampler:
    """Draws with replacement from a known population.

    Always plainly: stratified draws from a few scenarios can all come out alike, and so hide their error.
    """

    population: Scenarios
    independent = True
    days_per_day = 1.0

    def check(self, count: int, place: str) -> None:
        limits.check_sample(count, self.population.calendar.periods * len(self.population.series), place)

    def draw(self, count: int, random: np.random.Generator, batches: int = 1) -> Scenarios:
        self.check(count * batches, _described(count * batches, self.population.calendar))
        return self.population.take(
            random.choice(len(self.population), count * batches, p=self.population.probability)
        )

    def pilot(self, random: np.random.Generator) -> Scenarios:
        return self.population

    def of_series(self, names: Collection[str]) -> Self:
        series = {name: self.population.series[name] for name in names}
        return replace(self, population=replace(self.population, series=series))


def _described(count: int, calendar: Calendar) -> str:
    return f"A sample of {count:,} scenarios of {calendar.periods:,} periods"


LEAST_YEARS = 8


class YearlyCorrelation(NamedTuple):
    """The correlation of the yearly mean price with the yearly mean inflow, and the years behind it."""

    value: float
    years: int


def yearly_correlation(prices: History, inflows: History) -> YearlyCorrelation | None:
    """Over runs of 365 days that both histories have, less each one's trend. None with too few years."""
    daily = pd.concat([_daily_means(prices), _daily_means(inflows)], axis=1, join="inner").dropna()
    years = len(daily) // 365
    if years < LEAST_YEARS:
        return None
    means = pd.DataFrame(running_yearly_means(daily.asfreq("D").to_numpy())).dropna()
    if means.empty or not means.std().all():
        return None
    # Nearly a logarithm, so that one year of crisis does not decide.
    values = np.arcsinh(4 * means / means.abs().mean()).to_numpy()
    trend = np.vander(means.index / 365, 2)
    rest = values - trend @ np.linalg.lstsq(trend, values)[0]
    return YearlyCorrelation(float(np.corrcoef(rest.T)[0, 1]), years)


def _daily_means(history: History) -> pd.Series:
    return pd.Series(history.values.mean(axis=1), pd.date_range(history.first_day, periods=len(history)))


# The days before a forecast whose inputs matter to it, and what is lost without them.
PAST_DAYS = {"price": 7, "inflow": 365}
_WITHOUT_THE_PAST = {
    "price": "The generator compares each day's inputs with the last weeks', so give those too",
    "inflow": "The snow and the wetness are built up from normal weather where it is absent",
}
_ENOUGH = 0.8  # of those days
# How many times larger or smaller than in training an input may be. A few days may well be calm or dry.
_TIMES_LARGER, _TIMES_SMALLER, _TELLING_DAYS = 12, 20, 28


def require_known(generator: Generator, known: KnownInputs | None, first_day: date) -> None:
    """Refuse a run without the generator's columns, or without the first day where it cannot do without."""
    if not (names := generator.description.known):
        return
    if known is None or not (known.days_covered(names, first_day, 1) or generator.allows_gaps):
        raise InputError(
            f"The {generator.description.quantity} generator needs {', '.join(names)} for {first_day}. "
            "Give them with known=FILE."
        )


def check_known(generator: Generator, known: KnownInputs | None, first_day: date, days: int) -> None:
    """Also warn of the days that the inputs lack, from `first_day` and before it, and of a wrong unit."""
    require_known(generator, known, first_day)
    names, quantity = generator.description.known, generator.description.quantity
    if known is None or not names:
        return
    _check_sizes(generator, known, first_day, days)
    if (covered := known.days_covered(names, first_day, days)) < days:
        log.warning(
            "known= covers %d of the %d days for the %s generator. %s where it is absent.",
            *(covered, days, quantity),
            "The spread widens" if generator.allows_gaps else "Its columns are taken as average",
        )
    past = PAST_DAYS[quantity]
    covered = known.days_covered(names, first_day - timedelta(past), past)
    if generator.allows_gaps and covered < _ENOUGH * past:
        log.warning(
            "known= covers %d of the %d days before %s. %s.",
            *(covered, past, first_day, _WITHOUT_THE_PAST[quantity]),
        )


def _check_sizes(generator: Generator, known: KnownInputs, first_day: date, days: int) -> None:
    if (sizes := generator.known_sizes) is None:
        return
    names = generator.description.known
    columns = known.window(names, first_day - timedelta(365), 365 + days).swapaxes(0, 1)
    for name, column, usual in zip(names, columns, sizes, strict=True):
        if not (values := column[np.isfinite(column)]).size:
            continue
        size = np.sqrt(np.mean(values**2))
        is_small = size < usual / _TIMES_SMALLER and values.size >= 24 * _TELLING_DAYS
        if is_small or size > _TIMES_LARGER * usual:
            log.warning(
                "%s: %s is about %.3g in size, and was %.3g in training. Give it in the same unit.",
                *(known.source, name, size, usual),
            )
