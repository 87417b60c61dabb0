"""The planner's ladder: the usual way to bid, and the yardstick for ours."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecast.series.scenarios import Scenarios
from hydroplan_base.arrays import Array
from optimize.engine.parallel.workers import InProcess
from optimize.market.orders import on_curves
from optimize.market.rules import Market
from optimize.models.compiled import Compiled

MULTIPLES = np.r_[0.02, np.geomspace(0.2, 8, 24)]


@dataclass(frozen=True, eq=False)
class Ladder:
    """A curve for each period, linear between its points, flat beyond them, and zero at a price of zero."""

    prices: Array  # [period, point]
    volume_mw: Array

    @classmethod
    def for_forecast(cls, certain: Compiled, mean: Scenarios, market: Market) -> Self:
        """Solve each multiple of the mean price as if it were certain, and sort each period's volumes."""

        def volumes(forecast: Array) -> Array:
            cases = mean.mean_at((MULTIPLES[:, None] * forecast).clip(market.floor, market.cap))
            return np.sort(certain.optima(cases, InProcess()).power_mw.T.clip(min=0), axis=1)

        # No multiple of a negative forecast is above zero, so such a period takes the forecast's magnitude.
        magnitude = np.abs(mean.price).clip(min=market.price_tick)
        prices, volume_mw = magnitude.T * MULTIPLES, volumes(mean.price)
        if (negative := mean.price[0] <= 0).any():
            volume_mw[negative] = volumes(magnitude)[negative]
        zero = np.zeros((mean.calendar.periods, 1))
        return cls(np.hstack([zero, prices]), np.hstack([zero, volume_mw]))

    def sold(self, price: Array) -> Array:
        return on_curves(self.prices, self.volume_mw, price)
