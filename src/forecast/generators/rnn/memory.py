"""What a network remembers of the days before, for each channel.

The parts are the last day, its change, the way from it to the week's mean and on to the month's, and the
logarithm of the mean change.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from hydroplan_base import Array

PARTS = 5
WEEK_RATE = 1 / 5
MONTH_RATE = 1 / 30
# Days of history beyond this weigh under 2% in the month's mean.
REACH_DAYS = 120
_LEAST_CHANGE = 0.01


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
