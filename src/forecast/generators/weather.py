"""What an inflow generator sees of the weather: each day's, known or sampled, and the catchment's state."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import chain, islice, repeat
from typing import Any, Self

import numpy as np
import scipy

from forecast.generators.features import (
    NORMAL_SCORES,
    PROBABILITIES,
    SEASONS,
    harmonics,
    near_season,
    principal_loadings,
    quantiles_by_season,
    ridge,
    sparing_the_constant,
    year_phase,
)
from forecast.generators.generator import Noise, Outlook
from forecast.series import vocabulary
from hydroplan.base import Array, Indices, Mask, says

QUANTILE_WINDOW_DAYS, REGRESSION_WINDOW_DAYS = 15, 45
SPELL_RATE = 0.2  # of the running mean, which carries wet and cold spells
RIDGE = 10.0


@dataclass(frozen=True, eq=False)
class WeatherSampler:
    """An autoregression of the columns' normal scores, on the day before and on their running mean.

    Each table is by season, so that a wet day can be warm in winter and cool in summer.
    """

    quantiles: Array  # [season, column, probability]
    weights: Array  # [season, regressor, column]
    loadings: Array  # [season, factor, column]

    @classmethod
    def fit(cls, first_day: date, values: Array) -> Self:
        """Fit it to daily values [day, column], which may have gaps."""
        phases, complete = year_phase(first_day, len(values)), np.asarray(np.isfinite(values).all(axis=1))
        quantiles = quantiles_by_season(values[complete, None], phases[complete], QUANTILE_WINDOW_DAYS)
        scores = _history_scores(quantiles, first_day, values)
        days = np.flatnonzero(complete[1:]) + 1
        regressors, targets = _regressors(scores)[days - 1], scores[days]
        weights, loadings = [], []
        for season in range(SEASONS):
            near = near_season(phases[days], season, REGRESSION_WINDOW_DAYS)
            equal = np.ones(near.sum())
            weights.append(ridge(regressors[near], targets[near], equal, RIDGE))
            expected = regressors[near] @ weights[-1]
            errors = targets[near] - expected
            # Dry days share one score, which hides some of the variance. The noise makes it up to 1.
            missing = (1 - (expected**2).mean(axis=0)).clip(0) / ((errors**2).mean(axis=0) + 1e-9)
            loadings.append(principal_loadings(errors * np.sqrt(missing.clip(max=2)), equal))
        return cls(quantiles, np.array(weights), np.array(loadings))

    def filled(self, earlier: Array, first_day: date, days: Iterator[Array], noise: Noise) -> Iterator[Array]:
        """Each of `days` [scenario, column], with a sample where it has no value. They follow `earlier`."""
        scores = _history_scores(self.quantiles, first_day - timedelta(len(earlier)), earlier)
        last, spell = np.split(np.tile(_regressors(scores)[-1], (noise.scenarios, 1)), 2, axis=1)
        for lead, day in enumerate(days):
            season = _seasons(first_day + timedelta(lead), 1)[0]
            if np.isnan(day).any():
                drawn = np.hstack([last, spell]) @ self.weights[season]
                drawn += noise.normal(day.shape[1]) @ self.loadings[season]
                pairs = zip(drawn.T, self.quantiles[season], strict=True)
                sampled = np.column_stack([np.interp(score, NORMAL_SCORES, table) for score, table in pairs])
                day = np.where(np.isnan(day), sampled, day)
            last = _scores(self.quantiles[season], day)
            spell = spell + SPELL_RATE * (last - spell)
            yield day


def _seasons(first_day: date, days: int) -> Indices:
    return (year_phase(first_day, days) * SEASONS).round().astype(int) % SEASONS


def _scores(quantiles: Array, values: Array) -> Array:
    """The normal scores of values [case, column]. Equal values share their middle rank, and a gap has 0."""
    ranks = []
    for column, table in zip(values.T, quantiles, strict=True):
        margin = 1e-5 * np.ptp(table) + 1e-12
        ranks.append(
            np.mean([np.interp(column + side, table, PROBABILITIES) for side in (-margin, margin)], axis=0)
        )
    return np.nan_to_num(scipy.special.ndtri(np.column_stack(ranks)))


def _history_scores(quantiles: Array, first_day: date, values: Array) -> Array:
    scores, seasons = np.empty_like(values), _seasons(first_day, len(values))
    for season in np.unique(seasons):
        scores[seasons == season] = _scores(quantiles[season], values[seasons == season])
    return scores


def _regressors(scores: Array) -> Array:
    """At the end of each day."""
    return np.hstack([scores, scipy.signal.lfilter([SPELL_RATE], [1, SPELL_RATE - 1], scores, axis=0)])


# The snow lies in stores, since a catchment has many heights. Each has a temperature in °C above which it
# melts, and a rate in mean days of precipitation per degree-day, which leaves the precipitation's unit free.
MELTING_POINTS = np.array([-3.0, -1.0, 1.0, 3.0, 0.0, 2.0])
MELTING_RATES = np.array([0.5, 0.5, 0.5, 0.5, 1.5, 1.5])
SNOW_KEPT = 0.998  # from day to day, so that a store that never melts stays bounded
SNOW_SCALE = 30  # mean days of precipitation
# Of the running means that stand for the wetness. The first is the day before.
WETNESS_RATES = np.array([1, 1 / 3, 1 / 10, 1 / 40])
SPIN_UP_DAYS = 730
NORMAL_HARMONICS = 3


@dataclass(frozen=True, eq=False)
class Weather:
    """The state of a catchment, carried through its weather by a degree-day model.

    The drivers of a day are its scaled columns and, given precipitation and temperature, each store's
    snowfall, rain and potential melt. On a past day that is not known, they take their season's normal.
    """

    precipitation: Mask  # which columns hold it
    temperature: Mask
    mean: Array  # [column]
    spread: Array
    sampler: WeatherSampler
    normal: Array = field(default_factory=lambda: np.zeros(0))  # [harmonic, driver]
    input_mean: Array | float = 0.0
    input_spread: Array | float = 1.0

    @classmethod
    def fit(cls, names: tuple[str, ...], first_day: date, values: Array) -> Self:
        """Fit it to daily values [day, column]."""
        precipitation, temperature = weather_columns(names)
        mean, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        mean, spread = np.where(precipitation, 0, mean), np.where(precipitation, np.abs(mean), spread)
        spread[spread == 0] = 1
        weather = cls(precipitation, temperature, mean, spread, WeatherSampler.fit(first_day, values))
        drivers = weather._drivers(values)
        season = harmonics(first_day, len(values), NORMAL_HARMONICS)
        penalty = sparing_the_constant(season, 3.0) + 1e-9
        normal = [ridge(season, np.nan_to_num(driver), np.isfinite(driver), penalty) for driver in drivers.T]
        weather = replace(weather, normal=np.array(normal).T)
        inputs = weather.through(first_day, values)[0]
        # Inputs that hardly vary, such as the marks of what is given, keep their scale.
        spreads = inputs.std(axis=0)
        return replace(
            weather, input_mean=inputs.mean(axis=0), input_spread=np.where(spreads < 0.15, 1, spreads)
        )

    @classmethod
    def restore(cls, state: dict[str, Any] | None) -> Self | None:
        if state is None:
            return None
        fields: dict[str, Any] = state | {"sampler": WeatherSampler(**state["sampler"])}
        return cls(**fields)

    @property
    def stores(self) -> int:
        return len(MELTING_POINTS) if self.precipitation.any() and self.temperature.any() else 0

    @property
    def sizes(self) -> Array:
        return np.hypot(self.mean, self.spread)

    def normals(self, first_day: date, days: int) -> Array:
        """The drivers of normal days, [day, driver]."""
        return harmonics(first_day, days, NORMAL_HARMONICS) @ self.normal

    def ahead(self, names: tuple[str, ...], outlook: Outlook, noise: Noise) -> Iterator[Array]:
        """The inputs [scenario, input] of each of the outlook's days.

        A scenario follows one member of an ensemble, and where no weather is known, a sample of it.
        """
        first_day, known = outlook.first_day, outlook.known
        start = first_day - timedelta(SPIN_UP_DAYS)
        earlier, given = np.full((SPIN_UP_DAYS, len(names)), np.nan), iter(())
        if known is not None:
            earlier = known.window(names, start, SPIN_UP_DAYS).mean(axis=-1)
            count = int(np.clip((known.last_day - first_day).days + 1, 0, outlook.days))
            members = known.members(names, first_day, count).mean(axis=-1)
            followed = noise.ensemble_members(len(members))
            given = (day[followed] for day in members.swapaxes(0, 1))
        state = np.tile(self.carry(earlier, self.normals(start, SPIN_UP_DAYS))[1][-1], (noise.scenarios, 1))
        unknown = np.full((noise.scenarios, len(names)), np.nan)
        days = islice(chain(given, repeat(unknown)), outlook.days)
        for day in self.sampler.filled(earlier, first_day, days, noise.aside(4)):
            (inputs,), (_, state) = self.carry(day[None], np.zeros(1), state)
            yield inputs

    def through(self, first_day: date, values: Array) -> tuple[Array, Array]:
        """The same as `carry` for a history [day, column], which follows a normal year."""
        padded = np.pad(values, ((365, 0), (0, 0)), constant_values=np.nan)
        inputs, states = self.carry(padded, self.normals(first_day - timedelta(365), len(padded)))
        return inputs[365:], states[365:]

    def carry(self, values: Array, normals: Array, state: Array | None = None) -> tuple[Array, Array]:
        """From values [day, ..., column], each day's inputs, and the state before each and after the last.

        The state is the snow in each store, and running means of the columns, the water and what was known.
        """
        drivers = self._drivers(values)
        drivers = np.where(np.isnan(drivers), normals, drivers)
        columns, fluxes = np.split(drivers, [len(self.mean)], axis=-1)
        snowfall, rain, warmth = np.split(fluxes.clip(min=0), 3, axis=-1)
        given = np.isfinite(values).astype(float)
        if state is None:
            width = len(self.mean) + bool(self.stores) + 1
            state = np.zeros((*values.shape[1:-1], self.stores + len(WETNESS_RATES) * width))
        snow, means = np.split(state, [self.stores], axis=-1)

        stored = [snow]
        for gain in snowfall - warmth:
            stored.append(SNOW_KEPT * np.maximum(stored[-1] + gain, 0))
        snows = np.array(stored)
        water = rain + np.minimum(snows[:-1] + snowfall, warmth)

        mean_water = [water.mean(axis=-1, keepdims=True)] if self.stores else []
        averaged = np.concatenate([columns, *mean_water, given.mean(axis=-1, keepdims=True)], axis=-1)
        running = [
            np.concatenate(scipy.signal.lfilter([0, rate], [1, rate - 1], averaged, axis=0, zi=first[None]))
            for rate, first in zip(WETNESS_RATES, np.split(means, len(WETNESS_RATES), axis=-1), strict=True)
        ]
        wetness = np.concatenate(running, axis=-1)
        seen = np.arcsinh(np.concatenate([columns, water, snows[:-1] / SNOW_SCALE, wetness[:-1]], axis=-1))
        inputs = (np.concatenate([given, seen], axis=-1) - self.input_mean) / self.input_spread
        return inputs, np.concatenate([snows, wetness], axis=-1)

    def _drivers(self, values: Array) -> Array:
        columns = (values - self.mean) / self.spread
        if not self.stores:
            return columns
        falling = columns[..., self.precipitation].mean(axis=-1, keepdims=True).clip(min=0)
        above = values[..., self.temperature].mean(axis=-1, keepdims=True) - MELTING_POINTS
        rain = falling * scipy.special.expit(2 * above)
        return np.concatenate([columns, falling - rain, rain, MELTING_RATES * above.clip(min=0)], axis=-1)


def weather_columns(names: tuple[str, ...]) -> tuple[Mask, Mask]:
    """Which columns hold precipitation, and which temperature, by their names."""
    precipitation = np.array([says(name, vocabulary.PRECIPITATION) for name in names])
    return precipitation, np.array([says(name, vocabulary.TEMPERATURE) for name in names]) & ~precipitation
