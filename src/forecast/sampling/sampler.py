"""Endless supplies of scenarios."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
import pandas as pd

from forecast.generators.noise import Noise, Sampling
from forecast.sampling.sources import Forecast, Source
from forecast.series import Calendar, Scenarios
from hydroplan_base import Array, limits

PILOT_SIZE = 2048
LONG_PILOT_SIZE = 256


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

    @property
    def days_per_day(self) -> float:
        days = (self.calendar.last_day - self.calendar.first_day).days + 1
        return (
            max([days, *(source.outlook.days for source in self.sources if isinstance(source, Forecast))])
            / days
        )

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
        return replace(self, sources=sources, correlation=0.0)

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
        noises = [Noise(count * batches, stream, self.sampling, batches, common) for stream in streams]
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
