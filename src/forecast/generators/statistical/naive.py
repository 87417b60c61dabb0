"""Yesterday, plus the errors that this forecast has lately made."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from forecast.generators.generator import Description, DirectRecipe, Generator, Magnitudes, Outlook
from forecast.generators.noise import Noise
from forecast.series import History
from hydroplan_base import Array


@dataclass(frozen=True, eq=False, repr=False)
class Naive(Generator):
    """A persistence forecast, with errors from the past.

    Each scenario follows the changes that came after one past day. Without history, it replays them.
    """

    name = "naive"
    reach_days = 31

    window: Array  # [day, channel], the end of the training data

    def magnitudes(self) -> Magnitudes:
        return Magnitudes.from_values(self.window)

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        recent, window = outlook.recent, self.window
        if recent is not None and len(recent) >= len(window):
            window = recent.last(len(window)).filled()
        origin = noise.choice(max(len(window) - outlook.days, len(window) // 2))
        offset = 0 if recent is None else recent.values[-1] - window[origin]
        for lead in range(1, outlook.days + 1):
            yield np.maximum(window[(origin + lead) % len(window)] + offset, self.description.lowest)


class NaiveRecipe(DirectRecipe):
    """Yesterday, plus the errors that this forecast has lately made.

    Args:
        error_days: The last days, whose errors make the scenarios.
    """

    name: Literal["naive"] = "naive"
    error_days: int = Field(default=182, ge=2)

    def fit(self, history: History) -> Naive:
        self.require(history, 7)
        return Naive(Description.from_history(history), history.last(self.error_days + 1).filled())
