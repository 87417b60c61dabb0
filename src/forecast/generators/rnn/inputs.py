"""What the network sees on each day: that day's inputs, and its memory of the days before."""

from datetime import date, timedelta
from typing import Self

import numpy as np
import torch
from torch import Tensor

from forecast.generators.features import harmonics, holiday_flags, weekdays, year_phase
from forecast.series import History, KnownInputs, Quantity
from hydroplan_base import Array, Schema

SEASON_SIZE = 7  # the inputs open with a constant and three harmonics of the year
_KNOWN_LIMIT = 5.0  # standard deviations
PARTS = 5
WEEK_RATE = 1 / 5
MONTH_RATE = 1 / 30
# Days of history beyond this weigh under 2% in the month's mean.
REACH_DAYS = 120
_LEAST_CHANGE = 0.01


def season_inputs(first_day: date, days: int) -> Array:
    return harmonics(year_phase(first_day, days), SEASON_SIZE // 2)


class DayInputs(Schema):
    """The definition of a day's inputs. `known` has the mean and spread of each of the user's columns."""

    quantity: Quantity
    holidays: str | None
    known: dict[str, tuple[float, float]]

    @classmethod
    def fit(cls, history: History, holidays: str | None, known: KnownInputs | None) -> Self:
        scales = {}
        if known is not None:
            columns = known.window(known.names, history.first_day, len(history)).transpose(1, 0, 2)
            for name, values in zip(known.names, columns, strict=True):
                scales[name] = float(np.nanmean(values)), float(np.nanstd(values)) or 1.0
        return cls(quantity=history.quantity, holidays=holidays, known=scales)

    @property
    def calendar_size(self) -> int:
        """The inputs before the user's own."""
        return SEASON_SIZE + (6 if self.quantity == "price" else 0)

    def for_days(self, first_day: date, days: int, known: KnownInputs | None) -> Tensor:
        """[day, input]. Holidays and known columns come for the day, and for its eve."""
        eve = first_day - timedelta(1)
        parts = [season_inputs(first_day, days)]
        if self.quantity == "price":
            flags = holiday_flags(self.holidays, eve, days + 1)
            parts += [weekdays(first_day, days), flags[1:], flags[:-1]]
        if self.known:
            values = np.zeros((days + 1, len(self.known), 24))
            if known is not None:
                mean, spread = np.array(list(self.known.values())).T[..., None]
                values = np.nan_to_num((known.window(list(self.known), eve, days + 1) - mean) / spread)
            values = values.clip(-_KNOWN_LIMIT, _KNOWN_LIMIT)
            rows = values.reshape(days + 1, -1) if self.quantity == "price" else values.mean(axis=2)
            parts += [rows[1:], rows[:-1]]
        return torch.as_tensor(np.hstack(parts), dtype=torch.float32)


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
