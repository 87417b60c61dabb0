"""The run of `convert`."""

import pandas as pd

from forecast.readers.periods import gaps, period_lengths
from forecast.series import DAY, HOUR
from hydroplan.commands.convert.keys import Config
from hydroplan.inputs.given import read_series
from hydroplan.outcome import Context, Outcome
from hydroplan.output.blocks import Table
from hydroplan.output.formats import csv_bytes
from hydroplan_base import InputError, listed

DECIMALS = 10  # drops the noise of a conversion, and nothing that was measured


def run(config: Config, context: Context) -> Outcome:
    if (config.prices is None) == (config.inflows is None):
        raise InputError("convert reads one series at a time. Give either prices=FILE or inflows=FILE.")
    observed = read_series(config, "inflow" if config.prices is None else "price", config.timezone)
    assert observed is not None
    local = observed.values if observed.daily else observed.values.tz_convert(config.timezone)
    values = local.dropna(how="all").round(DECIMALS)
    when = {"date": values.index.date} if observed.daily else {"time": values.index}
    table = pd.concat([pd.DataFrame(when), values.reset_index(drop=True)], axis=1)
    unit = "m³/s" if config.prices is None else "EUR/MW per hour" if observed.capacity else "EUR/MWh"
    facts = observed.facts | {
        "span": f"{_shown(values.index[0])} to {_shown(values.index[-1])}",
        "step": _steps(observed.values.index, local.index),
        "gaps": _gaps(observed.values, config.timezone),
        "written": f"{len(values):,} periods in {unit}, with a mean of {values.stack().mean():,.4f}",
    }
    summary = [Table(["", "As understood"], [[key.capitalize(), text] for key, text in facts.items()], 2)]
    return Outcome(table, observed.source, summary, lambda: {"series.csv": csv_bytes(table)}, None)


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
