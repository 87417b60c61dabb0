"""From a path to bytes and text, to the plain data of YAML, JSON or XML, and to a spreadsheet's cells."""

import csv
import glob
import io
import json
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from xml.etree.ElementTree import Element, ParseError

import chardet
import lxml.html
import numpy as np
import xlrd
import yaml
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from hydroplan.base import InputError, limits, nearest

_USUAL_ENCODINGS = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


def paths_of(pattern: Path) -> list[Path]:
    """The file of that name, or else all that match it as a glob."""
    if not glob.has_magic(str(pattern)) or pattern.exists():
        return [pattern]
    # Folders are often named with brackets, which a glob would take for a choice of letters.
    for text in (str(pattern).replace("[", "[[]"), str(pattern)):
        if found := [Path(name) for name in sorted(glob.glob(text, recursive=True)) if Path(name).is_file()]:  # noqa: PTH207
            return found
    raise InputError(f"{pattern}: no file has this name or matches it. Check the path.")


def read_bytes(path: Path, limit: limits.SizeLimit = limits.FILE_BYTES) -> bytes:
    try:
        limit.check(path.stat().st_size, path)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(limit.most + 1)  # a pipe has no size
    except OSError as error:
        close = nearest(path.name, (other.name for other in path.parent.glob("*") if other != path))
        remedy = f"Did you mean '{path.with_name(close)}'?" if close else "Check the path."
        raise InputError(f"{path}: cannot be read ({error.strerror}). {remedy}") from None
    limit.check(len(content), path)
    return content


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """As UTF-8, or else in this `encoding` or one of the usual ones."""
    allowed = ("utf-8", "utf-8-sig", *([encoding] if encoding else _USUAL_ENCODINGS))
    with suppress(ValueError):
        found = chardet.detect(
            content, max_bytes=len(content) + 1, include_encodings=allowed, no_match_encoding=allowed[-1]
        )
        if found["encoding"] and "\0" not in (text := content.decode(found["encoding"])):
            return _INVISIBLE.sub("", text)
    raise InputError(
        f"{path}: not text, a workbook or Parquet, or else damaged or in an unknown encoding. Unpack it, "
        "save it as UTF-8, or name a table's encoding with read.encoding=."
    )


def open_archive(content: bytes, path: Path, damaged: InputError) -> zipfile.ZipFile:
    """A ZIP archive, as workbooks and checkpoints are, of a size within the limit and with true checksums."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(member.file_size for member in archive.infolist())
        spoiled = size <= limits.FILE_BYTES.most and archive.testzip()
    except Exception as error:  # zipfile and its decompressors share no base class
        raise damaged from error
    limits.FILE_BYTES.check(size, path)
    if spoiled:
        raise damaged
    return archive


def read_yaml(path: Path, typed: bool = False) -> Any:
    """Unless `typed`, every value is text or None, since YAML would take NO for false and 010 for 8."""
    text = decode(read_bytes(path, limits.YAML_BYTES), path).replace("\xa0", " ")
    try:
        _check_yaml(text, path)
        return yaml.load(text, _Loader if typed else _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Use spaces in place of tabs." if r"'\t'" in str(error.problem) else "Correct it there."
        raise InputError(f"{path}{line}: not valid YAML ({error.problem}). {remedy}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: not valid YAML. Save it as plain text, with `key: value` lines.") from None


def read_json(path: Path) -> Any:
    return parse_json(decode(read_bytes(path), path), path)


def parse_json(text: str, path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            raise InputError(f"{path}: the key '{max(keys, key=keys.count)}' comes twice. Remove one.")
        return record

    brackets = np.frombuffer(re.sub(r'"(?:[^"\\]|\\.)*+"?|[^"\[\]{}]+', "", text).encode(), np.uint8)
    limits.NESTING.check(np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0), path)
    try:
        return json.loads(text, object_pairs_hook=without_repeats, parse_int=_whole_number)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON, or cut short "
            f"({error.msg.removesuffix(' at')}). Get the file again."
        ) from None


def parse_xml(text: str, path: Path) -> Element:
    """Tags lose their namespaces."""
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            limits.NESTING.check(depth, path)
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError(f"{path}: XML with a DOCTYPE or entities is not read. Remove them.") from None
    except ParseError as error:
        raise InputError(f"{path}: not valid XML, or cut short ({error}). Get the file again.") from None
    return element


def _whole_number(digits: str) -> float:
    return int(digits) if len(digits) < 19 else float(digits)


def _check_yaml(text: str, path: Path) -> None:
    """Refuse tags, deep nesting and aliases that multiply, before anything is built."""
    values, sizes = 0, {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if tag := getattr(event, "tag", None):
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(
                f"{path}, line {line}: not valid YAML here (it has the tag {tag}). Remove the tag."
            )
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            sizes[event.anchor] = limits.YAML_VALUES.most  # until it ends, since it may hold itself
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        values += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        limits.NESTING.check(len(opened), path)
        limits.YAML_VALUES.check(values, path)


class _Loader(yaml.SafeLoader):
    """A YAML loader that refuses a repeated key, of which YAML would quietly keep the last."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if (name := str(key.value)) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key '{name}' comes twice", problem_mark=key.start_mark
                )
            seen.add(name)
        return node


class _TextLoader(_Loader):
    """A YAML loader that leaves every value as text or None."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in _Loader.yaml_implicit_resolvers.items()
    }


Cell: TypeAlias = str | float
# The rarest first: a file with semicolons may well have commas too.
SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
ZIP_MARK = b"PK\x03\x04"
WORKBOOK_MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")  # how xlsx and xls begin
NOT_CALCULATED = "#UNCALCULATED!"  # a formula that was saved without its value
NUMBERED_COLUMNS = 100  # that keep their numbers, even if they are empty
LAST_ROW = 1_048_576  # of any workbook


class Row(NamedTuple):
    """A row's cells, and its number in the file."""

    number: int
    cells: list[Cell]


@dataclass(frozen=True)
class Sheet:
    """A grid of cells, from a workbook, from HTML or from text.

    `rows` leaves out empty rows. A workbook's sheet has a `name`, and text has a `separator`.
    """

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None
    hidden: bool = False
    row_word: str = "row"


def text_sheets(text: str, path: Path) -> list[Sheet]:
    """One for each way to split the lines."""
    lines = io.StringIO(text, newline=None).readlines()
    separators: tuple[str, ...] = SEPARATORS
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0])):
        separators, lines[0] = (declared[1],), "\n"
    marks = [mark for mark in separators if mark in text]
    return [Sheet(partial(_split, lines, mark, path), separator=mark, row_word="line") for mark in marks]


def html_sheet(text: str, path: Path) -> Sheet:
    """A row for each row of its tables, and for each heading, since that may hold the unit."""
    if "</table" not in text.lower():
        raise InputError(f"{path}: it has no whole table, so it may be cut short. Get the file again.")
    page = lxml.html.fromstring(f"<html>{text}")
    for line_break in page.iter("br"):
        line_break.text = " "
    grid: list[list[str]] = []
    for row in page.xpath("//tr | (//caption | //h1 | //h2 | //h3 | //p)[not(ancestor::tr)]"):
        grid.append([])
        for cell in row.xpath("td | th") if row.tag == "tr" else [row]:
            span = re.fullmatch(r"[1-9]\d?", cell.get("colspan", ""))
            grid[-1] += [" ".join(cell.text_content().split()), *[""] * (int(span[0]) - 1 if span else 0)]
        limits.COLUMNS.check(len(grid[-1]), path)
    return Sheet(partial(filled_rows, grid))


def _split(lines: list[str], separator: str, path: Path) -> Iterator[Row]:
    if separator == "  ":
        yield from filled_rows(re.split(r" {2,}", line.strip()) for line in lines)
        return
    dialect: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True}
    reader, done = csv.reader(map(str.strip, lines) if separator == " " else lines, **dialect), 0
    try:
        for cells in reader:
            if reader.line_num > done + 1:  # a stray quote would swallow the lines below it
                list(csv.reader(lines[done : reader.line_num], strict=True, **dialect))
            if any(stripped := list(map(str.strip, cells))):
                yield Row(done + 1, stripped)  # type: ignore[arg-type]
            done = reader.line_num
    except csv.Error:
        raise InputError(f"{path}, line {done + 1}: a quote is never closed. Close or remove it.") from None


def filled_rows(grid: Iterable[list[Any]]) -> Iterator[Row]:
    return (Row(number, cells) for number, cells in enumerate(grid, 1) if cells.count("") < len(cells))


def workbook_sheets(content: bytes, path: Path) -> list[Sheet]:
    damaged = InputError(f"{path}: not a workbook, or a damaged or locked one. Unpack or resave it.")
    try:
        if not content.startswith(ZIP_MARK):
            return _xls_sheets(content)
        if "content.xml" in open_archive(content, path, damaged).namelist():
            raise InputError(f"{path}: OpenDocument is not read. Save it as xlsx or CSV.")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that hold no values
            return _xlsx_sheets(content, path)
    except InputError:
        raise
    except Exception as error:  # the parsers share no base class
        raise damaged from error


def _xlsx_sheets(content: bytes, path: Path) -> list[Sheet]:
    """openpyxl gives either the formulas or their saved values, so a sheet with formulas is read twice."""
    import openpyxl  # slow to load

    load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
    sheets, saved = [], None
    for sheet in load(io.BytesIO(content)).worksheets:
        rows, formulas = _xlsx_rows(sheet, set(), path)
        if formulas:
            saved = saved or load(io.BytesIO(content), data_only=True)
            rows, _ = _xlsx_rows(saved[sheet.title], formulas, path)
        sheets.append(Sheet(partial(iter, rows), sheet.title, hidden=sheet.sheet_state != "visible"))
    return sheets


def _xlsx_rows(sheet: Any, formulas: set[str], path: Path) -> tuple[list[Row], set[str]]:
    """Also the places of its formulas. The empty columns before a stray cell far to the right are dropped."""
    sheet.reset_dimensions()  # which many programs state wrongly
    filled: dict[int, dict[int, Cell]] = defaultdict(dict)
    found, count = set(), 0
    for cells in islice(sheet.iter_rows(), LAST_ROW):
        limits.CELLS.check(count := count + len(cells), path)
        for cell in [cell for cell in cells if cell.value is not None or (formulas and hasattr(cell, "row"))]:
            if cell.data_type == "f":
                found.add(cell.coordinate)
            elif cell.value is not None:
                filled[cell.row][cell.column] = _shown(cell.value, cell.has_style and cell.number_format)
            elif cell.data_type == "n" and cell.coordinate in formulas:
                filled[cell.row][cell.column] = NOT_CALCULATED
    used = set().union(*filled.values())
    columns = sorted({*used, *range(1, min(max(used, default=0), NUMBERED_COLUMNS))})
    limits.CELLS.check(len(columns) * len(filled), path)
    rows = (Row(number, [row.get(column, "") for column in columns]) for number, row in filled.items())
    return [row for row in rows if row.cells.count("") < len(columns)], found


def _xls_sheets(content: bytes) -> list[Sheet]:
    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
    )

    def shown(cell: Any) -> Cell:
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = timedelta(value) if value <= 1 else xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        return _shown(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    return [
        Sheet(
            partial(filled_rows, [list(map(shown, row)) for row in sheet.get_rows()]),
            sheet.name,
            hidden=bool(sheet.visibility),
        )
        for sheet in book.sheets()
    ]


@lru_cache(maxsize=1000)
def _shows_percent(number_format: str) -> bool:
    """A % in quotes or after a backslash is only text, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def _shown(value: Any, number_format: Any) -> Cell:
    if type(value) in (int, float):
        if not (number_format and _shows_percent(number_format)):
            return float(value)
        # Never with three decimals, which could be taken for thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", f"{100 * value:.12g}") + "%"
    half = timedelta(seconds=0.5)  # times are fractions of a day, which fall a little short of the second
    if value == datetime(1900, 1, 1) and "y" not in str(number_format).lower():
        value = timedelta(days=1)  # 24:00
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(int((value + half).total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (min(value, datetime.max - half) + half).isoformat(" ", "seconds")
    return str(value).strip()
