"""Which of a table's series are flows, what their stations are called, and what they are in m³/s."""

import logging
import re
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from forecast.readers.columns import USUAL_RANGE, Column, refusal
from forecast.readers.layout import has_number
from forecast.readers.table import LONG_RUN, Table, run_lengths
from forecast.readers.units import (
    FlowUnit,
    flow_units,
    is_per_area,
    is_unit,
    noted_flow_units,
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
    r"[gm]wh|[mh]?m3|mm|kubikk?meter|kuutio\w*|cubic met(?:er|re)s|(?:milli|[csz]enti)met\w+"
    r"|° [cf]|deg ?c|celsius|(?:in|i) (?:cm|m|feet|acre feet)"
)
_DESCRIPTIONS = "|".join([vocabulary.FLAG_WORD, vocabulary.NOTE, *vocabulary.DATE_PARTS.values()])


class Flows(NamedTuple):
    """A column's flows, and the `unit` that it had, which is `assumed` if nothing states it."""

    values_m3s: Array
    unit: str
    assumed: bool


def flow_columns(columns: list[Column]) -> dict[str, Column]:
    """By station. Where some columns say that they are flows, those that do not are something else."""
    source = columns[0].table.source
    if not (flows := [column for column in columns if not _other_quantity(column)]):
        remedy = "Give inflows, or name their column and unit with read.value_column= and read.inflow_unit=."
        raise refusal(columns, f"this is not a flow, since it says '{_other_quantity(columns[0])}'", remedy)
    flows = [c for c in flows if c.is_chosen or _own_units(c) or is_named(c.header, vocabulary.FLOW)] or flows
    if others := listed(column.name for column in columns if column not in flows):
        log.warning("%s: left out as no flows: %s. read.value_column= names the flows.", source, others)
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
    unclear = len(units) > 1 or any(unit.m3s is None for unit in units)
    unclear |= not units and says(column.header, "00060")  # the USGS's code for cubic feet per second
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
        column.refuse(is_stuck, "repeats like a code. Name it in read.missing=, or give read.missing=[].")
    return Flows(values * m3s, name, not units)


def is_nameless(station: str) -> bool:
    return is_named(station, _NAMELESS) or is_unit(station)


def _refuse_unmarked_stations(column: Column) -> None:
    """A column of text under an unknown header, whose cells come in blocks, may name the stations."""
    table = column.table
    for name in table.columns:
        names = table.sample(name)
        if len(names) > 1 and all(re.match(r"[^\W\d]{3}\D*$", cell) for cell in names):
            cells = table.text(name)[column.rows]
            in_blocks = 1 < len(set(cells)) == 1 + (cells[1:] != cells[:-1]).sum() <= len(cells) / 2
            if in_blocks and not says(name, _DESCRIPTIONS):
                remedy = "Call that column `station` if it does, and else `note`."
                raise InputError(f"{table.source}: '{name}' may name stations ({listed(cells, 3)}). {remedy}")


def _own_units(column: Column) -> set[FlowUnit]:
    if units := flow_units(f"{column.header} ({column.unit})"):
        return units
    stated = [split_unit(column.header)[1], column.unit]
    if unknown := [text for text in stated if re.search(r"/ ?\w{1,4}$", text) and not is_unit(text)]:
        return {FlowUnit(unknown[0], None)}
    return set() if any(map(is_unit, stated)) else noted_flow_units(column.legend)


def _table_units(table: Table) -> set[FlowUnit]:
    units = noted_flow_units(" ; ".join(table.title_lines)) or noted_flow_units(" ; ".join(table.notes))
    is_unknown = table.stated_unit and not is_unit(table.stated_unit)
    return units or ({FlowUnit(table.stated_unit, None)} if is_unknown else set())


def _other_quantity(column: Column) -> str | None:
    """The text that shows it to be something else: in its header, or else in the remarks."""
    table, header, heading = column.table, column.header, f"{column.name} {column.unit}".strip()
    if column.is_chosen and table.reading.inflow_unit:
        return None
    if is_per_area(heading) or says(header, "diff|difference|spread|anomaly|deviation"):
        return heading
    if _own_units(column):
        return None
    stated = [split_unit(header)[1], *re.split(r"[_,] ?", header)[1:][-1:]]
    is_other = says(column.name, vocabulary.OTHER_MEASURE) or says(header, "[gmk]wh|[mh]m3|price")
    if column.unit or any(map(is_unit, stated)) or is_other or is_named(header, vocabulary.NOT_A_FLOW):
        return heading
    others = [line for line in table.remarks if is_per_area(line)]
    if is_unit(table.stated_unit) and not flow_units(table.stated_unit):
        return table.stated_unit
    if any(unit.m3s for unit in _table_units(table)):
        return None
    if not (_table_units(table) or table.reading.inflow_unit):
        others += [line for line in table.remarks if stated_units(_DATE_FORMAT.sub("", line), _OTHER_UNITS)]
        if not says(" ".join([*table.remarks, *table.columns]), vocabulary.FLOW):
            # A title with a number beside it, such as `Precipitation; 2000`, is a fact about the station.
            lines = [*(" ".join(row) for row in table.title if not has_number(row[1:])), *table.notes]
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
                beside = [other for other in (value.strip(), *row[position + 1 :]) if other]
                if value.strip() or (beside and (cell.endswith(":") or (position, len(beside)) == (0, 1))):
                    return value.strip() or " ".join(takewhile(lambda other: other[-1] != ":", beside))
                return next(iter(below[position:]), None)
        first, *rest = ",".join(row).lstrip("# ").split(",")
        if any(is_named(part, vocabulary.FLOW) for part in rest):
            return split_unit(first.strip())[0]
    return None
