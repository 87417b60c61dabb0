"""A trained network behind the generator interface, with the correction that keeps long paths true.

A network that is trained on days cannot keep long paths true to history. So far from its start, a path is
filtered until one week follows another as closely as in history, and gains a slow factor that makes whole
years wet or dry, dear or cheap. It is then mapped, quantile for quantile, onto the history of its season.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from forecast.generators.features import PROBABILITIES, SEASONS, YEAR_DAYS, in_season, year_phase
from forecast.generators.generator import Generator, Magnitudes, Noise, Outlook
from forecast.generators.rnn.layers import INITIAL_NOISE_SIZE, Recurrent
from forecast.generators.scaling import Scaling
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
        return self.laid_out(self.noise.normal(dimensions)).float()

    def opening_noise(self, dimensions: int) -> tuple[Tensor, Tensor]:
        """For the initializer and the first day, which as one draw are spread most evenly."""
        initial, first = self.normal(INITIAL_NOISE_SIZE + dimensions).split(
            [INITIAL_NOISE_SIZE, dimensions], -1
        )
        return initial, first

    def ensemble_members(self, count: int) -> Tensor:
        """Which of the known inputs' members each path follows. One alone is [member, 1], for all paths."""
        if count == 1:
            return torch.zeros(self.shape[0], 1, dtype=torch.long)
        return self.laid_out(self.noise.ensemble_members(count))


@dataclass(frozen=True, eq=False, repr=False)
class RnnGenerator(Generator):
    """A generator that samples from a trained network. `climate` corrects its long paths."""

    name = "rnn"

    scaling: Scaling
    network: Recurrent
    climate: Climate | None

    @abstractmethod
    def anomalies(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        """The network's own days, [scenario, channel], in the units of `scaling`."""

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        first_day, days = outlook.first_day, outlook.days
        anomalies = self.anomalies(outlook, noise)
        if self.climate is not None:
            anomalies = self.climate.adjust(
                anomalies, first_day, days, noise.slow(), outlook.recent is not None
            )
        return map(self.scaling.decode, anomalies, self.scaling.centre(first_day, days))

    def magnitudes(self) -> Magnitudes:
        return self.scaling.magnitudes()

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
