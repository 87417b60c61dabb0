"""What the price network remembers: the usual parts, and the quantiles of the last weeks' prices.

Prices rest on plateaus, such as the value of the water, which the quantiles show and the means do not.
"""

import torch
from torch import Tensor

from forecast.generators.rnn import memory as usual
from hydroplan_base import Array

PARTS = usual.PARTS + 1
# As many as there are hours, so that they are one more part.
PROBABILITIES = (torch.arange(24) + 0.5) / 24
QUANTILE_RATE = 0.3
_STEPS = QUANTILE_RATE / (4 * PROBABILITIES * (1 - PROBABILITIES)).sqrt()
TELLING_DAYS = 7
_LEAST_RANGE = 0.03


def advance(memory: Tensor, day: Tensor) -> Tensor:
    """The memory after one more day. A quantile rises if too few of the day's hours lie below it."""
    quantiles = memory[..., -1, :]
    below = (day[..., None, :] < quantiles[..., None]).sum(dim=-1, dtype=day.dtype) / 24
    span = (quantiles[..., -2:-1] - quantiles[..., 1:2]).abs() + _LEAST_RANGE
    quantiles = quantiles + _STEPS * span * (PROBABILITIES - below)
    return torch.cat([usual.advance(memory[..., :-1, :], day), quantiles[..., None, :]], dim=-2)


def remember(days: Array) -> Tensor:
    """From [day, hour], the memory at the end of each day."""
    return usual.remember(days, _opening, advance)


def with_usual_spread(memory: Tensor, usual: Tensor, days: int) -> Tensor:
    """A memory of `days`, which takes its changes and its range from the `usual` one if those are few.

    Otherwise one day of history, which has no change at all, would give a forecast without spread.
    """
    if days > TELLING_DAYS:
        return memory
    stand_in = torch.cat([memory[:-2], usual[-2:]])
    stand_in[-1] += memory[-1].mean() - usual[-1].mean()
    return torch.lerp(stand_in, memory, (days - 1) / TELLING_DAYS)


def _opening(days: Tensor) -> Tensor:
    return torch.cat([usual.opening(days), days.quantile(PROBABILITIES)[None]])
