"""The baselines that a generator must beat: yesterday, past years, and a ridge regression."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, PositiveFloat

from forecast.generators.features import ridge, season_distance, weekdays, year_phase
from forecast.generators.generator import Description, DirectRecipe, Generator, Magnitudes, Noise, Outlook
from forecast.series.calendar import in_year
from forecast.series.history import History, KnownInputs, Quantity
from hydroplan.base import Array, InputError


@dataclass(frozen=True, eq=False, repr=False)
class Naive(Generator):
    """A persistence forecast, with errors from the past.

    Each scenario follows the changes that came after one past day. Without history, it replays them.
    """

    name = "naive"
    reach_days = 31

    window: Array  # [day, channel], the end of the training data

    def magnitudes(self) -> Magnitudes:
        return Magnitudes.from_values(self.window)

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        recent, window = outlook.recent, self.window
        if recent is not None and len(recent) >= len(window):
            window = recent.last(len(window)).filled()
        origin = noise.choice(max(len(window) - outlook.days, len(window) // 2))
        offset = 0 if recent is None else recent.values[-1] - window[origin]
        for lead in range(1, outlook.days + 1):
            yield np.maximum(window[(origin + lead) % len(window)] + offset, self.description.lowest)


class NaiveRecipe(DirectRecipe):
    """Yesterday, plus the errors that this forecast has lately made."""

    name: Literal["naive"] = "naive"
    error_days: int = Field(default=182, ge=2)
    """The last days, whose errors make the scenarios."""

    def fit(self, history: History, known: KnownInputs | None) -> Naive:
        self.require(history, 7)
        return Naive(Description.from_history(history), history.last(self.error_days + 1).filled())


@dataclass(frozen=True, eq=False, repr=False)
class PastYears(Generator):
    """A generator whose scenarios are the unbroken history that followed the same date in past years."""

    name = "history"
    uses_recent = False

    values: Array  # [day, channel]

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        years = outlook.years or self.years(outlook)
        rows = np.array([self._row(outlook, year) for year in years])
        chosen = rows[noise.choice(len(rows), common=outlook.years is not None)]
        return (self.values[chosen + day] for day in range(outlook.days))

    def years(self, outlook: Outlook) -> tuple[int, ...]:
        first, last = self.description.first_day, self.description.last_day
        complete = np.isfinite(self.values.sum(axis=1))
        rows = {year: self._row(outlook, year) for year in range(first.year, last.year + 1)}
        years = [
            year
            for year, row in rows.items()
            if row >= 0 and complete[row : row + outlook.days].sum() == outlook.days
        ]
        if not years:
            raise InputError(
                f"The {self.description.quantity} history of {first} to {last} has no {outlook.days} "
                f"unbroken days from {outlook.first_day:%d %B}. Lower days=, or train another kind of model."
            )
        return tuple(years)

    def _row(self, outlook: Outlook, year: int) -> int:
        return (in_year(outlook.first_day, year) - self.description.first_day).days


class PastYearsRecipe(DirectRecipe):
    """The past years themselves, each as a scenario."""

    needs_daily_values: ClassVar[bool] = False

    name: Literal["history"] = "history"

    def fit(self, history: History, known: KnownInputs | None) -> PastYears:
        self.require(history, 365)
        return PastYears(Description.from_history(history), history.values)


LAGS = (1, 2, 7)
SCALE_DAYS = 28
KNOWN_RIDGE = 10.0
LEAST_KNOWN_DAYS = 56
SEASON_DAYS = 30  # of the last year, nearest in season, that may open a path without history


@dataclass(frozen=True, eq=False, repr=False)
class Arx(Generator):
    """A generator of prices by regression on earlier days, with resampled residuals.

    It works on asinh((price − the past week's median) / the recent mean distance from that). A day that
    has the known inputs gets a second regression, with residuals of its own.
    """

    name = "arx"
    reach_days = 31

    coefficients: Array  # [input, hour]
    residuals: Array  # [day, hour]
    last_year: Array  # [day, hour], the end of the training data
    limit: float  # EUR/MWh, against runaway paths
    known_spread: Array | None = None  # [column]
    known_coefficients: Array | None = None
    known_residuals: Array | None = None

    @property
    def allows_gaps(self) -> bool:
        return True

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        past = self._initial_days(outlook, noise)
        known, members = np.full((outlook.days, 1, 1), np.nan), np.zeros(noise.scenarios, dtype=int)
        if self.known_spread is not None and outlook.known is not None:
            known = _known(
                outlook.known, self.description.known, self.known_spread, outlook.first_day, outlook.days
            )
            members = noise.ensemble_members(known.shape[1]) if known.shape[1] > 1 else members
        for weekday, today in zip(weekdays(outlook.first_day, outlook.days), known, strict=True):
            inputs, centre, scale = _inputs(past, np.broadcast_to(weekday, (len(past), len(weekday))))
            expected, residuals = inputs @ self.coefficients, self.residuals
            if np.isfinite(today).all():
                assert self.known_coefficients is not None
                assert self.known_residuals is not None
                usual, added = np.split(self.known_coefficients, [inputs.shape[1]])
                expected, residuals = inputs @ usual + (today @ added)[members], self.known_residuals
            compressed = expected + residuals[noise.choice(len(residuals))]
            day = (centre + scale * np.sinh(compressed)).clip(-self.limit, self.limit)
            yield day
            earlier = np.broadcast_to(past[:, 1:], (len(day), SCALE_DAYS - 1, 24))
            past = np.concatenate([earlier, day[:, None]], axis=1)

    def magnitudes(self) -> Magnitudes:
        return Magnitudes.from_values(self.last_year)

    def _initial_days(self, outlook: Outlook, noise: Noise) -> Array:
        """[scenario or 1, day, hour]"""
        if outlook.recent is not None:
            days = outlook.recent.last(SCALE_DAYS).filled()
            return np.pad(days, ((SCALE_DAYS - len(days), 0), (0, 0)), mode="wrap")[None]
        windows = _windows(self.last_year)
        phases = year_phase(self.description.last_day - timedelta(len(windows) - 2), len(windows))
        nearest = np.argsort(season_distance(phases, year_phase(outlook.first_day, 1)[0]))[:SEASON_DAYS]
        return windows[nearest[noise.choice(len(nearest))]]


class ArxRecipe(DirectRecipe):
    """A linear autoregression of each hour's price."""

    quantities: ClassVar[tuple[Quantity, ...]] = ("price",)

    name: Literal["arx"] = "arx"
    window_days: int = Field(default=1095, ge=SCALE_DAYS)
    """The last days, to which it is fitted."""
    error_days: int = Field(default=182, ge=2)
    """The last days, whose residuals make the scenarios."""
    ridge: PositiveFloat = 30
    """The penalty on the coefficients."""

    def takes_known(self, quantity: Quantity) -> bool:
        return True

    def fit(self, history: History, known: KnownInputs | None) -> Arx:
        self.require(history, 2 * SCALE_DAYS)
        seen = history.last(self.window_days + SCALE_DAYS)
        days, usable = seen.filled(), seen.complete[SCALE_DAYS:] & seen.complete[SCALE_DAYS - 1 : -1]
        if usable.sum() < 2:
            raise InputError(
                f"{history.source}: its last days are mostly missing. End it earlier with until=."
            )
        inputs, centre, scale = _inputs(_windows(days[:-1]), weekdays(seen.day(SCALE_DAYS), len(usable)))
        inputs, targets = inputs[usable], np.arcsinh((days[SCALE_DAYS:] - centre) / scale)[usable]
        penalty = np.where(np.arange(inputs.shape[1]) < 24 * len(LAGS), self.ridge, 1.0)
        limit, last_year = 3 * float(np.abs(days).max()), days[-365 - SCALE_DAYS :]
        arx = Arx(
            Description.from_history(history), *self._fitted(inputs, targets, penalty), last_year, limit
        )
        if known is None or known.days_covered(known.names, seen.first_day, len(seen)) < LEAST_KNOWN_DAYS:
            return arx
        spread = np.nanstd(known.during(seen), axis=(0, 2)) + 1e-9
        added = _known(known, known.names, spread, seen.day(SCALE_DAYS), len(usable)).mean(axis=1)[usable]
        if (covered := np.isfinite(added).all(axis=1)).sum() < SCALE_DAYS:
            return arx
        penalty = np.r_[penalty, np.full(added.shape[1], KNOWN_RIDGE)]
        coefficients, residuals = self._fitted(np.hstack([inputs, added])[covered], targets[covered], penalty)
        return replace(
            arx.described_as(known=known.names),
            known_spread=spread,
            known_coefficients=coefficients,
            known_residuals=residuals,
        )

    def _fitted(self, inputs: Array, targets: Array, penalty: Array) -> tuple[Array, Array]:
        coefficients = ridge(inputs, targets, np.ones(len(inputs)), penalty)
        return coefficients, (targets - inputs @ coefficients)[-self.error_days :]


def _known(known: KnownInputs, names: tuple[str, ...], spread: Array, first_day: date, days: int) -> Array:
    """[day, ensemble member, input]: each hour of the day and of its eve, less the last week's mean."""
    values = known.members(names, first_day - timedelta(7), days + 7).swapaxes(0, 1) / spread[:, None]
    means = pd.DataFrame(values.mean(axis=-1).reshape(len(values), -1)).rolling(7, min_periods=1).mean()
    week = means.to_numpy().reshape(*values.shape[:-1], 1)[6:-1]
    day, eve = values[7:] - week, np.nan_to_num(values[6:-1] - week)
    return np.concatenate([day, eve], axis=-1).reshape(days, values.shape[1], -1)


def _windows(days: Array) -> Array:
    return sliding_window_view(days, SCALE_DAYS, axis=0).transpose(0, 2, 1)


def _inputs(past: Array, weekday: Array) -> tuple[Array, Array, Array]:
    """From [case, day, hour]: the regression's inputs, and the centre and scale in EUR/MWh."""
    centre = np.median(past[:, -7:], axis=(1, 2))[:, None]
    scale = 1 + np.abs(past - centre[..., None]).mean(axis=(1, 2))[:, None]
    lags = [np.arcsinh((past[:, -lag] - centre) / scale) for lag in LAGS]
    return np.hstack([*lags, weekday, np.ones_like(centre)]), centre, scale
