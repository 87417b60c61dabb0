"""Tables and records as the bytes of a file."""

import io
import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv

FORMAT = 1


def json_bytes(record: Mapping[str, Any]) -> bytes:
    content = {"format": FORMAT, **record}
    text = json.dumps(
        content, indent=2, ensure_ascii=False, allow_nan=False, default=lambda time: time.isoformat()
    )
    return f"{text}\n".encode()


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Times are ISO 8601 with an offset. Arrow writes the rows, since it is ten times faster than pandas."""
    header = table.iloc[:0].to_csv(index=False, lineterminator="\n").encode()
    times = {name: _iso(table[name]) for name in table.select_dtypes("datetimetz")}
    rows = pa.Table.from_pandas(table.assign(**times), preserve_index=False)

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


def _iso(times: pd.Series) -> pd.Index:
    codes, distinct = pd.factorize(times)
    return pd.Index([time.isoformat() for time in distinct], dtype="string").take(codes)
