"""Tables with a row for each of a river's parts and each time. Their column `plant` has any part's name."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hydroplan_base import Array, rounded
from optimize.watercourse import Operation, River, levels_m


def schedule_table(river: River, times: pd.DatetimeIndex, operation: Operation) -> pd.DataFrame:
    """The volume, and any level, is that at the period's end."""
    columns = {
        "discharge_m3s": of_waterways(river, operation.discharge_m3s),
        "spill_m3s": of_reservoirs(river, operation.spill_m3s),
        "volume": of_reservoirs(river, operation.volume),
        "power_mw": of_waterways(river, operation.power_mw),
    }
    if any(storage.given.level_curve for storage in river.storages):
        columns["level_m"] = of_reservoirs(river, levels_m(river, operation.volume)[0])
    return with_kinds(river, by_part_and_time(river, times, columns))


def of_reservoirs(river: River, values: Array, others: float = np.nan) -> Array:
    """From [reservoir, period] to [part, period]."""
    return np.vstack([values, np.full((len(river.parts) - len(values), values.shape[1]), others)])


def of_waterways(river: River, values: Array, others: float = np.nan) -> Array:
    """From [waterway, period] to [part, period]."""
    none = np.full(values.shape[1], others)
    return np.array([none if part.waterway is None else values[part.waterway] for part in river.parts])


def by_part_and_time(river: River, times: pd.DatetimeIndex, columns: Mapping[str, Array]) -> pd.DataFrame:
    """The table of arrays [part, period], or of arrays [reservoir, period] with those parts alone."""
    names = [part.name for part in river.parts[: len(next(iter(columns.values())))]]
    index = pd.MultiIndex.from_product([names, times], names=["plant", "time"])
    return pd.DataFrame(
        {name: rounded(array.ravel()) for name, array in columns.items()}, index
    ).reset_index()


def with_kinds(river: River, table: pd.DataFrame) -> pd.DataFrame:
    """The table with each part's kind, unless all are plants."""
    kinds = {part.name: part.kind for part in river.parts}
    return table if set(kinds.values()) == {"plant"} else table.assign(kind=table["plant"].map(kinds))
