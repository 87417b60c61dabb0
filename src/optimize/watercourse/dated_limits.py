"""Limits that hold on some days only, such as those of a water permit or an outage."""

import re
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PlainValidator, model_validator

from hydroplan_base.arrays import Mask
from hydroplan_base.schema import Schema

_LEAP_YEAR = 2000


def _day(value: Any) -> str:
    text = str(value)
    try:
        if re.fullmatch(r"(\d{4}-)?\d\d-\d\d", text):
            date.fromisoformat(f"{_LEAP_YEAR}-{text}"[-10:])
            return text
    except ValueError:
        pass
    raise ValueError(f"'{value}' is not a day. Write 2026-05-15, or month and day, 05-15, for every year")


class DatedLimit(Schema):
    """A limit that holds on some days only. It can only tighten the plant's own.

    Args:
        first_day: Such as 2027-03-01, or 05-15 for every year. A season may run past New Year.
        last_day: Likewise. Both days are included.
        min_volume: The least volume, in the river's unit.
        max_volume: The greatest.
        min_flow_m3s: The least discharge plus spill, in m³/s.
        available_mw: The power that is available, in MW.
    """

    first_day: Annotated[str, PlainValidator(_day, json_schema_input_type=str)]
    last_day: Annotated[str, PlainValidator(_day, json_schema_input_type=str)]
    min_volume: NonNegativeFloat | None = None
    max_volume: NonNegativeFloat | None = None
    min_flow_m3s: NonNegativeFloat | None = None
    available_mw: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.first_day) != len(self.last_day):
            raise ValueError("give a year in both first_day and last_day, or in neither")
        if not self.yearly and self.first_day > self.last_day:
            raise ValueError("first_day comes after last_day. Swap them")
        if all(value is None for key, value in self if not key.endswith("_day")):
            raise ValueError("it limits nothing. Add min_volume, max_volume, min_flow_m3s or available_mw")
        return self

    @property
    def yearly(self) -> bool:
        return len(self.first_day) == len("05-15")

    def holds_on(self, days: pd.DatetimeIndex) -> Mask:
        """For local times."""
        first, last = (int(day.replace("-", "")) for day in (self.first_day, self.last_day))
        number = np.asarray(100 * days.month + days.day + (0 if self.yearly else 10_000 * days.year))
        return (first <= number) & (number <= last) if first <= last else (first <= number) | (number <= last)
