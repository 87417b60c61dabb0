"""Statistical models of inflow: a seasonal autoregression, and a one-factor process."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import date, timedelta
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, NonNegativeInt

from forecast.generators.features import (
    harmonics,
    principal_loadings,
    ridge,
    sparing_the_constant,
    year_phase,
)
from forecast.generators.generator import Description, DirectRecipe, Generator, Magnitudes, Noise, Outlook
from forecast.generators.scaling import Scaled, Scaling
from forecast.generators.weather import Weather
from forecast.series.history import History, KnownInputs, Quantity
from hydroplan.base import Array, Indices, InputError

# Inflows are nearly lognormal. Prices cross zero, and only their spikes need taming.
KNEES = {"price": 1.0, "inflow": 0.1}
WEATHER_RIDGE = 100.0
LEAST_WEATHER_DAYS = 365


@dataclass(frozen=True, eq=False, repr=False)
class Autoregression(Scaled):
    """A seasonal autoregressive generator.

    z[t] = Σ weight × z[t − lag] + noise, with seasonal weights, for z = anomaly / seasonal spread.
    With `weather`, a regression on it explains some of the noise.
    """

    name = "ar1"

    log_spread: Array  # [harmonic, channel]
    weights: Array  # [harmonic, lag, channel], the oldest lag first
    loadings: Array  # of the noise
    stationary_loadings: Array  # of z
    weather: Weather | None = None
    weather_weights: Array | None = None  # [regressor, channel]

    @property
    def allows_gaps(self) -> bool:
        return True

    @property
    def known_sizes(self) -> Array | None:
        return self.weather.sizes if self.weather else None

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        _, lags, channels = self.weights.shape
        if outlook.recent is None:
            past = [noise.normal(channels) @ self.stationary_loadings] * lags
        else:
            recent = outlook.recent.last(lags)
            centre = self.scaling.centre(recent.first_day, len(recent))
            spread = np.exp(_season(recent.first_day, len(recent)) @ self.log_spread)
            seen = self.scaling.encode(recent.filled(), centre) / spread
            past = [seen[0]] * (lags - len(seen)) + list(seen)
        centres = self.scaling.centre(outlook.first_day, outlook.days)
        weather = self.weather.ahead(self.description.known, outlook, noise) if self.weather else None
        for centre, season in zip(centres, _season(outlook.first_day, outlook.days), strict=True):
            weights = _weights(self.weights, season)
            expected = sum(weight * day for weight, day in zip(weights, past, strict=True))
            if weather is not None and self.weather_weights is not None:
                earlier = np.hstack([np.broadcast_to(day, (noise.scenarios, channels)) for day in past])
                regressors = _weather_regressors(next(weather), earlier, season)
                expected = expected + regressors @ self.weather_weights
            past = [*past[1:], expected + noise.normal(channels) @ self.loadings]
            yield self.scaling.decode(past[-1] * np.exp(season @ self.log_spread), centre)

    def state(self) -> dict[str, Any]:
        return super().state() | {"weather": self.weather and asdict(self.weather)}

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        return super().restore(description, state | {"weather": Weather.restore(state.get("weather"))})


class AutoregressionRecipe(DirectRecipe):
    """An autoregression around a seasonal mean."""

    name: Literal["ar1"] = "ar1"
    lags: Literal[1, 2] = 1
    """1, or 2, which follows a smooth river better."""
    harmonics: NonNegativeInt = 4
    """How many the seasonal mean has."""

    def takes_known(self, quantity: Quantity) -> bool:
        return quantity == "inflow"

    def fit(self, history: History, known: KnownInputs | None) -> Autoregression:
        self.require(history, 60)
        complete, equal = history.complete, np.ones(len(history))
        scaling = Scaling.fit(history, equal, KNEES[history.quantity], self.harmonics)
        anomalies = scaling.anomalies(history)
        season = _season(history.first_day, len(history))
        penalty = sparing_the_constant(season, 3.0)
        log_spread = ridge(
            season[complete], np.log(np.abs(anomalies[complete]) + 0.1), equal[complete], penalty
        )
        runs = sliding_window_view(anomalies / np.exp(season @ log_spread), self.lags + 1, axis=0)
        usable = np.isfinite(runs).all(axis=(1, 2))
        runs = runs[usable]  # [run, channel, day]
        season, equal = season[self.lags :][usable], np.ones(len(runs))
        weights = np.empty((season.shape[1], self.lags, len(history.channels)))
        for channel, series in enumerate(runs.transpose(1, 0, 2)):
            inputs = (season[:, :, None] * series[:, None, :-1]).reshape(len(series), -1)
            found = ridge(inputs, series[:, -1], equal, np.repeat(penalty, self.lags) + 1e-3)
            weights[..., channel] = found.reshape(-1, self.lags)
        residuals = runs[..., -1] - np.einsum("rcl,rlc->rc", runs[..., :-1], _weights(weights, season))
        loadings = principal_loadings(residuals, equal), principal_loadings(runs[..., -1], equal)
        fitted = Autoregression(Description.from_history(history), scaling, log_spread, weights, *loadings)
        if known is None:
            return fitted
        days = self.lags + np.flatnonzero(usable)
        lags = runs[..., :-1].swapaxes(1, 2).reshape(len(runs), -1)
        return _with_weather(fitted, history, known, days, lags, residuals)


def _with_weather(
    plain: Autoregression, history: History, known: KnownInputs, days: Indices, lags: Array, residuals: Array
) -> Autoregression:
    """The generator with a regression of its `residuals` on these `days`, if enough of them have weather."""
    values = known.during(history).mean(axis=2)
    covered = np.isfinite(values[days]).all(axis=1)
    if covered.sum() < LEAST_WEATHER_DAYS:
        return plain
    days, lags, residuals, equal = days[covered], lags[covered], residuals[covered], np.ones(covered.sum())
    weather = Weather.fit(known.names, history.first_day, values)
    inputs, season = weather.through(history.first_day, values)[0], _season(history.first_day, len(history))
    regressors = _weather_regressors(inputs[days], lags, season[days])
    weights = ridge(regressors, residuals, equal, WEATHER_RIDGE)
    loadings = principal_loadings(residuals - regressors @ weights, equal)
    return replace(
        plain.described_as(known=known.names), loadings=loadings, weather=weather, weather_weights=weights
    )


def _weather_regressors(inputs: Array, lags: Array, season: Array) -> Array:
    """[case, regressor]. The lags come again, since they count for less once the weather is known."""
    season = np.broadcast_to(season, (len(inputs), season.shape[-1]))
    by_season = (season[:, :, None] * np.hstack([inputs, lags])[:, None]).reshape(len(inputs), -1)
    return np.hstack([season, by_season])


def _season(first_day: date, days: int) -> Array:
    return harmonics(first_day, days, 2)


def _weights(weights: Array, season: Array) -> Array:
    """[..., lag, channel], scaled down where they would let a path drift."""
    daily = np.tensordot(season, weights, 1)
    return daily / np.maximum(np.abs(daily.sum(axis=-2, keepdims=True)) / 0.999, 1)


Week = Annotated[int, Field(ge=1, le=52)]
FLOOD_SPREADS = 5  # above the cosine, for the greatest flow that it is likely to have seen


@dataclass(frozen=True, eq=False, repr=False)
class OneFactor(Generator):
    """A generator of inflows with one mean-reverting factor.

    inflow = α + γ cos(2π (t + τ)) + A, where dA = −κ A dt + σ dZ. It is cut off at zero, unless the
    history went below that.

    A is carried into the next sub-season in units of its spread, so that a flood's swings end with it.
    """

    name = "one_factor"

    first_weeks: Indices
    cosine: Array  # [sub-season, harmonic, station]
    spread: Array  # [sub-season, station], of A
    persistence: Array  # [sub-season, station], exp(−κ) for a day
    loadings: Array  # [sub-season, factor, station], of unit variance

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        parts, season = _sub_seasons(self.first_weeks, outlook.first_day - timedelta(1), outlook.days + 1)
        stations = self.spread.shape[1]
        if outlook.recent is None:
            state = noise.normal(stations) @ self.loadings[parts[0]]
        else:
            state = (outlook.recent.values[-1] - season[0] @ self.cosine[parts[0]]) / self.spread[parts[0]]
        for part, inputs in zip(parts[1:], season[1:], strict=True):
            persistence = self.persistence[part]
            shock = noise.normal(stations) @ self.loadings[part]
            state = persistence * state + np.sqrt(1 - persistence**2) * shock
            yield (inputs @ self.cosine[part] + self.spread[part] * state).clip(min=self.description.lowest)

    def magnitudes(self) -> Magnitudes:
        parts, season = _sub_seasons(self.first_weeks, self.description.first_day, 365)
        year = np.einsum("dh,dhs->ds", season, self.cosine[parts]).clip(min=0)
        return Magnitudes(year.mean(axis=0), (year + FLOOD_SPREADS * self.spread[parts]).max(axis=0))


class OneFactorRecipe(DirectRecipe):
    """A one-factor model of weekly inflow, with three seasons."""

    quantities: ClassVar[tuple[Quantity, ...]] = ("inflow",)

    name: Literal["one_factor"] = "one_factor"
    first_weeks: tuple[Week, Week, Week] = (1, 18, 41)
    """The weeks in which winter, the filling season and autumn begin."""

    def fit(self, history: History, known: KnownInputs | None) -> OneFactor:
        self.require(history, 365)
        first_weeks = np.sort(self.first_weeks)
        parts, season = _sub_seasons(first_weeks, history.first_day, len(history))
        fits = []
        for part, week in enumerate(first_weeks):
            days = history.complete & (parts == part)
            pairs = np.flatnonzero(days[:-1] & days[1:])
            if len(pairs) < 10:
                raise InputError(
                    f"{history.source}: too few days in the sub-season from week {week}. "
                    "Give more history, or other model.first_weeks."
                )
            cosine = ridge(season[days], history.values[days], np.ones(days.sum()), 1e-6)
            deviation = history.values - season @ cosine
            spread = deviation[days].std(axis=0) + 1e-9
            before, after = deviation[pairs], deviation[pairs + 1]
            persistence = ((before * after).sum(axis=0) / ((before**2).sum(axis=0) + 1e-12)).clip(0, 0.999)
            shocks = after - persistence * before
            loadings = principal_loadings(shocks / (shocks.std(axis=0) + 1e-9), np.ones(len(pairs)))
            fits.append((cosine, spread, persistence, loadings))
        return OneFactor(
            Description.from_history(history), first_weeks, *map(np.array, zip(*fits, strict=True))
        )


def _sub_seasons(first_weeks: Indices, first_day: date, days: int) -> tuple[Indices, Array]:
    """Each day's sub-season, and the inputs of its cosine."""
    phase = year_phase(first_day, days)
    parts = (np.searchsorted(first_weeks, 1 + 52 * phase, side="right") - 1) % len(first_weeks)
    return parts, harmonics(first_day, days, 1)
