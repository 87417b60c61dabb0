"""Past years as scenarios."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from forecast.generators.generator import Description, DirectRecipe, Generator, Outlook
from forecast.generators.noise import Noise
from forecast.series import History
from hydroplan_base import Array, InputError


@dataclass(frozen=True, eq=False, repr=False)
class PastYears(Generator):
    """A generator whose scenarios are the unbroken history that followed the same date in past years."""

    name = "history"
    uses_recent = False

    values: Array  # [day, channel]

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        years = outlook.years or self.years(outlook)
        rows = np.array([self._row(outlook, year) for year in years])
        chosen = rows[noise.choice(len(rows), common=outlook.years is not None)]
        return (self.values[chosen + day] for day in range(outlook.days))

    def years(self, outlook: Outlook) -> tuple[int, ...]:
        first, last = self.description.first_day, self.description.last_day
        complete = np.isfinite(self.values.sum(axis=1))
        rows = {year: self._row(outlook, year) for year in range(first.year, last.year + 1)}
        years = [
            year
            for year, row in rows.items()
            if row >= 0 and complete[row : row + outlook.days].sum() == outlook.days
        ]
        if not years:
            raise InputError(
                f"The {self.description.quantity} history of {first} to {last} has no {outlook.days} "
                f"unbroken days from {outlook.first_day:%d %B}. Lower days=, or train another kind of model."
            )
        return tuple(years)

    def _row(self, outlook: Outlook, year: int) -> int:
        same_date = pd.Timestamp(outlook.first_day) + pd.DateOffset(years=year - outlook.first_day.year)
        return (same_date.date() - self.description.first_day).days


class PastYearsRecipe(DirectRecipe):
    """The past years themselves, each as a scenario."""

    needs_daily_values: ClassVar[bool] = False

    name: Literal["history"] = "history"

    def fit(self, history: History) -> PastYears:
        self.require(history, 365)
        return PastYears(Description.from_history(history), history.values)
