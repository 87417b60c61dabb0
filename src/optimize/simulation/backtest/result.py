"""A backtest's result, and the intervals of its differences."""

from dataclasses import dataclass, field
from datetime import date
from math import isqrt
from typing import Literal, get_args

import numpy as np
import pandas as pd

from hydroplan_base import Reported, Versioned
from optimize.measures.intervals import Interval

UNINFORMED = "without_known"  # the stochastic bids, from the same generators without their known inputs
WITH_RESERVES = "with_reserves"  # the stochastic bids, after selling reserves
PERFECT = "perfect"
STOCHASTIC = ("stochastic", UNINFORMED, WITH_RESERVES)
Strategy = Literal[
    "stochastic", "ladder", "expected_value", "rule", "without_known", "with_reserves", "perfect"
]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
COMPARED = ("profit", "assumed_profit", "imbalance_mwh", "spill_mwh")
LEAST_DAYS = 4  # for an interval


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest(Reported, Versioned):
    """What each way to bid earned on real prices. Money is in EUR.

    Attributes:
        settlement: Whether imbalance is booked at real prices, or at the assumed penalty.
        totals: The sums over all days, by strategy.
        differences: The stochastic bids less each other strategy, in sum, with intervals.
        tables: `days`, `leads`, `schedule`, `trades`, and where the river has use for them, `levels`, `units`
            and `counterflow`. With reserves, also `reserve_trades`.
    """

    first_day: date
    last_day: date
    days: int
    converged: bool
    seed: int
    confidence: float
    inflows: str
    overlaps_training: bool
    settlement: Literal["real", "assumed"]
    totals: dict[str, dict[str, float]]
    differences: dict[str, dict[str, Interval]]
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def __repr__(self) -> str:
        profits = ", ".join(f"{name} {sums['profit']:z,.0f}" for name, sums in self.totals.items())
        return f"<Backtest of {self.days} days, in EUR: {profits}, converged={self.converged}>"


def totals(days: pd.DataFrame) -> dict[str, dict[str, float]]:
    summed = [name for name in days.select_dtypes("number") if not name.endswith("_he")]
    return days.groupby("strategy", sort=False)[summed].sum().round(2).to_dict("index")


def daily_leads(days: pd.DataFrame) -> pd.DataFrame:
    """The stochastic bids' figures less each other strategy's, by date.

    Profits include `revaluation`, so that water that one has left over another counts at that day's value.
    """
    figures = days.set_index(["date", "strategy"])
    compared = figures[[name for name in COMPARED if name in days]].copy()
    for name in compared.filter(like="profit"):
        compared[name] += figures["revaluation"]
    ours = compared.xs("stochastic", level="strategy")
    others = compared.drop("stochastic", level="strategy")
    return (ours.loc[others.index.get_level_values("date")].to_numpy() - others).round(6).reset_index()


def differences(leads: pd.DataFrame, confidence: float) -> dict[str, dict[str, Interval]]:
    """The stochastic bids' lead over each other strategy.

    By batch means: days in a row depend on each other, so the units are runs of about √n days.
    """
    if leads["date"].nunique() < LEAST_DAYS:
        return {}

    def interval(lead: pd.Series) -> Interval:
        batches = np.array_split(lead.to_numpy(), isqrt(len(lead)))
        return Interval.for_mean(
            len(batches) * np.array([batch.sum() for batch in batches]), (1 - confidence) / 2
        )

    return {
        str(other): {name: interval(days[name]) for name in COMPARED if name in days}
        for other, days in leads.groupby("strategy", sort=False)
    }
