"""The inflow network alone: tensors in, tensors out."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn

from forecast.generators.rnn.inflow.inputs import SEASON_SIZE
from forecast.generators.rnn.inflow.linear import AdaptivePath, LinearPath
from forecast.generators.rnn.layers import Initializer, Linear, Recurrent
from forecast.generators.rnn.memory import PARTS, advance
from hydroplan_base import Schema

ANOMALY_LIMIT = 8.0


class Shape(Schema):
    """The sizes and fixed settings of a network, which its checkpoint stores."""

    members: int
    channels: int
    input_size: int
    hidden_size: int
    local_size: int = 8  # of the layer that the channels share
    adaptive_share: float = 0  # of the linear forecast that follows the last week's level and volatility
    volatility_power: float = 0.4  # to which the noise follows recent volatility, before any training
    tail: float = 0.7  # the spread of the logarithm of a factor on each day's noise

    @property
    def noise_size(self) -> int:
        return self.channels + 1

    @property
    def memory_size(self) -> int:
        return PARTS * self.channels


class LocalLayer(nn.Module):
    """A small network that all channels share, so that what it learns of one station serves the others."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.own = Linear(shape.members, PARTS + 4, shape.local_size)
        self.context = Linear(shape.members, 2 * shape.hidden_size, shape.local_size)
        self.channel = nn.Parameter(torch.zeros(shape.members, 1, shape.channels, shape.local_size))
        self.output = Linear(shape.members, shape.local_size, 2, gain=0)

    def forward(self, own: Tensor, context: Tensor) -> Tensor:
        """From [member, path, input, channel] to [member, path, 2 × channel]."""
        channels = own.shape[-1]
        hidden = self.own(own.mT.flatten(1, 2)).unflatten(1, (-1, channels))
        hidden = nn.functional.silu(hidden + self.context(context)[:, :, None] + self.channel)
        return self.output(hidden.flatten(1, 2)).unflatten(1, (-1, channels)).mT.flatten(-2)


class InflowNetwork(Recurrent):
    """An ensemble of recurrent networks, which turn noise into a day's anomalies.

    day = linear forecast + its error's size × (shift + spread × correlated noise).

    A gated recurrent unit, fed the memory, the day's inputs and the same noise, sets shift and spread.
    """

    def __init__(self, shape: Shape, dropout: float = 0.0) -> None:
        super().__init__(PARTS, shape.channels)
        self.shape = shape
        members, channels, hidden = shape.members, shape.channels, shape.hidden_size
        self.linear = LinearPath(channels, shape.input_size)
        self.adaptive = AdaptivePath(channels, shape.input_size)
        self.initializer = Initializer(members, SEASON_SIZE, hidden, shape.memory_size)
        self.dropout = nn.Dropout(dropout)
        self.embedding = Linear(members, shape.memory_size + shape.input_size, hidden)
        self.gates = Linear(members, 2 * hidden + shape.noise_size, 2 * hidden)
        self.candidate = Linear(members, 2 * hidden + shape.noise_size, hidden)
        self.head = Linear(members, 2 * hidden, 2 * channels, gain=0)
        self.local = LocalLayer(shape)

    def roll_out(self, memory: Tensor, steps: Iterable[tuple[Tensor, Tensor]]) -> Iterator[Tensor]:
        """Yield a day's anomalies [member, path, channel] for each pair of inputs and noise."""
        hidden = None
        for inputs, noise in steps:
            standard, last = self.standardise(memory), memory[..., 0, :]
            seen = self.dropout(self.embedding(standard, inputs).tanh())
            hidden = self.recur(seen if hidden is None else hidden, seen, noise)
            expected, size = self._linear_forecast(memory, standard, inputs)
            shock = noise[..., :-1] @ self.linear.loadings * (self.shape.tail * noise[..., -1:]).exp()
            context = torch.cat([seen, hidden], dim=-1)
            own = torch.stack([expected, (expected - last) / size, shock, last[..., -1:] - expected], dim=-2)
            own = torch.cat([standard.unflatten(-1, (PARTS, -1)), own], dim=-2)
            shift, log_spread = (self.head(context) + self.local(own, context)).chunk(2, dim=-1)
            day = expected + size * (shift + log_spread.clamp(max=3).exp() * shock)
            day = day.clamp(-ANOMALY_LIMIT, ANOMALY_LIMIT)
            memory = advance(memory, day)
            yield day

    def _linear_forecast(self, memory: Tensor, standard: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The expected anomalies, and the size of their error."""
        change, size = self.linear(standard, inputs)
        expected = memory[..., 0, :] + change
        if self.shape.adaptive_share:
            expected = torch.lerp(expected, self.adaptive(memory, inputs), self.shape.adaptive_share)
        volatility = (memory[..., -1, :] - self.memory_mean[-1]).mean(dim=-1, keepdim=True)
        return expected, size * (self.shape.volatility_power * volatility).exp()
