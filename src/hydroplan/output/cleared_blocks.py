"""What a run says of the blocks among the orders that it has cleared."""

import pandas as pd

from hydroplan.output.formats import counted
from hydroplan_base import listed


def block_remarks(tables: dict[str, pd.DataFrame]) -> list[str]:
    if (blocks := tables.get("cleared_blocks")) is None:
        return []
    names = listed(blocks["name"][blocks["accepted"]], len(blocks)) or "none"
    among = f"Of the {counted(len(blocks), 'block')} in cleared_blocks.csv"
    if not blocks["assumed"].any():
        return [f"{among}, the exchange accepted {names}."]
    return [
        f"{among}, those in the money are assumed to be accepted: {names}. The exchange may reject such a "
        "block, so give its result with accepted_blocks=."
    ]
