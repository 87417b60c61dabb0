"""Endless supplies of scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from forecast.base import Array
from forecast.calendar import Calendar
from forecast.noise import Noise, Sampling
from forecast.scenarios import Scenarios
from forecast.sources import Source

PILOT_SIZE = 2048


class Sampler(Protocol):
    @property
    def independent(self) -> bool:
        """Whether the scenarios of one draw are independent. Separate draws always are."""

    def draw(self, count: int, random: np.random.Generator) -> Scenarios: ...

    def pilot(self, random: np.random.Generator) -> Scenarios:
        """The sample that fixes the mean scenario and the price levels."""


@dataclass(frozen=True)
class SourceSampler:
    """Draws from sources that are independent of each other."""

    calendar: Calendar
    sources: Sequence[Source]
    sampling: Sampling
    price_range: tuple[float, float] = (-np.inf, np.inf)

    @property
    def independent(self) -> bool:
        return self.sampling == "plain"

    def draw(self, count: int, random: np.random.Generator) -> Scenarios:
        series: dict[str, Array] = {}
        for source, stream in zip(self.sources, random.spawn(len(self.sources)), strict=True):
            series |= source.draw(Noise(count, stream, self.sampling))
        if "price" in series:
            series["price"] = series["price"].clip(*self.price_range)
        return Scenarios.equally_likely(self.calendar, series)

    def pilot(self, random: np.random.Generator) -> Scenarios:
        return self.draw(PILOT_SIZE, random)


@dataclass(frozen=True)
class Resampler:
    """Draws with replacement from a known population.

    Always plainly: stratified draws from a few scenarios can all come out alike, and so hide their error.
    """

    population: Scenarios
    independent = True

    def draw(self, count: int, random: np.random.Generator) -> Scenarios:
        return self.population.take(random.choice(len(self.population), count, p=self.population.probability))

    def pilot(self, random: np.random.Generator) -> Scenarios:
        return self.population
