"""Prices or inflows from one or more files, at the files' own periods and with nothing filled in."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from forecast.readers import mistakes
from forecast.readers.columns import Column, value_columns
from forecast.readers.files import paths_of
from forecast.readers.formats import read_table
from forecast.readers.inflows import flow_columns, in_m3s, is_nameless
from forecast.readers.layout import undated
from forecast.readers.prices import (
    EUR_MWH,
    area_in_file_name,
    area_of,
    in_euros,
    price_column,
    priced_columns,
    zone_in,
)
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.shapes import as_series
from forecast.readers.table import LayoutError, Table
from forecast.readers.times import Times
from forecast.series import QUARTER, vocabulary
from hydroplan_base import Array, InputError, is_named, listed, matching, mentions

log = logging.getLogger(__name__)

SeriesInput: TypeAlias = Path | tuple[Path, ...] | pd.Series | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Observations:
    """Prices, inflows or other series, as their files give them.

    `values` is indexed by period start in UTC, or by date without a zone. `facts` say how it was read.
    """

    values: pd.DataFrame
    source: str
    facts: dict[str, str] = field(default_factory=dict)
    capacity: bool = False  # prices in EUR/MW per hour
    area: str | None = None  # the bidding zone of prices

    @property
    def daily(self) -> bool:
        return self.values.index.tz is None


class ChosenColumn(NamedTuple):
    """A column under a name of ours, with its values in our unit."""

    name: str
    column: Column
    values: Array


class _Part(NamedTuple):
    """One column's values by time, with the position of each in its table."""

    name: str
    table: Table
    header: str
    frame: pd.DataFrame
    facts: dict[str, str]
    time_columns: tuple[str, ...]


def price_series(
    given: SeriesInput, timezone: str, area: str | None = None, reading: Reading = UNAIDED
) -> Observations:
    """A column `price` in EUR/MWh. `timezone` is that of times which name none."""
    return _prices(_tables(given, "prices", timezone, reading), timezone, area)


def prices_by_area(
    given: SeriesInput, key: str, timezone: str, reading: Reading = UNAIDED
) -> list[Observations]:
    """The same for every area in the files. A price that names none goes by its file and its column."""
    areas: dict[str, list[tuple[Times, list[Column]]]] = {}
    for times, columns in _tables(given, key, timezone, reading):
        by_name: dict[str, list[Column]] = {}
        for column in priced_columns(columns):
            by_name.setdefault(_area(column, None)[0] or column.place, []).append(column)
        for name, area_columns in by_name.items():
            areas.setdefault(name, []).append((times, area_columns))
    return [_prices(tables, timezone, None) for tables in areas.values()]


def _prices(tables: Iterable[tuple[Times, list[Column]]], timezone: str, area: str | None) -> Observations:
    parts, capacity, areas = [], set(), set()
    for times, columns in tables:
        column = price_column(columns, area)
        prices, source = in_euros(column), times.table.source
        mistakes.refuse_prices_before_markets(times, column.rows)
        if prices.assumed and not (column.header.lower() == "price" and _has_our_header(times)):
            log.warning(
                "%s names no unit, so it is taken as %s. read.price_unit= sets another.", source, prices.unit
            )
        elif len(columns) > 1 or prices.unit != str(EUR_MWH):
            log.info("%s: the price is '%s', in %s.", source, column.name, prices.unit)
        file_area, basis = _area(column, area)
        facts = {"area": basis, "column": column.header, "unit": _unit_fact(prices.unit, prices.assumed)}
        parts.append(_part("price", column, prices.values, times, timezone, facts))
        capacity.add(prices.capacity)
        areas |= {file_area} if file_area else set()
    source = _source(parts)
    if len(areas) > 1 or len(capacity) > 1:
        raise InputError(
            f"{source}: the files are for different areas or products ({listed(sorted(areas))}). "
            "Give those of one."
        )
    merged = _merged(parts, timezone)
    if merged.index.tz is not None and capacity == {False}:
        mistakes.warn_of_zeros_in_the_doubled_hour(merged["price"], timezone, source)
    return Observations(merged, source, _facts(parts), capacity.pop(), zone_in(next(iter(areas), "")))


def inflow_series(given: SeriesInput, timezone: str, reading: Reading = UNAIDED) -> Observations:
    """A column per station in m³/s."""
    parts = []
    for times, columns in _tables(given, "inflows", timezone, reading):
        for station, column in flow_columns(columns).items():
            flows, source = in_m3s(column), times.table.source
            if flows.assumed and (is_named(column.header, vocabulary.VALUE) or not _has_our_header(times)):
                log.warning(
                    "%s names no unit, so it is taken as m³/s. read.inflow_unit= sets another.", source
                )
            elif flows.unit != "m³/s":
                log.info("%s: the flows are converted from %s.", source, flows.unit)
            facts = {"unit": _unit_fact(flows.unit, flows.assumed)}
            parts.append(_part(station, column, flows.values_m3s, times, timezone, facts))
    inflows, source = _merged(parts, timezone), _source(parts)
    for name in filter(is_nameless, inflows):
        if len({undated(part.table.title_lines) for part in parts if part.name == name} - {""}) > 1:
            raise InputError(
                f"{source}: their titles differ, so '{name}' may be several stations. Put each station's name "
                "in its header."
            )
    facts = {"stations": listed(inflows.columns)} | _facts(parts)
    if count := int((inflows < 0).to_numpy().sum()):
        log.info("%s: %d inflow(s) are negative, and are kept.", source, count)
        facts["negative"] = f"{count:,} values, down to {inflows.min(axis=None):g} m³/s, are kept"
    return Observations(inflows, source, facts)


def chosen_series(
    given: SeriesInput,
    key: str,
    timezone: str,
    reading: Reading,
    choose: Callable[[list[Column]], Iterable[ChosenColumn]],
) -> Observations:
    """The series by the hour or the quarter that `choose` takes from each table."""
    parts = []
    for times, columns in _tables(given, key, timezone, reading):
        for name, column, values in choose(columns):
            if times.is_daily(column.rows):
                raise InputError(
                    f"{column.place}: its times are whole days. Give a row for each hour or quarter."
                )
            parts.append(_part(name, column, values, times, timezone, {name: column.name}))
            _check_period_starts(parts[-1], times)
    return Observations(_merged(parts, timezone), _source(parts), _facts(parts))


def series_in(tables: Sequence[Table], timezone: str) -> Observations:
    parts = [
        _part(column.name, column, column.numbers(), times, timezone, {})
        for times, columns in (_timed_columns(table, timezone) for table in tables)
        for column in columns
    ]
    return Observations(_merged(parts, timezone), _source(parts), _facts(parts))


def each_input(given: SeriesInput, value_name: str) -> Sequence[Path | pd.DataFrame]:
    if isinstance(given, pd.Series):
        return [given.to_frame(value_name if value_name == "price" or given.name is None else given.name)]
    if isinstance(given, pd.DataFrame):
        return [given]
    patterns = [given] if isinstance(given, Path) else given
    return list(dict.fromkeys(path for pattern in patterns for path in paths_of(pattern)))


def series_tables(given: SeriesInput, key: str, reading: Reading) -> Iterator[Table]:
    return (as_series(read_table(one, key, reading)) for one in each_input(given, key.removesuffix("s")))


def has_layout(given: SeriesInput, reading: Reading) -> bool:
    """Whether its first file has the rows and columns that `reading` names."""
    try:
        next(series_tables(given, "series", reading))
    except LayoutError:
        return False
    return True


def _tables(
    given: SeriesInput, key: str, timezone: str, reading: Reading
) -> Iterator[tuple[Times, list[Column]]]:
    return (_timed_columns(table, timezone) for table in series_tables(given, key, reading))


def _timed_columns(table: Table, timezone: str) -> tuple[Times, list[Column]]:
    times = Times.from_table(table, timezone)
    return times, value_columns(table, times.stamps.spare_columns, times.stamps.wall)


def _has_our_header(times: Times) -> bool:
    """As series.csv has, whose units the manual gives. pandas calls an index without a name `index`."""
    return times.stamps.columns[0].lower() in ("time", "date", "index")


def _unit_fact(unit: str, assumed: bool) -> str:
    return f"{unit}, assumed" if assumed else unit


def _area(column: Column, asked: str | None) -> tuple[str | None, str]:
    """The area of a price, and how it is known."""
    mentioned = asked if asked and mentions(column.name, asked) else None
    if named := area_of(column) or mentioned or column.label:
        return zone_in(named) or named, named
    filed = area_in_file_name(column)
    if not asked:
        return filed, f"{filed}, by the file's name" if filed else "the file names no area"
    if filed and filed != (zone_in(asked) or asked.upper()):
        log.warning(
            "%s names no area. It is taken as %s, but by its name it holds the %s price.",
            *(column.table.source, asked, "system" if filed == "SYS" else filed),
        )
    return zone_in(asked) or asked, f"the file names no area, so it is taken as {asked}"


def _part(
    name: str, column: Column, values: Array, times: Times, timezone: str, facts: dict[str, str]
) -> _Part:
    rows = column.rows
    mistakes.refuse_mistyped_years(times, rows)
    if times.is_daily(rows):
        index = times.days(rows, timezone)
    else:
        index, facts = times.instants(rows, ~np.isnan(values)), facts | {"time zone": times.basis}
        mistakes.warn_of_unmarked_ends(times, rows)
    if times.stamps.ends:
        facts = facts | {"times": "the ends of the periods, written as their starts"}
    frame = pd.DataFrame({"value": values, "row": rows}, index)[index.notna()]
    part = _Part(name, column.table, column.header, frame, facts, times.stamps.spare_columns)
    if name == "price" and index.tz is not None:
        _check_period_starts(part, times)
    return part


def _check_period_starts(part: _Part, times: Times) -> None:
    if (off := part.frame.index != part.frame.index.floor(QUARTER)).any():
        complaint = "does not start an hour or a quarter. Give period starts."
        part.table.fail(part.frame["row"].iloc[off.argmax()], times.stamps.columns[-1], complaint)


def _merged(parts: list[_Part], timezone: str) -> pd.DataFrame:
    """Repeats must agree. A value outweighs a mark for a missing one."""
    if len({part.frame.index.tz is None for part in parts}) > 1:
        raise InputError(f"{_source(parts)}: some values are daily and others are not. Give one kind.")
    by_name: dict[str, list[pd.DataFrame]] = {}
    for number, part in enumerate(parts):
        siblings = [other.name for other in parts if other.table is part.table]
        earlier = [name for name in by_name if name == part.name or name not in siblings]
        name = matching(part.name, earlier) or part.name
        by_name.setdefault(name, []).append(part.frame.assign(part=number))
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
                + (
                    ""
                    if time.tz
                    else " If a column tells the time of day, add it: read.time_column=[date,hour]."
                )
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
    """Also says which columns of numbers are left out."""
    keys = dict.fromkeys(key for part in parts for key in part.facts)
    facts = {key: listed(part.facts[key] for part in parts if key in part.facts) for key in keys}
    used = {(part.table, name) for part in parts for name in (part.header, *part.time_columns)}
    tables = dict.fromkeys(part.table for part in parts)
    unused = [
        name
        for table in tables
        for name in table.columns
        if (table, name) not in used and table.holds_numbers(name)
    ]
    if unused:
        log.info("%s: these columns of numbers are not used: %s.", _source(parts), listed(unused, 12))
    return facts | ({"not used": listed(unused)} if unused else {})
