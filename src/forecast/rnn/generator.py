"""A trained network behind the generator interface."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date
from itertools import chain
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from forecast.base import Array
from forecast.features import harmonics, weekdays, year_phase
from forecast.generator import Description, Generator
from forecast.history import History, Quantity
from forecast.noise import Noise
from forecast.rnn.memory import REACH_DAYS, remember
from forecast.rnn.network import INITIAL_NOISE_SIZE, SEASON_SIZE, Network, Shape
from forecast.scaling import Scaling


def calendar_inputs(quantity: Quantity, first_day: date, days: int) -> Tensor:
    """[day, input]: the season and, for prices, the weekday."""
    parts = [harmonics(year_phase(first_day, days), SEASON_SIZE // 2)]
    if quantity == "price":
        parts.append(weekdays(first_day, days))
    return torch.as_tensor(np.hstack(parts), dtype=torch.float32)


@dataclass(frozen=True, eq=False, repr=False)
class RnnGenerator(Generator):
    name = "rnn"

    description: Description
    scaling: Scaling
    network: Network

    @torch.no_grad()
    def roll_out(self, first_day: date, days: int, noise: Noise, recent: History | None) -> Iterator[Array]:
        network, shape = self.network.eval(), self.network.shape
        paths = -(-noise.scenarios // shape.members)
        # Scenarios are dealt out at random, so that each is equally likely to come from any member.
        places = torch.as_tensor(noise.random.permutation(shape.members * paths)[: noise.scenarios])

        def draw(dimensions: int) -> Tensor:
            dealt = torch.zeros(shape.members * paths, dimensions)
            dealt[places] = torch.as_tensor(noise.normal(dimensions), dtype=torch.float32)
            return dealt.view(shape.members, paths, dimensions)

        calendar = calendar_inputs(self.description.quantity, first_day, days)
        calendar = calendar[:, None, None].expand(-1, shape.members, paths, -1)
        if recent is None:
            initial, first = draw(INITIAL_NOISE_SIZE + shape.channels).tensor_split([INITIAL_NOISE_SIZE], -1)
            memory = network.imagine(initial, calendar[0])
        else:
            first = draw(shape.channels)
            memory = remember(self.scaling.anomalies(recent.last(REACH_DAYS)))[-1]
            memory = memory.expand(shape.members, paths, -1, -1)
        noises = chain([first], (draw(shape.channels) for _ in range(days - 1)))
        anomalies = network.roll_out(memory, zip(calendar, noises, strict=True))
        for day, centre in zip(anomalies, self.scaling.centre(first_day, days), strict=True):
            yield self.scaling.decode(day.flatten(0, 1)[places].double().numpy(), centre)

    def state(self) -> dict[str, Any]:
        return {
            "scaling": asdict(self.scaling),
            "shape": self.network.shape.model_dump(),
            "weights": {name: tensor.numpy() for name, tensor in self.network.state_dict().items()},
        }

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        network = Network(Shape(**state["shape"]))
        network.load_state_dict({name: torch.as_tensor(array) for name, array in state["weights"].items()})
        return cls(description, Scaling(**state["scaling"]), network)
