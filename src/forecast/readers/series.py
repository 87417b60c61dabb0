"""Prices or inflows from one or more files, at the files' own periods and with nothing filled in."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from forecast.readers.columns import Column, value_columns
from forecast.readers.files import paths_of
from forecast.readers.formats import read_table
from forecast.readers.inflows import flow_columns, in_m3s, is_nameless
from forecast.readers.layout import undated
from forecast.readers.prices import area_of, in_euros, price_column, priced_columns, zone_in
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.shapes import as_series
from forecast.readers.table import LayoutError, Table
from forecast.readers.times import Times, warn_of_zeros_in_the_doubled_hour
from forecast.series import QUARTER, vocabulary
from hydroplan_base import Array, InputError, is_named, listed, matching

log = logging.getLogger(__name__)

FIRST_PRICE_YEAR = 1970
_TOO_EARLY = "is before there were power exchanges. Correct its year."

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
    """A column under a name of ours, with its values in our unit, and how it was understood."""

    name: str
    column: Column
    values: Array
    facts: dict[str, str]


class _Part(NamedTuple):
    """A chosen column's values by time, with the position of each in its table."""

    chosen: ChosenColumn
    times: Times
    frame: pd.DataFrame


def price_series(
    given: SeriesInput, timezone: str, area: str | None = None, reading: Reading = UNAIDED
) -> Observations:
    """A column `price` in EUR/MWh. `timezone` is that of times which name none."""
    return _prices(read_columns(given, "prices", timezone, reading), timezone, area)


def prices_by_area(
    given: SeriesInput, key: str, timezone: str, reading: Reading = UNAIDED
) -> list[Observations]:
    """The same for every area in the files. A price that names none goes by its file and its column."""
    areas: dict[str, dict[Times, list[Column]]] = {}
    for times, columns in read_columns(given, key, timezone, reading):
        for column in priced_columns(columns):
            name = area_of(column, None)[0] or column.place
            areas.setdefault(name, {}).setdefault(times, []).append(column)
    return [_prices(tables.items(), timezone, None) for tables in areas.values()]


def _prices(tables: Iterable[tuple[Times, list[Column]]], timezone: str, area: str | None) -> Observations:
    found, capacity, areas = [], set(), set()
    for times, columns in tables:
        column = price_column(columns, area)
        prices, (own_area, basis) = in_euros(column), area_of(column, area)
        times.refuse(column.rows, times.stamps.wall[column.rows].year < FIRST_PRICE_YEAR, _TOO_EARLY)
        unit = _unit_fact(times, prices.unit, prices.assumed, column.header.lower() == "price", "price")
        facts = {"area": basis, "column": column.header, "unit": unit}
        found.append((times, ChosenColumn("price", column, prices.values, facts)))
        capacity.add(prices.capacity)
        areas |= {own_area} if own_area else set()
    if len(areas) > 1 or len(capacity) > 1:
        raise InputError(
            f"{_source(found)}: the files are for different areas or products ({listed(sorted(areas))}). "
            "Give those of one."
        )
    series = observed(found, timezone, of_a_market=True)
    if not series.daily and capacity == {False}:
        warn_of_zeros_in_the_doubled_hour(series.values["price"], timezone, series.source)
    return replace(series, capacity=capacity.pop(), area=zone_in(next(iter(areas), "")))


def inflow_series(given: SeriesInput, timezone: str, reading: Reading = UNAIDED) -> Observations:
    """A column per station in m³/s. Negative values stay, since local inflow is often a difference."""
    found, titles = [], set()
    for times, columns in read_columns(given, "inflows", timezone, reading):
        for station, column in flow_columns(columns).items():
            flows, is_ours = in_m3s(column), not is_named(column.header, vocabulary.VALUE)
            facts = {
                "stations": station,
                "unit": _unit_fact(times, flows.unit, flows.assumed, is_ours, "inflow"),
            }
            found.append((times, ChosenColumn(station, column, flows.values_m3s, facts)))
            titles |= {undated(times.table.title_lines)} if is_nameless(station) else set()
    if len(titles - {""}) > 1:
        raise InputError(
            f"{_source(found)}: their titles differ, so they may be of several stations. Put each station's "
            "name in its header."
        )
    series = observed(found, timezone)
    if count := (series.values < 0).to_numpy().sum():
        series.facts["negative"] = (
            f"{count:,} values, down to {series.values.min(axis=None):g} m³/s, are kept"
        )
    return series


def observed(
    found: list[tuple[Times, ChosenColumn]], timezone: str, of_a_market: bool = False
) -> Observations:
    """The columns of several tables as one. The periods of a market start on a quarter."""
    parts, source = [_part(chosen, times, timezone, of_a_market) for times, chosen in found], _source(found)
    facts: dict[str, list[str]] = {}
    for key, fact in (item for part in parts for item in part.chosen.facts.items()):
        facts.setdefault(key, []).append(fact)
    for times in dict.fromkeys(times for times, _ in found):
        used = {*times.stamps.spare_columns, *(chosen.column.header for own, chosen in found if own is times)}
        if unused := [
            name for name in times.table.columns if name not in used and times.table.holds_numbers(name)
        ]:
            log.info("%s: these columns of numbers are not used: %s.", times.table.source, listed(unused, 12))
            facts.setdefault("not used", []).extend(unused)
    return Observations(_merged(parts, source, timezone), source, {key: listed(facts[key]) for key in facts})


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


def read_columns(
    given: SeriesInput, key: str, timezone: str, reading: Reading
) -> Iterator[tuple[Times, list[Column]]]:
    for table in series_tables(given, key, reading):
        times = Times.from_table(table, timezone)
        yield times, value_columns(table, times.stamps.spare_columns, times.stamps.wall)


def _unit_fact(times: Times, unit: str, assumed: bool, is_our_header: bool, key: str) -> str:
    """The manual gives the units of series.csv. pandas calls an index without a name `index`."""
    source = times.table.source
    if assumed and not (is_our_header and times.stamps.columns[0].lower() in ("time", "date", "index")):
        log.warning("%s names no unit, so it is taken as %s. read.%s_unit= sets another.", source, unit, key)
    elif unit not in ("EUR/MWh", "m³/s"):
        log.info("%s: the %ss are in %s.", source, key, unit)
    return f"{unit}, assumed" if assumed else unit


def _part(chosen: ChosenColumn, times: Times, timezone: str, of_a_market: bool) -> _Part:
    rows = chosen.column.rows
    times.refuse_mistyped_years(rows)
    if times.is_daily(rows):
        index = times.days(rows, timezone)
    else:
        index, chosen.facts["time zone"] = times.instants(rows, ~np.isnan(chosen.values)), times.basis
        times.warn_of_unmarked_ends(rows)
        off = index.notna() & (index != index.floor(QUARTER)) & of_a_market
        times.refuse(rows, off, "does not start an hour or a quarter. Give period starts.")
    if times.stamps.ends:
        chosen.facts["times"] = "the ends of the periods, written as their starts"
    return _Part(chosen, times, pd.DataFrame({"value": chosen.values, "row": rows}, index)[index.notna()])


def _merged(parts: list[_Part], source: str, timezone: str) -> pd.DataFrame:
    """Repeats must agree. A value outweighs a mark for a missing one."""
    if len({part.frame.index.tz is None for part in parts}) > 1:
        raise InputError(f"{source}: some values are daily and others are not. Give one kind.")
    by_name: dict[str, list[pd.DataFrame]] = {}
    for number, (chosen, times, frame) in enumerate(parts):
        siblings = [other.chosen.name for other in parts if other.times is times]
        earlier = [name for name in by_name if name == chosen.name or name not in siblings]
        by_name.setdefault(matching(chosen.name, earlier) or chosen.name, []).append(
            frame.assign(part=number)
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
            here, there = (parts[row.part].times.table.place(row.row) for row in (other, one))
            raise InputError(
                f"{here}: {name} is {other.value:.10g} at {shown}, but {one.value:.10g} in {there}. Remove "
                "one of them, or list all the columns that tell the time, as in read.time_column=[date,hour]."
            )
        if repeats := rows["value"].count() - series[name].count():
            log.info("%s: %d repeated value(s) of %s agree, and are merged.", source, repeats, name)
    merged = pd.concat(series, axis=1, sort=True)
    if merged.isna().all(axis=None):
        raise InputError(f"{source}: every value is missing. Check the file and area=.")
    return merged


def _source(found: list[tuple[Times, ChosenColumn]]) -> str:
    return listed((times.table.source for times, _ in found), most=3)
