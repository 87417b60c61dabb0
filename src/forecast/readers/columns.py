"""The series in a table, whether they lie side by side or one below another."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from forecast.readers.table import MISSING_NUMBERS, UNNAMED, Table, evident_codes
from forecast.readers.units import flow_units, is_unit, price_units
from forecast.series import vocabulary
from hydroplan_base import Array, Indices, InputError, Mask, is_named, limits, listed, mentions, says
from hydroplan_base.names import split_unit

log = logging.getLogger(__name__)

# What a day-ahead price or a known input can be. Only beyond it may a number stand for a missing one.
USUAL_RANGE = (-700.0, 7000.0)
_REPEATED = 0.1  # the share of repeated times beyond which rows must belong to several series


@dataclass(frozen=True, eq=False)
class Column:
    """One series: the cells of `header` on the `rows` that other columns mark with `label` and `unit`."""

    table: Table
    header: str
    rows: Indices
    label: str = ""
    unit: str = ""

    @property
    def name(self) -> str:
        return f"{self.label} {self.header}".strip()

    @property
    def place(self) -> str:
        return f"{self.table.source}, column '{self.header}'"

    @property
    def is_chosen(self) -> bool:
        """Whether the user names it as the values, which outweighs what the file calls it."""
        return self.header in self.table.chosen

    def refuse(self, bad: Mask, complaint: str) -> None:
        self.part.refuse(bad, self.header, complaint)

    @cached_property
    def legend(self) -> str:
        """The lines of the title and the notes that speak of this column."""
        return " ; ".join(line for line in self.table.remarks if mentions(line, split_unit(self.header)[0]))

    def numbers(self, usual: tuple[float, float] = USUAL_RANGE) -> Array:
        """With NaN for what is missing, also where an undeclared code lies outside the `usual` range."""
        values = self.part.written_numbers(self.header)
        if self.table.reading.missing is not None and not self.table.reading.items("missing"):
            return values
        if (coded := evident_codes(values, *usual)).any():
            log.log(
                logging.INFO if np.isin(values[coded], MISSING_NUMBERS).all() else logging.WARNING,
                "%s, column '%s': %g is taken as a code for a missing value (%d such in all).",
                *(self.part.place(int(coded.argmax())), self.header, values[coded][0], coded.sum()),
            )
        return np.where(coded, np.nan, values)

    def exchange_rates(self) -> Array | None:
        name = self.table.called(vocabulary.EXCHANGE_RATE)
        return None if name is None else self.part.numbers(name, allow_missing=True)

    @cached_property
    def part(self) -> Table:
        return self.table if len(self.rows) == len(self.table) else self.table.rows(self.rows)


def value_columns(table: Table, time_columns: Collection[str], times: pd.Index) -> list[Column]:
    """Every series with a number in it. `times` tells which rows repeat a time."""
    rest = [name for name in table.columns if name not in (*time_columns, *table.chosen)]
    units = unit_columns(table, rest)
    markets = _markets(table, [name for name in rest if name not in units])
    rest = [name for name in rest if name not in (*units, *markets) and not _describes_values(table, name)]
    table.warn_if_unused([name for name in rest if name.startswith(UNNAMED) and not table.chosen])
    rest = [name for name in rest if not name.startswith(UNNAMED)]
    numeric = [*table.chosen, *(name for name in rest if table.holds_numbers(name))]
    places = [name for name in rest if is_named(name, vocabulary.PLACE) and set(numeric) - {name}]
    places = [name for name in places if name not in numeric or _numbers_places(table, name, times)]
    texts = [name for name in rest if name not in numeric or name in places]
    numeric = list(table.chosen) or [name for name in numeric if name not in places]
    _check_text(table, [name for name in texts if name not in places and not table.chosen], not numeric)
    keys = pd.DataFrame({name: table.text(name) for name in (*texts, *units)} | markets, range(len(table)))
    for name in units:
        if len(stated := set(keys[name]) - {""}) == 1:
            keys[name] = stated.pop()
    # A station's name says more than its number.
    labels = sorted(places, key=lambda name: says(name, vocabulary.NUMBERING))[:1]
    others = [name for name in places if name not in labels]
    labels += [n for n in others if keys[keys[n] != ""].groupby(labels)[n].nunique().max() > 1]
    labels += [name for name, cells in markets.items() if cells.any()]
    labels += [name for name in texts if name not in labels and _tells_series_apart(table, name)]
    for name in keys.columns.difference([*labels, *units], sort=False):
        before = _repeats(times, keys[labels + units])
        if before and _repeats(times, keys[[*labels, *units, name]]) < before:
            labels.append(name)
    if not labels + units:
        return _with_values([Column(table, name, np.arange(len(table))) for name in numeric])
    groups = keys.groupby(labels + units, sort=False)
    limits.COLUMNS.check(groups.ngroups * len(numeric), table.source)
    columns = []
    for rows in groups.indices.values():
        first, part = keys.loc[rows[0]], table.rows(rows)
        label = " ".join(first[labels]).strip()
        for name in (name for name in numeric if not part.is_blank(name)):
            unit = " ".join(first[units_of(name, units, numeric)]).strip()
            columns.append(Column(table, name, rows, label, unit))
    return _with_values(columns or [Column(table, name, np.arange(len(table))) for name in numeric])


def refusal(columns: Sequence[Column], complaint: str, remedy: str) -> InputError:
    """For a table in which the evidence on the values is missing or mixed."""
    headers = listed(column.header for column in columns)
    source = columns[0].table.source
    return InputError(f"{source}: {complaint}. Its columns of numbers are {headers}. {remedy}")


def _numbers_places(table: Table, name: str, times: pd.Index) -> bool:
    """Rather than the flows of a station that is called `plant` or `reservoir`."""
    are_ids = says(name, vocabulary.STATION) and all(map(str.isdigit, table.sample(name)))
    return bool(_repeats(times)) or are_ids or says(name, vocabulary.NUMBERING)


def unit_columns(table: Table, names: Sequence[str]) -> list[str]:
    """Those that say so in their header, or hold nothing but units."""

    def holds_units(name: str) -> bool:
        cells = [cell for cell in table.sample(name) if cell]
        # A lone letter, such as M or H, is as often a flag.
        return says(name, vocabulary.UNIT) or all(len(cell) > 2 and is_unit(cell) for cell in cells)

    return [n for n in names if not (table.holds_numbers(n) or table.is_blank(n)) and holds_units(n)]


def units_of(header: str, units: Sequence[str], headers: Collection[str]) -> list[str]:
    """`price_unit` is for `price`, and `unit` for all."""
    return [n for n in units if mentions(n, header) or not any(mentions(n, other) for other in headers)]


def _markets(table: Table, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The columns that name each row's auction or product. Where all are day-ahead, the cells are empty."""
    others, found = "|".join([vocabulary.ANY_OTHER_MARKET, vocabulary.RESERVES, vocabulary.DIFFERENCE]), {}
    for name in names:
        if is_named(name, "(?:auction )?sequence"):
            later = [re.search(r"[2-9]", cell) for cell in table.text(name)]
            cells = np.array([f"sequence {number[0] if number else 1}" for number in later], dtype=object)
            found[name] = cells if any(later) else np.full(len(table), "", dtype=object)
        elif not (
            table.holds_numbers(name) or is_named(name, f"{vocabulary.NOTE}|{vocabulary.PLACE}")
        ) and any(says(cell, others) for cell in table.sample(name)):
            found[name] = table.text(name)
    return found


def _tells_series_apart(table: Table, name: str) -> bool:
    """Even where their times differ: by their bidding zones, or as another measure than flow."""
    cells = table.sample(name)
    if is_named(name, vocabulary.PARAMETER):
        return any(says(cell, vocabulary.OTHER_MEASURE) for cell in cells)
    return not is_named(name, vocabulary.PLACE) and sum(says(cell, vocabulary.ZONE) for cell in cells) > 1


def _describes_values(table: Table, header: str) -> bool:
    """As a flag, a part of the date or a coordinate does."""
    parts = (vocabulary.DATE_PARTS[part] for part in ("year", "month", "week", "day", "minute"))
    if is_named(header, "|".join([vocabulary.FLAG, vocabulary.NOTE, vocabulary.EXCHANGE_RATE, *parts])):
        return True
    if is_named(header, vocabulary.PLACE) or flow_units(header) or price_units(header):
        return False
    return says(header, vocabulary.FLAG_WORD) and table.holds_numbers(header)


def _with_values(columns: list[Column]) -> list[Column]:
    """Where all are missing, they stay, so that the message can say so."""
    return [column for column in columns if not column.part.holds_only_codes(column.header)] or columns


def _repeats(times: pd.Index, keys: pd.DataFrame | None = None) -> int:
    """How many rows repeat the time and keys of another, if it is more than a few."""
    frame = pd.DataFrame(index=range(len(times))) if keys is None else keys
    count = int(frame.assign(**{"": times}).duplicated().sum())
    return count if count > _REPEATED * len(times) else 0


def _check_text(table: Table, names: list[str], no_numbers: bool) -> None:
    """Refuse what was meant as a series: failed formulas, or the last column where no other has numbers."""
    for name in names:
        if table.holds_errors(name):
            table.numbers(name, allow_missing=True)
    if no_numbers:
        for name in names[-1:]:
            table.numbers(name, allow_missing=True)
        raise InputError(f"{table.source}: no named column holds numbers. Add one, such as `price`.")
