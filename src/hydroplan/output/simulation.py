"""Simulations and equivalents in a planner's words."""

from typing import Any

from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import whole
from optimize.long_term.accounts import Simulation
from optimize.long_term.equivalent import Equivalent
from optimize.river import River

NAMES = {
    "perfect": "Perfect foresight",
    "deterministic": "Deterministic",
    "rolling": "Rolling horizon",
    "ldr": "Decision rules",
}
_COLUMNS = {
    "profit": ("Profit, EUR", ",.0f"),
    "price_achieved": ("EUR/MWh", ".2f"),
    "production_mwh": ("Production, MWh", ",.0f"),
    "spill_mwh": ("Spill, MWh", "z,.0f"),
    "mean_fill": ("Mean fill", ".0%"),
    "violations": ("Violations", ",.0f"),
}


def simulation_summary(result: Simulation, wanted_years: int) -> list[Block]:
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
        _pairing(result.years),
    ]
    if len(result.years) < wanted_years:
        blocks.append(f"The run was stopped after {len(result.years)} of {wanted_years} years.")
    elif not result.converged:
        blocks.append("Some weeks fell short of rolling.gap. Raise it.")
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


def _pairing(years: list[dict[str, Any]]) -> Table:
    rows = [
        [str(own["year"]), own["prices"], own["inflows"], f"{own['closing_eur_mwh']:.2f}"] for own in years
    ]
    return Table(["Year", "Prices", "Inflows", "Closing value, EUR/MWh"], rows, 3)
