"""Possible futures of price and inflow on one calendar."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from forecast.series.calendar import Calendar
from hydroplan.base import Array, Indices, Reported, listed

PRICE_COLUMNS = ("price", "reserve_price")
RESERVED_COLUMNS = ("scenario", "time", "probability", *PRICE_COLUMNS)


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
