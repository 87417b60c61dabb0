"""Tables and records as the bytes of a file."""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from datetime import date
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv
from pydantic import BaseModel

from hydroplan_base import FORMAT, as_spreadsheet_text


def whole(amount: float) -> str:
    return f"{round(amount):,}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def result_files(result: Any, more: Mapping[str, Any] | None = None) -> dict[str, bytes]:
    """A dataclass's `tables` as CSV, and last, its fields that have `repr` as result.json."""
    values = {field.name: getattr(result, field.name) for field in fields(result) if field.repr}
    record = {name: value for name, value in values.items() if value not in (None, ())}
    tables = {f"{name}.csv": csv_bytes(table) for name, table in result.tables.items()}
    return tables | {"result.json": json_bytes(record | dict(more or {}))}


def json_bytes(record: Mapping[str, Any], versioned: bool = True) -> bytes:
    """A record as JSON. Only a format of someone else's goes without a version."""
    content = {"format": FORMAT, **record} if versioned else record
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False, default=_plain)
    return f"{text}\n".encode()


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A table as CSV.

    Times are ISO 8601 with an offset. Arrow writes the rows, since it is ten times faster than pandas.
    """
    header = (
        table.iloc[:0].rename(columns=as_spreadsheet_text).to_csv(index=False, lineterminator="\n").encode()
    )
    rows = pa.Table.from_arrays([_cells(table[name]) for name in table], list(table.columns))

    def body(quoting: str) -> bytes:
        buffer = io.BytesIO()
        csv.write_csv(rows, buffer, csv.WriteOptions(include_header=False, quoting_style=quoting))
        return buffer.getvalue()

    try:
        return header + body("none")
    except pa.ArrowInvalid:  # a name holds a comma, a quote or a line break
        return header + body("needed")


def parquet_bytes(table: pd.DataFrame) -> bytes:
    return table.to_parquet(index=False)


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump()
    return value.isoformat() if isinstance(value, date) else asdict(value)


def _cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind not in "MO":
        return pa.array(column)
    codes, distinct = pd.factorize(column)
    texts = [
        cell.isoformat() if isinstance(cell, date) else as_spreadsheet_text(str(cell)) for cell in distinct
    ]
    return pa.array([*texts, None], pa.string()).take(codes % (len(texts) + 1))
