"""Price and inflow history from tidy tables."""

from pathlib import Path
from typing import TypeAlias

import pandas as pd

from forecast.calendar import HOUR, QUARTER
from forecast.errors import InputError
from forecast.history import History
from forecast.readers.table import Table
from forecast.scenarios import RESERVED_COLUMNS

HistoryInput: TypeAlias = Path | pd.Series | pd.DataFrame


def read_prices(given: HistoryInput, timezone: str, area: str | None = None) -> History:
    """`time`, hourly or by the quarter, and `price` or the column `area`, in EUR/MWh."""
    table = _table(given, "prices", "time", area or "price")
    times = table.times("time")
    table.refuse(times.duplicated(), "time", "comes twice. Remove one of the rows.")
    table.refuse(
        times != times.floor(QUARTER), "time", "does not start an hour or a quarter. Give period starts."
    )
    others = [name for name in table.columns if name != "time"]
    if area is None and "price" not in others:
        raise InputError(
            f"{table.source}: there is no column 'price'. Name the one in EUR/MWh with area=, "
            f"from: {', '.join(others)}."
        )
    prices = pd.Series(table.numbers(area or "price", allow_empty=True), times).sort_index()
    return _with_a_complete_day(History.of_prices(_without_partial_hours(prices), timezone, table.source))


def read_inflows(given: HistoryInput, timezone: str) -> History:
    """`date`, and a column per station in m³/s."""
    table = _table(given, "inflows", "date", "inflow")
    dates = table.dates("date")
    table.refuse(dates.duplicated(), "date", "comes twice. Remove one of the rows.")
    stations = [name for name in table.columns if name != "date"]
    for name in stations:
        if not name or name in RESERVED_COLUMNS:
            raise InputError(f"{table.source}: '{name}' cannot name a station. Rename or remove that column.")
    inflows = pd.DataFrame({name: table.numbers(name, allow_empty=True) for name in stations}, dates)
    for name in stations:
        complaint = "is negative. Write 0 for no inflow, or leave the cell empty if it is unknown."
        table.refuse(inflows[name].to_numpy() < 0, name, complaint)
    return _with_a_complete_day(History.of_inflows(inflows.sort_index(), timezone, table.source))


def _table(given: HistoryInput, key: str, index_name: str, value_name: str) -> Table:
    if isinstance(given, Path):
        return Table.read(given)
    if isinstance(given, pd.Series):
        given = given.to_frame(value_name if key == "prices" or given.name is None else given.name)
    return Table.of(
        given if index_name in given.columns else given.rename_axis(index_name), f"the {key} table"
    )


def _without_partial_hours(prices: pd.Series) -> pd.Series:
    """An hour with only two or three of its quarters has no known mean."""
    hour = prices.index.floor(HOUR)
    parts = prices.groupby(hour)
    is_hourly = (parts.transform("size") == 1) & (prices.index == hour)
    return prices.where(is_hourly | (parts.transform("count") == 4))


def _with_a_complete_day(history: History) -> History:
    if not history.channels or not history.complete.any():
        raise InputError(
            f"{history.source}: no day is complete. Give a price for every hour, "
            "or an inflow for every station."
        )
    return history
