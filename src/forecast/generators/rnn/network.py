"""The network alone: tensors in, tensors out.

Several independent members are computed at once, so every tensor leads with [member, path].
"""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn

from forecast.generators.rnn.inputs import PARTS, SEASON_SIZE, advance
from forecast.generators.rnn.linear import AdaptivePath, LinearPath
from hydroplan_base import Schema

INITIAL_NOISE_SIZE = 16
ANOMALY_LIMIT = 8.0


class Shape(Schema):
    """The sizes and fixed settings of a network, which its checkpoint stores."""

    members: int
    channels: int
    input_size: int
    hidden_size: int
    local_size: int
    adaptive_share: float
    volatility_power: float
    tail: float

    @property
    def noise_size(self) -> int:
        return self.channels + 1

    @property
    def memory_size(self) -> int:
        return PARTS * self.channels


class Linear(nn.Module):
    """One linear layer per member. With `gain=0` it starts by adding nothing."""

    def __init__(self, members: int, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(gain * torch.randn(members, inputs, outputs) / inputs**0.5)
        self.bias = nn.Parameter(torch.zeros(members, 1, outputs))

    def forward(self, *inputs: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, torch.cat(inputs, dim=-1), self.weight)


class Initializer(nn.Module):
    """A layer that makes a standardised memory from Gaussian noise and the season, without history."""

    loadings: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.register_buffer("loadings", torch.zeros(INITIAL_NOISE_SIZE, shape.memory_size))
        self.hidden = Linear(shape.members, INITIAL_NOISE_SIZE + SEASON_SIZE, shape.hidden_size)
        self.output = Linear(shape.members, shape.hidden_size, shape.memory_size, gain=0)

    def forward(self, noise: Tensor, inputs: Tensor) -> Tensor:
        hidden = nn.functional.silu(self.hidden(noise, inputs[..., :SEASON_SIZE]))
        return noise @ self.loadings + self.output(hidden)


class LocalLayer(nn.Module):
    """A small network that all channels share, so that what it learns of one hour serves the others."""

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


class Network(nn.Module):
    """An ensemble of recurrent networks, which turn noise into a day's anomalies.

    day = linear forecast + its error's size × (shift + spread × correlated noise).

    A gated recurrent unit, fed the memory, the day's inputs and the same noise, sets shift and spread.
    """

    memory_mean: Tensor
    memory_spread: Tensor

    def __init__(self, shape: Shape, dropout: float = 0.0) -> None:
        super().__init__()
        self.shape = shape
        members, channels, hidden = shape.members, shape.channels, shape.hidden_size
        self.register_buffer("memory_mean", torch.zeros(PARTS, channels))
        self.register_buffer("memory_spread", torch.ones(PARTS, channels))
        self.linear = LinearPath(channels, shape.input_size)
        self.adaptive = AdaptivePath(channels, shape.input_size)
        self.initializer = Initializer(shape)
        self.dropout = nn.Dropout(dropout)
        self.embedding = Linear(members, shape.memory_size + shape.input_size, hidden)
        self.gates = Linear(members, 2 * hidden + shape.noise_size, 2 * hidden)
        self.candidate = Linear(members, 2 * hidden + shape.noise_size, hidden)
        self.head = Linear(members, 2 * hidden, 2 * channels, gain=0)
        self.local = LocalLayer(shape)

    def standardise(self, memory: Tensor) -> Tensor:
        return ((memory - self.memory_mean) / self.memory_spread).flatten(-2)

    def initial_memory(self, noise: Tensor, inputs: Tensor) -> Tensor:
        """A memory that fits the season, [member, path, part, channel]."""
        standard = self.initializer(noise, inputs).unflatten(-1, (PARTS, -1))
        return standard * self.memory_spread + self.memory_mean

    def roll_out(self, memory: Tensor, steps: Iterable[tuple[Tensor, Tensor]]) -> Iterator[Tensor]:
        """Yield a day's anomalies [member, path, channel] for each pair of inputs and noise."""
        hidden = None
        for inputs, noise in steps:
            standard, last = self.standardise(memory), memory[..., 0, :]
            seen = self.dropout(self.embedding(standard, inputs).tanh())
            hidden = seen if hidden is None else hidden
            reset, update = self.gates(seen, noise, hidden).sigmoid().chunk(2, dim=-1)
            hidden = torch.lerp(hidden, self.candidate(seen, noise, reset * hidden).tanh(), update)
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
