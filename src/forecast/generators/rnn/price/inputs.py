"""What the price network is told of a day: its calendar, and each hour's known inputs beside their past."""

from datetime import date, timedelta
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from forecast.generators.features import harmonics, holiday_flags, weekdays, year_phase
from forecast.generators.rnn.memory import MONTH_RATE, REACH_DAYS, WEEK_RATE
from forecast.series import History, KnownInputs
from hydroplan_base import Array, Schema

SEASON_SIZE = 3  # the calendar opens with a constant and one harmonic of the year
CALENDAR_SIZE = SEASON_SIZE + 6
KNOWN_FEATURES = 11
# Which of them need the day's own values, and which those of its eve.
_NEED_THE_DAY = torch.tensor([1.0] * 9 + [0.0] * 2)
_NEED_THE_EVE = torch.tensor([0.0] * 3 + [1.0] * 8)
_LIMIT = 5.0  # standard deviations


class Known(NamedTuple):
    """The known inputs of some days."""

    features: Tensor  # [..., hour, column, feature]
    given: Tensor  # [..., column, 2]: whether the day has the column, and whether its eve has

    def visible(self) -> Tensor:
        """[..., hour, column × feature], with zeros for those that need what is not given."""
        day, eve = self.given[..., None, :, :].split(1, dim=-1)
        shown = (1 - _NEED_THE_DAY * (1 - day)) * (1 - _NEED_THE_EVE * (1 - eve))
        return (self.features * shown).flatten(-2)


class PriceInputs(Schema):
    """The definition of a day's inputs. `known` has the mean and spread of each of the user's columns."""

    holidays: str | None
    known: dict[str, tuple[float, float]]

    @classmethod
    def fit(cls, history: History, holidays: str | None, known: KnownInputs | None) -> Self:
        scales = {}
        if known is not None:
            columns = known.window(known.names, history.first_day, len(history)).transpose(1, 0, 2)
            for name, values in zip(known.names, columns, strict=True):
                scales[name] = float(np.nanmean(values)), float(np.nanstd(values)) or 1.0
        return cls(holidays=holidays, known=scales)

    def calendar(self, first_day: date, days: int) -> Tensor:
        """[day, input]. Holidays come for the day, and for its eve."""
        flags = holiday_flags(self.holidays, first_day - timedelta(1), days + 1)
        parts = [harmonics(year_phase(first_day, days), 1), weekdays(first_day, days), flags[1:], flags[:-1]]
        return torch.as_tensor(np.hstack(parts), dtype=torch.float32)

    def known_for(self, first_day: date, days: int, known: KnownInputs | None) -> Known:
        """By day and ensemble member. A column that lacks an hour is not given for that day."""
        columns = len(self.known)
        if known is None or not columns:
            return Known(torch.zeros(days, 1, 24, columns, KNOWN_FEATURES), torch.zeros(days, 1, columns, 2))
        mean, spread = np.array(list(self.known.values())).T[..., None]
        values = known.members(list(self.known), first_day - timedelta(REACH_DAYS), REACH_DAYS + days)
        values = ((values.swapaxes(0, 1) - mean) / spread).clip(-_LIMIT, _LIMIT)
        given = np.isfinite(values).all(axis=-1)
        values[~given] = np.nan
        eves = slice(REACH_DAYS - 1, -1)
        week, month = (_running_mean(values, rate)[eves] for rate in (WEEK_RATE, MONTH_RATE))
        features = np.nan_to_num(_features(values[REACH_DAYS:], values[eves], week, month)).swapaxes(2, 3)
        flags = np.stack([given[REACH_DAYS:], given[eves]], axis=-1)
        return Known(*(torch.as_tensor(part, dtype=torch.float32) for part in (features, flags)))


def _running_mean(values: Array, rate: float) -> Array:
    table = pd.DataFrame(values.reshape(len(values), -1))
    return table.ewm(alpha=rate, ignore_na=True).mean().to_numpy().reshape(values.shape)


def _features(day: Array, eve: Array, week: Array, month: Array) -> Array:
    """From [..., hour] to [..., hour, feature]."""

    def whole_day(values: Array) -> Array:
        return np.broadcast_to(values.mean(axis=-1, keepdims=True), values.shape)

    def nearby(*hours: int) -> Array:
        return np.mean([day[..., (np.arange(24) + hour).clip(0, 23)] for hour in hours], axis=0)

    usual = whole_day(month)
    of_the_day = [day, nearby(-2, -1) - day, nearby(1, 2) - day]
    changes = [
        day - usual,
        day - eve,
        day - week,
        day - eve[..., -1:],
        whole_day(day) - usual,
        whole_day(day - eve),
    ]
    return np.stack([*of_the_day, *changes, whole_day(week) - usual, eve - usual], axis=-1)
