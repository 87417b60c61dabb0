"""The sentence on pumps and turbines that run against each other."""

import pandas as pd

from hydroplan.output.formats import counted


def counterflow_remarks(tables: dict[str, pd.DataFrame]) -> list[str]:
    if (table := tables.get("counterflow")) is None or table.empty:
        return []
    pump, plant = table.groupby(["pump", "plant"]).size().idxmax()
    return [
        f"A pump and a turbine run in the same period {counted(len(table), 'time')}, most often {pump} and "
        f"{plant}. That keeps a limit, or uses up power that is worth less than nothing. counterflow.csv "
        "lists them."
    ]
