"""An equivalent in a planner's words."""

from hydroplan.commands.simulate.summary import years_table
from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import whole
from optimize.simulation.long_term.equivalent import Equivalent
from optimize.watercourse.river import River


def equivalent_summary(result: Equivalent, summed: River) -> list[Block]:
    errors = [
        [
            f"{year['year']}, {'fitted' if year['fitted'] else 'held out'}",
            *(f"{year[f'{name}_error_mw']:,.1f}" for name in ("equivalent", "summed")),
        ]
        for year in result.years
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
        years_table(result.years),
    ]
