"""A trained network behind the generator interface, with the correction that keeps long paths true.

A network that is trained on days cannot keep long paths true to history. So far from its start, a path is
filtered until one week follows another as closely as in history, and gains a slow factor that makes whole
years wet or dry, dear or cheap. It is then mapped, quantile for quantile, onto the history of its season.
That correction is fitted by setting the network's own long paths against the history.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import date, timedelta
from typing import Any, TypeAlias

import numpy as np
import scipy
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from forecast.generators.features import (
    PROBABILITIES,
    SEASONS,
    YEAR_DAYS,
    in_season,
    quantiles_by_season,
    year_phase,
)
from forecast.generators.generator import Noise, Outlook
from forecast.generators.rnn.layers import INITIAL_NOISE_SIZE, Recurrent
from forecast.generators.scaling import Scaled, Scaling
from forecast.series.history import History, running_yearly_means
from hydroplan.base import Array

FADE_IN_DAYS = 60
SLOW_STEP_DAYS = 30
SLOW_PERSISTENCE = np.exp(-SLOW_STEP_DAYS / YEAR_DAYS)
# Of the two running means of the level that are damped: one for the weeks, and one for the years.
DAMPING_RATES = (1 / 4, 1 / 90)
Damping: TypeAlias = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Climate:
    """A quantile mapping of anomalies onto history. Each table is [season, channel, probability]."""

    observed: Array
    opening: Array  # of the network's first day without history
    settled: Array  # of its later days, with the slow factor
    slow_size: float
    trusted_days: int  # after which a forecast from history begins to give way
    damping: Damping = (0.0, 0.0)  # the share of each running mean that is taken away
    usual_level: Array = field(default_factory=lambda: np.zeros(SEASONS))  # from which those are measured
    contrast: float = 1.0  # the factor on the channels' distance from their level
    # The correlation of a year's mean with its slow factor. Release 1.0.0 did not measure it.
    slow_share: float = 1.0

    def adjust(
        self, anomalies: Iterator[Array], first_day: date, days: int, noise: Noise, conditioned: bool
    ) -> Iterator[Array]:
        slow, running = slow_factor(noise, days), [0.0] * len(DAMPING_RATES)
        for lead, (day, phase) in enumerate(zip(anomalies, year_phase(first_day, days), strict=True)):
            share = np.clip((lead - (self.trusted_days if conditioned else 0)) / FADE_IN_DAYS, 0, 1)
            early = day if conditioned or share == 1 else mapped(day, self.opening, self.observed, phase)
            level = day.mean(axis=1, keepdims=True)
            if share == 0:
                yield early
            else:
                damped = sum(part * mean for part, mean in zip(self.damping, running, strict=True))
                pushed = day + (self.contrast - 1) * (day - level) - damped
                late = mapped(pushed + self.slow_size * next(slow), self.settled, self.observed, phase)
                yield early + share * (late - early)
            unusual = level - in_season(self.usual_level, phase)
            running = [
                mean + rate * (unusual - mean) for rate, mean in zip(DAMPING_RATES, running, strict=True)
            ]


def mapped(anomalies: Array, quantiles: Array, observed: Array, phase: float) -> Array:
    """[path, channel], from these quantiles to the observed ones."""
    source, target = in_season(quantiles, phase), in_season(observed, phase)
    values = np.ascontiguousarray(anomalies.T)
    above = torch.searchsorted(
        torch.as_tensor(source, dtype=torch.float64), torch.as_tensor(values, dtype=torch.float64)
    ).numpy()
    above = above.clip(1, len(PROBABILITIES) - 1) + len(PROBABILITIES) * np.arange(len(values))[:, None]
    low, high = source.ravel()[above - 1], source.ravel()[above]
    position = ((values - low) / np.maximum(high - low, 1e-9)).clip(0, 1)
    return (target.ravel()[above - 1] * (1 - position) + target.ravel()[above] * position).T


def slow_factor(noise: Noise, days: int) -> Iterator[Array]:
    """A stationary AR(1) process of unit variance, [path, 1], drawn monthly and joined by straight lines."""
    later = noise.normal(1)
    for day in range(days):
        if (step := day % SLOW_STEP_DAYS) == 0:
            earlier = later
            later = SLOW_PERSISTENCE * earlier + np.sqrt(1 - SLOW_PERSISTENCE**2) * noise.normal(1)
        yield earlier + (later - earlier) * step / SLOW_STEP_DAYS


class MemberPaths:
    """The scenarios, laid out as the [member, path] of a network's tensors."""

    def __init__(self, members: int, noise: Noise) -> None:
        self.noise = noise
        self.shape = members, math.ceil(noise.scenarios / members)
        # Scenarios are assigned at random, so that each is equally likely to come from any member.
        self._places = torch.as_tensor(noise.random.permutation(math.prod(self.shape))[: noise.scenarios])

    def laid_out(self, values: Any) -> Tensor:
        """From an array [scenario, ...]."""
        given = torch.as_tensor(values)
        placed = torch.zeros(math.prod(self.shape), *given.shape[1:], dtype=given.dtype)
        placed[self._places] = given
        return placed.unflatten(0, self.shape)

    def by_scenario(self, values: Tensor) -> Array:
        return values.flatten(0, 1)[self._places].numpy()

    def normal(self, dimensions: int) -> Tensor:
        return self.laid_out(self.noise.normal(dimensions, self._places.numpy() // self.shape[1])).float()

    def opening_noise(self, dimensions: int) -> tuple[Tensor, Tensor]:
        """For the initializer and the first day, which as one draw are spread most evenly."""
        normal = self.normal(INITIAL_NOISE_SIZE + dimensions)
        initial, first = normal.split([INITIAL_NOISE_SIZE, dimensions], -1)
        return initial, first

    def ensemble_members(self, count: int) -> Tensor:
        """Which of the known inputs' members each path follows. One alone is [member, 1], for all paths."""
        if count == 1:
            return torch.zeros(self.shape[0], 1, dtype=torch.long)
        return self.laid_out(self.noise.ensemble_members(count))


@dataclass(frozen=True, eq=False, repr=False)
class RnnGenerator(Scaled):
    """A generator that samples from a trained network. `climate` corrects its long paths."""

    name = "rnn"

    network: Recurrent
    climate: Climate | None

    @abstractmethod
    def anomalies(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        """The network's own days, [scenario, channel], in the units of `scaling`."""

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        first_day, days = outlook.first_day, outlook.days
        anomalies = self.anomalies(outlook, noise)
        if self.climate is not None:
            conditioned = outlook.recent is not None
            anomalies = self.climate.adjust(anomalies, first_day, days, noise.slow(), conditioned)
        return map(self.scaling.decode, anomalies, self.scaling.centre(first_day, days))

    @property
    def slow_share(self) -> float:
        return self.climate.slow_share if self.climate and self.climate.slow_size else 0.0

    def state(self) -> dict[str, Any]:
        assert self.climate is not None
        return {
            "scaling": asdict(self.scaling),
            "weights": {name: tensor.numpy() for name, tensor in self.network.state_dict().items()},
            "climate": asdict(self.climate),
        }

    @staticmethod
    def restore_into(network: Recurrent, state: dict[str, Any]) -> tuple[Scaling, Climate]:
        """Put a state's weights into the network, and return its other shared parts."""
        network.load_state_dict({name: torch.as_tensor(array) for name, array in state["weights"].items()})
        return Scaling(**state["scaling"]), Climate(**state["climate"])


FREE_RUN_PATHS = 256
FREE_RUN_YEARS = 2
BURN_IN_DAYS = 120
# The values that are tried. A slow factor's size is in units of the network's own spread.
SLOW_SIZES = (0.0, 0.15, 0.3, 0.6, 1.0, 1.6)
DAMPINGS = (-2.0, -0.7, 0.0, 0.4, 0.7, 0.9, 1.0)
LEAST_SLOW_SHARE = 0.5
MEDIAN = len(PROBABILITIES) // 2
LEAST_PAIRS = 90  # days, from which to learn how one week follows another
WINDOW_DAYS = {"price": 30, "inflow": 8}  # to each side of a date, that count as its season
TRUSTED_DAYS = {"price": 4, "inflow": 20}


@dataclass(frozen=True, eq=False)
class FreeRun:
    """The network's anomalies without history or correction, [day, path, channel], from `first_day`."""

    first_day: date
    opening: Array  # each day as the first of a path without history
    settled: Array  # paths that began long before

    @classmethod
    def sampled(cls, generator: RnnGenerator, first_day: date) -> "FreeRun":
        noise = Noise(FREE_RUN_PATHS, np.random.default_rng(0))
        days = (Outlook(first_day + timedelta(day), 1) for day in range(365))
        opening = [next(generator.anomalies(day, noise)) for day in days]
        long = Outlook(first_day - timedelta(BURN_IN_DAYS), BURN_IN_DAYS + 365 * FREE_RUN_YEARS)
        settled = list(generator.anomalies(long, noise))[BURN_IN_DAYS:]
        return cls(first_day, np.array(opening), np.array(settled))


def fit_climate(generator: RnnGenerator, history: History, weights: Array) -> Climate:
    """Give the paths history's correlation from week to week, and its spread of yearly means."""
    free_run, scaling = FreeRun.sampled(generator, history.last_day), generator.scaling
    window_days, complete = WINDOW_DAYS[history.quantity], history.complete
    observed = _observed_quantiles(history, scaling, weights)
    phases = year_phase(free_run.first_day, len(free_run.settled))
    opening = quantiles_by_season(free_run.opening, phases[: len(free_run.opening)], window_days)

    level = free_run.settled.mean(axis=2, keepdims=True)
    levels = _Levels(free_run.first_day, level, history, weights)
    anomalies = scaling.anomalies(history)[complete, None]
    real, shape = anomalies.mean(axis=2, keepdims=True), free_run.settled - level
    shape_to_level = _spread(anomalies - real, weights[complete]) / _spread(real, weights[complete])
    centres = scaling.centre(free_run.first_day, len(phases))

    def aiming_at(yearly_spread: float) -> tuple[Climate, float]:
        """A climate, and the spread that its yearly means have once each channel is mapped."""
        damping, slow_size = levels.calibrated(yearly_spread)
        pushed, contrast = levels.pushed(damping, slow_size), 1.0
        if shape.std(axis=1).any():
            # Spreads between the paths, since the mapping takes the season away.
            contrast = float(shape_to_level * pushed.std(axis=1).mean() / shape.std(axis=1).mean())
        days = pushed + contrast * shape
        # Every third day says nearly as much, in a third of the time.
        settled = quantiles_by_season(days[::3], phases[::3], window_days)
        means = [
            scaling.decode(mapped(day, settled, observed, phase), centre).mean(axis=1)
            for day, phase, centre in zip(days, phases, centres, strict=True)
        ]
        climate = Climate(
            observed,
            opening,
            settled,
            slow_size=slow_size * levels.spread(damping),
            trusted_days=TRUSTED_DAYS[history.quantity],
            damping=damping,
            usual_level=levels.usual,
            contrast=contrast,
            slow_share=levels.slow_share(damping, slow_size),
        )
        return climate, float(_by_year(np.array(means)).std())

    wanted = _observed_yearly_spread(history, weights)
    climate, reached = aiming_at(wanted)
    # The mean over the channels only stands in for them, so aim once more by how far it missed.
    return aiming_at(wanted**2 / reached)[0] if wanted and reached else climate


class _Levels:
    """The free run's mean over the channels, on which trying a damping and a slow factor is quick."""

    def __init__(self, first_day: date, level: Array, history: History, weights: Array) -> None:
        days, paths = level.shape[:2]
        self.level, self.phases = level, year_phase(first_day, days)
        self.usual = quantiles_by_season(level, self.phases, WINDOW_DAYS[history.quantity])[:, 0, MEDIAN]
        unusual = level - np.array([in_season(self.usual, phase) for phase in self.phases])[:, None, None]
        twice = np.concatenate([unusual, unusual])  # so that the running means have settled
        self.running = [
            scipy.signal.lfilter([0, rate], [1, rate - 1], twice, axis=0)[days:] for rate in DAMPING_RATES
        ]
        self.slow = np.array(list(slow_factor(Noise(paths, np.random.default_rng(0), "sobol"), days)))

        means = replace(history, channels=("mean",), values=history.values.mean(axis=1, keepdims=True))
        self.scaling = Scaling.fit(means, weights, 1, 3)
        self.centres = self.scaling.centre(first_day, days)
        observed = _observed_quantiles(means, self.scaling, weights)
        self.quantiles = [in_season(observed, phase)[0] for phase in self.phases]
        self.weekly_correlation = _weekly_correlation(self.scaling.anomalies(means), weights)

    def calibrated(self, yearly_spread: float) -> tuple[Damping, float]:
        """The damping, and the slow factor's size.

        Only the slow factor can be tied to another series. So where the network's own years would leave it
        little to do, those are damped too.
        """
        damping, size = self._with_yearly_damping(0.0, yearly_spread)
        if yearly_spread and self.slow_share(damping, size) < LEAST_SLOW_SHARE:
            return self._with_yearly_damping(1.0, yearly_spread)
        return damping, size

    def _with_yearly_damping(self, yearly: float, yearly_spread: float) -> tuple[Damping, float]:
        """The weekly damping and the size each bear on the other's aim, so they are set in turn."""

        def damping(weekly: float) -> Damping:
            return weekly, yearly * (1 - weekly)  # of what the weekly damping leaves

        weekly, size = 0.0, 0.0
        for _ in range(3):
            spreads = [self._yearly_means(damping(weekly), tried).std() for tried in SLOW_SIZES]
            size = float(np.interp(yearly_spread, np.maximum.accumulate(spreads), SLOW_SIZES))
            if self.weekly_correlation is not None:
                found = np.array(
                    [_weekly_correlation(self._mapped(damping(tried), size)) or 0 for tried in DAMPINGS]
                )
                weekly = float(np.interp(-self.weekly_correlation, np.maximum.accumulate(-found), DAMPINGS))
        return damping(weekly), size

    def spread(self, damping: Damping) -> float:
        return float(self._damped(damping).std(axis=1).mean())

    def pushed(self, damping: Damping, size: float) -> Array:
        return self._damped(damping) + size * self.spread(damping) * self.slow

    def _damped(self, damping: Damping) -> Array:
        return self.level - damping[0] * self.running[0] - damping[1] * self.running[1]

    def slow_share(self, damping: Damping, size: float) -> float:
        means = self._yearly_means(damping, size)
        return float(np.corrcoef(means, _by_year(self.slow[..., 0]))[0, 1]) if means.std() else 0.0

    def _mapped(self, damping: Damping, size: float) -> Array:
        """[day, path]: each path takes the quantile of history that its rank on the day has."""
        pushed = self.pushed(damping, size)[..., 0]
        ranks = (np.arange(pushed.shape[1]) + 0.5) / pushed.shape[1]
        ordered = np.array([np.interp(ranks, PROBABILITIES, quantiles) for quantiles in self.quantiles])
        mapped = np.empty_like(ordered)
        np.put_along_axis(mapped, pushed.argsort(axis=1), ordered, axis=1)
        return mapped

    def _yearly_means(self, damping: Damping, size: float) -> Array:
        return _by_year(self.scaling.decode(self._mapped(damping, size), self.centres))


def _observed_quantiles(history: History, scaling: Scaling, weights: Array) -> Array:
    """Of the anomalies on complete days, [season, channel, probability]."""
    complete = history.complete
    anomalies = scaling.anomalies(history)[complete, None]
    phases = year_phase(history.first_day, len(history))[complete]
    return quantiles_by_season(anomalies, phases, WINDOW_DAYS[history.quantity], weights[complete])


def _observed_yearly_spread(history: History, weights: Array) -> float:
    """Of the mean over the channels, in every run of 365 days that is nearly complete."""
    means = running_yearly_means(history.values.mean(axis=1))
    usable = np.isfinite(means)
    if len(history) < 2 * 365 or not usable.any():
        return 0.0
    return float(np.sqrt(np.cov(means[usable], aweights=weights[364:][usable], ddof=0)))


def _by_year(values: Array) -> Array:
    """From [day, path], the mean of each whole year of each path."""
    return values[: len(values) // 365 * 365].reshape(-1, 365, values.shape[1]).mean(axis=1).ravel()


def _spread(values: Array, weights: Array) -> float:
    """The root mean square of [day, ...]."""
    return float(np.average((values**2).reshape(len(values), -1).mean(axis=1), weights=weights) ** 0.5) + 1e-9


def _weekly_correlation(values: Array, weights: Array | None = None) -> float | None:
    """Of the mean over seven days of [day, path] with that of the next seven. None if too few tell."""
    weeks = sliding_window_view(values, 7, axis=0).mean(axis=-1)
    pairs = np.array([weeks[:-7].ravel(), weeks[7:].ravel()])
    usable = np.isfinite(pairs).all(axis=0)
    if usable.sum() < LEAST_PAIRS or not pairs[:, usable].std(axis=1).all():
        return None
    covariance = np.cov(pairs[:, usable], aweights=None if weights is None else weights[13:][usable])
    return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))
