"""History cut into training examples: a memory, and the days that followed it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from forecast.generators.rnn.inputs import SEASON_SIZE, remember, season_inputs
from forecast.generators.rnn.settings import SeriesSettings
from forecast.generators.scaling import Scaling
from forecast.series import History, KnownInputs
from hydroplan_base import Array, Indices

BATCHES_PER_EPOCH = 20
# Copies of history, as powers of `stretch` and shares of `shift_days`. The first is history itself.
VARIANTS = ((0, 0), (-1, 0.5), (-0.5, -1), (0.5, 1), (1, -0.5))


class Batch(NamedTuple):
    """The examples for one step of training or validation."""

    memory: Tensor  # [member, example, part, channel]
    inputs: Tensor  # [member, example, day, input]
    centre: Tensor  # [member, example, day, channel], the seasonal mean
    target: Tensor  # [member, example, day, channel], anomalies


def origins(history: History, horizon_days: int, known: KnownInputs | None) -> Indices:
    """The days that open a complete horizon and follow two complete days."""
    if len(history) < horizon_days + 2:
        return np.array([], dtype=int)
    complete = history.complete
    if known is not None:
        complete &= np.isfinite(known.window(known.names, history.first_day, len(history))).all(axis=(1, 2))
    return 2 + np.flatnonzero(sliding_window_view(complete, horizon_days + 2).all(axis=1))


class Examples:
    """A history and its variants, one after another, as tensors with a row per day.

    The variants are scaled, and moved in the year. They teach the network levels and timings that the few
    years of history happened not to have.
    """

    def __init__(self, history: History, scaling: Scaling, inputs: Tensor, series: SeriesSettings) -> None:
        self.horizon_days, self.days = series.horizon_days, len(history)
        variants = [
            replace(
                history,
                values=history.values * series.stretch**power,
                first_day=history.day(round(share * series.shift_days)),
            )
            for power, share in VARIANTS
        ]
        anomalies = np.array([scaling.anomalies(variant) for variant in variants])
        self.anomalies = _joined(list(anomalies))
        self.memory = remember(anomalies.transpose(1, 0, 2)).transpose(0, 1).flatten(0, 1)
        self.centre = _joined([scaling.centre(variant.first_day, self.days) for variant in variants])
        self.inputs = inputs.repeat(len(variants), 1)
        seasons = [season_inputs(variant.first_day, self.days) for variant in variants]
        self.inputs[:, :SEASON_SIZE] = _joined(seasons)

    def with_variants(self, days: Indices, weights: Array) -> tuple[Indices, Array]:
        """The rows of these days in every variant, which share the days' weights."""
        rows = self.days * np.arange(len(VARIANTS))[:, None] + days
        return rows.ravel(), np.tile(weights, len(VARIANTS)) / len(VARIANTS)

    def batch(self, first_rows: Indices) -> Batch:
        """The examples that open on `first_rows`, [member, example]."""
        first = torch.tensor(first_rows)
        rows = first[..., None] + torch.arange(self.horizon_days)
        return Batch(self.memory[first - 1], self.inputs[rows], self.centre[rows], self.anomalies[rows])


def _joined(parts: Sequence[Array]) -> Tensor:
    return torch.as_tensor(np.concatenate(parts), dtype=torch.float32)


@dataclass(frozen=True)
class RandomBatches:
    """One epoch of examples drawn by weight, different ones for each member."""

    examples: Examples
    rows: Indices
    weights: Array
    size: tuple[int, int]

    def __len__(self) -> int:
        return BATCHES_PER_EPOCH

    def __iter__(self) -> Iterator[Batch]:
        weights = torch.as_tensor(self.weights)
        for _ in range(len(self)):
            chosen = torch.multinomial(weights, self.size[0] * self.size[1], replacement=True)
            yield self.examples.batch(self.rows[chosen.numpy()].reshape(self.size))


@dataclass(frozen=True)
class OneBatch:
    """A loader of a single batch. Lightning would take a plain list of batches for a list of loaders."""

    batch: Batch

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Batch]:
        yield self.batch
