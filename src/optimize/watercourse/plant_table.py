"""A river as a spreadsheet has it: a row for each plant, and a column for each key."""

import logging
import math
from pathlib import Path
from typing import Any

from forecast.readers.anchors import Anchor
from forecast.readers.formats import read_table
from forecast.readers.settings import Reading
from forecast.readers.table import Table
from hydroplan_base import InputError, limits, matching
from optimize.watercourse.plant import Plant, Segment
from optimize.watercourse.stated_units import check_units, noted_volume_units, volume_unit

log = logging.getLogger(__name__)

USUAL_TIMEZONE = "Europe/Stockholm"
MOST_SEGMENTS = 9
_RIVER_KEYS = ("river", "timezone", "volume_unit")
_TEXT_KEYS = ("name", "downstream", "spill_to")
_YAML_KEYS = ("limits", "inflow_from", "units", "level_curve", "tailwater_m", "reference_head_m")
_VOLUME_KEYS = ("max_volume", "start_volume", "min_volume")
_SHARE_KEY = "unstorable_inflow_share"
_SEGMENT_KEYS = [
    {key: f"segment_{number}_{key}" for key in Segment.model_fields} for number in range(1, MOST_SEGMENTS + 1)
]


def read_plant_table(path: Path, reading: Reading) -> dict[str, Any]:
    """The content of the same river's YAML file."""
    keys = [key for key in Plant.model_fields if key not in ("segments", *_YAML_KEYS)]
    keys += [*_RIVER_KEYS, *(name for segment in _SEGMENT_KEYS for name in segment.values())]
    table, units = read_table(path, "river", reading, Anchor(("name", "plant"))).keyed(
        keys, {"plant": "name"}
    )
    limits.PLANTS.check(len(table), path)
    table.refuse_errors()
    in_percent = units.get(_SHARE_KEY) == "%"
    own_units = (*_VOLUME_KEYS, _SHARE_KEY) if in_percent else _VOLUME_KEYS
    check_units(table, {key: unit for key, unit in units.items() if key not in own_units})
    columns = {key: _cells(table, key, in_percent) for key in table.columns if key not in _RIVER_KEYS}
    plants = [
        _plant({key: cells[row] for key, cells in columns.items() if cells[row] is not None})
        for row in range(len(table))
    ]
    stated = [units.get(key, "") for key in _VOLUME_KEYS]
    unit = _single(table, "volume_unit", stated) or _single(table, "volume_unit", noted_volume_units(table))
    if unit is None:
        raise InputError(
            f"{path}: the volumes have no unit. Call the column `max_volume (Mm3)` or `max_volume (HE)`."
        )
    timezone = _single(table, "timezone") or reading.timezone
    if timezone is None:
        log.warning("%s has no column `timezone`, so its days are those of %s.", path, USUAL_TIMEZONE)
    return {
        "name": _single(table, "river") or path.stem,
        "timezone": timezone or USUAL_TIMEZONE,
        "volume_unit": unit,
        "plants": plants,
    }


def _cells(table: Table, key: str, in_percent: bool) -> list[Any]:
    """A column's cells, with None for the empty ones."""
    if key in _TEXT_KEYS:
        return [
            None if cell == "" or (cell, key) in (("-", "downstream"), ("-", "spill_to")) else cell
            for cell in table.text(key)
        ]
    try:
        values = table.shares(key, in_percent, True) if key == _SHARE_KEY else table.numbers(key, True)
    except InputError as error:
        row = next(row for row in range(len(table)) if str(error).startswith(f"{table.place(row)},"))
        place = table.place(row)
        raise InputError(
            str(error).replace(place, f"{place}, plant '{table.text('name')[row]}'", 1)
        ) from None
    return [None if math.isnan(value) else value for value in values.tolist()]


def _plant(cells: dict[str, Any]) -> dict[str, Any]:
    segments = [
        {key: cells.pop(name) for key, name in keys.items() if name in cells} for keys in _SEGMENT_KEYS
    ]
    return cells | ({"segments": given} if (given := list(filter(None, segments))) else {})


def _single(table: Table, key: str, others: list[str] | None = None) -> str | None:
    """A value for the whole river: in its column, or in a title row such as `timezone; Europe/Oslo`."""
    pairs = [line.replace(":", " ").lstrip("# ").partition(" ") for line in table.remarks]
    titled = [value.strip() for name, _, value in pairs if matching(name, [key]) and key != "river"]
    given = [*(table.text(key) if key in table.columns else []), *titled, *(others or [])]
    values = {volume_unit(value) if key == "volume_unit" else value for value in given if value}
    if len(values) > 1:
        raise InputError(f"{table.source}: {key} is both {' and '.join(sorted(values))}. Use one throughout.")
    return next(iter(values), None)
