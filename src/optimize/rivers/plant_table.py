"""A river as a spreadsheet has it: a row for each plant, and a column for each key."""

import logging
import math
from pathlib import Path
from typing import Any

from forecast import limits
from forecast.errors import InputError
from forecast.names import matching, words
from forecast.readers.formats import read_table
from forecast.readers.layout import Anchor
from forecast.readers.settings import Reading
from forecast.readers.table import Table
from optimize.rivers.plant import Plant, Segment
from optimize.rivers.river import VOLUME_UNITS

log = logging.getLogger(__name__)

USUAL_TIMEZONE = "Europe/Stockholm"
MOST_SEGMENTS = 9
_RIVER_KEYS = ("river", "timezone", "volume_unit")
_TEXT_KEYS = ("name", "downstream", "spill_to")
_YAML_KEYS = ("limits", "inflow_from", "units", "level_curve", "tailwater_m", "reference_head_m")
_VOLUME_KEYS = ("max_volume", "start_volume", "min_volume")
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
    for key, unit in units.items():
        if key not in _VOLUME_KEYS:
            check_unit(table, key, unit)
    columns = {key: _cells(table, key) for key in table.columns if key not in _RIVER_KEYS}
    plants = [
        _plant({key: cells[row] for key, cells in columns.items() if cells[row] is not None})
        for row in range(len(table))
    ]
    volume_unit = _single(table, "volume_unit", [units.get(key, "") for key in _VOLUME_KEYS])
    if volume_unit is None:
        raise InputError(
            f"{path}: the volumes have no unit. Call the column `max_volume (Mm3)` or `max_volume (HE)`."
        )
    timezone = _single(table, "timezone") or reading.timezone
    if timezone is None:
        log.warning("%s has no column `timezone`, so its days are those of %s.", path, USUAL_TIMEZONE)
    return {
        "name": _single(table, "river") or path.stem,
        "timezone": timezone or USUAL_TIMEZONE,
        "volume_unit": volume_unit,
        "plants": plants,
    }


def check_unit(table: Table, key: str, unit: str) -> None:
    """A key ends with its unit, and brackets after it may only repeat that."""
    if not "".join(words(key)).endswith("".join(words(unit))) and (key[-5:], unit) != ("hours", "h"):
        raise InputError(
            f"{table.source}, column '{key}': it cannot be in {unit}. Convert it to the unit in its name."
        )


def _cells(table: Table, key: str) -> list[Any]:
    """With None for the empty ones."""
    if key in _TEXT_KEYS:
        return [
            None if cell == "" or (cell, key) in (("-", "downstream"), ("-", "spill_to")) else cell
            for cell in table.text(key)
        ]
    try:
        return [None if math.isnan(value) else value for value in table.numbers(key, True).tolist()]
    except InputError as error:
        row = next(row for row in range(len(table)) if str(error).startswith(f"{table.place(row)},"))
        place = table.place(row)
        raise InputError(
            str(error).replace(place, f"{place}, plant '{table.text('name')[row]}'", 1)
        ) from None


def _plant(cells: dict[str, Any]) -> dict[str, Any]:
    segments = [
        {key: cells.pop(name) for key, name in keys.items() if name in cells} for keys in _SEGMENT_KEYS
    ]
    return cells | ({"segments": given} if (given := list(filter(None, segments))) else {})


def _single(table: Table, key: str, others: list[str] | None = None) -> str | None:
    """A value for the whole river: in its column, or in a title row such as `timezone; Europe/Oslo`."""
    pairs = [" ".join(row).replace(":", " ").lstrip("# ").partition(" ") for row in table.title]
    titled = [value.strip() for name, _, value in pairs if matching(name, [key]) and key != "river"]
    given = [*(table.text(key) if key in table.columns else []), *titled, *(others or [])]
    values = {matching(value, VOLUME_UNITS) or value for value in given if value}
    if len(values) > 1:
        raise InputError(f"{table.source}: {key} is both {' and '.join(sorted(values))}. Use one throughout.")
    return next(iter(values), None)
