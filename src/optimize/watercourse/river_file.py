"""River files: YAML, a table with a row for each plant, or a workbook with a sheet for each kind of part."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError

from forecast.readers.columns import flow_units, stated_units
from forecast.readers.files import Sheet, read_yaml
from forecast.readers.formats import read_sheets, read_table
from forecast.readers.layout import Anchor, find_table, table_of
from forecast.readers.settings import Reading
from forecast.readers.table import Table, as_text
from forecast.series.calendar import USUAL_TIMEZONE
from hydroplan.base import (
    FORMAT,
    InputError,
    Schema,
    check_format,
    first_fault,
    folded,
    limits,
    listed,
    matching,
    says,
    suggestion,
    words,
)
from optimize.reserve_products import PRODUCT_NAMES
from optimize.watercourse.limits import DAY_KEYS, TIME_KEYS, DatedLimit
from optimize.watercourse.network import LINK_KEYS, Network
from optimize.watercourse.parts import (
    SEA,
    VOLUME_UNITS,
    Gate,
    LevelPoint,
    Plant,
    Pump,
    Reservoir,
    Segment,
    Spill,
)
from optimize.watercourse.units import CurvePoint, Efficiency, Penstock, Unit

log = logging.getLogger(__name__)

# For each ending of a key, the units that a title or a note could give for it instead.
_OTHER_UNITS = {"_mw": "[kg]w", "_min": "hours|timer|timmar|stunden|tuntia|tunteina|seconds"}
_DELAYS = r"delay\w*|forsink\w*|fordroj\w*|viive\w*|(?:lauf|fliess)zeit\w*|(?:gang|rinn)tid\w*"
_MILLION = r"1000000|mill\w*|milj\w*|mio"
_VOLUMES = rf"(?:(?:{_MILLION}|1000|tusen|thousand) )?(?:[mh]?m3|dam3)|(?:(?<=in )|(?<=i )|(?<=, ))he|[gm]wh"
_SAME_AS_MM3 = rf"hm3|(?:{_MILLION}) m3"


def check_units(table: Table, units: dict[str, str]) -> None:
    """Refuse a column in another unit than its key's.

    A key ends with its unit. Its brackets may only repeat that, and no note may give another.
    """
    for key, unit in units.items():
        parts = words(key)
        endings = {"".join(parts[first:]).replace("per", "") for first in range(len(parts))}
        if (
            unit
            and "".join(words(unit)).replace("per", "") not in endings
            and (parts[-1], unit) not in (("hours", "h"), ("eur", "€"))
        ):
            raise InputError(
                f"{table.source}, column '{key}': it cannot be in {unit}. Convert it to the unit in its name."
            )
        if not unit and (remark := next((line for line in table.remarks if _contradicts(line, key)), None)):
            raise InputError(
                f"{table.source}, column '{key}': the file also says '{remark.strip()}'. Convert the column "
                "to the unit in its name, and remove those words."
            )


def noted_volume_units(table: Table) -> list[str]:
    """The volume units in a table's notes, spelled as in a river file where it has them."""
    found = [unit for line in table.remarks for unit in stated_units(line, _VOLUMES)]
    return [volume_unit(unit) for unit in found]


def volume_unit(text: str) -> str:
    is_mm3 = re.fullmatch(_SAME_AS_MM3, " ".join(words(text)))
    return "Mm3" if is_mm3 else matching(text, VOLUME_UNITS) or text


def _contradicts(line: str, key: str) -> bool:
    if key.endswith("_m3s"):
        return any(unit.m3s != 1 for unit in flow_units(line))
    if key.endswith("_min") and not says(line, _DELAYS):
        return False
    return any(key.endswith(ending) and stated_units(line, other) for ending, other in _OTHER_UNITS.items())


MOST_ITEMS = 9  # the segments or curve points in one row
_RIVER_KEYS = ("river", "timezone", "volume_unit")
_DASH_KEYS = ("downstream", "spill_to", "reversible", "unit")  # in which a dash is none
_TEXT_KEYS = (
    *("name", "plant", "reservoir", "upstream", "fixed_speed", "running", "spill"),
    *(*_DASH_KEYS, *DAY_KEYS, *TIME_KEYS),
)
_LIST_KEYS = (
    "segments",
    "limits",
    "inflow_from",
    "units",
    "penstocks",
    "level_curve",
    "qualified_mw",
    "curve",
)
_YAML_KEYS = ("efficiency", "penstock")
_VOLUME_KEYS = ("max_volume", "start_volume", "min_volume", "end_volume", "volume")
_CLOCK_REMEDY = "Give the times on the river's clock, or as text with an offset, such as 2026-03-10 08:00Z."
_SHARE_KEY = "unstorable_inflow_share"
# The lists that lie in numbered columns: for each item, the column of each of its keys.
_NUMBERED_KEYS = {
    field: [
        {key: f"{word}_{number}_{key}" for key in item.model_fields} for number in range(1, MOST_ITEMS + 1)
    ]
    for field, word, item in (("segments", "segment", Segment), ("curve", "point", CurvePoint))
}
_QUALIFIED_KEYS = {name: f"qualified_{name}_mw" for name in PRODUCT_NAMES}


class SheetKind(NamedTuple):
    """What a sheet's rows are, and what its column of names may be called besides `name`."""

    schema: type[Schema]
    headers: tuple[str, ...]


SHEETS = {
    "reservoirs": SheetKind(Reservoir, ("reservoir",)),
    "plants": SheetKind(Plant, ("plant",)),
    "gates": SheetKind(Gate, ("gate",)),
    "pumps": SheetKind(Pump, ("pump",)),
    "units": SheetKind(Unit, ("unit",)),
    "levels": SheetKind(LevelPoint, ("reservoir",)),
    "limits": SheetKind(DatedLimit, ("part",)),
}


class PartRows(NamedTuple):
    """A table, its rows without their empty cells, and the units that its volumes' headers state."""

    table: Table
    records: list[dict[str, Any]]
    volume_units: list[str]


def read_part_tables(path: Path, reading: Reading) -> dict[str, Any]:
    """The content of the same river's YAML file."""
    tables = _sheet_tables(path, reading) or {"plants": read_table(path, "river", reading, _anchor("plants"))}
    sheets = {kind: _rows(table, SHEETS[kind]) for kind, table in tables.items()}
    keyed, stated = [rows.table for rows in sheets.values()], []
    for rows in sheets.values():
        stated += _values(rows.table, "volume_unit") + rows.volume_units or noted_volume_units(rows.table)
    if (unit := _single(path, "volume_unit", list(map(volume_unit, stated)))) is None:
        raise InputError(
            f"{path}: the volumes have no unit. Call the column `max_volume (Mm3)` or `max_volume (HE)`."
        )
    name, timezone = (
        _single(path, key, [value for table in keyed for value in _values(table, key)])
        for key in ("river", "timezone")
    )
    if (timezone := timezone or reading.timezone) is None:
        log.warning("%s has no column `timezone`, so its days are those of %s.", path, USUAL_TIMEZONE)
    lists = {
        key: sheets.pop(kind)
        for key, kind in (("level_curve", "levels"), ("limits", "limits"))
        if kind in sheets
    }
    if "limits" in lists:
        _read_clock_times(lists["limits"], timezone or USUAL_TIMEZONE)
    units = sheets.pop("units", None)
    parts = {kind: rows.records for kind, rows in sheets.items()}
    if units:
        _hand_out_units(units, parts["plants"])
    for key, rows in lists.items():
        _hand_out(rows, key, parts)
    river = {"name": name or path.stem, "timezone": timezone or USUAL_TIMEZONE, "volume_unit": unit}
    # A column `spill` is each reservoir's own, and a note may well begin with that word.
    spills = [matching(value, get_args(Spill)) for table in keyed for value in _titled(table, "spill")]
    if spill := _single(path, "spill", list(filter(None, spills))):
        river["spill"] = spill
    return river | parts


def _anchor(kind: str) -> Anchor:
    return Anchor(("name", *SHEETS[kind].headers), needs_numbers=kind != "gates")


def _anchor_in(sheet: Sheet, kind: str) -> Anchor:
    """A limit that takes a unit out has no number, and must not pass for a note."""
    names_units = kind == "limits" and any(
        folded(as_text(cell)) == "unit" for row in sheet.rows() for cell in row.cells
    )
    return replace(_anchor(kind), needs_numbers=False) if names_units else _anchor(kind)


def _sheet_tables(path: Path, reading: Reading) -> dict[str, Table]:
    """The tables of a workbook that has `plants` and another kind's sheet, hidden or not. Else none."""
    book = read_sheets(path)
    kinds = {sheet: kind for sheet in book if (kind := _kind_of(sheet))}
    if "plants" not in kinds.values() or len(kinds) == 1:
        _warn_of_other_tables(path, book, reading)
        return {}
    if reading.sheet and matching(reading.sheet, [str(sheet.name) for sheet in book]):
        log.warning(
            "%s: read.sheet=%s makes that sheet the whole river. Remove it to read %s together.",
            *(path, reading.sheet, listed(str(sheet.name) for sheet in kinds)),
        )
        return {}
    tables = {}
    for sheet in book:
        source, kind = f"{path}, sheet '{sheet.name}'", kinds.get(sheet)
        if kind is None:
            if _shows_a_table(sheet):
                raise InputError(
                    f"{source}: it holds a table, but is no kind of part. Rename or hide it. "
                    + suggestion(str(sheet.name), SHEETS)
                )
        elif list(kinds.values()).count(kind) > 1:
            raise InputError(f"{source}: another sheet holds {kind} too. Join them.")
        elif start := find_table([sheet], _anchor_in(sheet, kind)):
            if kind == "plants" or len(list(sheet.rows())) > start.data:
                tables[kind] = table_of(start, source, reading)
        elif kind == "plants" or any(sheet.rows()):
            raise InputError(f"{source}: no table was found. Give {_anchor(kind).wanted}.")
    return tables


def _warn_of_other_tables(path: Path, book: list[Sheet], reading: Reading) -> None:
    """Where one sheet is the whole river, another may have been meant to hold more of it."""
    holding = [str(sheet.name) for sheet in book if _shows_a_table(sheet)]
    if len(holding) > 1 and (not reading.sheet or any(map(_kind_of, book))):
        log.warning(
            "%s: only one of the sheets %s is read. To read several, name each for its parts: %s.",
            *(path, listed(holding), listed(SHEETS)),
        )


def _shows_a_table(sheet: Sheet) -> bool:
    return not sheet.hidden and any(find_table([sheet], _anchor(kind)) for kind in SHEETS)


def _kind_of(sheet: Sheet) -> str | None:
    name = folded(str(sheet.name))
    kind = next((kind for kind in SHEETS if name in (kind, kind.removesuffix("s"))), None)
    # A sheet of this name may as well list units of measure.
    if kind == "units" and not any(
        "maxmw" in folded(as_text(cell)) for row in sheet.rows() for cell in row.cells
    ):
        return None
    return kind


def _rows(given: Table, sheet_kind: SheetKind) -> PartRows:
    fields = sheet_kind.schema.model_fields
    keys = ["name", *(key for key in fields if key not in ("name", *_LIST_KEYS, *_YAML_KEYS)), *_RIVER_KEYS]
    for field in fields.keys() & _NUMBERED_KEYS:
        keys += [column for item in _NUMBERED_KEYS[field] for column in item.values()]
    if sheet_kind.schema is Unit:
        keys.append("plant")
    if "qualified_mw" in fields:
        keys += _QUALIFIED_KEYS.values()
    table, units = given.keyed(keys, dict.fromkeys(sheet_kind.headers, "name"))
    if "name" in fields:
        limits.PLANTS.check(len(table), table.source)
    table.refuse_errors()
    if zoned := [key for key in TIME_KEYS if units.get(key)]:
        raise InputError(
            f"{table.source}, column '{zoned[0]}': its header also says {units[zoned[0]]}. Remove that. "
            + _CLOCK_REMEDY
        )
    in_percent = units.get(_SHARE_KEY) == "%"
    own_units = (*_VOLUME_KEYS, _SHARE_KEY) if in_percent else _VOLUME_KEYS
    check_units(table, {key: unit for key, unit in units.items() if key not in own_units})
    columns = {
        key: _cells(table, key, in_percent, sheet_kind.headers[0])
        for key in table.columns
        if key not in _RIVER_KEYS
    }
    records = [
        _nested({key: cells[row] for key, cells in columns.items() if cells[row] is not None})
        for row in range(len(table))
    ]
    return PartRows(table, records, [units[key] for key in _VOLUME_KEYS if units.get(key)])


def _cells(table: Table, key: str, in_percent: bool, kind: str) -> list[Any]:
    """A column's cells, with None for the empty ones."""
    if key in _TEXT_KEYS:
        cells = [cell.removesuffix(" 00:00:00") if key in DAY_KEYS else cell for cell in table.text(key)]
        return [None if cell == "" or (cell == "-" and key in _DASH_KEYS) else cell for cell in cells]
    try:
        values = table.shares(key, in_percent, True) if key == _SHARE_KEY else table.numbers(key, True)
    except InputError as error:
        row = next(row for row in range(len(table)) if str(error).startswith(f"{table.place(row)},"))
        place = table.place(row)
        raise InputError(
            str(error).replace(place, f"{place}, {kind} '{table.text('name')[row]}'", 1)
        ) from None
    return [None if math.isnan(value) else value for value in values.tolist()]


def _nested(cells: dict[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {
        "qualified_mw": {name: cells.pop(key) for name, key in _QUALIFIED_KEYS.items() if key in cells}
    }
    for field, items in _NUMBERED_KEYS.items():
        found = [
            {key: cells.pop(column) for key, column in item.items() if column in cells} for item in items
        ]
        nested[field] = list(filter(None, found))
    return cells | {key: given for key, given in nested.items() if given}


def _read_clock_times(rows: PartRows, timezone: str) -> None:
    """A workbook holds midnight as a bare date, and no time zone."""
    table = rows.table
    in_utc = timezone != "UTC" and any(says(line, "utc|gmt") for line in table.remarks)
    for row, record in enumerate(rows.records):
        times = {key: record[key] for key in TIME_KEYS if key in record}
        days = [key for key, time in times.items() if re.fullmatch(r"\d{4}-\d\d-\d\d( 00:00:00)?", time)]
        if len(days) == len(TIME_KEYS):
            table.fail(
                row,
                "end",
                "has no clock time, nor has the start, so it may or may not include that day. For whole "
                "days, use the columns first_day and last_day.",
            )
        record |= {key: f"{times[key][:10]} 00:00" for key in days}
        for key, time in times.items():
            if in_utc and not re.search(r"[:.]\d\d ?(z|utc|[+-][\d:]+)$", time.lower()):
                table.fail(row, key, f"is a time in {timezone}, but the sheet speaks of UTC. {_CLOCK_REMEDY}")


def _hand_out_units(rows: PartRows, plants: list[dict[str, Any]]) -> None:
    """Add each row to the `units` of the plant that it names."""
    if "plant" not in rows.table.columns:
        raise InputError(
            f"{rows.table.source}: the column 'plant' is missing. Add it, with each unit's plant."
        )
    for row, record in enumerate(rows.records):
        _named_part(rows, row, "plant", plants, "plant").setdefault("units", []).append(record)


def _hand_out(rows: PartRows, key: str, parts: dict[str, list[dict[str, Any]]]) -> None:
    """Add each row to the list `key` of the part that it names.

    Of a reservoir and a plant that share a name, the reservoir gets what concerns volumes and levels.
    """
    for row, record in enumerate(rows.records):
        of_volumes = any("volume" in column or "level" in column for column in record)
        kinds = sorted(parts, key=lambda kind: (kind == "reservoirs") == of_volumes)
        owners = [part for kind in kinds for part in parts[kind]]
        _named_part(rows, row, "name", owners, "part").setdefault(key, []).append(record)


def _named_part(
    rows: PartRows, row: int, column: str, parts: list[dict[str, Any]], kind: str
) -> dict[str, Any]:
    """The last of the parts that a row names in this column. The name is taken out of the row's record."""
    owners = {str(part.get("name")): part for part in parts}
    if (name := matching(given := rows.records[row].pop(column, ""), owners)) is None:
        rows.table.fail(row, column, f"is no {kind} of the river. {suggestion(given, owners)}")
    return owners[name]


def _values(table: Table, key: str) -> list[str]:
    """What a table says of the whole river: in a column, or in a title row like `timezone; Europe/Oslo`."""
    titled = [] if key == "river" else _titled(table, key)
    return [value for value in (*(table.text(key) if key in table.columns else []), *titled) if value]


def _titled(table: Table, key: str) -> list[str]:
    pairs = [line.replace(":", " ").lstrip("# ").partition(" ") for line in table.remarks]
    return [value.strip() for name, _, value in pairs if matching(name, [key])]


def _single(path: Path, key: str, given: Sequence[str]) -> str | None:
    if len(values := set(given)) > 1:
        raise InputError(f"{path}: {key} is both {' and '.join(sorted(values))}. Use one throughout.")
    return next(iter(values), None)


TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet")
_KINDS = ("reservoirs", "plants", "gates", "pumps")
_SCHEMAS = (
    Network,
    Reservoir,
    Plant,
    Gate,
    Pump,
    Segment,
    DatedLimit,
    LevelPoint,
    Unit,
    CurvePoint,
    Efficiency,
    Penstock,
)
_KEYS = tuple(dict.fromkeys(key for schema in _SCHEMAS for key in schema.model_fields))
_CHOICES = {"volume_unit": tuple(VOLUME_UNITS), "spill": get_args(Spill)}


def read_content(path: Path, reading: Reading) -> Any:
    """What a river file holds, spelled as the schema spells it."""
    is_table = path.suffix.lower() in TABLE_SUFFIXES
    content = _respelled(read_part_tables(path, reading) if is_table else read_yaml(path), path)
    check_format(content, path)
    if isinstance(content, dict):
        if content.get("format") == str(FORMAT):
            del content["format"]
        lists = {kind: content[kind] for kind in _KINDS if isinstance(content.get(kind), list)}
        for parts in lists.values():
            limits.PLANTS.check(len(parts), path)
        _link({kind: [part for part in lists.get(kind, ()) if isinstance(part, dict)] for kind in _KINDS})
    return content


def fault_in(path: Path, content: Any, error: ValidationError) -> InputError:
    steps, remedy = first_fault(error, content, Network)
    return InputError(f"{', '.join([str(path), *_place(content, steps)])}: {remedy}")


def _respelled(content: Any, path: Path) -> Any:
    """The content, with keys and their choices as the schema spells them."""
    if isinstance(content, list):
        return [_respelled(item, path) for item in content]
    if not isinstance(content, dict):
        return content
    record: dict[str, Any] = {}
    for given, value in content.items():
        if (key := matching(str(given), _KEYS) or str(given)) in record:
            raise InputError(f"{path}: the key '{key}' comes twice, once as '{given}'. Remove one.")
        choice = key in _CHOICES and matching(str(value), _CHOICES[key])
        record[key] = value if key == "inflow_from" else choice or _respelled(value, path)
    return record


def _link(parts: dict[str, list[dict[str, Any]]]) -> None:
    """Spell each reservoir that a part names as that reservoir spells itself."""
    reservoirs = [*parts["reservoirs"], *(plant for plant in parts["plants"] if not plant.get("reservoir"))]
    names = [str(reservoir.get("name")).strip() for reservoir in reservoirs]
    for part in chain(*parts.values()):
        for key in LINK_KEYS:
            if isinstance(target := part.get(key), str):
                part[key] = matching(target, names) or matching(target, [SEA]) or target
    for reservoir in reservoirs:
        if "level_m" in reservoir and "start_level_m" not in reservoir:
            reservoir["start_level_m"] = reservoir.pop("level_m")


def _place(content: Any, steps: list[str | int]) -> list[str]:
    """A path of keys in words, with a part or a unit by its name."""
    place = [f"entry {step + 1}" if isinstance(step, int) else step for step in steps]
    if len(steps) > 1 and steps[0] in _KINDS:
        part = content[steps[0]][steps[1]]
        if isinstance(part, dict) and part.get("name"):
            place[:2] = [f"{place[0].removesuffix('s')} '{part['name']}'"]
            unit = part["units"][steps[3]] if steps[2:3] == ["units"] and steps[3:] else None
            if isinstance(unit, dict) and unit.get("name"):
                place[1:3] = [f"unit '{unit['name']}'"]
    return place
