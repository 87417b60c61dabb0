"""JSON as a table: the records with a time and a number, however deep they lie."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from forecast import limits, vocabulary
from forecast.errors import InputError
from forecast.names import is_named, says
from forecast.readers.dates import epoch_seconds, split_stamp
from forecast.readers.table import UNNAMED, as_text

Record: TypeAlias = dict[str, Any]

LIST_KEY = "list"  # the column that says under which key a record lay


def json_table(content: Any, path: Path) -> tuple[pd.DataFrame, list[str]]:
    """Also what the document says outside its records, as notes."""
    notes: dict[str, None] = {}
    records = []
    for record in _records(content, {}, notes):
        records.append(record)
        if len(records) % 10_000 == 0:
            limits.CELLS.check(len(records) * len(record), path)
    # Other lists, such as of stations or of daily means, have no times.
    timed = {str(record.get(LIST_KEY)) for record in records if any(map(_is_time, record.values()))}
    records = [record for record in records if str(record.get(LIST_KEY)) in timed] or records
    if not any(records):
        raise InputError(
            f"{path}: it holds no list of records with a time and a value. "
            "Get the file again, or export it as CSV."
        )
    columns = {key for record in records for key in record}
    limits.COLUMNS.check(len(columns), path)
    limits.CELLS.check(len(columns) * len(records), path)
    return pd.DataFrame(records, dtype=object), list(notes)


def _records(node: Any, shared: Record, notes: dict[str, None]) -> Iterator[Record]:
    """Each has its own fields, and those from above it that say what its values are."""
    if isinstance(node, list):
        for item in node:
            if isinstance(item, list) and all(map(_is_plain, item)):
                yield shared | {f"{UNNAMED}{number}": cell for number, cell in enumerate(item, 1)}
            else:
                yield from _records(item, shared, notes)
    if not isinstance(node, dict):
        return
    fields, lists = _split(node)
    if dated := {key: value for key, value in fields.items() if split_stamp(key)}:
        lists["values"] = [{"time": key, "value": value} for key, value in dated.items()]
        fields = {key: value for key, value in fields.items() if key not in dated}
    if not lists or not any(map(_has_number, lists.values())):
        yield shared | fields
        return
    notes |= dict.fromkeys(f"{key}: {value}" for key, value in fields.items() if _is_note(key, value))
    shared = shared | {key: value for key, value in fields.items() if _describes_values(key, value)}
    day = {
        key: value for key, value in fields.items() if _is_time(value) and not says(key, vocabulary.ISSUED)
    }
    for key, items in lists.items():
        for record in _records(
            items, shared | {LIST_KEY: f"{shared.get(LIST_KEY, '')} {key}".strip()}, notes
        ):
            has_own_time = any(map(_is_time, record.values()))
            yield (
                day | record
                if not has_own_time and any(says(own, vocabulary.CLOCK) for own in record)
                else record
            )


def _split(node: Record) -> tuple[Record, dict[str, list[Any]]]:
    """Its plain fields and its lists of records, with those of the objects within it."""
    fields = {key: value for key, value in node.items() if _is_plain(value)}
    lists: dict[str, list[Any]] = {}
    columns = {}
    for key, value in node.items():
        if key in fields or says(key, vocabulary.SUMMARY):
            continue
        if isinstance(value, dict):
            inner, inner_lists = _split(value)
            for name, cell in inner.items():
                if split_stamp(name):
                    lists.setdefault(key, []).append({"time": name, "value": cell})
                else:
                    is_vague = name in fields or says(key, vocabulary.UNIT)
                    fields[f"{key} {name}" if is_vague else name] = cell
            lists |= {f"{key} {name}": items for name, items in inner_lists.items()}
        elif all(map(_is_plain, value)):
            columns[key] = value
        else:
            lists[key] = value
    # Lists side by side, of which one holds the times.
    if times := next((cells for cells in columns.values() if cells and _is_time(cells[0])), None):
        columns = {key: cells for key, cells in columns.items() if len(cells) == len(times)}
        lists["columns"] = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
    return fields, lists


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _is_time(value: Any) -> bool:
    text = as_text(value)
    return split_stamp(text) is not None or epoch_seconds(text) is not None


def _has_number(node: Any) -> bool:
    if _is_plain(node):
        return type(node) in (int, float) or bool(re.fullmatch(r"-?[\d.,]+", str(node)))
    return any(map(_has_number, node.values() if isinstance(node, dict) else node))


def _describes_values(key: str, value: Any) -> bool:
    """Text may name a place, a market or a unit. A number above the records, such as a mean, is no value."""
    if isinstance(value, str) and not _has_number(value):
        return not _is_time(value)
    return is_named(key, f"{vocabulary.PLACE}|{vocabulary.EXCHANGE_RATE}")


def _is_note(key: str, value: Any) -> bool:
    return says(key, vocabulary.MISSING) or (isinstance(value, str) and " " in value)
