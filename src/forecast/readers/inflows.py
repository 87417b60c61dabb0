"""Which of a table's series are flows, what their stations are called, and what they are in m³/s."""

import logging
import re
from typing import NamedTuple

from forecast.base import Array
from forecast.errors import InputError, listed
from forecast.names import says
from forecast.readers.columns import Column, is_named
from forecast.readers.table import Table, split_unit
from forecast.readers.units import FlowUnit, flow_units, is_unit, price_units, without_flow_unit
from forecast.scenarios import RESERVED_COLUMNS

log = logging.getLogger(__name__)

_FLOWS = (
    r"(?:mean |daily |local )?"
    r"(?:(?:in|stream)?flow|discharge|runoff|q|vannforing|vattenforing|tilsig|tillrinning)"
)
_NAMELESS = rf"{_FLOWS}|value|verdi|varde|\d+ \d+ \d+"
_OTHERS = (
    r"(?:water |gage |gauge )?(?:level|stage|height)|vannstand|vattenstand|temp(?:eratur|erature)?"
    r"|precipitation|nedbor|nederbord|snow|volume|consumption|production|(?:reserve )?price"
)
_STATION = r"station|(?:station|site) ?name|stationsnamn|stasjonsnavn|stasjon"


class Flows(NamedTuple):
    values_m3s: Array
    unit: str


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
    for column in flows:
        name = _station(column, alone=len({other.header for other in flows}) == 1)
        if name in stations or name.lower() in RESERVED_COLUMNS:
            raise InputError(f"{source}: '{name}' cannot name a station, or names two. Rename that column.")
        stations[name] = column
    return stations


def in_m3s(column: Column) -> Flows:
    table, place = column.table, f"{column.table.source}, column '{column.header}'"
    if other := _other_quantity(column):
        raise InputError(f"{place}: this is not a flow, since it says '{other}'. Give inflows in m³/s.")
    units = _own_units(column) or flow_units(" ".join(table.title_lines))
    asked = table.reading.inflow_unit
    if len(units) != 1 and asked and len(units := flow_units(asked)) != 1:
        raise InputError(f"read.inflow_unit={asked}: give one such as m3/s, l/s, cfs or Mm3/day.")
    # The USGS codes a discharge in cubic feet per second as 00060.
    if len(units) > 1 or (not units and says(column.header, "00060")):
        raise InputError(
            f"{place}: its unit is unclear. Give it with read.inflow_unit=, such as m3/s or cfs."
        )
    unit = next(iter(units), FlowUnit("m³/s, assumed", 1))
    return Flows(column.numbers() * unit.m3s, unit.name)


def _own_units(column: Column) -> set[FlowUnit]:
    return flow_units(f"{column.header} , {column.unit}") or flow_units(column.legend)


def _other_quantity(column: Column) -> str | None:
    """The text that shows it to be something else."""
    if _own_units(column):
        return None
    bracket, last = split_unit(column.header)[1], re.split(r"[_,] ?", column.header)[1:][-1:]
    if column.unit or is_named(column.header, _OTHERS) or any(is_unit(text) for text in (bracket, *last)):
        return f"{column.header} {column.unit}".strip()
    if says(column.header, "price") or (price_units([bracket]) and says(bracket, "[km]wh?")):
        return column.header
    title = column.table.title_lines
    if flow_units(" ".join(title)) or column.table.reading.inflow_unit:
        return None
    units = r"[gm]wh|(?:in|i|unit|enhet) (?:mm3?|m3|cm|m|feet|acre feet)"
    return next((line.strip() for line in title if says(line, units)), None)


def _station(column: Column, alone: bool) -> str:
    header = without_flow_unit(column.header)
    if column.label:
        return column.label if alone else f"{column.label} {header}"
    return (alone and is_named(header, _NAMELESS) and _titled_station(column.table)) or header


def _titled_station(table: Table) -> str | None:
    """Under or beside a cell such as `Station name`, or else first in a list that names the quantity."""
    for row, below in zip(table.title, [*table.title[1:], []], strict=True):
        for position, cell in enumerate(row):
            if is_named(cell, _STATION):
                pair = len([other for other in row if other]) == 2 and position == 0
                return next(iter(row[1:] if pair else below[position:]), None)
        first, *rest = ",".join(row).lstrip("# ").split(",")
        if any(is_named(part, _FLOWS) for part in rest):
            return split_unit(first.strip())[0]
    return None
