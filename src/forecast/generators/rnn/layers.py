"""What the networks share: layers, a memory of earlier days, batches for training, and safe loading.

Several independent members are computed at once, so every tensor leads with [member, path]. A channel's
memory has the last day, its change, the way from it to the week's mean and on to the month's, and the
logarithm of the mean change.
"""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor, nn

from forecast.generators.features import principal_loadings
from forecast.readers.files import open_archive, read_bytes
from forecast.series.history import History
from hydroplan.base import Array, Indices, InputError

INITIAL_NOISE_SIZE = 16
PARTS = 5
WEEK_RATE = 1 / 5
MONTH_RATE = 1 / 30
# Days of history beyond this weigh under 2% in the month's mean.
REACH_DAYS = 120
_LEAST_CHANGE = 0.01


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


def opening(days: Tensor) -> Tensor:
    """A memory to begin with, from the first complete days [day, ..., channel]."""
    volatility = ((days - days.roll(1, 0)).abs().mean(dim=0) + _LEAST_CHANGE).log()
    return torch.stack([days[0], *[torch.zeros_like(volatility)] * (PARTS - 2), volatility], dim=-2)


def advance(memory: Tensor, day: Tensor) -> Tensor:
    """The memory after one more day [..., channel]."""
    last, _, week, month, volatility = memory.unbind(-2)
    change = day - last
    week = week + last
    month = month + week
    week = torch.lerp(week, day, WEEK_RATE)
    month = torch.lerp(month, day, MONTH_RATE)
    volatility = torch.lerp(volatility.exp(), change.abs() + _LEAST_CHANGE, WEEK_RATE).log()
    return torch.stack([day, change, week - day, month - week, volatility], dim=-2)


def remember(
    values: Array,
    begin: Callable[[Tensor], Tensor] = opening,
    step: Callable[[Tensor, Tensor], Tensor] = advance,
) -> Tensor:
    """From [day, ..., channel], the memory at the end of each day. An incomplete day changes nothing."""
    days = torch.as_tensor(values, dtype=torch.float32)
    complete = days.isfinite().flatten(1).all(dim=1)
    memory, memories = begin(days[complete][:7]), []
    for day, is_complete in zip(days, complete.tolist(), strict=True):
        if is_complete:
            memory = step(memory, day)
        memories.append(memory)
    return torch.stack(memories)


BATCHES_PER_EPOCH = 20
# Where known inputs cover only a part of the history, a day that has them counts this many times.
COVERED_WEIGHT = 4


class Examples(Protocol):
    """The `rows` on which a training example may open, and their `weights`. The first rows are the days."""

    rows: Indices
    weights: Array

    def batch(self, first_rows: Indices) -> Any:
        """The examples that open on `first_rows`, [member, example], with some known inputs hidden."""


def origins(history: History, horizon_days: int) -> Indices:
    """The days that open a complete horizon and follow two complete days."""
    if len(history) < horizon_days + 2:
        return np.array([], dtype=int)
    return 2 + np.flatnonzero(sliding_window_view(history.complete, horizon_days + 2).all(axis=1))


@dataclass(frozen=True)
class RandomBatches:
    """One epoch of examples drawn by weight, different ones for each member."""

    examples: Examples
    size: tuple[int, int]

    def __len__(self) -> int:
        return BATCHES_PER_EPOCH

    def __iter__(self) -> Iterator[Any]:
        weights = torch.as_tensor(self.examples.weights)
        for _ in range(len(self)):
            chosen = torch.multinomial(weights, self.size[0] * self.size[1], replacement=True)
            yield self.examples.batch(self.examples.rows[chosen.numpy()].reshape(self.size))


@dataclass(frozen=True)
class OneBatch:
    """A loader of a single batch. Lightning would take a plain list of batches for a list of loaders."""

    batch: Any

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Any]:
        yield self.batch


FIRST_SAFE = (2, 10)


def require_safe_torch() -> None:
    """Loading a checkpoint runs no code only from torch 2.10 on (CVE-2026-24747).

    An environment can hold an older torch than we ask for.
    """
    release = tuple(int(number) for number in re.findall(r"\d+", torch.__version__)[:2])
    if release < FIRST_SAFE:
        wanted = ".".join(map(str, FIRST_SAFE))
        raise InputError(
            f"torch {torch.__version__} can be made to run code from a checkpoint (CVE-2026-24747). "
            f'Upgrade it with pip install "torch>={wanted}".'
        )


def load_safely(path: Path, damaged: InputError) -> Any:
    """The tensors and plain values in a file of `torch.save`."""
    require_safe_torch()
    content = read_bytes(path)
    open_archive(content, path, damaged)  # torch checks no checksums
    try:
        return torch.load(io.BytesIO(content), weights_only=True, map_location="cpu")
    except Exception as error:  # torch raises almost anything on a damaged file
        raise damaged from error
