"""A simulation's result, and its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from forecast.series import HOUR, WEEK, Calendar, Scenarios
from hydroplan.base import Array, Reported, Versioned, rounded
from optimize.measures.result import Interval
from optimize.models.parts import FlatWaterValue
from optimize.models.readout import (
    by_part_and_time,
    counterflow_in,
    of_reservoirs,
    of_waterways,
    violation_table,
)
from optimize.planning.settlement import accounts_of, accounts_table, violation_price
from optimize.simulation.long_term.policies import Run, Year
from optimize.simulation.loop import stacked, whole_operation
from optimize.simulation.settings import PolicyName
from optimize.watercourse import Operation, River, spill_mw

SUMMED = (
    *("profit", "energy_sales", "reserve_sales", "start_cost", "stock_gain", "violation_penalty"),
    *("production_fee", "production_mwh", "spill_mwh", "violations"),
)
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Reported, Versioned):
    """What each long-term policy earned through the years. Money is in EUR.

    Attributes:
        years: Where each year's prices and inflows are from.
        totals: The sums over all years, by policy.
        differences: The first policy's mean yearly profit less each other's, given two years or more.
        tables: `years`, `operation`, `reservoirs`, `violations`, and for a river with pumps, `counterflow`.
    """

    weeks: int
    converged: bool
    seed: int
    overlaps_training: bool
    years: list[dict[str, Any]]
    totals: dict[str, dict[str, float | None]]
    confidence: float
    differences: dict[str, dict[str, Interval]]
    inflow_transitions: list[list[float]]
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def __repr__(self) -> str:
        profits = ", ".join(f"{name} {sums['profit']:z,.0f}" for name, sums in self.totals.items())
        return f"<Simulation of {len(self.years)} years, in EUR: {profits}, converged={self.converged}>"


def simulation_tables(
    river: River, years: Sequence[Year], runs: Sequence[Mapping[PolicyName, Run]]
) -> dict[str, pd.DataFrame]:
    """The tables of each year's runs, by policy."""
    tables = {}
    for year, by_policy in zip(years, runs, strict=True):
        for name, run in by_policy.items():
            operation = whole_operation(run.weeks)
            broken = np.dstack([week.dispatch.broken for week in run.weeks])
            violations = violation_table(river, year.real.calendar, broken, None)
            tables[name, year.real.calendar.start.year] = {
                "years": _year(river, year, run, stored_mwh(river, operation), len(violations)),
                "operation": _operation(river, year.real, operation),
                "reservoirs": _reservoirs(river, year.real.calendar, operation),
                "violations": violations,
                **counterflow_in(river, year.real.calendar.times, operation.discharge_m3s),
            }
    return stacked(tables, ["policy", "year"])


def totals(years: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    by_policy = years.groupby("policy", sort=False)
    table = by_policy[[name for name in (*SUMMED, "pumping_mwh") if name in years]].sum()
    table = table.assign(
        price_achieved=table["energy_sales"] / table["production_mwh"].where(table["production_mwh"] > 0),
        mean_fill=by_policy["mean_fill"].mean(),
        lowest_fill=by_policy["lowest_fill"].min(),
    )
    return table.round(4).astype(object).where(table.notna(), None).to_dict("index")


def differences(years: pd.DataFrame, confidence: float) -> dict[str, dict[str, Interval]]:
    """The first policy's lead over each other, paired by the year and taking years as independent."""
    profits = {name: yearly.to_numpy() for name, yearly in years.groupby("policy", sort=False)["profit"]}
    first = profits.pop(next(iter(profits)))
    return {
        name: {"profit": Interval.for_mean(first - yearly, (1 - confidence) / 2)}
        for name, yearly in profits.items()
        if len(yearly) > 1
    }


def inflow_transitions(river: River, years: Sequence[Year]) -> Array:
    """How often a week in the low, middle or high third of inflows is followed by one in each."""
    energy, counts = river.energy_mwh_per_he(), np.zeros((3, 3))
    weekly = np.array([[(energy @ river.inflow(week)).mean() for week in year.weeks] for year in years])
    states = np.digitize(weekly, np.quantile(weekly, [1 / 3, 2 / 3]))
    np.add.at(counts, (states[:, :-1], states[:, 1:]), 1)
    return (counts / counts.sum(axis=1, keepdims=True).clip(min=1)).round(4)


def stored_mwh(river: River, operation: Operation) -> Array:
    return river.he_per_unit * river.energy_mwh_per_he() @ operation.volume


def _year(river: River, year: Year, run: Run, stored: Array, violations: int) -> pd.DataFrame:
    water = FlatWaterValue(year.closing_eur_mwh)
    violation_eur_mwh = violation_price(river, year.real, water)
    weeks = accounts_table([accounts_of(week, water, violation_eur_mwh) for week in run.weeks], river)
    sums, (least, most) = weeks.sum(), river.energy_mwh_per_he() @ river.volume_limits_he()
    fill, produced = (stored - least) / (most - least or 1), sums["production_mwh"]
    row = {
        **sums[list(SUMMED[:-2])],
        "price_achieved": sums["energy_sales"] / produced if produced > _ROUNDING else np.nan,
        "spill_mwh": sums["spill_mwh"],
        "violations": violations,
        "mean_fill": fill.mean(),
        "lowest_fill": fill.min(),
        "opening_he": weeks["opening_he"].iloc[0],
        **sums[["inflow_he", "outflow_he"]],
        "closing_he": weeks["closing_he"].iloc[-1],
        **sums.filter(["pumping_mwh"]),
    }
    return rounded(pd.DataFrame([row]))


def _operation(river: River, real: Scenarios, operation: Operation) -> pd.DataFrame:
    columns = {
        "price": real.price[0],
        "power_mw": operation.power_mw.sum(axis=0),
        "spill_mw": spill_mw(river, operation),
        "stored_mwh": stored_mwh(river, operation),
    }
    return pd.DataFrame({"time": real.calendar.times, **rounded(pd.DataFrame(columns))})


def _reservoirs(river: River, calendar: Calendar, operation: Operation) -> pd.DataFrame:
    """By the week: mean flows and power, and the volume at its end."""
    hours = WEEK // HOUR
    columns = {
        key: spread(river, getattr(operation, key).reshape(-1, calendar.periods // hours, hours).mean(axis=2))
        for key, spread in (
            ("discharge_m3s", of_waterways),
            ("spill_m3s", of_reservoirs),
            ("power_mw", of_waterways),
        )
    }
    columns["volume"] = of_reservoirs(river, operation.volume[:, hours - 1 :: hours])
    return by_part_and_time(river, calendar.times[::hours], columns)
