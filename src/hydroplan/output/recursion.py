"""What `method=sdp` found, in a planner's words."""

from typing import Any

from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import whole

INCOME_NAMES = {
    "energy_sales": "Energy",
    "reserve_sales": "Reserves",
    "start_cost": "Starts",
    "violation_penalty": "Minimum flow not kept",
    "stock_gain": "Change in stored water",
    "profit": "Profit",
}


def recursion_summary(record: dict[str, Any], tolerance: float) -> list[Block]:
    """From the fields of result.json."""
    blocks: list[Block] = [_passes(record, tolerance)]
    for key, part in (("table_error", "recursion"), ("simulation_error", "simulation")):
        if (error := record.get(key)) is not None:
            blocks.append(
                f"In the {part}, the table of plans fell short of the week's model by {error:.3%} "
                "of a week's income."
                + " That is over method.tolerance. Raise method.max_solves."
                * (error > tolerance)
            )
    blocks.append(
        "For `solve`, the file holds their concave envelope, which overstates the value by at most "
        f"{whole(record['envelope_error_eur'])} EUR."
    )
    if "income" not in record:
        return [*blocks, "The run was stopped before its years were simulated."]
    rows = [
        [label, *map(whole, vars(record["income"][name]).values())] for name, label in INCOME_NAMES.items()
    ]
    models = ", and ".join(
        f"the {part} by the {record[part].upper()}" for part in ("recursion", "simulation")
    )
    return [
        *blocks,
        f"Income in EUR a year, over {record['years']:,} synthetic years from the chain, with {models}:",
        Table(["", "Mean", f"{record['confidence']:.0%} interval: low", "High"], rows),
    ]


def _passes(record: dict[str, Any], tolerance: float) -> str:
    passes, change = record["passes"], record["change"]
    if change is None:
        return "The water values have not converged: the run was stopped in its first pass."
    if change <= tolerance:
        return f"After {passes} passes, the water values repeat from year to year within {change:.3%}."
    return (
        f"The water values have not converged: after {passes} passes they still change by {change:.2%} "
        "from year to year. Raise method.max_passes."
    )
