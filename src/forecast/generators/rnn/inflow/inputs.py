"""What the inflow network is told of each day's calendar."""

from datetime import date, timedelta

import numpy as np
import torch
from torch import Tensor

from forecast.generators.features import harmonics, holiday_flags, weekdays, year_phase
from forecast.series import KnownInputs, Quantity
from hydroplan_base import Array, Schema

SEASON_SIZE = 7  # the inputs open with a constant and three harmonics of the year
_KNOWN_LIMIT = 5.0  # standard deviations


def season_inputs(first_day: date, days: int) -> Array:
    return harmonics(year_phase(first_day, days), SEASON_SIZE // 2)


class DayInputs(Schema):
    """The definition of a day's inputs.

    Only checkpoints of release 1.0.0 have prices, or in `known` the mean and spread of a user's columns.
    """

    quantity: Quantity
    holidays: str | None
    known: dict[str, tuple[float, float]]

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
