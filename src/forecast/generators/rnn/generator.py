"""A trained network behind the generator interface."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import torch
from torch import Tensor

from forecast.generators.generator import Generator, Magnitudes, Outlook
from forecast.generators.noise import Noise
from forecast.generators.rnn.climate import Climate
from forecast.generators.rnn.layers import INITIAL_NOISE_SIZE, Recurrent
from forecast.generators.scaling import Scaling
from hydroplan_base import Array


class Paths:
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
