"""What the network remembers of the days so far, whether they were observed or generated.

A memory is [..., part, channel], in anomalies. Its parts are the last day, that day's change,
the week's mean less the last day, the month's mean less the week's, and the log of the typical change.
"""

import torch
from torch import Tensor

from hydroplan_base.arrays import Array

PARTS = 5
WEEK_RATE = 1 / 5
MONTH_RATE = 1 / 30
# Days of history beyond this weigh under 2% in the month's mean.
REACH_DAYS = 120
_LEAST_CHANGE = 0.01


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


def remember(anomalies: Array) -> Tensor:
    """From [day, ..., channel], the memory at the end of each day. An incomplete day changes nothing."""
    days = torch.as_tensor(anomalies, dtype=torch.float32)
    complete = days.isfinite().flatten(1).all(dim=1)
    opening = days[complete][:7]
    volatility = ((opening - opening.roll(1, 0)).abs().mean(dim=0) + _LEAST_CHANGE).log()
    memory = torch.stack([opening[0], *[torch.zeros_like(volatility)] * (PARTS - 2), volatility], dim=-2)
    memories = []
    for day, is_complete in zip(days, complete.tolist(), strict=True):
        if is_complete:
            memory = advance(memory, day)
        memories.append(memory)
    return torch.stack(memories)
