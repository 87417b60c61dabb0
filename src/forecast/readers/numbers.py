"""Numbers as they are spelled in different countries."""

import math
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

Mark: TypeAlias = Literal["point", "comma"]

MISSING_WORDS = frozenset(
    (
        *("", "-", "--", "---", ".", "..", "...", "?", "*", "***"),
        *("n/e", "n/a", "na", "n.a.", "nan", "null", "none", "missing", "ice", "eqp"),
        *("mangler", "saknas", "puuttuu", "fehlt", "lücke", "luecke", "k.a.", "no data", "nodata"),
        *("#n/a", "#na", "#saknas!", "#i/t", "#nv", "#puuttuu!"),
    )
)
MISSING_NUMBERS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999)

# A spreadsheet's errors, in any language: #REF!, #DIV/0!, #NAVN?, #N/A, Err:502, or ### in a narrow column.
_ERROR = re.compile(r"#[^\W\d][\w/.]*[!?]|#(?:N/A|NA|NV|I/T)|#{3,}|Err:\d+", re.IGNORECASE)
_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("\xa0\u202f\u2009'’", " "))  # noqa: RUF001
_PATTERN = r"[+-]?(?=[.,]?\d)(?:[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+|\d*)(?:[{decimal}]\d*)?(?:e[+-]?\d+)?"
_WITH_POINT = re.compile(_PATTERN.format(group=",", decimal="."), re.ASCII)
_WITH_COMMA = re.compile(_PATTERN.format(group=".", decimal=","), re.ASCII)


class Readings(NamedTuple):
    """A cell's value with each decimal mark: NaN if it is missing, and None if it is no number that way."""

    point: float | None
    comma: float | None

    @property
    def is_number(self) -> bool:
        return any(value is not None and not math.isnan(value) for value in self)

    @property
    def is_missing(self) -> bool:
        return self.point is not None and math.isnan(self.point)

    @property
    def ambiguous(self) -> bool:
        return None not in self and self.point != self.comma and not self.is_missing


def readings(cell: object) -> Readings:
    """A share may be written as 60%."""
    if not isinstance(cell, str):
        value = float(cell) if isinstance(cell, int | float) and not isinstance(cell, bool) else None
        return Readings(value, value) if value is not None else readings("" if cell is None else str(cell))
    text = cell.translate(_SIGNS).strip().casefold()
    if text in MISSING_WORDS:
        return Readings(math.nan, math.nan)
    if text.startswith("(") and text.endswith(")"):  # as accountants write a loss
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    point = float(re.sub("[ ,]", "", text)) / divisor if _WITH_POINT.fullmatch(text) else None
    comma = (
        float(re.sub("[ .]", "", text).replace(",", ".")) / divisor if _WITH_COMMA.fullmatch(text) else None
    )
    return Readings(point, comma)


def is_error(cell: object) -> bool:
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def decimal_marks(cells: Iterable[Readings]) -> set[Mark]:
    """Those that some cell cannot do without."""
    return {"point" if cell.comma is None else "comma" for cell in cells if cell.count(None) == 1}
