"""The one ledger: what each step earned, kept the same way for every policy and strategy."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forecast.series import QUARTER, Calendar, Scenarios
from hydroplan_base import Array
from optimize.market import Market
from optimize.models.parts import WaterValue, river_data
from optimize.simulation.loop import Step
from optimize.watercourse import River, outflow_m3s, spill_mw, start_cost_eur


class Entry(NamedTuple):
    """A step's accounts. Money is in EUR, with costs negative, and `profit` is the sum of the rest of it.

    `energy_sales` is less what purchases cost. The two assumed figures take the market's penalty for what an
    imbalance really cost.
    """

    profit: float
    energy_sales: float
    imbalance_trade: float
    imbalance_penalty: float
    reserve_sales: float
    production_fee: float
    start_cost: float
    violation_penalty: float
    stock_gain: float
    production_mwh: float
    sold_mwh: float
    imbalance_mwh: float
    spill_mwh: float
    opening_he: float
    inflow_he: float
    outflow_he: float
    closing_he: float
    pumping_mwh: float
    bought_mwh: float
    assumed_penalty: float
    assumed_profit: float


class Ledger:
    """The accounts of a run. One `water` value and one price of broken limits serve it all, so steps add up.

    Where nothing was sold in advance, all power is sold at the price, with no trading fee.
    `imbalance_prices` are by the quarter. Without them, an imbalance costs the market's penalty.
    """

    def __init__(
        self,
        river: River,
        real: Scenarios,
        water: WaterValue,
        market: Market | None = None,
        imbalance_prices: pd.Series | None = None,
    ) -> None:
        self.river, self.water, self.market = river, water, market
        self.imbalance_prices = imbalance_prices
        self.violation_price = river_data(river, real, water.highest_eur_mwh(river))["violation_price"].item()

    def table(self, steps: Sequence[Step]) -> pd.DataFrame:
        """A row for each step. The columns of pumps and the assumed figures are there if they have a use."""
        unused = [] if self.river.pumps else ["pumping_mwh", "bought_mwh"]
        if self.imbalance_prices is None:
            unused += ["assumed_penalty", "assumed_profit"]
        return pd.DataFrame(map(self._entry, steps)).drop(columns=unused)

    def imbalance_price(self, calendar: Calendar) -> Array:
        """Each period's mean."""
        assert self.imbalance_prices is not None
        quarters = self.imbalance_prices[calendar.start : calendar.end - QUARTER]
        return quarters.to_numpy().reshape(calendar.periods, -1).mean(axis=1)

    def _entry(self, step: Step) -> Entry:
        """A step's accounts. An imbalance is traded at the day-ahead price, and its penalty is the rest."""
        river, market, calendar, dispatch = self.river, self.market, step.real.calendar, step.dispatch
        price, hours, power = step.real.price[0], calendar.step_hours, step.operation.power_mw.sum(axis=0)
        generated = step.operation.power_mw[: len(river.plants)].sum(axis=0)
        ordered = np.full(len(price), np.nan) if dispatch.sold_mw is None else dispatch.sold_mw
        sold, start_cost = np.where(np.isnan(ordered), power, ordered), dispatch.start_cost
        if start_cost is None:
            start_cost = start_cost_eur(step.opening, step.operation, price)
        fee, penalty = (market.fee, market.imbalance_cost(price, calendar)) if market else (0.0, 0 * price)
        surplus_mwh = hours * (power - sold)
        paid = assumed = -penalty @ np.abs(surplus_mwh)
        if market and self.imbalance_prices is not None:
            spread = self.imbalance_price(calendar) - price
            paid = spread @ surplus_mwh - market.imbalance_fee * np.abs(surplus_mwh).sum()
        money = {
            "energy_sales": hours * (price @ sold - fee * np.nansum(np.abs(ordered))),
            "imbalance_trade": price @ surplus_mwh,
            "imbalance_penalty": paid,
            "reserve_sales": dispatch.reserve_sales,
            "production_fee": 0.0 - river.production_fee * hours * generated.sum(),
            "start_cost": 0.0 - start_cost,
            "violation_penalty": -self.violation_price * dispatch.violation_mwh.sum(),
            "stock_gain": self.water.at_start(step.closing) - self.water.at_start(step.opening),
        }
        return Entry(
            profit=sum(money.values()),
            **money,
            production_mwh=hours * generated.sum(),
            sold_mwh=hours * sold.clip(min=0).sum(),
            imbalance_mwh=np.abs(surplus_mwh).sum(),
            spill_mwh=hours * spill_mw(river, step.operation).sum(),
            opening_he=step.opening.start_stock_he().sum(),
            inflow_he=hours * dispatch.met_inflow_m3s(river, step.real).sum(),
            outflow_he=hours * outflow_m3s(river, step.operation).sum(),
            closing_he=step.closing.start_stock_he().sum(),
            pumping_mwh=hours * (generated - power).sum(),
            bought_mwh=hours * (-sold).clip(min=0).sum(),
            assumed_penalty=assumed,
            assumed_profit=sum(money.values()) - paid + assumed,
        )


def stacked(tables: Mapping[Any, dict[str, pd.DataFrame]], columns: list[str]) -> dict[str, pd.DataFrame]:
    """Several runs' tables as one of each name, with the runs' keys in these first columns."""
    return {
        name: pd.concat({key: run[name] for key, run in tables.items()}, names=columns)
        .reset_index(columns)
        .reset_index(drop=True)
        for name in next(iter(tables.values()))
    }
