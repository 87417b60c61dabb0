"""Tables and records as the bytes of files, and the folder `out`, which gets all of them or none."""

import io
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from datetime import date
from itertools import chain, count
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import yaml
from pyarrow import csv
from pydantic import BaseModel

from hydroplan.base import FORMAT, InputError, as_spreadsheet_text

JOB_FILE = "job.json"  # in the folder of each job of a sweep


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


def check_writable(folder: Path) -> None:
    """Find out before the work, rather than after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"out={folder}: {nearest} is not a folder that can be written to. Choose another.")


def check_free(folder: Path, names: Sequence[str], inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse to replace other results unless asked to, and the run's own input always."""
    for path in present(folder, names):
        if path.is_dir() or (path.exists() and any(path.samefile(given) for given in inputs)):
            raise InputError(
                f"out={folder}: the run would replace {path}, its input or a folder. Choose another."
            )
    if not overwrite and (taken := present(folder, names)):
        raise InputError(
            f"out={folder} already holds {taken[0].name}. Choose another, or add overwrite=true."
        )


def present(folder: Path, names: Sequence[str]) -> list[Path]:
    return [folder / name for name in names if os.path.lexists(folder / name)]


def first_unused(folder: Path) -> Path:
    """The folder itself, or else `folder-2` and so on."""
    numbered = (
        Path(f"{folder.resolve()}-{number}" if folder.name in ("", "..") else f"{folder}-{number}")
        for number in count(2)
    )
    return next(path for path in chain([folder], numbered) if not os.path.lexists(path))


def config_bytes(keys: dict[str, Any]) -> bytes:
    def plain(value: Any) -> Any:
        if isinstance(value, BaseModel):
            return value.model_dump(mode="json")
        if isinstance(value, Path | date):
            return str(value)
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"

    content = {key: plain(value) for key, value in keys.items()}
    return yaml.safe_dump(content, allow_unicode=True, sort_keys=False).encode()
