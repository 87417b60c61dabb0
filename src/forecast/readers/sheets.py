"""Text, HTML and workbooks as rows of cells, as a spreadsheet shows them."""

import csv
import io
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import lxml.html
import xlrd

from forecast.readers.files import open_archive
from hydroplan.base import InputError, limits

Cell: TypeAlias = str | float

# The rarest first: a file with semicolons may well have commas too.
SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
ZIP_MARK, XLS_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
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
