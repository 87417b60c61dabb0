"""Any file or pandas object as a table. The content decides the format, since names mislead.

JSON and ENTSO-E's XML give a row for each of their records.
"""

import io
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from forecast.readers.files import (
    WORKBOOK_MARKS,
    Sheet,
    decode,
    html_sheet,
    parse_json,
    parse_xml,
    read_bytes,
    text_sheets,
    workbook_sheets,
)
from forecast.readers.layout import Anchor, find_table, table_of
from forecast.readers.settings import Reading
from forecast.readers.stamps import epoch_as_time, split_stamp
from forecast.readers.table import UNNAMED, LayoutError, Table, as_text
from forecast.series import vocabulary
from hydroplan.base import InputError, is_named, limits, matching, says, suggestion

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
    if content.startswith(WORKBOOK_MARKS):
        return _from_workbook(workbook_sheets(content, given), given, reading, anchor)
    text = decode(content, given, reading.encoding)
    opening = text[:2000].lstrip()
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', opening) or given.suffix.lower() == ".json":
        frame, notes = json_table(parse_json(text, given), given)
        return replace(Table.from_frame(frame, str(given), reading), notes=notes)
    if opening.startswith("<") and re.search(r"<(html|table)\b", opening, re.IGNORECASE):
        return _from_text([html_sheet(text, given)], given, reading, anchor)
    if re.match(r"<[?!]|<\w*:?\w+Document", opening) or given.suffix.lower() == ".xml":
        return Table.from_frame(entsoe_frame(parse_xml(text, given), given), str(given), reading)
    return _from_text(text_sheets(text, given), given, reading, anchor)


def read_sheets(path: Path) -> list[Sheet]:
    """A workbook's sheets, for a reader of several tables. Any other file has none."""
    content = read_bytes(path)
    return workbook_sheets(content, path) if content.startswith(WORKBOOK_MARKS) else []


def _from_text(ways: list[Sheet], path: Path, reading: Reading, anchor: Anchor) -> Table:
    if (start := find_table(ways, anchor)) is None:
        raise LayoutError(f"{path}: no table was found, or it has no rows. Give {anchor.wanted}.")
    return table_of(start, str(path), reading)


def _from_workbook(book: list[Sheet], path: Path, reading: Reading, anchor: Anchor) -> Table:
    named = reading.sheet and matching(reading.sheet, [str(sheet.name) for sheet in book])
    offered = [sheet for sheet in book if (sheet.name == named if named else not sheet.hidden)]
    found = [start for sheet in offered if (start := find_table([sheet], anchor))]
    # A cover sheet may hold a date or a year too.
    found = [start for start in found if start.is_series] or [s for s in found if s.anchor == anchor] or found
    if not found:
        place = f"{path}, sheet '{named}'" if named else path
        raise LayoutError(f"{place}: no table was found. Give {anchor.wanted}.")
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
        raise InputError(f"{path}: it holds no list of records with a time and a value. Export it as CSV.")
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
    nested = {
        key: value for key, value in node.items() if key not in fields and not says(key, vocabulary.SUMMARY)
    }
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
    return says(key, f"{vocabulary.UNIT}|{vocabulary.ZONE}|{vocabulary.ANY_OTHER_PRODUCT}")


@lru_cache(maxsize=1000)
def _is_date_key(key: str) -> bool:
    return split_stamp(key) is not None


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _is_time(value: Any) -> bool:
    return split_stamp(epoch_as_time(as_text(value))) is not None


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) or bool(re.fullmatch(r"-?[\d.,]+", str(value)))


def _names_a_part_of_time(value: Any) -> bool:
    return isinstance(value, str) and is_named(value, f"{vocabulary.CLOCK}|{vocabulary.ANY_DATE_PART}")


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


# ENTSO-E's Energy Identification Codes. Other zones go by their country and their code.
ZONES = {
    "10YNO-1--------2": "NO1",
    "10YNO-2--------T": "NO2",
    "10YNO-3--------J": "NO3",
    "10YNO-4--------9": "NO4",
    "10Y1001A1001A48H": "NO5",
    "10Y1001A1001A44P": "SE1",
    "10Y1001A1001A45N": "SE2",
    "10Y1001A1001A46L": "SE3",
    "10Y1001A1001A47J": "SE4",
    "10YDK-1--------W": "DK1",
    "10YDK-2--------M": "DK2",
    "10YFI-1--------U": "FI",
}
_COUNTRIES = {"10Y1001A1001A82H": "DE-LU", "10Y1001A1001A39I": "EE"}  # of the codes that spell none
PRICE_TAGS = {"A44": "price.amount", "A85": "imbalance_Price.amount"}  # by the type of document
OMITS_REPEATS, DAY_AHEAD = "A03", "A01"
_MALFORMED = (KeyError, TypeError, AttributeError, ValueError, OverflowError)


def entsoe_frame(root: Element, path: Path) -> pd.DataFrame:
    if root.findtext("type", "").strip() not in PRICE_TAGS:
        reason = root.findtext("Reason/text")
        raise InputError(
            f"{path}: not ENTSO-E's prices{f' ({reason.strip()})' if reason else ''}. "
            "Download document type A44 for day-ahead prices or A85 for imbalance prices, or export as CSV."
        )
    rows: list[Record] = []
    for number, series in enumerate(root.iter("TimeSeries"), 1):
        try:
            for period in series.iter("Period"):
                rows += _entsoe_rows(root, series, period, len(rows), path)
        except InputError:
            raise
        except _MALFORMED as error:
            raise InputError(f"{path}, TimeSeries {number}: it is damaged ({error}). Get it again.") from None
    return pd.DataFrame(rows)


def _zone(code: str) -> str:
    country = _COUNTRIES.get(code) or (code[3:5] if re.match("10Y[A-Z]{2}", code) else None)
    return ZONES.get(code) or (f"{country} ({code})" if country else code)


def _entsoe_rows(root: Element, series: Element, period: Element, before: int, path: Path) -> list[Record]:
    def text(element: Element, tag: str) -> str:
        if not (found := element.findtext(tag, "").strip()):
            raise ValueError(f"{tag} is missing")
        return found

    start, end = (pd.to_datetime(text(period, f"timeInterval/{edge}"), utc=True) for edge in ("start", "end"))
    if not re.fullmatch(r"PT(15M|30M|60M|1H)", resolution := text(period, "resolution")):
        raise ValueError(f"its resolution is {resolution}")
    step = pd.Timedelta(resolution)
    count = (end - start) // step
    limits.PERIODS.check(before + count, path)
    tag, points = PRICE_TAGS[text(root, "type")], []
    # A surplus and a deficit each have their own points.
    sides: dict[str | None, list[tuple[int, str]]] = defaultdict(list)
    for point in period.iter("Point"):
        side = sides[point.findtext("imbalance_Price.category")]
        side.append((int(text(point, "position")), text(point, tag)))
    for stated in sides.values():
        points += stated
        if series.findtext("curveType", "").strip() == OMITS_REPEATS:
            filled = pd.Series(dict(stated), dtype=object).reindex(range(1, count + 1)).ffill().fillna("")
            points += filled.drop(list(dict(stated)), errors="ignore").items()
    if any(not 1 <= position <= count for position, _ in points):
        raise ValueError("a point lies outside its period")
    domains = (root.findtext("area_Domain.mRID"), root.findtext("controlArea_Domain.mRID"))
    zone = next(filter(None, domains), "").strip() or text(series, "in_Domain.mRID")
    contract = series.findtext("contract_MarketAgreement.type", DAY_AHEAD).strip()
    auction = "day-ahead" if contract == DAY_AHEAD else "intraday"
    sequence = series.findtext("classificationSequence_AttributeInstanceComponent.position", "1").strip()
    shared = {
        "area": _zone(zone),
        "unit": f"{text(series, 'currency_Unit.name')}/{text(series, 'price_Measure_Unit.name')}",
        "auction": auction if tag == "price.amount" else "imbalance",
        "sequence": f"sequence {sequence}",
        "resolution": resolution,
    }
    return [{"time": start + (position - 1) * step, "price": price, **shared} for position, price in points]
