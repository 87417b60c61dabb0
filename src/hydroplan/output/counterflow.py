"""The sentence on pumps and turbines that run against each other."""

import pandas as pd

from hydroplan.output.formats import counted


def counterflow_remarks(tables: dict[str, pd.DataFrame]) -> list[str]:
    if (table := tables.get("counterflow")) is None or table.empty:
        return []
    pump, plant = table.groupby(["pump", "plant"]).size().idxmax()
    times = counted(len(table), "time") + (" over all scenarios" if "scenario" in table else "")
    return [
        f"A pump and a turbine run in the same period {times}, most often {pump} and {plant}. That keeps a "
        "limit, spares a start, or uses up power that is worth less than nothing. counterflow.csv lists them."
    ]
