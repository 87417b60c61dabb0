"""The river as a plan understood it: its drawing, its dated limits, and the prices at which its parts run."""

from hydroplan.output.blocks import Block, Table
from hydroplan.report.network import network_plot
from optimize.models.parts import WaterValue, marginal_costs
from optimize.watercourse import River


def river_blocks(river: River, water: WaterValue | None) -> list[Block]:
    return [network_plot(river), *_dated_limits(river), *(break_even_prices(river, water) if water else [])]


def _dated_limits(river: River) -> list[Block]:
    rows = [
        [
            part.name if limit.unit is None else f"{part.name}, unit {limit.unit}",
            f"{' to '.join(limit.span)}, {'every year' if limit.yearly else 'once'}",
            ", ".join(f"{key} {getattr(limit, key):g}" for key in limit.limited),
        ]
        for part in river.given_parts
        for limit in part.limits
    ]
    return (
        ["These limits hold at some times only:", Table(["Part", "When", "Limit"], rows, 3)] if rows else []
    )


def break_even_prices(river: River, water: WaterValue) -> list[Block]:
    rows = []
    for position, costs in marginal_costs(river, water).items():
        way = river.waterways[position]
        rows.append(
            [way.name, "Pumps below" if way.kind == "pump" else "Produces above", f"{costs[0]:z,.2f}"]
        )
    return [
        "At the water's value with today's volumes, each plant and pump breaks even at these prices, at its "
        "best efficiency and with the production fee. Limits and starts move the plan away from them.",
        Table(["Part", "", "EUR/MWh"], rows, 2),
    ]
