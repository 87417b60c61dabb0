"""The books of a simulation, kept the same way for every policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from forecast.base import Array, WithWarnings, rounded
from forecast.calendar import HOUR, WEEK
from forecast.versions import Versioned
from optimize.long_term.simulator import PolicyName, Run, Year
from optimize.measures.intervals import Interval
from optimize.models.limits import operating_limits
from optimize.models.readout import by_plant_and_time, outflow_m3s, spill_mw
from optimize.models.river_model import river_data
from optimize.rivers.river import River

SUMMED = (
    *("profit", "energy_sales", "reserve_sales", "start_cost", "stock_gain", "violation_penalty"),
    *("production_mwh", "spill_mwh", "violations"),
)
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(WithWarnings, Versioned):
    """`totals` is by policy. `years` says where each year's prices and inflows are from.

    `differences` has the first policy's mean yearly profit less each other's, given two years or more.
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


def books(
    river: River, years: Sequence[Year], runs: Sequence[Mapping[PolicyName, Run]]
) -> dict[str, pd.DataFrame]:
    """From each year's runs, by policy."""
    makers = {"years": _year, "operation": _operation, "reservoirs": _reservoirs, "violations": _violations}
    return {
        table: pd.concat(
            {
                (name, year.real.calendar.start.year): make(river, year, run)
                for year, own in zip(years, runs, strict=True)
                for name, run in own.items()
            },
            names=["policy", "year"],
        )
        .reset_index(["policy", "year"])
        .reset_index(drop=True)
        for table, make in makers.items()
    }


def totals(years: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    by_policy = years.groupby("policy", sort=False)
    table = by_policy[list(SUMMED)].sum()
    table = table.assign(
        price_achieved=table["energy_sales"] / table["production_mwh"].where(table["production_mwh"] > 0),
        mean_fill=by_policy["mean_fill"].mean(),
        lowest_fill=by_policy["lowest_fill"].min(),
    )
    return table.round(4).astype(object).where(table.notna(), None).to_dict("index")


def differences(years: pd.DataFrame, confidence: float) -> dict[str, dict[str, Interval]]:
    """Paired by the year, and taking the years as independent."""
    profits = {name: own.to_numpy() for name, own in years.groupby("policy", sort=False)["profit"]}
    first = profits.pop(next(iter(profits)))
    return {
        name: {"profit": Interval.of_mean(first - own, (1 - confidence) / 2)}
        for name, own in profits.items()
        if len(own) > 1
    }


def inflow_transitions(river: River, years: Sequence[Year]) -> Array:
    """How often a week in the low, middle or high third of inflows is followed by one in each."""
    energy, counts = river.energy_mwh_per_he(), np.zeros((3, 3))
    weekly = np.array([[(energy @ river.inflow(week)).mean() for week in year.weeks] for year in years])
    states = np.digitize(weekly, np.quantile(weekly, [1 / 3, 2 / 3]))
    np.add.at(counts, (states[:, :-1], states[:, 1:]), 1)
    return (counts / counts.sum(axis=1, keepdims=True).clip(min=1)).round(4)


def stored_mwh(river: River, run: Run) -> Array:
    return river.he_per_unit * river.energy_mwh_per_he() @ run.operation["volume"]


def _year(river: River, year: Year, run: Run) -> pd.DataFrame:
    operation, energy = run.operation, river.energy_mwh_per_he()
    power, opening, closing = (
        operation["power_mw"].sum(axis=0),
        river.start_stock_he(),
        run.closing.start_stock_he(),
    )
    violation_price = river_data(river, year.real, year.closing_eur_mwh)["violation_price"].item()
    money = {
        "energy_sales": year.real.price[0] @ power,
        "reserve_sales": np.sum(operation.get("reserve_sales", 0.0)),
        "start_cost": -np.sum(operation.get("start_cost", 0.0)),
        "stock_gain": year.closing_eur_mwh * energy @ (closing - opening),
        "violation_penalty": -violation_price * operation["violation_mwh"].sum(),
    }
    least, most = energy @ river.volume_limits_he()
    fill = (stored_mwh(river, run) - least) / (most - least or 1)
    amounts = {
        "production_mwh": power.sum(),
        "price_achieved": money["energy_sales"] / power.sum() if power.sum() > _ROUNDING else np.nan,
        "spill_mwh": spill_mw(river, operation).sum(),
        "violations": (operation["broken"] > _ROUNDING).sum(),
        "mean_fill": fill.mean(),
        "lowest_fill": fill.min(),
        "opening_he": opening.sum(),
        "inflow_he": river.inflow(year.real).sum(),
        "outflow_he": outflow_m3s(river, operation).sum(),
        "closing_he": closing.sum(),
    }
    return rounded(pd.DataFrame([{"profit": sum(money.values()), **money, **amounts}]))


def _operation(river: River, year: Year, run: Run) -> pd.DataFrame:
    columns = {
        "price": year.real.price[0],
        "power_mw": run.operation["power_mw"].sum(axis=0),
        "spill_mw": spill_mw(river, run.operation),
        "stored_mwh": stored_mwh(river, run),
    }
    return pd.DataFrame({"time": year.real.calendar.times, **rounded(pd.DataFrame(columns))})


def _reservoirs(river: River, year: Year, run: Run) -> pd.DataFrame:
    """By the week: mean flows and power, and the volume at its end."""
    hours, operation = WEEK // HOUR, run.operation
    means = {
        key: operation[key].reshape(len(river.plants), -1, hours).mean(axis=2)
        for key in ("discharge_m3s", "spill_m3s", "power_mw")
    }
    volume = {"volume": operation["volume"][:, hours - 1 :: hours]}
    return by_plant_and_time(river, year.real.calendar.times[::hours], means | volume)


def _violations(river: River, year: Year, run: Run) -> pd.DataFrame:
    limits, broken = operating_limits(river, year.real.calendar), run.operation["broken"]
    limit, plant, hour = np.nonzero(broken > _ROUNDING)
    return pd.DataFrame(
        {
            "limit": np.array([own.name for own in limits], dtype=object)[limit],
            "plant": np.array(river.names, dtype=object)[plant],
            "time": year.real.calendar.times[hour],
            "amount": broken[limit, plant, hour].round(6),
            "unit": np.array([own.unit for own in limits], dtype=object)[limit],
        }
    )
