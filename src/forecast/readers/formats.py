"""Any file or pandas object as a table. The content decides the format, since names mislead."""

import io
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from forecast.readers import sheets
from forecast.readers.files import decode, parse_json, parse_xml, read_bytes
from forecast.readers.layout import Anchor, find_table, table_of
from forecast.readers.records import entsoe_frame, json_table
from forecast.readers.settings import Reading
from forecast.readers.table import LayoutError, Table
from hydroplan_base import InputError, limits, matching, suggestion

DATED = Anchor()
PARQUET_MARK = b"PAR1"


def read_table(given: Path | pd.DataFrame, key: str, reading: Reading, anchor: Anchor = DATED) -> Table:
    """`key` names a DataFrame in messages."""
    if isinstance(given, pd.DataFrame):
        return Table.from_frame(given, f"the {key} table", reading)
    content = read_bytes(given)
    if not anchor.names:
        anchor = replace(anchor, header_rows=tuple(map(int, reading.items("header_row"))))
    if content.startswith(PARQUET_MARK):
        return Table.from_frame(_parquet_frame(content, given), str(given), reading)
    if content.startswith((sheets.ZIP_MARK, sheets.XLS_MARK)):
        return _from_workbook(sheets.workbook_sheets(content, given), given, reading, anchor)
    text = decode(content, given, reading.encoding)
    opening = text[:2000].lstrip()
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', opening) or given.suffix.lower() == ".json":
        frame, notes = json_table(parse_json(text, given), given)
        return replace(Table.from_frame(frame, str(given), reading), notes=notes)
    if opening.startswith("<") and re.search(r"<(html|table)\b", opening, re.IGNORECASE):
        return _from_text([sheets.html_sheet(text, given)], given, reading, anchor)
    if re.match(r"<[?!]|<\w*:?\w+Document", opening) or given.suffix.lower() == ".xml":
        return Table.from_frame(entsoe_frame(parse_xml(text, given), given), str(given), reading)
    return _from_text(sheets.text_sheets(text, given), given, reading, anchor)


def read_sheets(path: Path) -> list[sheets.Sheet]:
    """A workbook's sheets, for a reader of several tables. Any other file has none."""
    content = read_bytes(path)
    is_workbook = content.startswith((sheets.ZIP_MARK, sheets.XLS_MARK))
    return sheets.workbook_sheets(content, path) if is_workbook else []


def _from_text(ways: list[sheets.Sheet], path: Path, reading: Reading, anchor: Anchor) -> Table:
    if (start := find_table(ways, anchor)) is None:
        raise LayoutError(f"{path}: no table was found, or it has no rows. Give {anchor.wanted}.")
    return table_of(start, str(path), reading)


def _from_workbook(book: list[sheets.Sheet], path: Path, reading: Reading, anchor: Anchor) -> Table:
    named = reading.sheet and matching(reading.sheet, [str(sheet.name) for sheet in book])
    offered = [sheet for sheet in book if (sheet.name == named if named else not sheet.hidden)]
    found = [start for sheet in offered if (start := find_table([sheet], anchor))]
    # A cover sheet may hold a date or a year too.
    found = [start for start in found if start.is_series] or [s for s in found if s.anchor == anchor] or found
    if not found:
        raise LayoutError(
            f"{path}: no table was found{f' in {named}' if named else ''}. Give {anchor.wanted}."
        )
    if len(found) > 1:
        raise InputError(
            f"{path}: several sheets hold a table. Name one with read.sheet=. "
            + suggestion(reading.sheet or "", [str(start.sheet.name) for start in found])
        )
    source = f"{path}, sheet '{found[0].sheet.name}'" if book[1:] else str(path)
    return table_of(found[0], source, reading)


def _parquet_frame(content: bytes, path: Path) -> pd.DataFrame:
    try:
        file = parquet.ParquetFile(io.BytesIO(content), page_checksum_verification=True)
        groups = [file.metadata.row_group(group) for group in range(file.metadata.num_row_groups)]
        limits.CELLS.check(sum(group.num_rows * group.num_columns for group in groups), path)
        limits.FILE_BYTES.check(sum(group.total_byte_size for group in groups), path)
        table = file.read()
        table.validate(full=True)
        return table.to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: a damaged Parquet file. Export it again.") from error
