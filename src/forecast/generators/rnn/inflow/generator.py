"""The inflow network as a generator."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any, Self

import torch

from forecast.generators.generator import Description, Outlook
from forecast.generators.noise import Noise
from forecast.generators.rnn.generator import Paths, RnnGenerator
from forecast.generators.rnn.inflow.inputs import DayInputs
from forecast.generators.rnn.inflow.network import InflowNetwork, Shape
from forecast.generators.rnn.memory import REACH_DAYS, remember
from forecast.generators.weather.catchment import Weather
from hydroplan_base import Array


@dataclass(frozen=True, eq=False, repr=False)
class InflowGenerator(RnnGenerator):
    """Release 1.0.0 has its known inputs in `inputs`, and later ones in `weather`."""

    network: InflowNetwork
    inputs: DayInputs
    weather: Weather | None

    @property
    def allows_gaps(self) -> bool:
        return self.weather is not None

    @property
    def known_sizes(self) -> Array | None:
        return self.weather.sizes if self.weather else None

    @torch.no_grad()
    def anomalies(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        network, shape = self.network.eval(), self.network.shape
        paths = Paths(shape.members, noise)
        calendar = self.inputs.for_days(outlook.first_day, outlook.days, outlook.known)
        calendar = calendar[:, None, None].expand(-1, *paths.shape, -1)
        days = iter(calendar)
        if self.weather is not None:
            weather = map(paths.laid_out, self.weather.ahead(self.description.known, outlook, noise))
            days = (
                torch.cat([day, seen.float()], dim=-1) for day, seen in zip(calendar, weather, strict=True)
            )
        if outlook.recent is None:
            initial, first = paths.opening_noise(shape.noise_size)
            memory = network.initial_memory(initial, calendar[0])
        else:
            first = paths.normal(shape.noise_size)
            memory = remember(self.scaling.anomalies(outlook.recent.last(REACH_DAYS)))[-1]
            memory = memory.expand(*paths.shape, -1, -1)
        noises = chain([first], (paths.normal(shape.noise_size) for _ in range(outlook.days - 1)))
        for day in network.roll_out(memory, zip(days, noises, strict=True)):
            yield paths.by_scenario(day)

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "inputs": self.inputs.model_dump(mode="json"),
            "shape": self.network.shape.model_dump(),
            "weather": self.weather and asdict(self.weather),
        }

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        with torch.random.fork_rng(devices=[]):
            network = InflowNetwork(Shape(**state["shape"]))
        scaling, climate = cls.restore_into(network, state)
        weather = Weather.restore(state.get("weather"))
        return cls(description, scaling, network, climate, DayInputs(**state["inputs"]), weather)
