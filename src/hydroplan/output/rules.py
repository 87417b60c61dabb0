"""What linear decision rules earn, in a planner's words."""

from typing import Any

import pandas as pd

from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import whole


def rules_summary(record: dict[str, Any], flexibility: pd.DataFrame) -> list[Block]:
    dual = f"{whole(record['dual'])} EUR, or {record['gap']:z.1%} more"
    rows = [
        [plant, "" if pd.isna(years) else f"{years:.2f}", whole(hours), f"{load:.0%}"]
        for plant, years, hours, load in flexibility.itertuples(index=False)
    ]
    return [
        f"Over {record['weeks']} weeks the rules earn {whole(record['primal'])} EUR, discounted. "
        + (
            f"Within the box, no policy earns more than {dual}."
            if record["dual_is_bound"]
            else f"The dual is {dual}. With the generator's covariances that is an estimate, and no bound."
        ),
        f"Water left at the end is worth {record['end_eur_mwh']:.2f} EUR/MWh.",
        Table(["Reservoir", "Regulation, years", "Utilisation, hours", "Load factor"], rows),
    ]
