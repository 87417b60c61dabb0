"""Tables with a row for each of a river's parts and each time. Their column `plant` has any part's name."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from forecast.series import Calendar
from hydroplan_base import Array, rounded
from optimize.models.parts import operating_limits
from optimize.reserve_products import PRODUCT_NAMES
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


def operation_tables(river: River, times: pd.DatetimeIndex, operation: Operation) -> dict[str, pd.DataFrame]:
    """`units`, `schedule` and any `levels`, of an operation with its machines' loads."""
    return {
        "units": unit_table(river, times, operation),
        "schedule": schedule_table(river, times, operation),
        **level_tables(river, times, operation),
    }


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


def violation_table(river: River, calendar: Calendar, broken: Array, short_mw: Array | None) -> pd.DataFrame:
    """A row for each limit that a `Dispatch` has broken, and for each reserve that it does not hold."""
    limits = operating_limits(river, calendar)
    rows = [
        (limits[limit].name, river.parts[part].name, t, broken[limit, part, t], limits[limit].unit)
        for limit, part, t in np.argwhere(broken > ROUNDING)
    ]
    if short_mw is not None:
        rows += [(PRODUCT_NAMES[p], "", t, short_mw[p, t], "MW") for p, t in np.argwhere(short_mw > ROUNDING)]
    table = pd.DataFrame(rows, columns=["limit", "plant", "time", "amount", "unit"])
    return table.assign(
        time=calendar.times[table["time"].to_numpy(dtype=int)], amount=table["amount"].astype(float).round(6)
    )


def reserve_table(river: River, times: pd.DatetimeIndex, held_mw: Array) -> pd.DataFrame:
    """A row for each time that a machine holds a product, from [product, machine, period]."""
    machine, period, product = np.nonzero(held_mw.transpose(1, 2, 0) > ROUNDING)
    return (
        _machines(river)
        .iloc[machine]
        .reset_index(drop=True)
        .assign(
            time=times[period],
            product=np.array(PRODUCT_NAMES, dtype=object)[product],
            volume_mw=rounded(held_mw[product, machine, period]),
        )
    )


def _machines(river: River) -> pd.DataFrame:
    names = [(river.waterways[machine.waterway].name, machine.unit.name) for machine in river.machines]
    return pd.DataFrame(names, columns=["plant", "unit"])


def unit_table(river: River, times: pd.DatetimeIndex, operation: Operation) -> pd.DataFrame:
    """A row for each machine and time. A pump, or a plant without units, is one unit of its own name."""
    table = _machines(river).merge(pd.DataFrame({"time": times}), "cross")
    return table.assign(
        discharge_m3s=rounded(operation.unit_m3s.ravel()), power_mw=rounded(operation.unit_mw.ravel())
    )
