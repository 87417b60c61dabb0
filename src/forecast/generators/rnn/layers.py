"""What the networks share.

Several independent members are computed at once, so every tensor leads with [member, path].
"""

import numpy as np
import torch
from torch import Tensor, nn

from forecast.generators.features import principal_loadings
from hydroplan_base import Array

INITIAL_NOISE_SIZE = 16


class Linear(nn.Module):
    """One linear layer per member. With `gain=0` it starts by adding nothing."""

    def __init__(self, members: int, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(gain * torch.randn(members, inputs, outputs) / inputs**0.5)
        self.bias = nn.Parameter(torch.zeros(members, 1, outputs))

    def forward(self, *inputs: Tensor) -> Tensor:
        joined = torch.cat(inputs, dim=-1) if inputs[1:] else inputs[0]
        return torch.baddbmm(self.bias, joined, self.weight)


class Initializer(nn.Module):
    """A layer that makes a standardised memory from Gaussian noise and the season, without history."""

    loadings: Tensor

    def __init__(self, members: int, season_size: int, hidden_size: int, memory_size: int) -> None:
        super().__init__()
        self.season_size = season_size
        self.register_buffer("loadings", torch.zeros(INITIAL_NOISE_SIZE, memory_size))
        self.hidden = Linear(members, INITIAL_NOISE_SIZE + season_size, hidden_size)
        self.output = Linear(members, hidden_size, memory_size, gain=0)

    def forward(self, noise: Tensor, inputs: Tensor) -> Tensor:
        hidden = nn.functional.silu(self.hidden(noise, inputs[..., : self.season_size]))
        return noise @ self.loadings + self.output(hidden)


class Recurrent(nn.Module):
    """A network with a memory [part, channel], a gated recurrent unit, and a way to start without history."""

    memory_mean: Tensor
    memory_spread: Tensor
    initializer: Initializer
    gates: Linear
    candidate: Linear

    def __init__(self, parts: int, channels: int) -> None:
        super().__init__()
        self.register_buffer("memory_mean", torch.zeros(parts, channels))
        self.register_buffer("memory_spread", torch.ones(parts, channels))

    def standardise(self, memory: Tensor) -> Tensor:
        return ((memory - self.memory_mean) / self.memory_spread).flatten(-2)

    def initial_memory(self, noise: Tensor, inputs: Tensor) -> Tensor:
        """A memory that fits the season, [member, path, part, channel]."""
        standard = self.initializer(noise, inputs).unflatten(-1, self.memory_mean.shape)
        return standard * self.memory_spread + self.memory_mean

    def fit_memory(self, memory: Tensor, weights: Array) -> None:
        """Set the memory's scale, and start the initializer as a Gaussian with its principal components."""
        mean = np.average(memory.numpy(), axis=0, weights=weights)
        spread = np.average((memory.numpy() - mean) ** 2, axis=0, weights=weights) ** 0.5 + 1e-3
        self.memory_mean[:], self.memory_spread[:] = torch.as_tensor(mean), torch.as_tensor(spread)
        loadings = principal_loadings(self.standardise(memory).double().numpy(), weights)[:INITIAL_NOISE_SIZE]
        self.initializer.loadings[: len(loadings)] = torch.as_tensor(loadings)

    def recur(self, hidden: Tensor, *inputs: Tensor) -> Tensor:
        """The recurrent unit's next state."""
        reset, update = self.gates(*inputs, hidden).sigmoid().chunk(2, dim=-1)
        return torch.lerp(hidden, self.candidate(*inputs, reset * hidden).tanh(), update)
