"""Tables with a row for each of a river's parts and each time. Their column `plant` has any part's name."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from forecast.series import Calendar
from hydroplan_base import Array, rounded
from optimize.models.parts import operating_limits
from optimize.watercourse import Operation, River, levels_m

ROUNDING = 1e-6


def schedule_table(river: River, times: pd.DatetimeIndex, operation: Operation) -> pd.DataFrame:
    """The volume is that at the period's end."""
    columns = {
        "discharge_m3s": of_waterways(river, operation.discharge_m3s),
        "spill_m3s": of_reservoirs(river, operation.spill_m3s),
        "volume": of_reservoirs(river, operation.volume),
        "power_mw": of_waterways(river, operation.power_mw),
    }
    return by_part_and_time(river, times, columns)


def level_tables(river: River, times: pd.DatetimeIndex, operation: Operation) -> dict[str, pd.DataFrame]:
    """The table `levels`, of those reservoirs that have a level curve, if any has."""
    table = by_part_and_time(river, times, {"level_m": levels_m(river, operation.volume)[0]})
    return {"levels": table.dropna(ignore_index=True)} if table["level_m"].notna().any() else {}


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


def violation_table(river: River, calendar: Calendar, broken: Array) -> pd.DataFrame:
    """A row for each limit that a `Dispatch` has broken."""
    limits = operating_limits(river, calendar)
    limit, part, hour = np.nonzero(broken > ROUNDING)
    return pd.DataFrame(
        {
            "limit": np.array([each.name for each in limits], dtype=object)[limit],
            "plant": np.array([each.name for each in river.parts], dtype=object)[part],
            "time": calendar.times[hour],
            "amount": broken[limit, part, hour].round(6),
            "unit": np.array([each.unit for each in limits], dtype=object)[limit],
        }
    )


def unit_table(river: River, times: pd.DatetimeIndex, operation: Operation) -> pd.DataFrame:
    """A row for each machine and time. A pump, or a plant without units, is one unit of its own name."""
    names = [(river.waterways[machine.waterway].name, machine.unit.name) for machine in river.machines]
    table = pd.DataFrame(names, columns=["plant", "unit"]).merge(pd.DataFrame({"time": times}), "cross")
    return table.assign(
        discharge_m3s=rounded(operation.unit_m3s.ravel()), power_mw=rounded(operation.unit_mw.ravel())
    )
