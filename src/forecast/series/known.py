"""Inputs that are known before the day that they describe, such as a wind forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from hydroplan_base.arrays import Array
from hydroplan_base.errors import InputError
from hydroplan_base.names import matching


@dataclass(frozen=True, eq=False)
class KnownInputs:
    """`values` is [day, column, hour of the local clock], with NaN where nothing is given."""

    names: tuple[str, ...]
    first_day: date
    values: Array = field(repr=False)
    source: str

    def window(self, names: Sequence[str], first_day: date, days: int) -> Array:
        """The same for these columns and days."""
        if missing := [name for name in names if matching(name, self.names) is None]:
            raise InputError(
                f"{self.source}: no column for {', '.join(missing)}, which the generator needs. Add it."
            )
        rows = (first_day - self.first_day).days + np.arange(days)
        given = (rows >= 0) & (rows < len(self.values))
        window = np.full((days, len(names), 24), np.nan)
        window[given] = self.values[rows[given]][
            :, [self.names.index(matching(name, self.names)) for name in names]
        ]
        return window

    def days_covered(self, names: Sequence[str], first_day: date, days: int) -> int:
        """How many days in a row, from the first, have all their values."""
        complete = np.isfinite(self.window(names, first_day, days)).all(axis=(1, 2))
        return int(np.argmin(np.r_[complete, False]))
