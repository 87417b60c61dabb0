"""Where one part of a scenario comes from: a generator put on a calendar, or constants."""

import logging
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from forecast.base import Array
from forecast.calendar import HOUR, QUARTER, Calendar
from forecast.errors import InputError
from forecast.generator import Generator
from forecast.history import History
from forecast.noise import Noise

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


class Forecast:
    """A generator's days, averaged over a calendar's periods. It sees only history before the calendar."""

    def __init__(self, generator: Generator, calendar: Calendar, history: History | None = None) -> None:
        description = generator.description
        self.generator = generator
        self.calendar = calendar
        self.names = ("price",) if description.quantity == "price" else description.channels
        self.first_day = calendar.start.tz_convert(description.timezone).date()
        self.recent = None if history is None else self._recent(history)
        if self.recent is not None:
            self.first_day = self.recent.day(len(self.recent))
        self.slots_per_day = 24 if description.quantity == "price" else 1
        self.averaging = self._averaging()

    def draw(self, noise: Noise) -> dict[str, Array]:
        """Days are averaged in chunks, so a long path is never held at its finest step."""
        days = -(-self.averaging.shape[1] // self.slots_per_day)
        self.averaging.resize(self.calendar.periods, days * self.slots_per_day)
        path = self.generator.roll_out(self.first_day, days, noise, self.recent)
        width = noise.scenarios * len(self.names)
        chunk_days = max(_CHUNK_VALUES // (width * self.slots_per_day), 1)
        means = np.zeros((self.calendar.periods, width))
        done = 0
        while chunk := list(islice(path, chunk_days)):
            slots = np.stack(chunk).transpose(0, 2, 1).reshape(-1, width)
            weights = self.averaging[:, done : done + len(slots)].tocsr()
            touched = np.flatnonzero(np.diff(weights.indptr))
            means[touched] += weights[touched] @ slots
            done += len(slots)
        series = means.reshape(self.calendar.periods, len(self.names), noise.scenarios).transpose(1, 2, 0)
        return dict(zip(self.names, series, strict=True))

    def _recent(self, history: History) -> History | None:
        channels = self.generator.description.channels
        if missing := [name for name in channels if name not in history.channels]:
            raise InputError(
                f"{history.source}: no column for {', '.join(missing)}, which the generator was trained on. "
                "Add the columns, or train a generator on this file."
            )
        recent = history.select(channels).before(self.first_day)
        gap = (self.first_day - recent.last_day).days - 1
        if not len(recent) or gap > LONGEST_GAP_DAYS:
            log.warning(
                "%s has no complete day in the %d days before %s, so only the season conditions the %s.",
                *(history.source, LONGEST_GAP_DAYS, self.first_day, history.quantity),
            )
            return None
        if gap:
            log.warning(
                "The last complete day of %s is %s. The %d day(s) from then until %s are simulated.",
                *(history.source, recent.last_day, gap, self.first_day),
            )
        return recent

    def _averaging(self) -> sparse.csc_array:
        """[period, slot]: each period's shares of the generator's hours or days since `first_day`."""
        calendar = self.calendar
        on_the_hour = (
            calendar.step >= HOUR
            and calendar.start.tz_convert(self.generator.description.timezone).minute == 0
        )
        piece = HOUR if on_the_hour else QUARTER
        pieces = calendar.step // piece
        times = Calendar(calendar.start, piece, pieces * calendar.periods).times
        clock = times.tz_convert(self.generator.description.timezone).tz_localize(None)
        slot = (clock - pd.Timestamp(self.first_day)) // (24 * HOUR / self.slots_per_day)
        period = np.arange(len(times)) // pieces
        return sparse.csc_array((np.full(len(times), 1 / pieces), (period, slot)))
