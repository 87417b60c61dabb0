"""A plan for the units, and a backtest, in a trader's words."""

from collections.abc import Callable
from math import ceil
from pathlib import Path
from typing import TypeVar

import pandas as pd

from forecast.series.calendar import HOUR, Calendar
from hydroplan.base import listed
from hydroplan.reports.blocks import (
    Block,
    TextTable,
    block_remarks,
    broken_limit,
    counted,
    counterflow_remarks,
    miss_blocks,
    on_days,
    whole,
    with_limits,
)
from optimize.measures.result import Interval
from optimize.planning.dispatch import DispatchPlan, UnitPlan
from optimize.simulation.backtest import LEAST_DAYS, PERFECT, UNINFORMED, WITH_RESERVES, Backtest
from optimize.watercourse.river import River

T = TypeVar("T")
PLAN_MONEY = {
    "energy_sales": "Sales, less purchases",
    "imbalance_trade": "Imbalance, at the price",
    "imbalance_penalty": "Imbalance penalty",
    "production_fee": "Production fee",
    "start_cost": "Starts",
    "violation_penalty": "Broken limits",
    "stock_gain": "Change in the water's value",
}
NAMES = {
    "stochastic": "Stochastic bids",
    "ladder": "Planner's ladder",
    "expected_value": "Expected-value bids",
    "rule": "Water-value rule",
    UNINFORMED: "Without known inputs",
    WITH_RESERVES: "With reserves",
    PERFECT: "Perfect foresight",
}
MONEY = {
    "profit": "Profit, EUR",
    "assumed_profit": "Profit under the penalty, EUR",
    "imbalance_penalty": "Imbalance, EUR",
    "assumed_penalty": "The penalty, EUR",
    "reserve_sales": "Reserves, EUR",
}
ENERGY = {
    "production_mwh": "Production, MWh",
    "bought_mwh": "Bought, MWh",
    "imbalance_mwh": "Imbalance, MWh",
    "spill_mwh": "Spill, MWh",
}


def plan_summary(result: UnitPlan, planned: DispatchPlan, water_converged: bool) -> list[Block]:
    step = planned.problem.scenario.calendar.step
    rows = [
        [label, whole(amount)] for name, label in PLAN_MONEY.items() if round(amount := getattr(result, name))
    ]
    blocks: list[Block] = [
        f"This plan earns {whole(result.profit)} EUR. It produces {whole(result.production_mwh)} MWh, and "
        f"pays for {counted(result.starts, 'start')}.",
        TextTable(["", "EUR"], [*rows, ["Profit", whole(result.profit)]]),
        *_on_sales(result),
        *block_remarks(result.tables),
        *(miss_blocks(planned.misses, step) if planned.problem.deliver else []),
        *_on_proposals(result, step),
        *_on_spill(result),
    ]
    if len(violations := result.tables["violations"]):
        blocks.append(
            f"Limits are broken {counted(len(violations), 'time')}, first "
            f"{broken_limit(violations.iloc[0])}. violations.csv lists them."
        )
    if len(held := result.tables.get("unit_reserves", pd.DataFrame())):
        units = counted(len(held.groupby(["plant", "unit"])), "unit")
        blocks.append(
            f"The reserves are held on {units}, as unit_reserves.csv lists. Their income is not counted."
        )
    if result.gap_eur is not None:
        blocks.append(f"Running other units would earn at most {ceil(result.gap_eur):,} EUR more.")
    else:
        blocks.append("This is the best plan that a local search found. It is not proven to be the best.")
    if not planned.found.converged:
        blocks.append(
            "The search stopped short of search.gap. Raise it, or search.time_limit and search.max_rounds."
        )
    if not water_converged:
        blocks.append("The water values fell short of method.tolerance. Raise their limits.")
    return [*blocks, *counterflow_remarks(result.tables)]


def _on_sales(result: UnitPlan) -> list[str]:
    trades = result.tables["trades"]
    if (free := trades["sold_mw"].isna()).all():
        return []
    worst_mw = (trades["power_mw"] - trades["sold_mw"]).abs().max()
    off = f"It is {result.imbalance_mwh:,.2f} MWh off what is sold, and at most {worst_mw:,.2f} MW."
    sentence = "It delivers what is sold." if result.delivered else off
    if free.any():
        first = trades["time"][free].iloc[0]
        sentence += f" From {first:%Y-%m-%d %H:%M} nothing is sold yet, so it sells at the price."
    return [sentence]


def _on_proposals(result: UnitPlan, step: pd.Timedelta) -> list[str]:
    if (trades := result.tables["proposed_trades"]).empty:
        return []
    mwh = trades["mw"] * (step / HOUR)
    sides = {"selling": mwh.clip(lower=0).sum(), "buying": -mwh.clip(upper=0).sum()}
    what = " and ".join(f"{side} {amount:,.1f} MWh" for side, amount in sides.items() if amount)
    return [
        f"At these prices, {what} in {counted(len(trades), 'period')} would gain "
        f"{whole(result.proposed_gain)} EUR. proposed_trades.csv has the MW and the limit prices. They are "
        "not in this plan."
    ]


def _on_spill(result: UnitPlan) -> list[str]:
    schedule = result.tables["schedule"]
    if (spilling := schedule[schedule["spill_m3s"] > 0.001]).empty:
        return []
    return [
        f"It spills at {listed(spilling['plant'], 5)}, first at {spilling['time'].min():%Y-%m-%d %H:%M}. In "
        f"all, {result.spill_mwh:,.1f} MWh pass the turbines by."
    ]


def plan_title(river: River, calendar: Calendar, whole_days: Calendar) -> str:
    since = "" if calendar.start == whole_days.start else f", from {calendar.start:%H:%M}"
    return f"The units of {river.name} {on_days(calendar)}{since}"


def backtest_summary(result: Backtest, resumable: Path | None) -> list[Block]:
    blocks: list[Block] = [
        *(_verdict(name, leads["profit"]) for name, leads in result.differences.items() if name != PERFECT),
        _table(result.totals, MONEY, whole),
        _table(result.totals, ENERGY, whole),
    ]
    if result.differences:
        blocks += [
            f"The stochastic bids less each of the others, with {100 * result.confidence:g}% intervals:",
            _table(result.differences, MONEY, with_limits),
        ]
    elif result.days < LEAST_DAYS:
        blocks.append(f"Intervals need {LEAST_DAYS} days or more.")
    blocks.append(
        f"The inflows are {result.inflows}. Profit includes the change in the stored water's value."
    )
    blocks.append(
        "Imbalance is settled at its real price, with the fee. The assumed penalty is shown beside that."
        if result.settlement == "real"
        else "Imbalance pays the assumed penalty, on which the leads depend. Better, give imbalance_prices=."
    )
    if broken := [NAMES[name] for name, sums in result.totals.items() if round(sums["violation_penalty"])]:
        blocks.append(f"Limits were broken, at a cost that the profit includes: {', '.join(broken)}.")
    blocks += counterflow_remarks(result.tables)
    if resumable:
        blocks.append(f"The run was stopped. Continue it with `hydroplan backtest resume={resumable}`.")
    elif not result.converged:
        blocks.append("Some days fell short of solver.gap or method.tolerance. Raise their limits.")
    return blocks


def _table(
    figures: dict[str, dict[str, T]], headings: dict[str, str], written: Callable[[T], str]
) -> TextTable:
    """A row for each strategy, and a column for each of these figures that the result has."""
    keys = [key for key in headings if key in next(iter(figures.values()))]
    rows = [[NAMES[name], *(written(values[key]) for key in keys)] for name, values in figures.items()]
    return TextTable(["", *(headings[key] for key in keys)], rows)


def _verdict(other: str, lead: Interval) -> str:
    sure = "" if lead.low > 0 or lead.high < 0 else ", which may be chance"
    if other == UNINFORMED:
        return f"The known inputs were worth {with_limits(lead, ' EUR')}{sure}."
    if other == WITH_RESERVES:
        return f"Selling reserves added {with_limits(Interval.exact(0) - lead, ' EUR')}{sure}."
    way = "more" if lead.estimate >= 0 else "less"
    amount = whole(abs(lead.estimate))
    return f"The stochastic bids earned {amount} EUR {way} than the {NAMES[other].lower()}{sure}."
