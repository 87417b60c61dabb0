"""What the user knows of future prices: their growth, and a forward curve."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from forecast.generators.features import YEAR_DAYS
from forecast.generators.noise import Noise
from hydroplan_base import Array

# A month is scaled to its forward price, which keeps cheap hours near zero. Below this it is shifted.
LEAST_SCALED_EUR_MWH = 5.0


@dataclass(frozen=True, eq=False)
class PriceTrend:
    """price × (1 + rate)^(whole years since `first_day`) × the day's scale + the day's shift.

    Each scenario's rate is uniform over `growth`. `anchors` is [day, 2], and may end early.
    """

    first_day: date
    growth: tuple[float, float] = (0.0, 0.0)
    anchors: tuple[tuple[float, float], ...] = ()

    def rates(self, noise: Noise) -> Array:
        """Each scenario's yearly growth, [scenario, 1]."""
        low, high = self.growth
        return low + (high - low) * noise.uniform()[:, None]

    def apply(self, prices: Array, day: int, rates: Array) -> Array:
        """One day's prices under the trend. `day` counts from `first_day`."""
        if day < 0:
            return prices
        scale, shift = self.anchors[day] if day < len(self.anchors) else (1.0, 0.0)
        return prices * (scale * (1 + rates) ** int(day / YEAR_DAYS)) + shift

    def anchored(self, forward: pd.Series, daily_means: Array) -> Self:
        """A trend under which these means, a day each from `first_day`, average each month to `forward`."""
        months = pd.period_range(self.first_day, periods=len(daily_means), freq="D").asfreq("M")
        means = pd.Series(daily_means).groupby(months).transform("mean").to_numpy()
        wanted = forward.reindex(months).to_numpy()
        wanted = np.where(np.isnan(wanted), means, wanted)
        scaled = np.minimum(means, wanted) >= LEAST_SCALED_EUR_MWH
        scale = np.where(scaled, wanted / means.clip(min=LEAST_SCALED_EUR_MWH), 1.0)
        return replace(self, anchors=tuple(zip(scale, wanted - scale * means, strict=True)))
