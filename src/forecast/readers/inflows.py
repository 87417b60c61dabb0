"""Which of a table's series are flows, what their stations are called, and what they are in m³/s."""

import logging
import re
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from forecast.readers.anchors import has_number
from forecast.readers.columns import USUAL_RANGE, Column, refusal
from forecast.readers.dates import split_stamp
from forecast.readers.numbers import LONG_RUN, run_lengths
from forecast.readers.table import Table
from forecast.readers.units import (
    FlowUnit,
    flow_units,
    is_per_area,
    is_unit,
    noted_flow_units,
    price_units,
    stated_units,
    without_flow_unit,
)
from forecast.series import RESERVED_COLUMNS, vocabulary
from hydroplan_base import Array, InputError, is_named, listed, says, split_unit

log = logging.getLogger(__name__)

# Beyond these, a measured flow may be a code for a missing one.
USUAL_FLOWS = (-5.0, 700.0)
_NAMELESS = rf"{vocabulary.FLOW}|{vocabulary.VALUE}|\d+ \d+ \d+"
_DATE_FORMAT = re.compile(r"(?:y{2,4}|dd|hh)\W?mm|mm\W?dd", re.IGNORECASE)
# A lone m is a unit only where the words before it say so.
_OTHER_UNITS = (
    r"[gm]wh|[mh]?m3|mm|kubikk?meter|kuutio\w*|cubic met(?:er|re)s|(?:milli|[csz]enti)met\w+|° [cf]|deg ?c|celsius"
    r"|(?:in|i|(?:unit|enhet|einheit|yksikko)(?: ,)?) (?:cm|m|feet|acre feet)"
)


class Flows(NamedTuple):
    """A column's flows, and the `unit` that it had, which is `assumed` if nothing states it."""

    values_m3s: Array
    unit: str
    assumed: bool


def flow_columns(columns: list[Column]) -> dict[str, Column]:
    """By station. Where some columns say that they are flows, those that do not are something else."""
    source = columns[0].table.source
    if not (flows := [column for column in columns if not _other_quantity(column)]):
        raise refusal(
            columns,
            f"this is not a flow, since it says '{_other_quantity(columns[0])}'",
            "Give inflows in m³/s, or name their column and unit with read.value_column= and read.inflow_unit=.",
        )
    flows = [c for c in flows if c.is_chosen or _own_units(c) or is_named(c.header, vocabulary.FLOW)] or flows
    if others := [column.name for column in columns if column not in flows]:
        log.warning(
            "%s: left out, since nothing marks them as flows: %s. read.value_column= names the flows.",
            source,
            listed(others),
        )
    _refuse_unmarked_stations(flows[0])
    stations: dict[str, Column] = {}
    alone = len({column.header for column in flows}) == 1
    for column in flows:
        name = _station(column, alone)
        if name in stations or name.lower() in RESERVED_COLUMNS:
            raise InputError(f"{source}: '{name}' cannot name a station, or names two. Rename that column.")
        stations[name] = column
    return stations


def in_m3s(column: Column, measured: bool = True) -> Flows:
    """Only `measured` flows may hold codes that a scenario could have as values."""
    table, place = column.table, column.place
    if other := _other_quantity(column):
        raise InputError(f"{place}: this is not a flow, since it says '{other}'. Give inflows in m³/s.")
    units = _own_units(column) or _table_units(table)
    # The USGS codes a discharge in cubic feet per second as 00060.
    unclear = (
        len(units) > 1
        or any(unit.m3s is None for unit in units)
        or (not units and says(column.header, "00060"))
    )
    if (unclear or not units) and (asked := table.reading.inflow_unit):
        if len(units := flow_units(asked)) != 1 or any(unit.m3s is None for unit in units):
            raise InputError(f"read.inflow_unit={asked}: give one such as m3/s, l/s, cfs or Mm3/day.")
    elif unclear:
        raise InputError(
            f"{place}: its unit is unclear, or only partly understood. Convert the values to m³/s, or give "
            "the unit with read.inflow_unit=, such as l/s, cfs or Mm3/day."
        )
    name, m3s = next(iter(units), FlowUnit("m³/s", 1))
    assert m3s is not None
    values = column.numbers(USUAL_FLOWS if measured else USUAL_RANGE)
    if measured and table.reading.missing is None and (values > 0).any():
        is_stuck = (values < 0) & (run_lengths(values) >= np.where(values == -1, 3, LONG_RUN))
        complaint = "repeats, as a code for a missing value would. Say so with read.missing=, or give read.missing=[]."
        column.refuse(is_stuck, complaint)
    return Flows(values * m3s, name, not units)


def is_nameless(station: str) -> bool:
    return is_named(station, _NAMELESS) or is_unit(station)


def _refuse_unmarked_stations(column: Column) -> None:
    """A column of text under an unknown header, whose cells come in blocks, may name the stations."""
    table = column.table
    for name in table.columns:
        cells = table.text(name)[column.rows] if 1 < len(table.sample(name)) <= len(table) / 2 else []
        if len(distinct := set(cells)) > 1 and (cells[1:] != cells[:-1]).sum() == len(distinct) - 1:
            known = "|".join(
                [vocabulary.FLAG_WORD, vocabulary.FLAG, vocabulary.NOTE, *vocabulary.DATE_PARTS.values()]
            )
            if (
                all(re.match(r"[^\W\d]{3}", cell) for cell in distinct)
                and not says(name, known)
                and not split_stamp(cells[0])
            ):
                raise InputError(
                    f"{table.source}: '{name}' may name stations ({listed(cells, 3)}). Call that column "
                    "`station` if it does, and else `note`."
                )


def _own_units(column: Column) -> set[FlowUnit]:
    if units := flow_units(f"{column.header} ({column.unit})"):
        return units
    stated = [text for text in (split_unit(column.header)[1], column.unit) if text]
    if not any(stated) and column.table.stated_unit and not flow_units(column.table.stated_unit):
        stated = [column.table.stated_unit]
    if rates := [
        text for text in stated if ("/" in text or text == column.table.stated_unit) and not is_unit(text)
    ]:
        return {FlowUnit(rates[0], None)}
    return set() if any(map(is_unit, stated)) else noted_flow_units(column.legend)


def _table_units(table: Table) -> set[FlowUnit]:
    return noted_flow_units(" ; ".join(table.title_lines)) or noted_flow_units(" ; ".join(table.notes))


def _other_quantity(column: Column) -> str | None:
    """The text that shows it to be something else."""
    heading, remarks = f"{column.header} {column.unit}".strip(), column.table.remarks
    if column.is_chosen and column.table.reading.inflow_unit:
        return None
    if is_per_area(heading) or says(heading, "diff|difference|spread|anomaly|deviation"):
        return heading
    if _own_units(column):
        return None
    bracket, last = split_unit(column.header)[1], re.split(r"[_,] ?", column.header)[1:][-1:]
    if column.unit or is_named(column.header, vocabulary.NOT_A_FLOW) or any(map(is_unit, (bracket, *last))):
        return heading
    if is_unit(unit := column.table.stated_unit) and not flow_units(unit):
        return unit
    if says(column.name, vocabulary.OTHER_MEASURE) or says(column.header, "[gm]wh|[mh]m3"):
        return column.name
    if says(column.header, "price") or (price_units(bracket) and says(bracket, "[km]wh?")):
        return column.header
    if per_area := [line.strip() for line in remarks if is_per_area(line)]:
        return None if any(unit.m3s for unit in _table_units(column.table)) else per_area[0]
    if _table_units(column.table) or column.table.reading.inflow_unit:
        return None
    others = [line for line in remarks if stated_units(_DATE_FORMAT.sub("", line), _OTHER_UNITS)]
    if not says(" ".join([*remarks, column.header]), vocabulary.FLOW):
        # A title with a number beside it, such as `Precipitation; 2000`, is a fact about the station.
        titles = [" ".join(row) for row in column.table.title if not has_number(row[1:])]
        lines = remarks if is_named(column.header, vocabulary.VALUE) else titles
        if not any(says(header, vocabulary.OTHER_MEASURE) for header in column.table.columns):
            others += [line for line in lines if says(line, vocabulary.OTHER_MEASURE)]
    return others[0].strip() if others else None


def _station(column: Column, alone: bool) -> str:
    header = without_flow_unit(column.header)
    if column.label:
        return column.label if alone else f"{column.label} {header}"
    if alone and is_nameless(header):
        return _titled_station(column.table) or header
    return header


def _titled_station(table: Table) -> str | None:
    """Under or beside a cell such as `Station name`, or else first in a list that names the quantity."""
    for row, below in pairwise([*table.title, []]):
        for position, cell in enumerate(row):
            key, _, value = cell.partition(":")
            if is_named(key, vocabulary.STATION):
                if value.strip():
                    return value.strip()
                if cell.endswith(":") and (beside := [other for other in row[position + 1 :] if other]):
                    return " ".join(takewhile(lambda other: not other.endswith(":"), beside)) or None
                pair = len([other for other in row if other]) == 2 and position == 0
                return next(iter(row[1:] if pair else below[position:]), None)
        first, *rest = ",".join(row).lstrip("# ").split(",")
        if any(is_named(part, vocabulary.FLOW) for part in rest):
            return split_unit(first.strip())[0]
    return None
