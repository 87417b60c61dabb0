"""Series from tidy tables: price and inflow history, known inputs and forward curves."""

from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from forecast.calendar import HOUR, QUARTER
from forecast.errors import InputError
from forecast.history import History
from forecast.known import KnownInputs
from forecast.readers.table import Table
from forecast.scenarios import RESERVED_COLUMNS

HistoryInput: TypeAlias = Path | pd.Series | pd.DataFrame


def read_prices(given: HistoryInput, timezone: str, area: str | None = None) -> History:
    prices = read_price_series(given, area)
    return _with_a_complete_day(History.of_prices(_without_partial_hours(prices), timezone, prices.name))


def read_price_series(given: HistoryInput, area: str | None = None) -> pd.Series:
    """`time`, hourly or by the quarter, and `price` or the column `area`, in EUR/MWh. Named by its source."""
    table = _table(given, "prices", "time", area or "price")
    times = _period_starts(table)
    others = [name for name in table.columns if name != "time"]
    if area is None and "price" not in others:
        raise InputError(
            f"{table.source}: there is no column 'price'. Name the one in EUR/MWh with area=, "
            f"from: {', '.join(others)}."
        )
    return pd.Series(table.numbers(area or "price", allow_empty=True), times, name=table.source).sort_index()


def read_inflows(given: HistoryInput, timezone: str) -> History:
    """`date`, and a column per station in m³/s."""
    table = _table(given, "inflows", "date", "inflow")
    dates = _dates(table)
    stations = [name for name in table.columns if name != "date"]
    for name in stations:
        if not name or name in RESERVED_COLUMNS:
            raise InputError(f"{table.source}: '{name}' cannot name a station. Rename or remove that column.")
    inflows = pd.DataFrame({name: table.numbers(name, allow_empty=True) for name in stations}, dates)
    for name in stations:
        complaint = "is negative. Write 0 for no inflow, or leave the cell empty if it is unknown."
        table.refuse(inflows[name].to_numpy() < 0, name, complaint)
    return _with_a_complete_day(History.of_inflows(inflows.sort_index(), timezone, table.source))


def read_known(given: HistoryInput, timezone: str) -> KnownInputs:
    """`time` or `date`, and a column of numbers for each input."""
    timed = isinstance(given, Path) or getattr(given.index, "tz", None) is not None or "time" in given
    table = _table(given, "known", "time" if timed else "date", "known")
    names = tuple(name for name in table.columns if name not in ("time", "date", ""))
    if not names:
        raise InputError(f"{table.source}: there is no column of values. Add one for each input.")
    columns = {name: table.numbers(name, allow_empty=True) for name in names}
    if "time" in table.columns:
        frame = pd.DataFrame(columns, _period_starts(table)).sort_index()
        parts = [History.of_prices(frame[name], timezone, table.source) for name in names]
        return KnownInputs(
            names, parts[0].first_day, np.stack([part.values for part in parts], 1), table.source
        )
    daily = History.of_inflows(pd.DataFrame(columns, _dates(table)).sort_index(), timezone, table.source)
    return KnownInputs(names, daily.first_day, np.repeat(daily.values[..., None], 24, axis=2), table.source)


def read_forward(given: HistoryInput) -> pd.Series:
    """`month`, such as 2027-01, and `price` in EUR/MWh. Indexed by month, and named by its source."""
    table = _table(given, "forward", "month", "price")
    text = table.column("month").astype(str).str.extract(r"^(\d{4}-\d\d)(?:-01(?:[T ]00:00.*)?)?$")[0]
    months = pd.DatetimeIndex(pd.to_datetime(text, format="%Y-%m", errors="coerce"))
    table.refuse(months.isna(), "month", "is not a month. Write months such as 2027-01.")
    table.refuse(months.duplicated(), "month", "comes twice. Remove one of the rows.")
    return pd.Series(table.numbers("price"), months.to_period("M"), name=table.source).sort_index()


def _period_starts(table: Table) -> pd.DatetimeIndex:
    times = table.times("time")
    table.refuse(times.duplicated(), "time", "comes twice. Remove one of the rows.")
    table.refuse(
        times != times.floor(QUARTER), "time", "does not start an hour or a quarter. Give period starts."
    )
    return times


def _dates(table: Table) -> pd.DatetimeIndex:
    dates = table.dates("date")
    table.refuse(dates.duplicated(), "date", "comes twice. Remove one of the rows.")
    return dates


def _table(given: HistoryInput, key: str, index_name: str, value_name: str) -> Table:
    if isinstance(given, Path):
        return Table.read(given)
    if isinstance(given, pd.Series):
        given = given.to_frame(
            value_name if key in ("prices", "forward") or given.name is None else given.name
        )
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
