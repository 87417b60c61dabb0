"""Workbooks as rows of cells, with percentages and errors as a spreadsheet shows them."""

import io
import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import xlrd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from forecast.readers.files import open_archive
from forecast.readers.sheets import Cell, Row, Sheet
from forecast.readers.xlsx import ROW_MARK, as_percent, prepared, shows_percent
from hydroplan_base import InputError

ZIP_MARK, XLS_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def workbook_sheets(content: bytes, path: Path) -> list[Sheet]:
    damaged = InputError(
        f"{path}: not a workbook, or a damaged or locked one. Save it again as xlsx or CSV, or unpack it."
    )
    try:
        if content.startswith(ZIP_MARK):
            return _xlsx_sheets(prepared(open_archive(content, path, damaged), path) or content)
        return _xls_sheets(content)
    except (KeyboardInterrupt, InputError):
        raise
    except BaseException as error:  # a panic in the parser is no Exception
        raise damaged from error


def _xlsx_sheets(content: bytes) -> list[Sheet]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return [
        Sheet(
            partial(_rows, book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)),
            sheet.name,
            hidden=sheet.visible != SheetVisibleEnum.Visible,
        )
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _xls_sheets(content: bytes) -> list[Sheet]:
    """By xlrd, since calamine believes a damaged cell's position and sets aside memory up to it."""
    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
    )
    formats = {key for key, style in book.format_map.items() if shows_percent(style.format_str or "")}
    percent_styles = {style.xf_index for style in book.xf_list if style.format_key in formats}

    def shown(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            is_time = cell.value <= 1
            return timedelta(cell.value) if is_time else xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in percent_styles:
            return as_percent(cell.value)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return [
        Sheet(
            partial(_rows, [list(map(shown, row)) for row in sheet.get_rows()]),
            sheet.name,
            hidden=bool(sheet.visibility),
        )
        for sheet in book.sheets()
    ]


def _rows(grid: Iterable[list[Any]]) -> Iterator[Row]:
    for number, values in enumerate(grid, 1):
        if values and isinstance(values[0], str) and re.fullmatch(rf"{ROW_MARK}[0-9]{{1,15}}", values[0]):
            number, values = int(values[0][1:]), values[1:]
        cells = [_plain(value) for value in values]
        if cells.count("") < len(cells):
            yield Row(number, cells)


def _plain(value: Any) -> Cell:
    """Workbooks hold times as fractions of a day, which fall a little short of the second."""
    if type(value) in (int, float):
        return float(value)
    half = timedelta(seconds=0.5)
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(int((value + half).total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (min(value, datetime.max - half) + half).isoformat(" ", "seconds")
    return str(value).strip()
