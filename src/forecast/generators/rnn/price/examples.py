"""The price network's training examples, from the user's zone and from others."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from forecast.generators.features import recency_weights
from forecast.generators.rnn.batches import COVERED_WEIGHT, origins
from forecast.generators.rnn.price.inputs import Known, PriceInputs
from forecast.generators.rnn.price.memory import remember
from forecast.generators.rnn.settings import RnnPrices
from forecast.generators.scaling import Scaling
from forecast.series import History, KnownInputs
from hydroplan_base import Indices

OWN_SHARE = 0.3  # of the examples, at least
# The shares of the examples that see no known inputs, none from some day on, none of the eve, or lack one.
SEEING_NONE, ENDING, WITHOUT_EVE, WITHOUT_COLUMN = 0.1, 0.15, 0.04, 0.03


class Batch(NamedTuple):
    """The examples for one step of training or validation. Each tensor is [member, example, ...]."""

    memory: Tensor
    own_zone: Tensor
    calendar: Tensor  # by day, as are the next two
    known: Known
    target: Tensor
    opening_rows: Tensor  # [member, example]: days of the user's own zone, for the initializer


class PriceExamples:
    """The zones one after another, the user's own first, as tensors with a row per day.

    Training uses only the days before `end`.
    """

    def __init__(
        self,
        zones: Sequence[History],
        end: date,
        inputs: PriceInputs,
        known: KnownInputs | None,
        series: RnnPrices,
    ) -> None:
        self.horizon_days = series.horizon_days
        prices, knowns, rows, weights, first_row = [], [], [], [], 0
        for zone in zones:
            seen = zone.before(end)
            recency = recency_weights(len(seen), series.half_life_years)
            knee = Scaling.fit(seen, recency, series.knee, series.harmonics).knee
            prices.append(np.arcsinh(zone.values / knee))
            knowns.append(inputs.known_for(zone.first_day, len(zone), known))
            days = origins(seen, series.horizon_days)
            covered = knowns[-1].given[days, 0, :, 0].any(dim=-1).numpy()
            weights.append(recency[days] * np.where(covered, COVERED_WEIGHT, 1))
            rows.append(first_row + days)
            first_row += len(zone)
        self.prices = torch.as_tensor(np.concatenate(prices), dtype=torch.float32)
        self.memory = torch.cat([remember(days) for days in prices])
        self.calendar = torch.cat([inputs.calendar(zone.first_day, len(zone)) for zone in zones])
        self.own_zone = (torch.arange(first_row) < len(zones[0])).float()[:, None]
        self.known = Known(*(torch.cat(parts)[:, 0] for parts in zip(*knowns, strict=True)))

        self.own_rows, self.own_weights = rows[0], weights[0] / weights[0].max()
        others = sum(weight.sum() for weight in weights[1:])
        scale = min((1 / OWN_SHARE - 1) * weights[0].sum() / others, 1) if others else 0
        self.rows = np.concatenate(rows)
        self.weights = (
            np.concatenate([weights[0], *(scale * weight for weight in weights[1:])]) / weights[0].max()
        )

    def batch(self, first_rows: Indices) -> Batch:
        rows = torch.tensor(first_rows)[..., None] + torch.arange(self.horizon_days)
        known = Known(self.known.features[rows], self.known.given[rows] * self._shown(*first_rows.shape))
        chosen = torch.multinomial(torch.as_tensor(self.own_weights), first_rows.size, replacement=True)
        openings = torch.as_tensor(self.own_rows)[chosen].view(first_rows.shape)
        memory, own_zone = self.memory[rows[..., 0] - 1], self.own_zone[rows[..., 0]]
        return Batch(memory, own_zone, self.calendar[rows], known, self.prices[rows], openings)

    def _shown(self, members: int, examples: int) -> Tensor:
        """Which known inputs each example sees, so that the network learns to do without them."""
        kind, end = torch.rand(2, members, examples, 1, 1)
        days = torch.arange(-1, self.horizon_days)[:, None]  # from the eve
        shown = torch.rand(members, examples, len(days), self.known.given.shape[1]) > WITHOUT_COLUMN
        shown &= kind > SEEING_NONE
        shown &= (kind > SEEING_NONE + ENDING) | (days < (end * self.horizon_days).floor())
        shown &= (kind < 1 - WITHOUT_EVE) | (days >= 0)
        return torch.stack([shown[:, :, 1:], shown[:, :, :-1]], dim=-1)
