"""The price network as a generator."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch

from forecast.generators.generator import Description, Outlook
from forecast.generators.noise import Noise
from forecast.generators.rnn.climate import FADE_IN_DAYS
from forecast.generators.rnn.generator import Paths, RnnGenerator
from forecast.generators.rnn.memory import REACH_DAYS
from forecast.generators.rnn.price.inputs import Known, PriceInputs
from forecast.generators.rnn.price.memory import advance, remember, with_usual_spread
from forecast.generators.rnn.price.network import NOISE_SIZE, PriceNetwork, PriceShape
from hydroplan_base import Array

# The network knows no usual level. So in the long run, its memory moves this share of the way to the
# zone's usual one each day.
RETURN_RATE = 0.03


@dataclass(frozen=True, eq=False, repr=False)
class PriceGenerator(RnnGenerator):
    network: PriceNetwork
    inputs: PriceInputs

    @property
    def allows_gaps(self) -> bool:
        return True

    @property
    def known_sizes(self) -> Array:
        return np.array([np.hypot(*scale) for scale in self.inputs.known.values()])

    @torch.no_grad()
    def anomalies(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        network, scaling, first_day = self.network.eval(), self.scaling, outlook.first_day
        paths = Paths(network.shape.members, noise)
        calendar = self.inputs.calendar(first_day, outlook.days)
        # Two days after the inputs end, not even the eve has any, and all days are alike.
        informed = 0 if outlook.known is None else max((outlook.known.last_day - first_day).days + 2, 0)
        known = self.inputs.known_for(first_day, min(informed + 1, outlook.days), outlook.known)
        members = paths.ensemble_members(known.given.shape[1])
        if outlook.recent is None:
            initial, normal = paths.opening_noise(NOISE_SIZE)
            memory = network.initial_memory(initial, calendar[0].expand(*paths.shape, -1))
        else:
            normal = paths.normal(NOISE_SIZE)
            recent = outlook.recent.last(REACH_DAYS)
            memory = remember(np.arcsinh(recent.values / scaling.knee))[-1]
            memory = with_usual_spread(memory, network.memory_mean, int(recent.complete.sum()))
            memory = memory.expand(*members.shape, -1, -1)  # until the paths part, one stands for all
        hidden = None
        for lead, centre in enumerate(scaling.centre(first_day, outlook.days)):
            shape, row = memory.shape[:2], min(lead, informed)
            today = Known(*(part[row][members].expand(*shape, *part.shape[2:]) for part in known))
            forecast, hidden = network(
                memory, hidden, calendar[lead].expand(*shape, -1), torch.ones(*shape, 1), today
            )
            day = forecast.sample(paths.normal(NOISE_SIZE) if lead else normal)
            yield ((paths.by_scenario(day) - centre) / scaling.spread).astype(np.float32)
            memory = torch.lerp(
                advance(memory, day), network.memory_mean, RETURN_RATE * min(lead / FADE_IN_DAYS, 1)
            )
            hidden = hidden.expand(*paths.shape, -1)

    def state(self) -> dict[str, Any]:
        inputs, shape = self.inputs.model_dump(mode="json"), self.network.shape.model_dump()
        return super().state() | {"inputs": inputs, "price_shape": shape}

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        with torch.random.fork_rng(devices=[]):
            network = PriceNetwork(PriceShape(**state["price_shape"]))
        scaling, climate = cls.restore_into(network, state)
        return cls(description, scaling, network, climate, PriceInputs(**state["inputs"]))
