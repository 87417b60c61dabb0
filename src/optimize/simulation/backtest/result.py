"""A backtest's result, and the intervals of its differences."""

from dataclasses import dataclass, field
from datetime import date
from math import isqrt

import numpy as np
import pandas as pd

from hydroplan_base import Reported, Versioned
from optimize.measures.intervals import Interval

BIDDERS = ("stochastic", "ladder", "expected_value", "rule")
PERFECT = "perfect"
UNINFORMED = "without_known"  # the stochastic bids, from the same generators without their known inputs
COMPARED = ("profit", "imbalance_mwh", "spill_mwh")
LEAST_DAYS = 4  # for an interval


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest(Reported, Versioned):
    """What each way to bid earned on real prices. Money is in EUR.

    Attributes:
        totals: The sums over all days, by strategy.
        differences: The stochastic bids less each other strategy, in sum, with intervals.
        tables: `days`, `schedule`, `trades`, and where the river has use for them, `levels`, `units` and
            `counterflow`.
    """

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

    def __repr__(self) -> str:
        profits = ", ".join(f"{name} {sums['profit']:z,.0f}" for name, sums in self.totals.items())
        return f"<Backtest of {self.days} days, in EUR: {profits}, converged={self.converged}>"


def totals(days: pd.DataFrame) -> dict[str, dict[str, float]]:
    summed = [name for name in days.select_dtypes("number") if not name.endswith("_he")]
    return days.groupby("strategy", sort=False)[summed].sum().round(2).to_dict("index")


def differences(days: pd.DataFrame, confidence: float) -> dict[str, dict[str, Interval]]:
    """The stochastic bids' lead over each other strategy.

    By batch means: days in a row depend on each other, so the units are runs of about √n days.
    """
    daily = days.pivot(index="date", columns="strategy", values=list(COMPARED))

    def interval(name: str, other: str) -> Interval:
        lead = (daily[name, "stochastic"] - daily[name, other]).to_numpy()
        batches = np.array_split(lead, isqrt(len(lead)))
        return Interval.for_mean(
            len(batches) * np.array([batch.sum() for batch in batches]), (1 - confidence) / 2
        )

    strategies = [name for name in (*BIDDERS, UNINFORMED, PERFECT) if name in daily["profit"]]
    others = strategies[1:] if len(daily) >= LEAST_DAYS else ()
    return {other: {name: interval(name, other) for name in COMPARED} for other in others}
