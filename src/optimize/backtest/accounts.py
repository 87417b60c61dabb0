"""The books of a backtest, kept the same way for every strategy."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from math import isqrt

import numpy as np
import pandas as pd

from forecast.base import WithWarnings
from forecast.scenarios import Scenarios
from forecast.versions import Versioned
from optimize.backtest.trading import BIDDERS, PERFECT, Operation
from optimize.market import Market
from optimize.measures.intervals import Interval
from optimize.models.readout import by_plant_and_time, outflow_m3s, spill_mw
from optimize.models.water_value import WaterValue
from optimize.rivers.carried import CarriedRiver
from optimize.rivers.river import River

STRATEGIES = (*BIDDERS, PERFECT)
COMPARED = ("profit", "imbalance_mwh", "spill_mwh")
SCHEDULE_COLUMNS = ("discharge_m3s", "spill_m3s", "volume", "power_mw")
LEAST_DAYS = 4  # for an interval


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest(WithWarnings, Versioned):
    """`totals` is by strategy. `differences` has the stochastic bids less each other strategy, in sum."""

    first_day: date
    last_day: date
    days: int
    converged: bool
    seed: int
    confidence: float
    inflows: str
    overlaps_training: bool
    totals: dict[str, dict[str, float]]
    differences: dict[str, dict[str, Interval]]
    tables: dict[str, pd.DataFrame] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Books:
    """One `water` value and one price of broken limits serve every day, so the days add up to the whole."""

    river: River
    market: Market
    water: WaterValue
    violation_price: float

    def days(self, real: Sequence[Scenarios], operations: Sequence[Operation]) -> pd.DataFrame:
        rows, river = [], CarriedRiver.of(self.river, real[0].calendar.step_hours)
        for day, operation in zip(real, operations, strict=True):
            after = river.after(operation)
            money = self._money(day, operation) | {
                "stock_gain": self.water.at_start(after) - self.water.at_start(river)
            }
            row = {"date": day.calendar.first_day, "profit": sum(money.values()), **money}
            rows.append(row | self._amounts(day, operation, river, after))
            river = after
        return pd.DataFrame(rows)

    def schedule(self, real: Scenarios, operations: Sequence[Operation]) -> pd.DataFrame:
        columns = {key: np.hstack([operation[key] for operation in operations]) for key in SCHEDULE_COLUMNS}
        return by_plant_and_time(self.river, real.calendar.times, columns)

    def _money(self, day: Scenarios, operation: Operation) -> dict[str, float]:
        """Costs are negative. An imbalance is traded at the price, and then pays its penalty."""
        price, hours, sold = day.price[0], day.calendar.step_hours, operation["sold_mw"]
        surplus = operation["power_mw"].sum(axis=0) - sold
        return {
            "energy_sales": hours * (price - self.market.fee) @ sold,
            "imbalance_trade": hours * price @ surplus,
            "imbalance_penalty": -hours * self.market.imbalance_cost(price, day.calendar) @ np.abs(surplus),
            "violation_penalty": -self.violation_price * operation["violation_mwh"].sum(),
        }

    def _amounts(self, day: Scenarios, operation: Operation, before: River, after: River) -> dict[str, float]:
        river, hours, power = self.river, day.calendar.step_hours, operation["power_mw"].sum(axis=0)
        return {
            "production_mwh": hours * power.sum(),
            "sold_mwh": hours * operation["sold_mw"].sum(),
            "imbalance_mwh": hours * np.abs(power - operation["sold_mw"]).sum(),
            "spill_mwh": hours * spill_mw(river, operation).sum(),
            "opening_he": before.start_stock_he().sum(),
            "inflow_he": hours * river.inflow(day).sum(),
            "outflow_he": hours * outflow_m3s(river, operation).sum(),
            "closing_he": after.start_stock_he().sum(),
        }


def totals(days: pd.DataFrame) -> dict[str, dict[str, float]]:
    summed = [name for name in days.select_dtypes("number") if not name.endswith("_he")]
    return days.groupby("strategy", sort=False)[summed].sum().round(2).to_dict("index")


def differences(days: pd.DataFrame, confidence: float) -> dict[str, dict[str, Interval]]:
    """By batch means: days in a row depend on each other, so the units are runs of about √n days."""
    daily = days.pivot(index="date", columns="strategy", values=list(COMPARED))

    def interval(name: str, other: str) -> Interval:
        lead = (daily[name, "stochastic"] - daily[name, other]).to_numpy()
        batches = np.array_split(lead, isqrt(len(lead)))
        return Interval.of_mean(
            len(batches) * np.array([batch.sum() for batch in batches]), (1 - confidence) / 2
        )

    others = STRATEGIES[1:] if len(daily) >= LEAST_DAYS else ()
    return {other: {name: interval(name, other) for name in COMPARED} for other in others}
