"""`hydroplan convert`"""

import pandas as pd

from forecast.readers.quantities import zone_in
from forecast.readers.series import Observations, imbalance_series, reserve_market_series
from forecast.readers.times import gaps, period_lengths
from forecast.series.calendar import DAY, HOUR
from hydroplan.base import InputError, listed
from hydroplan.commands.execution import command
from hydroplan.commands.keys import ConvertKeys
from hydroplan.commands.outcome import Context, Outcome
from hydroplan.inputs.case import SeriesCase, read_series
from hydroplan.reports.blocks import TextTable
from hydroplan.reports.files import csv_bytes
from optimize.market.position import read_position
from optimize.reserve_products import PRODUCT_NAMES

UNITS = {
    "prices": "EUR/MWh",
    "inflows": "m³/s",
    "imbalance_prices": "EUR/MWh",
    "reserve_prices": "EUR/MW per hour and MW",
    "sold": "MW",
    "reserves": "MW",
}
DECIMALS = 10  # drops the noise of a conversion, and nothing that was measured


def run_convert(keys: ConvertKeys, context: Context) -> Outcome[pd.DataFrame]:
    given = [key for key in UNITS if getattr(keys, key) is not None]
    if len(given) != 1:
        raise InputError(
            f"convert reads one series at a time. Give one of {listed(f'{key}=' for key in UNITS)}."
        )
    observed = _read(SeriesCase(keys), key := given[0])
    local = observed.values if observed.daily else observed.values.tz_convert(keys.timezone)
    values = local.dropna(how="all").round(DECIMALS)
    when = {"date": values.index.date} if observed.daily else {"time": values.index}
    table = pd.concat([pd.DataFrame(when), values.reset_index(drop=True)], axis=1)
    unit = "EUR/MW per hour" if observed.capacity else UNITS[key]
    means = [f"{value:,.4f} for {name}" for name, value in values.mean().items()]
    mean = listed(means) if key.startswith("reserve") else f"{values.stack().mean():,.4f}"
    facts = observed.facts | {
        "span": f"{_shown(values.index[0])} to {_shown(values.index[-1])}",
        "step": _steps(observed.values.index, local.index),
        "gaps": _gaps(observed.values, keys.timezone),
        "written": f"{len(values):,} periods in {unit}, with a mean of {mean}",
    }
    rows = [[name if name in values else name.capitalize(), text] for name, text in facts.items()]
    summary = [TextTable(["", "As understood"], rows, 2)]
    return Outcome(table, observed.source, summary, lambda: {"series.csv": csv_bytes(table)})


convert = command(ConvertKeys, run_convert)


def _read(case: SeriesCase[ConvertKeys], key: str) -> Observations:
    given, timezone = getattr(case.keys, key), case.keys.timezone
    if key in ("prices", "inflows"):
        observed = read_series(case, "price" if key == "prices" else "inflow", timezone)
        assert observed is not None
        return observed
    if key in ("imbalance_prices", "reserve_prices"):
        read = imbalance_series if key == "imbalance_prices" else reserve_market_series
        return read(given, timezone, zone_in(case.keys.area or ""), case.keys.read)
    filed = read_position(given, "sold" if key == "sold" else "reserves", timezone, case.keys.read)
    if key == "sold":
        values = filed.sold_by_period(timezone).to_frame("sold_mw")
    else:
        calendar = filed.position.calendar(timezone)
        named = {trade.product for trade in filed.position.trades}
        values = pd.DataFrame(filed.position.reserves_mw(calendar).T, calendar.times, PRODUCT_NAMES)
        values = values[[name for name in PRODUCT_NAMES if name in named]]
    ends = "as the rows state" if filed.lists_trades else "after each file's own step"
    return Observations(
        values.tz_convert("UTC"), filed.source, {"columns": listed(filed.headers), "ends": ends}
    )


def _shown(time: pd.Timestamp) -> str:
    return str(time.isoformat(timespec="minutes") if time.tz else time.date())


def _duration(length: pd.Timedelta) -> str:
    unit, name = (HOUR / 60, "min") if length % HOUR else (HOUR, "h") if length % DAY else (DAY, "d")
    return f"{length / unit:g} {name}"


def _steps(times: pd.DatetimeIndex, local: pd.DatetimeIndex) -> str:
    lengths = pd.Series(period_lengths(times), local)
    (_, first), *changes = lengths[lengths != lengths.shift()].items()
    return listed(
        [_duration(first), *(f"{_duration(step)} from {_shown(time)}" for time, step in changes)], 4
    )


def _gaps(values: pd.DataFrame, timezone: str) -> str:
    found = pd.concat({name: gaps(values[name]) for name in values})
    if found.empty:
        return "none"
    lengths = found["end"] - found["start"]
    name, start = found.index[lengths.argmax()][0], found["start"].iloc[lengths.argmax()]
    where = f" at {name}" if values.shape[1] > 1 else ""
    return (
        f"{len(found):,}, left open; the longest is {_duration(lengths.max())} from "
        f"{_shown(start.tz_convert(timezone) if start.tz else start)}{where}"
    )
