"""The network alone: tensors in, tensors out.

Several independent members are computed at once, so every tensor leads with [member, path].
"""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn

from forecast.base import Schema
from forecast.rnn.memory import PARTS, advance

SEASON_SIZE = 5  # the calendar opens with a constant and two harmonics of the year
INITIAL_NOISE_SIZE = 16
ANOMALY_LIMIT = 8.0


class Shape(Schema):
    members: int
    channels: int
    calendar_size: int
    hidden_size: int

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
    """Makes a standardised memory from Gaussian noise and the season, where no history is given."""

    loadings: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.register_buffer("loadings", torch.zeros(INITIAL_NOISE_SIZE, shape.memory_size))
        self.hidden = Linear(shape.members, INITIAL_NOISE_SIZE + SEASON_SIZE, shape.hidden_size)
        self.output = Linear(shape.members, shape.hidden_size, shape.memory_size, gain=0)

    def forward(self, noise: Tensor, calendar: Tensor) -> Tensor:
        hidden = nn.functional.silu(self.hidden(noise, calendar[..., :SEASON_SIZE]))
        return noise @ self.loadings + self.output(hidden)


class Network(nn.Module):
    """day = linear forecast + residual size × (shift + spread × correlated noise).

    A gated recurrent unit, fed the memory, the calendar and the same noise, sets shift and spread.
    The buffers come from a regression before training, which so starts from a fair linear model.
    """

    memory_mean: Tensor
    memory_spread: Tensor
    regression: Tensor
    residual_size: Tensor
    loadings: Tensor

    def __init__(self, shape: Shape, dropout: float = 0.0) -> None:
        super().__init__()
        self.shape = shape
        members, channels, hidden = shape.members, shape.channels, shape.hidden_size
        inputs = shape.memory_size + shape.calendar_size
        self.register_buffer("memory_mean", torch.zeros(PARTS, channels))
        self.register_buffer("memory_spread", torch.ones(PARTS, channels))
        self.register_buffer("regression", torch.zeros(inputs, channels))
        self.register_buffer("residual_size", torch.ones(channels))
        self.register_buffer("loadings", torch.eye(channels))
        self.initializer = Initializer(shape)
        self.dropout = nn.Dropout(dropout)
        self.embedding = Linear(members, inputs, hidden)
        self.gates = Linear(members, 2 * hidden + channels, 2 * hidden)
        self.candidate = Linear(members, 2 * hidden + channels, hidden)
        self.head = Linear(members, 2 * hidden, 2 * channels, gain=0)

    def standardise(self, memory: Tensor) -> Tensor:
        return ((memory - self.memory_mean) / self.memory_spread).flatten(-2)

    def imagine(self, noise: Tensor, calendar: Tensor) -> Tensor:
        """A memory that fits the season, [member, path, part, channel]."""
        standard = self.initializer(noise, calendar).unflatten(-1, (PARTS, -1))
        return standard * self.memory_spread + self.memory_mean

    def roll_out(self, memory: Tensor, steps: Iterable[tuple[Tensor, Tensor]]) -> Iterator[Tensor]:
        """Yield a day's anomalies [member, path, channel] for each pair of calendar and noise."""
        hidden = None
        for calendar, noise in steps:
            inputs = torch.cat([self.standardise(memory), calendar], dim=-1)
            seen = self.dropout(self.embedding(inputs).tanh())
            hidden = seen if hidden is None else hidden
            reset, update = self.gates(seen, noise, hidden).sigmoid().chunk(2, dim=-1)
            hidden = torch.lerp(hidden, self.candidate(seen, noise, reset * hidden).tanh(), update)
            shift, log_spread = self.head(seen, hidden).chunk(2, dim=-1)
            residual = shift + log_spread.clamp(max=3).exp() * (noise @ self.loadings)
            day = memory[..., 0, :] + inputs @ self.regression + self.residual_size * residual
            day = day.clamp(-ANOMALY_LIMIT, ANOMALY_LIMIT)
            memory = advance(memory, day)
            yield day
