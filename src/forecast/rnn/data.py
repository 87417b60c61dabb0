"""History cut into training examples: a memory, and the days that followed it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from forecast.base import Array, Indices
from forecast.features import YEAR_DAYS
from forecast.history import History
from forecast.rnn.generator import calendar_inputs
from forecast.rnn.memory import remember
from forecast.scaling import Scaling

BATCHES_PER_EPOCH = 20


class Batch(NamedTuple):
    memory: Tensor  # [member, example, part, channel]
    calendar: Tensor  # [member, example, day, input]
    centre: Tensor  # [member, example, day, channel], the seasonal mean
    target: Tensor  # [member, example, day, channel], anomalies


def recency_weights(days: int, half_life_years: float | None) -> Array:
    if half_life_years is None:
        return np.ones(days)
    return 0.5 ** (np.arange(days)[::-1] / YEAR_DAYS / half_life_years)


def origins(history: History, horizon_days: int) -> Indices:
    """The days that open a complete horizon and follow two complete days."""
    if len(history) < horizon_days + 2:
        return np.array([], dtype=int)
    return 2 + np.flatnonzero(sliding_window_view(history.complete, horizon_days + 2).all(axis=1))


class Examples:
    """A history as tensors with a row per day."""

    def __init__(self, history: History, scaling: Scaling, horizon_days: int) -> None:
        anomalies = scaling.anomalies(history)
        self.horizon_days = horizon_days
        self.anomalies = torch.as_tensor(anomalies, dtype=torch.float32)
        self.memory = remember(anomalies)
        self.calendar = calendar_inputs(history.quantity, history.first_day, len(history))
        self.centre = torch.as_tensor(scaling.centre(history.first_day, len(history)), dtype=torch.float32)

    def batch(self, first_days: Indices) -> Batch:
        """The examples that open on `first_days`, [member, example]."""
        first = torch.tensor(first_days)
        days = first[..., None] + torch.arange(self.horizon_days)
        return Batch(self.memory[first - 1], self.calendar[days], self.centre[days], self.anomalies[days])


@dataclass(frozen=True)
class RandomBatches:
    """One epoch of examples drawn by weight, different ones for each member."""

    examples: Examples
    origins: Indices
    weights: Array
    size: tuple[int, int]

    def __len__(self) -> int:
        return BATCHES_PER_EPOCH

    def __iter__(self) -> Iterator[Batch]:
        weights = torch.as_tensor(self.weights)
        for _ in range(len(self)):
            chosen = torch.multinomial(weights, self.size[0] * self.size[1], replacement=True)
            yield self.examples.batch(self.origins[chosen.numpy()].reshape(self.size))


@dataclass(frozen=True)
class OneBatch:
    """Lightning would take a plain list of batches for a list of loaders."""

    batch: Batch

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Batch]:
        yield self.batch
