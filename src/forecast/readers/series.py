"""Prices, inflows and the balancing markets' results, from one or more files, at the files' own periods."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from forecast.readers.columns import Column, refusal, value_columns
from forecast.readers.files import paths_of
from forecast.readers.formats import read_table
from forecast.readers.layout import undated
from forecast.readers.quantities import (
    area_of,
    flow_columns,
    in_euros,
    in_m3s,
    is_nameless,
    preferring_euros,
    price_column,
    priced_columns,
    says_price,
    zone_in,
)
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.stamps import as_series
from forecast.readers.table import LayoutError, Table
from forecast.readers.times import Times, warn_of_zeros_in_the_doubled_hour
from forecast.series import vocabulary
from forecast.series.calendar import QUARTER
from hydroplan.base import Array, InputError, is_named, listed, matching, says, words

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
    times: Times
    column: Column
    values: Array
    facts: dict[str, str]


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
        unit = unit_fact(times, prices.unit, prices.assumed, column.header.lower() == "price", "price")
        facts = {"area": basis, "column": column.header, "unit": unit}
        found.append(ChosenColumn("price", times, column, prices.values, facts))
        capacity.add(prices.capacity)
        areas |= {own_area} if own_area else set()
    if len(areas) > 1 or len(capacity) > 1:
        cause = f"the files are for different areas or products ({listed(sorted(areas))})"
        raise InputError(f"{_source(found)}: {cause}. Give those of one.")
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
            unit = unit_fact(times, flows.unit, flows.assumed, is_ours, "inflow")
            found.append(ChosenColumn(station, times, column, flows.values_m3s, {"unit": unit}))
            titles |= {undated(times.table.title_lines)} if is_nameless(station) else set()
    if len(titles - {""}) > 1:
        cause = "their titles differ, so they may be of several stations"
        raise InputError(f"{_source(found)}: {cause}. Put each station's name in its header.")
    series = observed(found, timezone)
    facts = {"stations": listed(series.values)} | series.facts
    if count := (series.values < 0).to_numpy().sum():
        facts["negative"] = f"{count:,} values, down to {series.values.min(axis=None):g} m³/s, are kept"
    return replace(series, facts=facts)


def observed(found: list[ChosenColumn], timezone: str, of_a_market: bool = False) -> Observations:
    """The columns of several tables as one. The periods of a market start on a quarter."""
    values, facts = _merged(found, timezone, of_a_market), defaultdict(list)
    for key, fact in (item for chosen in found for item in chosen.facts.items()):
        facts[key].append(fact)
    for times in dict.fromkeys(chosen.times for chosen in found):
        table, used = times.table, [chosen.column.header for chosen in found if chosen.times is times]
        unused = table.frame.columns.difference([*used, *times.stamps.spare_columns], sort=False)
        if names := listed(filter(table.holds_numbers, unused), most=12):
            log.info("%s: these columns of numbers are not used: %s.", table.source, names)
            facts["not used"].append(names)
    return Observations(values, _source(found), {key: listed(facts[key]) for key in facts})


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


def unit_fact(times: Times, unit: str, assumed: bool, is_our_header: bool, key: str) -> str:
    """The manual gives the units of series.csv. pandas calls an index without a name `index`."""
    source = times.table.source
    if assumed and not (is_our_header and times.stamps.columns[0].lower() in ("time", "date", "index")):
        log.warning("%s names no unit, so it is taken as %s. read.%s_unit= sets another.", source, unit, key)
    elif unit not in ("EUR/MWh", "m³/s"):
        log.info("%s: the %ss are in %s.", source, key, unit)
    return f"{unit}, assumed" if assumed else unit


def _by_time(chosen: ChosenColumn, timezone: str, of_a_market: bool) -> pd.DataFrame:
    """Each value, and the position of its row in the table."""
    times, rows = chosen.times, chosen.column.rows
    index = times.starts(rows, ~np.isnan(chosen.values), timezone)
    if index.tz is not None:
        chosen.facts["time zone"] = times.basis
        off = index.notna() & (index != index.floor(QUARTER)) & of_a_market
        times.refuse(rows, off, "does not start an hour or a quarter. Give period starts.")
    if times.stamps.ends:
        chosen.facts["times"] = "the ends of the periods, written as their starts"
    return pd.DataFrame({"value": chosen.values, "row": rows}, index)[index.notna()]


def _merged(found: list[ChosenColumn], timezone: str, of_a_market: bool) -> pd.DataFrame:
    """Repeats must agree. A value outweighs a mark for a missing one."""
    source = _source(found)
    by_name: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for number, chosen in enumerate(found):
        siblings = {other.name for other in found if other.times is chosen.times} - {chosen.name}
        name = matching(chosen.name, by_name.keys() - siblings) or chosen.name
        by_name[name].append(_by_time(chosen, timezone, of_a_market).assign(part=number))
    if len({frame.index.tz is None for frames in by_name.values() for frame in frames}) > 1:
        raise InputError(f"{source}: some values are daily and others are not. Give one kind.")
    series = {}
    for name, frames in by_name.items():
        rows = pd.concat(frames)
        series[name] = rows["value"].groupby(level=0).first()
        differs = np.abs(rows["value"].to_numpy() - series[name].reindex(rows.index).to_numpy()) > 1e-9
        if differs.any():
            time = rows.index[differs.argmax()]
            one, other = rows.loc[[time]].dropna().drop_duplicates("value").head(2).itertuples()
            shown = time.tz_convert(timezone).isoformat() if time.tz else time.date()
            here, there = (found[row.part].times.table.place(row.row) for row in (other, one))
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


def _source(found: list[ChosenColumn]) -> str:
    return listed((chosen.times.table.source for chosen in found), most=3)


BOUGHT = "_bought_mw"  # after a product's name, for what the market bought of it
_UP, _DOWN = "(?:up|upp|opp|ylos)", "(?:down|ned|alas)"
PRODUCT_WORDS = {
    "fcr_n": "fcr ?n",
    "fcr_d_up": f"fcr ?d {_UP}",
    "fcr_d_down": f"fcr ?d {_DOWN}",
    "afrr_up": f"a ?frr {_UP}",
    "afrr_down": f"a ?frr {_DOWN}",
    "mfrr_up": f"m ?frr (?:cm )?{_UP}",
    "mfrr_down": f"m ?frr (?:cm )?{_DOWN}",
}
_VOLUME = r"mw|bought|procured|purchased|volum\w*|volym\w*|total\w*"
_OTHER_FIGURES = rf"demand|expected|need|offered|bids?|activated|extra|{vocabulary.DIFFERENCE}"


def imbalance_series(given: SeriesInput, timezone: str, area: str | None, reading: Reading) -> Observations:
    """A column `price` in EUR/MWh, from eSett's, ENTSO-E's or Energinet's layout, or a plain one."""
    found = []
    for times, columns in read_columns(given, "imbalance_prices", timezone, reading):
        prices = in_euros(column := price_column(columns, area, "imbalance"), "imbalance")
        if prices.capacity:
            raise InputError(f"{column.place}: these are prices of capacity. Give those in EUR/MWh.")
        unit = unit_fact(times, prices.unit, prices.assumed, says(column.header, "price"), "price")
        facts = {"column": column.name, "unit": unit}
        found.append(ChosenColumn("price", times, column, prices.values, facts))
    return _by_period(found, timezone)


def reserve_market_series(
    given: SeriesInput, timezone: str, area: str | None, reading: Reading
) -> Observations:
    """Each product's price in EUR/MW per hour, and the MW that were bought, from Mimer's layouts or ours."""
    tables = read_columns(given, "reserve_prices", timezone, reading)
    return _by_period([chosen for table in tables for chosen in _results(*table, area)], timezone)


def product_in(text: str) -> str | None:
    """The reserve product that it names. The direction may stand apart, as in `mFRR price up`."""
    directed = re.sub(rf"(frr|fcr ?d)(?: \w+)*? ({_UP}|{_DOWN})(?:ward)?\b", r"\1 \2", " ".join(words(text)))
    return next((product for product, pattern in PRODUCT_WORDS.items() if says(directed, pattern)), None)


def _by_period(found: list[ChosenColumn], timezone: str) -> Observations:
    if (series := observed(found, timezone, of_a_market=True)).daily:
        raise InputError(f"{series.source}: its times are whole days. Give a row for each hour or quarter.")
    return series


def _results(times: Times, columns: list[Column], area: str | None) -> Iterator[ChosenColumn]:
    found: dict[str, list[Column]] = {}
    product, table, others = None, columns[0].table, []
    for header in table.chosen or filter(product_in, table.columns):
        table.numbers(header, allow_missing=True)  # or mistyped prices would pass as text
    for column in columns:
        # In Mimer's FCR file, a column that is called just Total follows its product's price.
        product = product_in(column.name) or (product if is_named(column.header, "totalt?") else None)
        if not product:
            if says(column.name, "fcr|[am]frr") and not says(column.header, _OTHER_FIGURES):
                raise refusal(columns, f"'{column.name}' lacks a direction", "Add up or down to its name.")
            others.append(column.name)
        elif not says(column.header, _OTHER_FIGURES):
            is_volume = says(column.name, _VOLUME) and not says_price(column)
            found.setdefault(product + BOUGHT if is_volume else product, []).append(column)
    if not found:
        remedy = f"Give prices in columns such as fcr_n, and what the market bought in fcr_n{BOUGHT}."
        raise refusal(columns, "no column names a reserve product", remedy)
    if others:
        log.warning("%s: left out, since they name no reserve product: %s.", table.source, listed(others))
    for name, candidates in found.items():
        column, *more = candidates = preferring_euros(_of_area(candidates, area))
        if more:
            raise refusal(candidates, f"several give {name}", "List those to take in read.value_column=.")
        if name.endswith(BOUGHT):
            if says(" ".join([column.name, column.unit, *table.title_lines]), "[kg]wh?|mwh"):
                raise InputError(f"{column.place}: the file names another unit than MW. Convert it.")
            column.refuse((values := column.numbers()) < 0, "is negative. Give MW from 0 up.")
        elif (prices := in_euros(column, "reserve")).capacity:
            values = np.where(prices.values == 0, np.nan, prices.values)  # Mimer's mark of nothing bought
        else:
            raise InputError(f"{column.place}: these are prices of energy. Give those in EUR/MW per hour.")
        yield ChosenColumn(name, times, column, values, {name: column.name})


def _of_area(columns: list[Column], area: str | None) -> list[Column]:
    """Those for the whole market, or else those of the area."""
    whole = [column for column in columns if zone_in(column.name) is None]
    zones = sorted({zone for column in columns if (zone := zone_in(column.name))})
    # Where rows are labelled by zone, one without a zone is a slip, and no total.
    if not zones or (whole and not any(column.label for column in columns)):
        return whole
    if area not in zones and (area or zones[1:]):
        remedy = f"The bids are for {area}, so give that area's." if area else "Name one with area=."
        raise InputError(f"{columns[0].table.source}: it has {listed(zones)}. {remedy}")
    return [column for column in columns if zone_in(column.name) == (area or zones[0])]
