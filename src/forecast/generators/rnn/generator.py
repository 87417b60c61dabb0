"""A trained network behind the generator interface."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from itertools import chain
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from forecast.generators.generator import Description, Generator, Magnitudes, Outlook
from forecast.generators.noise import Noise
from forecast.generators.rnn.climate import Climate, FreeRun
from forecast.generators.rnn.inputs import REACH_DAYS, DayInputs, remember
from forecast.generators.rnn.network import INITIAL_NOISE_SIZE, Network, Shape
from forecast.generators.scaling import Scaling
from hydroplan_base import Array

FREE_RUN_PATHS = 256
FREE_RUN_YEARS = 2
BURN_IN_DAYS = 120


@dataclass(frozen=True, eq=False, repr=False)
class RnnGenerator(Generator):
    """A generator that samples from a trained network. `climate` corrects its long paths."""

    name = "rnn"

    scaling: Scaling
    inputs: DayInputs
    network: Network
    climate: Climate | None = None

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        first_day, days = outlook.first_day, outlook.days
        anomalies = self._anomalies(outlook, noise)
        if self.climate is not None:
            anomalies = self.climate.adjust(
                anomalies, first_day, days, noise.aside(2), outlook.recent is not None
            )
        return map(self.scaling.decode, anomalies, self.scaling.centre(first_day, days))

    def magnitudes(self) -> Magnitudes:
        return self.scaling.magnitudes()

    def free_run(self, first_day: date) -> FreeRun:
        """Simulate without history, to calibrate the quantile mapping."""
        noise = Noise(FREE_RUN_PATHS, np.random.default_rng(0))
        opening = [next(self._anomalies(Outlook(first_day + timedelta(day), 1), noise)) for day in range(365)]
        long = Outlook(first_day - timedelta(BURN_IN_DAYS), BURN_IN_DAYS + 365 * FREE_RUN_YEARS)
        settled = list(self._anomalies(long, noise))[BURN_IN_DAYS:]
        return FreeRun(first_day, np.array(opening), np.array(settled))

    @torch.no_grad()
    def _anomalies(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        network, shape = self.network.eval(), self.network.shape
        paths = math.ceil(noise.scenarios / shape.members)
        # Scenarios are assigned at random, so that each is equally likely to come from any member.
        places = torch.as_tensor(noise.random.permutation(shape.members * paths)[: noise.scenarios])

        def draw(dimensions: int) -> Tensor:
            values = torch.zeros(shape.members * paths, dimensions)
            values[places] = torch.as_tensor(noise.normal(dimensions), dtype=torch.float32)
            return values.view(shape.members, paths, dimensions)

        inputs = self.inputs.for_days(outlook.first_day, outlook.days, outlook.known)
        inputs = inputs[:, None, None].expand(-1, shape.members, paths, -1)
        if outlook.recent is None:
            sizes = [INITIAL_NOISE_SIZE, shape.noise_size]
            initial, first = draw(sum(sizes)).split(sizes, dim=-1)
            memory = network.initial_memory(initial, inputs[0])
        else:
            first = draw(shape.noise_size)
            memory = remember(self.scaling.anomalies(outlook.recent.last(REACH_DAYS)))[-1]
            memory = memory.expand(shape.members, paths, -1, -1)
        noises = chain([first], (draw(shape.noise_size) for _ in range(outlook.days - 1)))
        for day in network.roll_out(memory, zip(inputs, noises, strict=True)):
            yield day.flatten(0, 1)[places].numpy()

    def state(self) -> dict[str, Any]:
        assert self.climate is not None
        return {
            "scaling": asdict(self.scaling),
            "inputs": self.inputs.model_dump(mode="json"),
            "shape": self.network.shape.model_dump(),
            "weights": {name: tensor.numpy() for name, tensor in self.network.state_dict().items()},
            "climate": asdict(self.climate),
        }

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        with torch.random.fork_rng(devices=[]):
            network = Network(Shape(**state["shape"]))
        network.load_state_dict({name: torch.as_tensor(array) for name, array in state["weights"].items()})
        scaling, inputs = Scaling(**state["scaling"]), DayInputs(**state["inputs"])
        return cls(description, scaling, inputs, network, Climate(**state["climate"]))
