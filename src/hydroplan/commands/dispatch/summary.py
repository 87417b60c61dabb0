"""A plan for the units, in a planner's words."""

from math import ceil

import pandas as pd

from hydroplan.output.blocks import Block, Table
from hydroplan.output.counterflow import counterflow_remarks
from hydroplan.output.formats import counted, whole
from optimize.simulation.unit_plan import UnitPlan
from optimize.watercourse import River

MONEY = {
    "energy_sales": "Sales, less purchases",
    "imbalance_trade": "Imbalance, at the price",
    "imbalance_penalty": "Imbalance penalty",
    "start_cost": "Starts",
    "violation_penalty": "Broken limits",
    "stock_gain": "Change in the water's value",
}


def plan_summary(result: UnitPlan, river: River, search_converged: bool) -> list[Block]:
    rows = [[label, whole(amount)] for name, label in MONEY.items() if round(amount := getattr(result, name))]
    blocks: list[Block] = [
        f"This plan earns {whole(result.profit)} EUR. It produces {whole(result.production_mwh)} MWh, and "
        f"pays for {counted(result.starts, 'start')}.",
        Table(["", "EUR"], [*rows, ["Profit", whole(result.profit)]]),
        *_on_sales(result),
    ]
    if len(violations := result.tables["violations"]):
        first = violations.iloc[0]
        blocks.append(
            f"Limits are broken {counted(len(violations), 'time')}, first "
            f"{' at '.join(filter(None, first[['limit', 'plant']]))}. violations.csv lists them."
        )
    if len(held := result.tables.get("unit_reserves", pd.DataFrame())):
        units = counted(len(held.groupby(["plant", "unit"])), "unit")
        blocks.append(
            f"The reserves are held on {units}, as unit_reserves.csv lists. Their income is not counted."
        )
    if result.gap_eur is not None:
        most = f"Running other units would earn at most {ceil(result.gap_eur):,} EUR more"
        blocks.append(f"{most}, as far as the linearised heads can tell." if river.has_heads else f"{most}.")
    if not search_converged:
        blocks.append(
            "The search stopped short of search.gap. Raise it, or search.time_limit and search.max_rounds."
        )
    elif not result.converged:
        blocks.append("The water values fell short of method.tolerance. Raise their limits.")
    return [*blocks, *counterflow_remarks(result.tables)]


def _on_sales(result: UnitPlan) -> list[str]:
    trades = result.tables["trades"]
    if (free := trades["sold_mw"].isna()).all():
        return []
    worst_mw = (trades["power_mw"] - trades["sold_mw"]).abs().max()
    off = f"It is {result.imbalance_mwh:,.1f} MWh off what is sold, and at most {worst_mw:,.1f} MW."
    sentence = off if round(result.imbalance_mwh, 1) else "It delivers what is sold."
    if free.any():
        first = trades["time"][free].iloc[0]
        sentence += f" From {first:%Y-%m-%d %H:%M} nothing is sold yet, so it sells at the price."
    return [sentence]
