"""Simulations and equivalents in a planner's words."""

from typing import Any

from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import whole
from optimize.long_term.accounts import Simulation
from optimize.long_term.equivalent import Equivalent
from optimize.rivers.river import River

NAMES = {
    "perfect": "Perfect foresight",
    "deterministic": "Deterministic",
    "rolling": "Rolling horizon",
    "ldr": "Decision rules",
    "sdp": "SDP",
}
_COLUMNS = {
    "profit": ("Profit, EUR", ",.0f"),
    "price_achieved": ("EUR/MWh", ".2f"),
    "production_mwh": ("Production, MWh", ",.0f"),
    "spill_mwh": ("Spill, MWh", "z,.0f"),
    "mean_fill": ("Mean fill", ".0%"),
    "violations": ("Violations", ",.0f"),
}


def simulation_summary(result: Simulation, wanted_years: int, sdp_is_unlike: bool) -> list[Block]:
    rows = [
        [
            NAMES[name],
            *("" if own[key] is None else format(own[key], form) for key, (_, form) in _COLUMNS.items()),
        ]
        for name, own in result.totals.items()
    ]
    blocks: list[Block] = [
        Table(["", *(heading for heading, _ in _COLUMNS.values())], rows),
        "Profit includes the change in stored energy, at each year's closing value.",
        *_units_and_reserves(result),
        *_leads(result),
        _pairing(result.years),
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
            "Not converged: some weeks fell short of rolling.gap, or SDP of sdp.tolerance. "
            "Raise those, or sdp.max_passes and sdp.max_solves."
        )
    return blocks


def equivalent_summary(result: Equivalent, summed: River) -> list[Block]:
    errors = [
        [
            f"{own['year']}, {'fitted' if own['fitted'] else 'held out'}",
            *(f"{own[f'{name}_error_mw']:,.1f}" for name in ("equivalent", "summed")),
        ]
        for own in result.years
    ]
    plants = result.river.plants[0], summed.plants[0]
    keys = {
        "Capacity, MW": "full_power_mw",
        "Least release, MW": "min_flow_m3s",
        "Least volume, MWh": "min_volume",
        "Greatest volume, MWh": "max_volume",
    }
    return [
        f"Hourly production's root mean square error, in MW, against policy={result.policy} on the river:",
        Table(["Year", "Equivalent", "Summed plants"], errors),
        Table(
            ["", "Equivalent", "Summed plants"],
            [[label, *(whole(getattr(plant, key)) for plant in plants)] for label, key in keys.items()],
        ),
        _pairing(result.years),
    ]


def _units_and_reserves(result: Simulation) -> list[Block]:
    own = result.totals.get("sdp", {})
    sales, cost = own.get("reserve_sales") or 0, own.get("start_cost") or 0
    starts = f"SDP paid {whole(-cost)} EUR for starts."
    reserves = f"SDP sold reserves for {whole(sales)} EUR, at synthetic prices from reserve_model."
    return [*[starts] * bool(cost), *[reserves] * bool(sales)]


def _leads(result: Simulation) -> list[Block]:
    rows = [
        [NAMES[name], *map(whole, vars(own["profit"]).values())] for name, own in result.differences.items()
    ]
    first = NAMES[next(iter(result.totals))]
    header = [f"{first}, less", "EUR a year", f"{result.confidence:.0%} interval: low", "High"]
    return [Table(header, rows)] if rows else []


def _pairing(years: list[dict[str, Any]]) -> Table:
    rows = [
        [str(own["year"]), own["prices"], own["inflows"], f"{own['closing_eur_mwh']:.2f}"] for own in years
    ]
    return Table(["Year", "Prices", "Inflows", "Closing value, EUR/MWh"], rows, 3)
