"""History cut into training examples: a memory, and the days that followed it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from forecast.series import History
from hydroplan_base import Array, Indices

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
