"""A tidy table from a file or from pandas, whose errors say where they are."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, Self

import numpy as np
import pandas as pd

from forecast.base import Array, Mask
from forecast.errors import InputError, suggestion

_ISO_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|[+-]\d\d(?::?\d\d)?)"


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def read_text(path: Path) -> str:
    content = read_bytes(path)
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None


@dataclass(frozen=True, eq=False)
class Table:
    """The index of `frame` holds each row's line in a text file, or else its number from 1."""

    frame: pd.DataFrame
    source: str
    row_word: str = "row"

    def __post_init__(self) -> None:
        if self.frame.empty:
            raise InputError(f"{self.source}: there are no rows of data. Give a header and rows below it.")
        if len(twice := self.frame.columns[self.frame.columns.duplicated()]):
            raise InputError(f"{self.source}: two columns are named '{twice[0]}'. Rename or remove one.")

    @classmethod
    def read(cls, path: Path) -> Self:
        if path.suffix.lower() != ".parquet":
            return cls(_read_csv(path), str(path), "line")
        content = read_bytes(path)
        try:
            frame = pd.read_parquet(io.BytesIO(content))
        except (ValueError, OSError) as error:
            raise InputError(f"{path}: not a Parquet file, or a damaged one. Export it again.") from error
        return cls.of(frame, str(path))

    @classmethod
    def of(cls, frame: pd.DataFrame, source: str) -> Self:
        if any(frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        return cls(frame.rename(columns=str).set_axis(range(1, len(frame) + 1)), source)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def column(self, name: str) -> pd.Series:
        if name not in self.frame:
            raise InputError(f"{self.source}: there is no column '{name}'. {suggestion(name, self.columns)}")
        return self.frame[name]

    def refuse(self, bad: Mask, name: str, complaint: str) -> None:
        """Raise for the first bad row, if there is one."""
        if bad.any():
            self.fail(int(np.argmax(bad)), name, complaint)

    def fail(self, row: int, name: str, complaint: str) -> NoReturn:
        cell = self.frame[name].iloc[row]
        shown = "an empty cell" if pd.isna(cell) else f"'{cell}'"
        place = f"{self.row_word} {self.frame.index[row]}, column '{name}'"
        raise InputError(f"{self.source}, {place}: {shown} {complaint}")

    def numbers(self, name: str, allow_empty: bool = False) -> Array:
        cells = self.column(name)
        values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        bad = ~np.isfinite(values) & (cells.notna().to_numpy() | (not allow_empty))
        self.refuse(bad, name, "is not a number. Write numbers such as 12.5.")
        return values

    def times(self, name: str) -> pd.DatetimeIndex:
        """Instants in UTC. A time without an offset is refused, since its zone would be a guess."""
        codes, distinct = pd.factorize(self.column(name), use_na_sentinel=False)
        text = pd.Series(distinct).astype(str)
        times = pd.to_datetime(
            text.where(text.str.fullmatch(_ISO_TIME)), format="ISO8601", utc=True, errors="coerce"
        )
        complaint = "is not a time with an offset. Write times such as 2026-03-10T00:00:00+01:00."
        self.refuse(times.isna().to_numpy()[codes], name, complaint)
        return pd.DatetimeIndex(times)[codes]

    def dates(self, name: str) -> pd.DatetimeIndex:
        text = self.column(name).astype(str).str.replace(r"[T ]00:00(:00)?([+-]\d\d:\d\d)?$", "", regex=True)
        dates = pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
        self.refuse(
            dates.isna().to_numpy(), name, "is not a date. Write one row a day, dated such as 2026-03-10."
        )
        return pd.DatetimeIndex(dates)


def _read_csv(path: Path) -> pd.DataFrame:
    reader = csv.reader(io.StringIO(read_text(path), newline=""))
    try:
        lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not CSV ({error}). Save it as CSV.") from None
    rows = {line: cells for line, cells in lines if any(cells)}
    if not rows:
        return pd.DataFrame()
    header = rows.pop(min(rows))
    if len(header) < 2:
        raise InputError(
            f"{path}: the first line is not a header of comma-separated columns. Save it as such."
        )
    for line, cells in rows.items():
        if len(cells) != len(header):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, but the header has {len(header)}. "
                "Separate cells by commas, and use a point for decimals."
            )
    frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)
    return frame.where(frame != "")
