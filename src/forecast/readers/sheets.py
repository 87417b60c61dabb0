"""Text, HTML and workbooks as rows of cells, with no thought yet for what they mean."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import partial
from html.parser import HTMLParser
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from zipfile import ZipFile

import xlrd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from forecast import limits
from forecast.errors import InputError
from forecast.readers.files import open_archive

Cell: TypeAlias = str | float

ZIP_MARK, XLS_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# The rarest first: a file with semicolons may well have commas too.
SEPARATORS = ("\t", ";", "|", ",", "  ", " ")


class Row(NamedTuple):
    number: int
    cells: list[Cell]


@dataclass(frozen=True)
class Sheet:
    """`rows` gives those that are not empty. A workbook's sheet has a `name`, and text has a `separator`."""

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None
    hidden: bool = False


def text_sheets(text: str, path: Path) -> list[Sheet]:
    """One for each way to split the lines."""
    lines = io.StringIO(text, newline=None).readlines()
    separators: tuple[str, ...] = SEPARATORS
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0])):
        separators, lines[0] = (declared[1],), "\n"
    return [Sheet(partial(_split, lines, mark, path), separator=mark) for mark in separators if mark in text]


def html_sheet(text: str, path: Path) -> Sheet:
    if re.search("<table", text, re.IGNORECASE) and not re.search("</table", text, re.IGNORECASE):
        raise InputError(f"{path}: its table has no end, so the file was cut short. Get it again.")
    parser = _HtmlRows(path)
    try:
        parser.feed(text)
    except AssertionError:  # the parser's way to reject a declaration
        raise InputError(f"{path}: not valid HTML. Get the file again, or save it as CSV.") from None
    return Sheet(lambda: _filled([" ".join(cell.split()) for cell in row] for row in parser.rows))


def workbook_sheets(content: bytes, path: Path) -> list[Sheet]:
    damaged = InputError(
        f"{path}: not a workbook, or a damaged or locked one. Save it again as xlsx or CSV, or unpack it."
    )
    if content.startswith(ZIP_MARK):
        _check_extent(open_archive(content, path, damaged), path)
    try:
        grids = list(_xlsx_grids(content) if content.startswith(ZIP_MARK) else _xls_grids(content))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a panic in the parser is no Exception
        raise damaged from error
    return [Sheet(partial(_workbook_rows, grid), name, hidden=hidden) for name, hidden, grid in grids]


def _xlsx_grids(content: bytes) -> Iterator[tuple[str, bool, list[list[Any]]]]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            grid = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            yield sheet.name, sheet.visible != SheetVisibleEnum.Visible, grid


def _xls_grids(content: bytes) -> Iterator[tuple[str, bool, list[list[Any]]]]:
    """By xlrd, since calamine believes a damaged cell's position and sets aside memory up to it."""
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return (
                xlrd.xldate_as_datetime(cell.value, book.datemode)
                if cell.value > 1
                else timedelta(cell.value)
            )
        return {xlrd.XL_CELL_ERROR: "", xlrd.XL_CELL_BOOLEAN: bool(cell.value)}.get(cell.ctype, cell.value)

    for sheet in book.sheets():
        yield sheet.name, bool(sheet.visibility), [list(map(value, row)) for row in sheet.get_rows()]


def _split(lines: list[str], separator: str, path: Path) -> Iterator[Row]:
    if separator == "  ":
        yield from _filled(re.split(r" {2,}", line.strip()) for line in lines)
        return
    dialect: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True}
    reader, done = csv.reader(map(str.strip, lines) if separator == " " else lines, **dialect), 0
    try:
        for cells in reader:
            if reader.line_num > done + 1:  # a stray quote would swallow the lines below it
                list(csv.reader(lines[done : reader.line_num], strict=True, **dialect))
            if any(stripped := [cell.strip() for cell in cells]):
                yield Row(done + 1, stripped)  # type: ignore[arg-type]
            done = reader.line_num
    except csv.Error:
        raise InputError(f"{path}, line {done + 1}: a quote is never closed. Close or remove it.") from None


def _filled(grid: Iterator[list[Any]]) -> Iterator[Row]:
    return (Row(number, cells) for number, cells in enumerate(grid, 1) if any(cell != "" for cell in cells))


def _workbook_rows(grid: list[list[Any]]) -> Iterator[Row]:
    return _filled([_plain(value) for value in row] for row in grid)


def _plain(value: Any) -> Cell:
    """Workbooks hold times as fractions of a day, which fall a little short of the second."""
    half = timedelta(seconds=0.5)
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(int((value + half).total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (min(value, datetime.max - half) + half).isoformat(" ", "seconds")
    return float(value) if type(value) in (int, float) else str(value).strip()


def _check_extent(archive: ZipFile, path: Path) -> None:
    """The parser sets aside every cell up to the farthest one, however few are filled."""
    for name in archive.namelist():
        if name.startswith("xl/"):
            places = re.findall(rb"""\sr\s*=\s*["']([A-Za-z]{0,9})(\d{1,15})""", archive.read(name))
            letters = max(
                {column.upper() for column, _ in places}, key=lambda text: (len(text), text), default=b""
            )
            columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
            limits.CELLS.check(max(columns, 1) * max((int(row) for _, row in places), default=0), path)
        elif name == "content.xml":
            raise InputError(f"{path}: OpenDocument is not read. Save it as xlsx or CSV.")


class _HtmlRows(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.rows: list[list[str]] = [[]]
        self.cell: int | None = None  # the one that is open

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows += [[]] if self.rows[-1] else []
            self.cell = None
        elif tag in ("td", "th", "caption"):
            span = re.fullmatch(r"[1-9]\d?", dict(attrs).get("colspan") or "")
            self.cell = len(self.rows[-1])
            self.rows[-1] += [""] * (int(span[0]) if span else 1)
            limits.COLUMNS.check(len(self.rows[-1]), self.path)
        elif tag in ("h1", "h2", "h3", "p") and self.cell is None:  # a title may hold the unit
            self.rows.append([""])
            self.cell = 0
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "caption", "tr", "table"):
            self.cell = None

    def handle_data(self, data: str) -> None:
        if self.cell is not None:
            self.rows[-1][self.cell] += data
