"""Prices or inflows from one or more files, at the files' own periods and with nothing filled in."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from forecast.base import Array
from forecast.calendar import QUARTER
from forecast.errors import InputError, listed
from forecast.names import matching
from forecast.readers.columns import Column, value_columns
from forecast.readers.files import paths_of
from forecast.readers.formats import read_table
from forecast.readers.inflows import flow_columns, in_m3s
from forecast.readers.prices import EUR_MWH, area_of, in_euros, price_column
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.stamps import with_hours_as_rows
from forecast.readers.table import Table
from forecast.readers.times import Times

log = logging.getLogger(__name__)

SeriesInput: TypeAlias = Path | tuple[Path, ...] | pd.Series | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Observations:
    """`values` is indexed by period start in UTC, or by date without a zone. `facts` say how it was read."""

    values: pd.DataFrame
    source: str
    facts: dict[str, str] = field(default_factory=dict)
    capacity: bool = False  # prices in EUR/MW per hour

    @property
    def daily(self) -> bool:
        return self.values.index.tz is None


class _Part(NamedTuple):
    """One column's values by time, with the position of each in its table."""

    name: str
    table: Table
    frame: pd.DataFrame
    facts: dict[str, str]


def price_series(
    given: SeriesInput, timezone: str, area: str | None = None, reading: Reading = UNAIDED
) -> Observations:
    """A column `price` in EUR/MWh. `timezone` is that of times which name none."""
    parts, capacity = [], set()
    for times, columns in _tables(given, "prices", timezone, reading):
        column = price_column(columns, area)
        prices, source = in_euros(column), times.table.source
        if prices.assumed and column.header.lower() != "price":
            log.warning("%s names no unit, so it is taken as EUR/MWh. read.price_unit= sets another.", source)
        elif len(columns) > 1 or prices.unit != str(EUR_MWH):
            log.info("%s: the price is '%s', in %s.", source, column.name, prices.unit)
        facts = {
            "area": area_of(column) or area or column.label or "not named",
            "column": column.header,
            "unit": prices.unit + ", assumed" * prices.assumed,
        }
        parts.append(_part("price", column, prices.values, times, timezone, facts))
        capacity.add(prices.capacity)
    source = _source(parts)
    if len(areas := {part.facts["area"] for part in parts} - {"not named"}) > 1 or len(capacity) > 1:
        raise InputError(
            f"{source}: the files are for different areas or products ({listed(sorted(areas))}). "
            "Give those of one."
        )
    return Observations(_merged(parts, timezone), source, _facts(parts), capacity.pop())


def inflow_series(given: SeriesInput, timezone: str, reading: Reading = UNAIDED) -> Observations:
    """A column per station in m³/s."""
    parts = []
    for times, columns in _tables(given, "inflows", timezone, reading):
        for station, column in flow_columns(columns).items():
            values, unit = in_m3s(column)
            if not unit.startswith("m³/s"):
                log.info("%s: the flows are converted from %s.", times.table.source, unit)
            parts.append(_part(station, column, values, times, timezone, {"unit": unit}))
    inflows, source = _merged(parts, timezone), _source(parts)
    warn_of_negative_inflows({name: inflows[name].to_numpy() for name in inflows}, source)
    return Observations(inflows.clip(lower=0), source, {"stations": listed(inflows.columns)} | _facts(parts))


def other_series(given: SeriesInput, key: str, timezone: str, reading: Reading = UNAIDED) -> Observations:
    """Every column of numbers, whatever its unit."""
    parts = [
        _part(column.name, column, column.numbers(), times, timezone, {})
        for times, columns in _tables(given, key, timezone, reading)
        for column in columns
    ]
    return Observations(_merged(parts, timezone), _source(parts))


def warn_of_negative_inflows(inflows: dict[str, Array], source: str) -> None:
    if negative := {name: values[values < 0] for name, values in inflows.items() if (values < 0).any()}:
        found = np.concatenate(list(negative.values()))
        log.warning(
            "%s: %d negative inflow(s) at %s, down to %g m³/s, are taken as zero.",
            *(source, len(found), listed(negative), found.min()),
        )


def each_input(given: SeriesInput, value_name: str) -> Sequence[Path | pd.DataFrame]:
    if isinstance(given, pd.Series):
        return [given.to_frame(value_name if value_name == "price" or given.name is None else given.name)]
    if isinstance(given, pd.DataFrame):
        return [given]
    patterns = [given] if isinstance(given, Path) else given
    return list(dict.fromkeys(path for pattern in patterns for path in paths_of(pattern)))


def _tables(
    given: SeriesInput, key: str, timezone: str, reading: Reading
) -> Iterator[tuple[Times, list[Column]]]:
    for one in each_input(given, key.removesuffix("s")):
        table = with_hours_as_rows(read_table(one, key, reading))
        times = Times.of(table, timezone)
        yield times, value_columns(table, times.stamps.spare_columns, times.stamps.wall)


def _part(
    name: str, column: Column, values: Array, times: Times, timezone: str, facts: dict[str, str]
) -> _Part:
    rows = column.rows
    if times.is_daily(rows):
        index = times.days(rows, timezone)
    else:
        index, facts = times.instants(rows, ~np.isnan(values)), facts | {"zone": times.basis}
    frame = pd.DataFrame({"value": values, "row": rows}, index)[index.notna()]
    if name == "price" and index.tz is not None and (off := frame.index != frame.index.floor(QUARTER)).any():
        complaint = "does not start an hour or a quarter. Give period starts."
        column.table.fail(frame["row"].iloc[off.argmax()], times.stamps.columns[-1], complaint)
    return _Part(name, column.table, frame, facts)


def _merged(parts: list[_Part], timezone: str) -> pd.DataFrame:
    """Repeats must agree. A value outweighs a mark for a missing one."""
    if len({part.frame.index.tz is None for part in parts}) > 1:
        raise InputError(f"{_source(parts)}: some values are daily and others are not. Give one kind.")
    by_name: dict[str, list[pd.DataFrame]] = {}
    for number, part in enumerate(parts):
        siblings = [other.name for other in parts if other.table is part.table]
        earlier = [name for name in by_name if name == part.name or name not in siblings]
        by_name.setdefault(matching(part.name, earlier) or part.name, []).append(
            part.frame.assign(part=number)
        )
    series = {}
    for name, frames in by_name.items():
        rows = pd.concat(frames)
        series[name] = rows["value"].groupby(level=0).first()
        differs = np.abs(rows["value"].to_numpy() - series[name].reindex(rows.index).to_numpy()) > 1e-9
        if differs.any():
            time = rows.index[differs.argmax()]
            one, other = rows.loc[[time]].dropna().drop_duplicates("value").head(2).itertuples()
            shown = time.tz_convert(timezone).isoformat() if time.tz else time.date()
            raise InputError(
                f"{parts[other.part].table.place(other.row)}: {name} is {other.value:.10g} at {shown}, but "
                f"{one.value:.10g} in {parts[one.part].table.place(one.row)}. Remove one of them."
            )
        if repeats := rows["value"].count() - series[name].count():
            log.info("%s: %d repeated value(s) of %s agree, and are merged.", _source(parts), repeats, name)
    merged = pd.concat(series, axis=1, sort=True)
    if merged.isna().all(axis=None):
        raise InputError(f"{_source(parts)}: every value is missing. Check the file and area=.")
    return merged


def _source(parts: list[_Part]) -> str:
    return listed((part.table.source for part in parts), most=3)


def _facts(parts: list[_Part]) -> dict[str, str]:
    return {key: listed(part.facts[key] for part in parts) for key in parts[0].facts}
