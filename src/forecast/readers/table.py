"""A table with a header, whose errors say where they are, and its numbers as countries spell them."""

import logging
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, NoReturn, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecast.readers.settings import Reading
from forecast.series import vocabulary
from hydroplan.base import (
    Array,
    Indices,
    InputError,
    Mask,
    from_spreadsheet_text,
    is_named,
    limits,
    listed,
    matching,
    split_unit,
    suggestion,
    without_accents,
    words,
)

log = logging.getLogger(__name__)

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


def readings(cell: object) -> Readings:
    """A share may be written as 60%."""
    if not isinstance(cell, str):
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return Readings(float(cell), float(cell))
        cell = str(cell)
    text = (cell if cell.isascii() and "'" not in cell else cell.translate(_SIGNS)).strip().casefold()
    if text in MISSING_WORDS:
        return Readings(math.nan, math.nan)
    if text.startswith("(") and text.endswith(")"):  # as accountants write a loss
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    point = float(text.replace(" ", "").replace(",", "")) / divisor if _WITH_POINT.fullmatch(text) else None
    digits = text.replace(" ", "").replace(".", "").replace(",", ".") if _WITH_COMMA.fullmatch(text) else None
    return Readings(point, float(digits) / divisor if digits else None)


def is_error(cell: object) -> bool:
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def decimal_marks(cells: Iterable[Readings]) -> set[Mark]:
    """Those that some cell cannot do without."""
    return {"point" if cell.comma is None else "comma" for cell in cells if cell.count(None) == 1}


FAR = 3  # how many times beyond all other values a code must lie to be evident
LONG_RUN = 30  # equal values in a row, which no measurement gives
_MACHINE_LIMITS = (32767, 32768, 65535, 2147483647, 2147483648)
_NUMBER = r"(?P<code>-?\d+(?:[.,]\d+)?)(?![-.:/]?\d)"
_DECLARATIONS = (
    re.compile(rf"(?<![a-z])(?:{vocabulary.MISSING})(?P<between>\D{{0,40}}?){_NUMBER}"),
    re.compile(rf"(?<![\w.,:-]){_NUMBER}(?P<between>\D{{1,30}}?)(?<![a-z])(?:{vocabulary.MISSING})(?![a-z])"),
)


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


UNNAMED = "unnamed "  # and the column's number
SAMPLED_CELLS = 300  # of a column, to tell what it holds
_NO_NUMBER = "is not a number. Write one such as 12.5."
_FAILED_FORMULA = "is a spreadsheet's error. Correct its formula, and save the file again."


class LayoutError(InputError):
    """A file lacks the rows or columns that the keys of `read` name."""


def as_text(cell: object) -> str:
    if isinstance(cell, str):
        text = cell.strip()
        return from_spreadsheet_text(text) if text.startswith("'") else text
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if pd.isna(cell) is True else str(cell)


def _only(marks: set[Mark]) -> Mark | None:
    return next(iter(marks)) if len(marks) == 1 else None


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of cells, with their source and the text around them.

    The index of `frame` holds each row's line in a text file, or else its number from 1.
    `title` has the rows above the header, and `notes` the text below and beside the table.
    `usual_mark` is the decimal mark where no cell shows another. `chosen` are the columns that the user
    names as the values, and `codes` what the user says is missing.
    """

    frame: pd.DataFrame
    source: str
    reading: Reading
    row_word: str = "row"
    title: Sequence[Sequence[str]] = ()
    usual_mark: Mark | None = "point"
    notes: Sequence[str] = ()
    chosen: Sequence[str] = ()
    codes: Sequence[float] = ()

    def __post_init__(self) -> None:
        if self.frame.empty:
            raise InputError(f"{self.source}: there are no rows of data. Give a header and rows below it.")
        limits.COLUMNS.check(self.frame.shape[1], self.source)
        if len(twice := self.frame.columns[self.frame.columns.duplicated()]):
            remedy = "Rename one, or list the header's lines, as in read.header_row=[1,2]."
            raise InputError(f"{self.source}: two columns are named '{twice[0]}'. {remedy}")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, source: str, reading: Reading) -> Self:
        if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
            frame = frame.reset_index(allow_duplicates=True)
        names = [str(name).strip() for name in frame.columns]
        # The second is what pandas calls a column that had no header.
        names = [re.sub(r"^(|Unnamed: \d+)$", f"{UNNAMED}{n}", name) for n, name in enumerate(names, 1)]
        named = frame.set_axis(names, axis=1)
        return cls(named.set_axis(range(1, len(frame) + 1)), source, reading)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def title_lines(self) -> list[str]:
        return [" ".join(row) for row in self.title]

    @property
    def remarks(self) -> list[str]:
        """All that the file says of the table as a whole."""
        return [*self.title_lines, *self.notes]

    @cached_property
    def stated_unit(self) -> str:
        """That in a remark such as `Unit: cm`."""
        lines = [*(": ".join(filter(None, row)) for row in self.title), *self.notes]
        found = (re.fullmatch(r"[#\s]*(\w+)(?: ?[:=][:\s]*| (?=\D\S*$))(\S.{0,15})", line) for line in lines)
        return next((pair[2] for pair in found if pair and is_named(pair[1], vocabulary.UNIT)), "")

    def named_by(self, key: str) -> list[str]:
        """The columns that a key of `read` names, by their headers or their numbers."""
        numbered = {str(number): name for number, name in enumerate(self.columns, 1)}
        found = {item: self.find(item) or numbered.get(item, "") for item in self.reading.items(key)}
        for item in (item for item, name in found.items() if not name):
            raise LayoutError(
                f"{self.source}: there is no column '{item}' for read.{key}. Choose from "
                f"{listed(self.columns)}, or give the header's line with read.header_row=."
            )
        return list(dict.fromkeys(found.values()))

    def find(self, name: str) -> str | None:
        """The column of that name, in any spelling, and with or without a unit in brackets."""
        bare = [column for column in self.columns if matching(name, [split_unit(column)[0]])]
        return matching(name, self.columns) or (bare[0] if len(bare) == 1 else None)

    def called(self, pattern: str) -> str | None:
        """The first column whose whole header, brackets aside, matches."""
        return next((name for name in self.columns if is_named(name, pattern)), None)

    def require(self, name: str) -> str:
        if (column := self.find(name)) is None:
            raise InputError(f"{self.source}: there is no column '{name}'. {suggestion(name, self.columns)}")
        return column

    def keyed(self, keys: Sequence[str], aliases: Mapping[str, str]) -> tuple[Self, dict[str, str]]:
        """The table with these keys as its only columns, and the units that their headers add."""
        spellings = {"".join(words(name)): aliases.get(name, name) for name in (*keys, *aliases)}
        chosen, names, units = [], [], {}
        for column in self.columns:
            bare, unit = split_unit(column)
            whole = spellings.get("".join(words(column)))
            if key := whole or spellings.get("".join(words(bare))):
                chosen.append(column)
                names.append(key)
                units[key] = "" if whole else unit
            elif column.startswith(UNNAMED):
                self.warn_if_unused([column])
            elif not is_named(column, vocabulary.NOTE):
                remedy = suggestion("_".join(words(bare)), keys)
                raise InputError(f"{self.source}, column '{column}': there is no such key. {remedy}")
        return replace(self, frame=self.frame[chosen].set_axis(names, axis=1)), units

    def warn_if_unused(self, names: Sequence[str]) -> None:
        """Of those among these columns that could change the answer: all but notes and row numbers."""
        unused = [
            name
            for name in names
            if not (self.is_blank(name) or is_named(name, vocabulary.NOTE) or self._counts_rows(name))
            and (self.holds_numbers(name) or not name.startswith(UNNAMED))
        ]
        if unused:
            log.warning("%s: these columns are not used: %s.", self.source, listed(unused))

    def _counts_rows(self, name: str) -> bool:
        steps = np.diff(pd.to_numeric(pd.Series(self.text(name)), errors="coerce").to_numpy(float))
        return name == self.columns[0] and bool((steps == 1).all())

    def refuse_errors(self) -> None:
        """Where an empty cell means a default, a failed formula must not pass for one."""
        for name in self.columns:
            self.refuse(np.array([is_error(cell) for cell in self.text(name)]), name, _FAILED_FORMULA)

    def refuse(self, bad: Mask, name: str, complaint: str) -> None:
        """Raise for the first bad row, if there is one."""
        if bad.any():
            self.fail(int(np.argmax(bad)), name, complaint)

    def fail(self, row: int, name: str, complaint: str) -> NoReturn:
        cell = as_text(self.frame[name].iloc[row])
        shown = f"'{cell[:60]}'" if cell else "an empty cell"
        raise InputError(f"{self.place(row)}, column '{name}': {shown} {complaint}")

    def place(self, row: int) -> str:
        return f"{self.source}, {self.row_word} {self.frame.index[row]}"

    def rows(self, chosen: NDArray[Any]) -> Self:
        """They keep the decimal mark that the whole table shows."""
        mark = _only(self._marks) if self._marks else self.usual_mark
        return replace(self, frame=self.frame.iloc[chosen], usual_mark=mark)

    def text(self, name: str) -> NDArray[Any]:
        codes, distinct = self._distinct(name)
        return np.array([as_text(cell) for cell in distinct], dtype=object)[codes]

    def sample(self, name: str) -> list[str]:
        """Some of a column's different cells, from all along it, as text."""
        return [as_text(cell) for cell in self._samples[name]]

    def holds_numbers(self, name: str) -> bool:
        """Whether it has a number, and hardly more cells with other text."""
        cells = [readings(cell) for cell in self._samples[name]]
        count = sum(cell.is_number for cell in cells)
        return count > 0 and count >= sum(not cell.is_number and not cell.is_missing for cell in cells)

    def is_blank(self, name: str) -> bool:
        return all(readings(cell).is_missing for cell in self._samples[name])

    def holds_errors(self, name: str) -> bool:
        """Whether it has a failed formula, other than one that marks a missing value."""
        return any(is_error(cell) and not readings(cell).is_missing for cell in self._samples[name])

    def holds_only_codes(self, name: str) -> bool:
        """Whether every cell is marked as missing, in words or by a number such as -999."""
        cells, codes = map(readings, self._distinct(name)[1]), {*MISSING_NUMBERS, *self._declared_codes}
        return all(cell.is_missing or codes.intersection(cell) for cell in cells)

    def numbers(self, name: str, allow_missing: bool = False, shares: bool = False) -> Array:
        """With NaN for what is marked as missing, also by -999 and its like."""
        values = self.written_numbers(name, shares)
        values[np.isin(values, MISSING_NUMBERS)] = np.nan
        self.refuse(np.isnan(values) & (not allow_missing), name, _NO_NUMBER)
        return values

    def written_numbers(self, name: str, shares: bool = False) -> Array:
        """With NaN only for a word or a declared code. Only `shares` may be percentages."""
        values = self._plain_numbers(name)
        if values is None:
            values = self._spelled_numbers(name, shares)
        values[np.isin(values, self._declared_codes)] = np.nan
        if (bad := np.isinf(values)).any():
            self.refuse(bad, name, _FAILED_FORMULA if is_error(self.text(name)[bad.argmax()]) else _NO_NUMBER)
        return values

    def shares(self, name: str, in_percent: bool, allow_missing: bool = False) -> Array:
        """As parts of 1. A cell with its own % is a percentage, whether or not the column is `in_percent`."""
        values = self.numbers(name, allow_missing, shares=True)
        if not in_percent:
            return values
        return np.where([cell.endswith("%") for cell in self.text(name)], values, values / 100)

    def _plain_numbers(self, name: str) -> Array | None:
        """The quick way, for a column that Python reads rightly as it is."""
        cells = self.frame[name]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if cells.dtype.kind != "O" or self._marks != {"point"}:
            return None
        try:
            return cells.to_numpy(dtype=object).astype(float)
        except (ValueError, TypeError):
            return None

    def _spelled_numbers(self, name: str, shares: bool) -> Array:
        codes, distinct = self._distinct(name)
        cells = [readings(cell if shares or not str(cell).endswith("%") else "inf") for cell in distinct]
        marks = decimal_marks(cells) or self._marks
        mark = _only(marks) or self.reading.decimal
        # The usual point settles nothing about a comma: 1,234 is as often a thousand.
        if not mark and (self.usual_mark == "comma" or not (marks or any("," in str(c) for c in distinct))):
            mark = self.usual_mark
        complaint = "may have decimals or thousands. Say which with read.decimal=point or read.decimal=comma."
        differs = [not mark and cell.is_number and None not in cell and len(set(cell)) > 1 for cell in cells]
        self.refuse(np.array(differs)[codes], name, complaint)
        ordered = (cell[::-1] if mark == "comma" else cell for cell in cells)
        values = [next((value for value in pair if value is not None), np.inf) for pair in ordered]
        return np.array(values)[codes]

    def _distinct(self, name: str) -> tuple[NDArray[Any], list[Any]]:
        codes, distinct = self._factorized[name]
        return codes, [*distinct.tolist(), ""]  # the code of an empty cell is -1

    @cached_property
    def _factorized(self) -> dict[str, tuple[NDArray[Any], pd.Index]]:
        def factorized(cells: pd.Series) -> tuple[NDArray[Any], pd.Index]:
            try:
                return pd.factorize(cells)
            except TypeError:  # cells that hold lists
                return pd.factorize(cells.astype(str))

        return {name: factorized(self.frame[name]) for name in self.columns}

    @cached_property
    def _declared_codes(self) -> list[float]:
        return [*self.codes, *declared_codes([*self.remarks, *self.columns])]

    @cached_property
    def _samples(self) -> dict[str, list[Any]]:
        distinct = {name: cells for name, (_, cells) in self._factorized.items()}
        return {name: cells[:: len(cells) // SAMPLED_CELLS + 1].tolist() for name, cells in distinct.items()}

    @cached_property
    def _marks(self) -> set[Mark]:
        numeric = [n for n in self.columns if self.frame[n].dtype.kind == "O" and self.holds_numbers(n)]
        return decimal_marks(readings(cell) for name in numeric for cell in self._samples[name])
