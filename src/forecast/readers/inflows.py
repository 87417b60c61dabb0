"""Which of a table's series are flows, what their stations are called, and what they are in m³/s."""

import logging
import re
from itertools import pairwise
from typing import NamedTuple

from forecast.readers.columns import Column
from forecast.readers.table import Table
from forecast.readers.units import (
    FlowUnit,
    flow_units,
    is_per_area,
    is_rate,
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
    r"[gm]wh|[mh]?m3|mm|kubikk?meter|kuutio\w*|cubic met(?:er|re)s|(?:milli|[csz]enti)met\w+"
    r"|(?:in|i|(?:unit|enhet|einheit|yksikko)(?: ,)?) (?:cm|m|feet|acre feet)"
)


class Flows(NamedTuple):
    """A column's flows, and the `unit` that it had, which is `assumed` if nothing states it."""

    values_m3s: Array
    unit: str
    assumed: bool


def flow_columns(columns: list[Column]) -> dict[str, Column]:
    """By station. Where some columns give a unit of flow, those without one are something else."""
    source = columns[0].table.source
    flows = [column for column in columns if not _other_quantity(column)]
    if not flows:
        raise InputError(
            f"{source}: this is not a flow, since it says '{_other_quantity(columns[0])}'. "
            "Give inflows in m³/s, or in another volume per time."
        )
    flows = [column for column in flows if _own_units(column)] or flows
    if others := [column.name for column in columns if column not in flows]:
        log.warning("%s: left out, since nothing marks them as flows: %s.", source, listed(others))
    stations: dict[str, Column] = {}
    alone = len({column.header for column in flows}) == 1
    for column in flows:
        name = _station(column, alone)
        if name in stations or name.lower() in RESERVED_COLUMNS:
            raise InputError(f"{source}: '{name}' cannot name a station, or names two. Rename that column.")
        stations[name] = column
    return stations


def in_m3s(column: Column, usual: tuple[float, float] = USUAL_FLOWS) -> Flows:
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
    return Flows(column.numbers(usual) * m3s, name, not units)


def _own_units(column: Column) -> set[FlowUnit]:
    if units := flow_units(f"{column.header} ({column.unit})"):
        return units
    stated = [text for text in (split_unit(column.header)[1], column.unit) if text]
    if rates := [text for text in stated if is_rate(text) and not is_unit(text)]:
        return {FlowUnit(rates[0], None)}
    return set() if any(map(is_unit, stated)) else noted_flow_units(column.legend)


def _table_units(table: Table) -> set[FlowUnit]:
    return noted_flow_units(" ; ".join(table.title_lines)) or noted_flow_units(" ; ".join(table.notes))


def _other_quantity(column: Column) -> str | None:
    """The text that shows it to be something else."""
    heading, remarks = f"{column.header} {column.unit}".strip(), column.table.remarks
    if is_per_area(heading):
        return heading
    if _own_units(column):
        return None
    bracket, last = split_unit(column.header)[1], re.split(r"[_,] ?", column.header)[1:][-1:]
    if column.unit or is_named(column.header, vocabulary.NOT_A_FLOW) or any(map(is_unit, (bracket, *last))):
        return heading
    if says(column.name, vocabulary.OTHER_MEASURE) or says(column.header, "[gm]wh|[mh]m3"):
        return column.name
    if says(column.header, "price") or (price_units(bracket) and says(bracket, "[km]wh?")):
        return column.header
    if per_area := [line.strip() for line in remarks if is_per_area(line)]:
        return None if any(unit.m3s for unit in _table_units(column.table)) else per_area[0]
    if _table_units(column.table) or column.table.reading.inflow_unit:
        return None
    others = [line for line in remarks if stated_units(_DATE_FORMAT.sub("", line), _OTHER_UNITS)]
    if is_named(column.header, vocabulary.VALUE) and not says(" ".join(remarks), vocabulary.FLOW):
        others += [line for line in remarks if says(line, vocabulary.OTHER_MEASURE)]
    return others[0].strip() if others else None


def _station(column: Column, alone: bool) -> str:
    header = without_flow_unit(column.header)
    if column.label:
        return column.label if alone else f"{column.label} {header}"
    if alone and (is_named(header, _NAMELESS) or is_unit(header)):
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
                pair = len([other for other in row if other]) == 2 and position == 0
                return next(iter(row[1:] if pair else below[position:]), None)
        first, *rest = ",".join(row).lstrip("# ").split(",")
        if any(is_named(part, vocabulary.FLOW) for part in rest):
            return split_unit(first.strip())[0]
    return None
