"""Stress days: whole days at prices far from the forecast, on which the orders must still be deliverable."""

from dataclasses import replace

import numpy as np
import pandas as pd
from highspy import HighsBasis

from forecast.series import Scenarios
from hydroplan_base import Array
from optimize.engine import InProcess
from optimize.engine.compile import highs
from optimize.market import Orders
from optimize.models.compiled import NO_DECISION, Compiled
from optimize.models.problems.day_ahead.model import DayAheadModel

# In EUR/MWh. Each is far above the next: a broken limit, a reserve that is not held, a miss, and any price.
LIMIT_PRICE, MISS_PRICE = 1e6, 2e4
# How far a stress day's price swings, as a share of the cap or the floor. Wider swings waste water on peaks.
SWINGS = (0.05, 0.3, 0.9)
TILT = 1e-4  # of a flat day's price, so that equally good plans prefer the forecast's dear hours
MULTIPLES = (0.1, 0.3, 0.6, 0.8, 1, 1.25, 1.6, 3, 10)  # of the forecast, on the days that are reported
SAME_MW = 1e-4


def with_stress_days(day: DayAheadModel, certain: Compiled, mean: Scenarios, mean_mw: Array) -> DayAheadModel:
    """The model with plans for days near the cap and the floor, unless a flat one reaches the offer limit.

    The mean scenario's own plan, `mean_mw`, joins both kinds, so that its fixed volumes stay allowed.
    """
    assert day.shapes is not None
    market, (sell_mw, buy_mw) = day.book.market, day.decided_limits()
    heights = np.repeat(_heights(day.shapes), [len(SWINGS)] + [1] * (len(day.shapes) - 1), axis=0)
    swings = np.resize(SWINGS, len(heights))[:, None]

    def planned(prices: Array) -> Array:
        return certain.optima(mean.mean_at(prices), InProcess()).power_mw

    def plans_mw(extreme: float, away: Array, limit_mw: Array) -> Array | None:
        flat_mw = planned(np.full((1, day.calendar.periods), float(extreme)))
        if np.abs(flat_mw.clip(-buy_mw, sell_mw) - limit_mw).max() < SAME_MW:
            return None
        shaped_mw = planned(extreme + abs(extreme) * swings * away)
        return np.vstack([mean_mw, np.unique(np.vstack([flat_mw, shaped_mw]).round(7), axis=0)])

    return replace(
        day,
        dear_mw=plans_mw(market.cap, heights - 1, sell_mw),
        cheap_mw=plans_mw(market.floor, heights, -buy_mw),
    )


def _heights(prices: Array) -> Array:
    """Each row from 0 at its lowest to 1 at its highest."""
    return (prices - prices.min(axis=1, keepdims=True)) / np.ptp(prices, axis=1, keepdims=True).clip(min=1e-9)


class WholeDays:
    """Plans the linear river for whole days at the mean inflow. What is sold is delivered if it can be."""

    def __init__(self, certain: Compiled, mean: Scenarios) -> None:
        self.certain, self.mean = certain, mean
        self._basis: HighsBasis | None = None

    def flat(self, price: float) -> Scenarios:
        return self.mean.mean_at(price + TILT * max(abs(price), 10) * (_heights(self.mean.price) - 0.5))

    def plan(self, day: Scenarios, least_mw: Array, most_mw: Array) -> tuple[Array, Array]:
        """The best sales between these, and the power that is made for them."""
        program, data = self.certain.program, self.certain.problem.data(day)
        data |= {
            "imbalance_cost": np.full(day.price.shape, MISS_PRICE),
            "violation_price": np.full(1, LIMIT_PRICE),
        }
        stage = program.in_scenario(program.sample(data, day.probability).data[0], NO_DECISION)
        # The bounds replace the offer limits, which rounded orders may pass by a tick.
        stage = stage.without_rows("offer_limit", "buy_limit", "most_sold", "least_sold")
        stage = stage.with_bounds(curve=(least_mw[:, None], most_mw[:, None]))
        solver = highs.load(stage)
        if self._basis is not None:
            highs.check(solver.setBasis(self._basis))
        highs.solve(solver, "a stress day")
        self._basis, values = solver.getBasis(), stage.layout.unpack(np.array(solver.getSolution().col_value))
        return values["sold"], values["sold"] - values["short"] + values["surplus"]

    def table(self, orders: Orders) -> pd.DataFrame:
        """What the orders sell on flat days and on multiples of the forecast, and what cannot be delivered.

        Each row is the worse of two: with the blocks that are in the money, and with none.
        """
        market, forecast, hours = orders.book.market, self.mean.price, self.mean.calendar.step_hours
        levels = np.r_[market.floor, 0, np.abs(forecast).mean() * np.array(MULTIPLES), market.cap]
        days = [("flat", np.full(forecast.shape, level)) for level in levels]
        days += [("forecast", multiple * forecast) for multiple in MULTIPLES]
        rows, curves = [], replace(orders, blocks=0 * orders.blocks)
        for shape, price in days:
            day, found = self.mean.mean_at(price.clip(market.floor, market.cap)), []
            for sold_mw in np.unique(np.vstack([orders.sold(day.price), curves.sold(day.price)]), axis=0):
                short_mw = sold_mw - self.plan(day, sold_mw, sold_mw)[1]
                amounts_mw = np.abs(short_mw), sold_mw, short_mw.clip(min=0), (-short_mw).clip(min=0)
                found.append([round(hours * float(mw.sum()), 3) + 0.0 for mw in amounts_mw])
            rows.append([shape, day.price.mean().round(2), *max(found)])
        columns = ["shape", "mean_price", "imbalance_mwh", "sold_mwh", "short_mwh", "surplus_mwh"]
        return pd.DataFrame(rows, columns=columns)
