"""The series in a table, whether they lie side by side or one below another."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from forecast import limits
from forecast.base import Array, Indices
from forecast.errors import InputError
from forecast.names import mentions, says, words
from forecast.readers.table import UNNAMED, Table, split_unit

_PLACES = (
    r"(?:price|bidding|market|delivery)? ?(?:area|zone|region)(?: ?(?:code|name))?"
    r"|map ?code|bzn|(?:el|pris)?omrade|name"
    r"|(?:station|stasjon|site|plant|reservoir|gauge)s? ?(?:no|id|name|namn|navn|number)?"
)
_UNITS = r"currency|valuta|wahrung|units?|enhet|einheit"
_RATES = r"exchange ?rate|exr|valutakurs"
_FLAGS = (
    r"quality(?: code)?|kvalitet|flags?|status|code|id|index|korrigert|kontrollert|correction|version|.+ cd"
    r"|notes?|comments?|year|month|week|day|weekday"
)
_REPEATED = 0.1  # the share of repeated times beyond which rows must belong to several series


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of `header` on the `rows` that other columns mark with `label` and `unit`."""

    table: Table
    header: str
    rows: Indices
    label: str = ""
    unit: str = ""

    @property
    def name(self) -> str:
        return f"{self.label} {self.header}".strip()

    @cached_property
    def legend(self) -> str:
        """The lines of the title that speak of this column."""
        return " ".join(line for line in self.table.title_lines if mentions(line, split_unit(self.header)[0]))

    def numbers(self, header: str | None = None) -> Array:
        whole = len(self.rows) == len(self.table)
        return (self.table if whole else self.table.rows(self.rows)).numbers(header or self.header, True)

    def exchange_rates(self) -> Array | None:
        name = next((name for name in self.table.columns if is_named(name, _RATES)), None)
        return None if name is None else self.numbers(name)


def is_named(header: str, pattern: str) -> bool:
    """Whether the pattern matches all the words of a header, brackets aside."""
    return says(f"0 {' '.join(words(split_unit(header)[0]))} 0", f"^0 (?:{pattern}) 0$")


def value_columns(table: Table, time_columns: Collection[str], times: pd.Index) -> list[Column]:
    """Every series with a number in it. `times` tells which rows repeat a time."""
    rest = [name for name in table.columns if name not in time_columns and not name.startswith(UNNAMED)]
    rest = [name for name in rest if not is_named(name, f"{_FLAGS}|{_RATES}")]
    numeric = [name for name in rest if table.holds_numbers(name)]
    places = [name for name in rest if is_named(name, _PLACES) and (set(numeric) - {name})]
    places = [name for name in places if name not in numeric or _repeats(times) or says(name, "no|id|number")]
    numeric = [name for name in numeric if name not in places]
    units = [name for name in rest if name not in numeric and is_named(name, _UNITS)]
    if not numeric:
        _refuse_text(table, [name for name in rest if name not in (*places, *units)])
    keys = pd.DataFrame({name: table.text(name) for name in rest if name not in numeric}, range(len(table)))
    for name in units:
        if len(stated := set(keys[name]) - {""}) == 1:
            keys[name] = stated.pop()
    # A station's name says more than its number.
    labels = sorted(places, key=lambda name: says(name, "no|id|number|code"))[:1]
    for name in keys.columns.difference([*labels, *units], sort=False):
        before = _repeats(times, keys[labels + units])
        if before and _repeats(times, keys[[*labels, *units, name]]) < before:
            labels.append(name)
    if not labels + units:
        return [Column(table, name, np.arange(len(table))) for name in numeric]
    groups = keys.groupby(labels + units, sort=False)
    limits.COLUMNS.check(groups.ngroups * len(numeric), table.source)
    columns = []
    for rows in groups.indices.values():
        label, unit = (" ".join(keys.loc[rows[0], names]).strip() for names in (labels, units))
        part = table.rows(rows)
        columns += [Column(table, name, rows, label, unit) for name in numeric if not part.is_blank(name)]
    return columns


def _repeats(times: pd.Index, keys: pd.DataFrame | None = None) -> int:
    """How many rows repeat the time and keys of another, if it is more than a few."""
    frame = pd.DataFrame(index=range(len(times))) if keys is None else keys
    count = int(frame.assign(**{"": times}).duplicated().sum())
    return count if count > _REPEATED * len(times) else 0


def _refuse_text(table: Table, names: list[str]) -> None:
    for name in names[-1:]:
        table.numbers(name, allow_missing=True)
    raise InputError(f"{table.source}: no named column holds numbers. Add one, such as `price`.")
