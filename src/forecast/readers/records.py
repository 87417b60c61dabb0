"""JSON as a table: the records with a time and a number, however deep they lie."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from forecast.readers.dates import epoch_seconds, split_stamp
from forecast.readers.table import UNNAMED, as_text
from forecast.series import vocabulary
from hydroplan_base import InputError, is_named, limits, says

Record: TypeAlias = dict[str, Any]

LIST_KEY = "list"  # the column that says under which key a record lay


def json_table(content: Any, path: Path) -> tuple[pd.DataFrame, list[str]]:
    """Also what the document says outside its records, as notes."""
    notes: list[str] = []
    records = []
    for record in _records(content, {}, notes):
        records.append(record)
        limits.CELLS.check(len(records) * len(record), path)
    if not any(records):
        raise InputError(
            f"{path}: it holds no list of records with a time and a value. "
            "Get the file again, or export it as CSV."
        )
    columns = set().union(*records)
    limits.COLUMNS.check(len(columns), path)
    limits.CELLS.check(len(columns) * len(records), path)
    return pd.DataFrame(records, dtype=object), list(dict.fromkeys(notes))


def _records(node: Any, shared: Record, notes: list[str]) -> Iterator[Record]:
    """Each has its own fields, and those from above it that say what its values are."""
    if isinstance(node, list):
        for item in node:
            if isinstance(item, list) and all(map(_is_plain, item)):
                yield shared | {f"{UNNAMED}{number}": cell for number, cell in enumerate(item, 1)}
            else:
                yield from _records(item, shared, notes)
    elif isinstance(node, dict):
        fields, series = _split(node)
        if series:
            yield from _below(fields, series, shared, notes)
        else:
            yield shared | fields


def _below(fields: Record, series: Record, shared: Record, notes: list[str]) -> Iterator[Record]:
    notes += [f"{key}: {value}" for key, value in fields.items() if _is_note(key, value)]
    shared = shared | {key: value for key, value in fields.items() if _describes_values(key, value)}
    day = {key: cell for key, cell in fields.items() if _is_time(cell) and not says(key, vocabulary.ISSUED)}
    for key, items in series.items():
        inherited = shared | {LIST_KEY: f"{shared.get(LIST_KEY, '')} {key}".strip()}
        # Records that tell only the hour take their date from above.
        yield from _records(items, inherited if _holds(items, _is_time) else inherited | day, notes)


def _split(node: Record) -> tuple[Record, Record]:
    """Its plain fields, with those of the objects within it, and its parts that hold a series."""
    fields = {key: value for key, value in node.items() if type(value) not in (list, dict)}
    if any(map(_is_date_key, fields)):
        dated = [{"time": key, "value": fields.pop(key)} for key in list(fields) if _is_date_key(key)]
        return fields, {"values": dated}
    if len(fields) == len(node):
        return fields, {}
    nested = {key: value for key, value in node.items() if key not in fields and not _is_summary(key)}
    series: Record = {}
    columns, objects = {}, {}
    for key, value in nested.items():
        if isinstance(value, dict):
            objects[key], inner_series = _split(value)
            if inner_series:
                series[key] = value
                del objects[key]
        elif all(map(_is_plain, value)):
            columns[key] = value
        elif _holds(value, _is_time) or _holds(value, _names_a_part_of_time):
            series[key] = value
    # Lists side by side, of which one holds the times.
    if times := next((cells for cells in columns.values() if cells and _is_time(cells[0])), None):
        columns = {key: cells for key, cells in columns.items() if len(cells) == len(times)}
        rows = zip(*columns.values(), strict=True)
        series["columns"] = [dict(zip(columns, row, strict=True)) for row in rows]
    numeric = {key: part for key, part in series.items() if _holds(part, _is_number)}
    return _flattened(fields, objects), numeric


def _flattened(fields: Record, objects: dict[str, Record]) -> Record:
    """A field takes its object's key too where it would be in doubt without it."""
    if not objects:
        return fields
    counts = Counter(name for record in (fields, *objects.values()) for name in record)
    return fields | {
        f"{key} {name}" if counts[name] > 1 or _qualifies(key) else name: cell
        for key, record in objects.items()
        for name, cell in record.items()
    }


@lru_cache(maxsize=1000)
def _qualifies(key: str) -> bool:
    markets = (vocabulary.ANY_OTHER_MARKET, vocabulary.RESERVES, vocabulary.DIFFERENCE)
    return says(key, "|".join([vocabulary.UNIT, vocabulary.ZONE, *markets]))


@lru_cache(maxsize=1000)
def _is_summary(key: str) -> bool:
    return says(key, vocabulary.SUMMARY)


@lru_cache(maxsize=1000)
def _is_date_key(key: str) -> bool:
    return split_stamp(key) is not None


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _is_time(value: Any) -> bool:
    text = as_text(value)
    return split_stamp(text) is not None or epoch_seconds(text) is not None


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) or bool(re.fullmatch(r"-?[\d.,]+", str(value)))


def _names_a_part_of_time(value: Any) -> bool:
    return isinstance(value, str) and is_named(
        value, "|".join([vocabulary.CLOCK, *vocabulary.DATE_PARTS.values()])
    )


def _holds(node: Any, test: Callable[[Any], bool]) -> bool:
    """Whether any key or plain value within it passes the test."""
    if _is_plain(node):
        return test(node)
    if isinstance(node, dict):
        return any(test(key) or _holds(value, test) for key, value in node.items())
    return any(_holds(item, test) for item in node)


def _describes_values(key: str, value: Any) -> bool:
    """Text may name a place, a market or a unit. A number above the records, such as a mean, is no value."""
    if isinstance(value, str) and not _is_number(value):
        return not _is_time(value)
    return is_named(key, f"{vocabulary.PLACE}|{vocabulary.EXCHANGE_RATE}")


def _is_note(key: str, value: Any) -> bool:
    return says(key, vocabulary.MISSING) or (isinstance(value, str) and " " in value)
