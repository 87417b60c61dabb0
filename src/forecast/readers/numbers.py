"""Numbers as they are spelled in different countries, and those that stand for a missing value."""

import math
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from forecast.series import vocabulary
from hydroplan_base import Array, Indices, Mask, without_accents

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
FAR = 3  # how many times beyond all other values a code must lie to be evident
LONG_RUN = 30  # equal values in a row, which no measurement gives
_MACHINE_LIMITS = (32767, 32768, 65535, 2147483647, 2147483648)
_NUMBER = r"(?P<code>-?\d+(?:[.,]\d+)?)(?![-.:/]?\d)"
_DECLARATIONS = (
    re.compile(rf"(?<![a-z])(?:{vocabulary.MISSING})(?P<between>\D{{0,40}}?){_NUMBER}"),
    re.compile(rf"(?<![\w.,:-]){_NUMBER}(?P<between>\D{{1,30}}?)(?<![a-z])(?:{vocabulary.MISSING})(?![a-z])"),
)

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
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return Readings(float(cell), float(cell))
        cell = str(cell)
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


def declared_codes(remarks: Iterable[str]) -> list[float]:
    """From text such as `Fehlwerte: -777` or `-1 = missing`. `Missing values: 3` counts them instead."""
    codes = []
    for remark in remarks:
        text = without_accents(remark).casefold().replace("_", " ").replace("−", "-")
        for match in (match for pattern in _DECLARATIONS for match in pattern.finditer(text)):
            code, between = float(match["code"].replace(",", ".")), match["between"]
            marked = re.search(rf"\b(?:{vocabulary.MARKED_AS})\b", between)
            equated = match.start("code") == match.start() and between.strip() == "="
            if code < 0 or (code >= 99 and _looks_like_a_code(code)) or marked or equated:
                codes.append(code)
    return codes


def evident_codes(values: Array, lowest: float, highest: float) -> Mask:
    """Where a number stands for a missing one. None does that lies from `lowest` to `highest`.

    Outside, -999 and its like always do. Another, such as -100 or 8888, must lie far beyond all other
    values, or be negative and stay unchanged for long.
    """
    outside = (values < lowest) | (values > highest)
    suspect = np.isin(values, [value for value in np.unique(values[outside]) if _looks_like_a_code(value)])
    least = np.nanmin(values[~suspect], initial=0)
    above = np.abs(values[(values > least) & ~suspect])
    if least < lowest and least % 10 == 0 and len(above) and least < -FAR * above.max():
        suspect |= values == least
    others = values[~suspect & ~np.isnan(values)]
    is_far = (values < FAR * others.min(initial=0)) | (values > FAR * others.max(initial=0))
    is_stuck = np.isin(values, values[suspect & (values < 0) & (run_lengths(values) >= LONG_RUN)])
    return (suspect & is_far) | is_stuck | (outside & np.isin(values, MISSING_NUMBERS))


def run_lengths(values: Array) -> Indices:
    """For each value, how many equal ones stand in a row there."""
    runs = np.cumsum(values != np.roll(values, 1))
    return np.bincount(runs)[runs]


def _looks_like_a_code(value: float) -> bool:
    spelled = re.fullmatch(r"-?([789])(\1+(\.\1+)?|\.\1+)|-9|-100+", f"{value:.12g}")
    return bool(spelled) or abs(value) in _MACHINE_LIMITS or abs(value) >= 1e15
