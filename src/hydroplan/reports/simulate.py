"""A simulation in a planner's words."""

from typing import Any

from hydroplan.reports.blocks import Block, TextTable, cell, counterflow_remarks, whole
from optimize.simulation.long_term import Simulation

NAMES = {
    "perfect": "Perfect foresight",
    "deterministic": "Deterministic",
    "rolling": "Rolling horizon",
    "ldr": "Decision rules",
    "sdp": "SDP",
    "sddp": "SDDP",
}
_COLUMNS = {
    "profit": ("Profit, EUR", ",.0f"),
    "price_achieved": ("EUR/MWh", ".2f"),
    "production_mwh": ("Production, MWh", ",.0f"),
    "spill_mwh": ("Spill, MWh", "z,.0f"),
    "mean_fill": ("Mean fill", ".0%"),
    "violations": ("Violations", ",.0f"),
}
_PUMPING = {"pumping_mwh": ("Pumping, MWh", ",.0f")}


def simulation_summary(result: Simulation, wanted_years: int, sdp_is_unlike: bool) -> list[Block]:
    columns = _COLUMNS | (_PUMPING if "counterflow" in result.tables else {})
    rows = [
        [NAMES[name], *(cell(sums[key], form) for key, (_, form) in columns.items())]
        for name, sums in result.totals.items()
    ]
    blocks: list[Block] = [
        TextTable(["", *(heading for heading, _ in columns.values())], rows),
        "Profit includes the change in stored energy, at each year's closing value.",
        *_units_and_reserves(result),
        *counterflow_remarks(result.tables),
        *_leads(result),
        years_table(result.years),
    ]
    if sdp_is_unlike:
        blocks.append(
            "Only SDP has units, heads or reserves here, so perfect foresight is no bound on it, and its "
            "lead is not the policy's alone. Compare like with like by sdp.units=false sdp.reserves=false."
        )
    if len(result.years) < wanted_years:
        blocks.append(f"The run was stopped after {len(result.years)} of {wanted_years} years.")
    elif not result.converged:
        blocks.append(
            "Not converged: some weeks fell short of rolling.gap, or SDP or SDDP of its tolerance. "
            "Raise those, or sdp.max_passes, sdp.max_solves or sddp.max_passes."
        )
    return blocks


def _units_and_reserves(result: Simulation) -> list[Block]:
    sums = result.totals.get("sdp", {})
    sales, cost = sums.get("reserve_sales") or 0, sums.get("start_cost") or 0
    starts = f"SDP paid {whole(-cost)} EUR for starts."
    reserves = f"SDP sold reserves for {whole(sales)} EUR, at synthetic prices from reserve_model."
    return [sentence for sentence, amount in ((starts, cost), (reserves, sales)) if amount]


def _leads(result: Simulation) -> list[Block]:
    rows = [
        [NAMES[name], *map(whole, vars(leads["profit"]).values())]
        for name, leads in result.differences.items()
    ]
    first = NAMES[next(iter(result.totals))]
    header = [f"{first}, less", "EUR a year", f"{result.confidence:.0%} interval: low", "High"]
    return [TextTable(header, rows)] if rows else []


def years_table(years: list[dict[str, Any]]) -> TextTable:
    rows = [
        [str(year["year"]), year["prices"], year["inflows"], f"{year['closing_eur_mwh']:.2f}"]
        for year in years
    ]
    return TextTable(["Year", "Prices", "Inflows", "Closing value, EUR/MWh"], rows, 3)
