"""Read a solved river model back into tables."""

from itertools import product

import numpy as np
import pandas as pd

from forecast.base import Array, Indices
from forecast.calendar import Calendar
from forecast.scenarios import Scenarios
from optimize.engine.program import Layout
from optimize.models.river_model import Limit, segment_plants
from optimize.river import River


def schedule_table(river: River, calendar: Calendar, values: dict[str, Array]) -> pd.DataFrame:
    """A row per plant and period. The volume is that at the period's end, in the river's unit."""
    ownership = np.equal.outer(range(len(river.plants)), segment_plants(river))
    efficiency = np.array([segment.mw_per_m3s for plant in river.plants for segment in plant.curve])
    columns = {
        "discharge_m3s": ownership @ values["flow"],
        "spill_m3s": values["spill"],
        "volume": values["volume"] / river.he_per_unit,
        "power_mw": (ownership * efficiency) @ values["flow"],
    }
    return by_plant_and_time(river, calendar.times, columns)


def by_plant_and_time(river: River, times: pd.DatetimeIndex, columns: dict[str, Array]) -> pd.DataFrame:
    """From arrays [plant, period]."""
    index = pd.MultiIndex.from_product([river.names, times], names=["plant", "time"])
    # Adding zero turns -0.0 into 0.0.
    return pd.DataFrame(
        {name: array.ravel().round(6) + 0.0 for name, array in columns.items()}, index
    ).reset_index()


class Slacks:
    """The columns of a compiled river model that break a limit."""

    def __init__(self, river: River, limits: list[Limit], layout: Layout) -> None:
        positions = layout.unpack(np.arange(layout.size))
        self._meaning = {
            int(column): (limit.name, river.names[plant], period, limit.unit)
            for limit in limits
            for column, (plant, period) in zip(
                positions[f"{limit.name}_slack"].ravel(), product(limit.plants, limit.periods), strict=True
            )
        }

    @property
    def columns(self) -> Indices:
        return np.array(list(self._meaning), dtype=int)

    def table(self, flagged: Array, scenarios: Scenarios) -> pd.DataFrame:
        """From rows of scenario, column and value: the limits broken, the worst first."""
        rows = [
            (*self._meaning[int(column)], scenarios.label(int(scenario)), round(amount, 6))
            for scenario, column, amount in sorted(flagged.tolist(), key=lambda row: (-round(row[2], 6), row))
        ]
        table = pd.DataFrame(rows, columns=["limit", "plant", "time", "unit", "scenario", "amount"])
        table.insert(5, "unit", table.pop("unit"))
        return table.assign(time=scenarios.calendar.times[table["time"].to_numpy(dtype=int)])
