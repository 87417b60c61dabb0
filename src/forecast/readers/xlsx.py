"""An xlsx file's XML, rewritten where calamine would hide what a cell shows, or waste memory."""

import io
import re
from pathlib import Path
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

from hydroplan_base import InputError, limits

NOT_CALCULATED = b"#UNCALCULATED!"  # a formula that was saved without its value
_BUILT_IN_PERCENT_FORMATS = {"9", "10"}
ROW_MARK = "\ue000"  # a character for private use, which begins the cell that holds a row's number

_PLACE = re.compile(rb"""(\sr\s*=\s*["'])([A-Za-z]{0,9})(\d{1,15})""")
_CELL = re.compile(rb"<((?:\w+:)?)c(\s[^<>]*)(?<!/)>((?:(?!<(?:\w+:)?c[\s>]).)*?)</\1c>", re.DOTALL)
_ROW = re.compile(rb"""<((?:\w+:)?)row\s[^<>]*?(?<=\s)r\s*=\s*["'](\d{1,15})[^<>]*(?<!/)>""")


def shows_percent(number_format: str) -> bool:
    """A % in quotes or after a backslash is only text, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def as_percent(share: float) -> str:
    """Never with three decimals, which could be taken for thousands."""
    return re.sub(r"(\.\d{3})$", r"\g<1>0", f"{100 * share:.12g}") + "%"


def prepared(archive: ZipFile, path: Path) -> bytes | None:
    """An xlsx file rewritten so that calamine reads it rightly and quickly. None if it does so already."""
    if "content.xml" in archive.namelist():
        raise InputError(f"{path}: OpenDocument is not read. Save it as xlsx or CSV.")
    parts = {name: archive.read(name) for name in archive.namelist()}
    styles = _percent_styles(parts["xl/styles.xml"]) if "xl/styles.xml" in parts else set()
    changed = {
        name: _compacted(_as_shown(xml, styles), path) if b"sheetData" in xml else xml
        for name, xml in parts.items()
    }
    if changed == parts:
        return None
    with ZipFile(buffer := io.BytesIO(), "w") as rewritten:
        for name, xml in changed.items():
            rewritten.writestr(name, xml)
    return buffer.getvalue()


def _percent_styles(xml: bytes) -> set[bytes]:
    root = fromstring(xml)
    formats = _BUILT_IN_PERCENT_FORMATS | {
        element.get("numFmtId")
        for element in root.iterfind("{*}numFmts/{*}numFmt")
        if shows_percent(element.get("formatCode", ""))
    }
    styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % position for position, style in styles if style.get("numFmtId") in formats}


def _as_shown(xml: bytes, percent_styles: set[bytes]) -> bytes:
    """With percentages and failed formulas as text: calamine gives 0.62 for 62%, and nothing for #REF!."""

    def shown(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, content = cell.groups()
        given = dict(re.findall(rb"""\s(\w+)\s*=\s*["']([^"']*)""", attributes))
        kind, found = given.get(b"t", b"n"), re.search(rb"<%bv>([^<]+)" % prefix, content)
        if not found and kind == b"n" and re.search(rb"<%bf\b" % prefix, content):
            text = NOT_CALCULATED
        elif found and kind == b"e":
            text = found[1]
        elif found and kind == b"n" and given.get(b"s", b"0") in percent_styles:
            text = as_percent(float(found[1])).encode()
        else:
            return cell[0]
        return _text_cell(prefix, given.get(b"r"), text)

    signs = [b't="e"', b"t='e'", b"f>", *(b's="%b"' % style for style in percent_styles)]
    return _CELL.sub(shown, xml) if b"0" in percent_styles or any(sign in xml for sign in signs) else xml


def _compacted(xml: bytes, path: Path) -> bytes:
    """Without the empty rows and columns, if they are many: calamine sets aside memory for every cell.

    Each row then begins with a cell that holds its number as it was.
    """
    places = _PLACE.findall(xml)
    columns = {letters: _column_number(letters) for letters in {place[1] for place in places} if letters}
    rows = sorted(map(int, {place[2] for place in places}))
    extent = max(columns.values(), default=1) * max(rows, default=0)
    if extent - len(places) <= max(limits.COLUMNS.most, len(places)):
        limits.CELLS.check(extent, path)
        return xml
    limits.CELLS.check(len(columns) * len(rows), path)
    new_row = {row: number for number, row in enumerate(rows, 1)}
    in_order = sorted(columns, key=columns.__getitem__)
    new_column = {letters: _column_letters(number) for number, letters in enumerate(in_order, 2)}

    def moved(place: re.Match[bytes]) -> bytes:
        return b"%b%b%d" % (place[1], new_column.get(place[2], b""), new_row[int(place[3])])

    def numbered(row: re.Match[bytes]) -> bytes:
        return row[0] + _text_cell(row[1], b"A" + row[2], f"{ROW_MARK}{rows[int(row[2]) - 1]}".encode())

    return _ROW.sub(numbered, _PLACE.sub(moved, xml))


def _text_cell(prefix: bytes, place: bytes | None, text: bytes) -> bytes:
    at = b' r="%b"' % place if place else b""
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, at, prefix, text, prefix, prefix)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


def _column_letters(number: int) -> bytes:
    return _column_letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""
