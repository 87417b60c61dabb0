"""The series in a table, side by side or one below another, and the units that their headers state."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecast.readers.table import MISSING_NUMBERS, UNNAMED, Table, evident_codes
from forecast.series import vocabulary
from hydroplan.base import (
    Array,
    Indices,
    InputError,
    Mask,
    is_named,
    limits,
    listed,
    mentions,
    says,
    split_unit,
    words,
)

log = logging.getLogger(__name__)


def any_of(patterns: Iterable[str]) -> str:
    return f"(?:{'|'.join(patterns)})"


MULTIPLES = {
    r"1000|thousands?(?: of)?|tusen(?:tals)?|tusind|tausend|tsd|tuhat(?:ta)?": 1e3,
    r"1000000|mill(?:ions?(?: of)?|ione[nr])?|milj(?:on(?:er)?|oonaa?)?|mio|mln": 1e6,
}
SECONDS = {
    r"s|se[ck]|seconds?|sekund(?:e[nt]?)?|sekunnissa": 1,
    r"min|minute?|minutt": 60,
    r"h|hr|hour|t|time|tim(?:me)?|tunti|tunnissa|std|stunde": 3600,
    r"d|day|dag|dygn|dogn|vrk|vuorokau\w+|paiva(?:ssa)?|tag": 86400,
    r"week|wk|uke|vecka|viikko|viikossa|vko|woche": 7 * 86400,
}
MULTIPLE = any_of(MULTIPLES)
TIME = any_of(SECONDS)
PER = r"(?:/|per|pr|pro|je|i)"
SCALED_BEFORE = (
    r"(?:(?:^|, |\b(?:in|i|x) )(?:10+|0 0*1|x10+)"
    r"|\b(?:billions?|mrd|bn|milli?ard\w*|hundred\w*|k|tenths?(?: of)?))"
)
SCALED_AFTER = r"(?:, )?(?:x ?\d+|/ \d+|in (?:thousand|million)s)"
_MILLION = re.compile(r"(?<![\d.])(?:10 ?(?:\^|\*\*) ?6|10⁶|1[eE]\+?0?6|1(?:[ ,.'\u2019]000){2})(?!\d)")
_THOUSAND = re.compile(r"(?<![\d.])(?:10 ?(?:\^|\*\*) ?3|10³|1[eE]\+?0?3|1[ ,.'\u2019]000)(?!\d)|'000")
_SPELLED_ENERGY = re.compile(r"(kilo|mega|giga)wat+s?([- ]?(?:hour|t?im|stund|i?tun)\w*)?", re.IGNORECASE)
_MARKS = {"/": "/"} | dict.fromkeys("*×·", "x") | dict.fromkeys(";:()[],", ",")


def unit_words(text: str) -> str:
    """Its `words`, with `/` for a slash, `x` for times, and a comma where a phrase ends."""
    text = _THOUSAND.sub(" 1000 ", _MILLION.sub(" 1000000 ", text))
    text = _SPELLED_ENERGY.sub(lambda unit: f"{unit[1][0]}w{'h' if unit[2] else ''}".lower(), text)
    text, tokens = re.sub(r"(?i)(?<=price)(?=(?:eur|nok|sek|dkk)\b)", " ", text), []  # as in SPOTPRICEDKK
    for part in re.split(r"([/;:()\[\]]|[*×·](?= ?\d)|,(?!\d))", text):
        tokens += [_MARKS[part]] if part in _MARKS else words(part)
    return re.sub("(?:, )+,", ",", " ".join(tokens))


def as_written(normalised: str) -> str:
    return re.sub(" (?:/|per) ", "/", normalised).strip(", ")


def look_up(table: Mapping[str, float], text: str) -> float:
    return next(value for pattern, value in table.items() if re.fullmatch(pattern, text))


CUBIC_FOOT_M3 = 0.3048**3
_VOLUMES_M3 = {
    r"[mh]m ?3": 1e6,
    r"dam3|ml|megalit(?:er|re)s?": 1e3,
    r"m ?3|cbm|cubic met(?:er|re)s?|kubikk?meter|kuutio(?:ta|metria)?": 1,
    r"ft ?3|cu ft|cubic f(?:ee|oo)t": CUBIC_FOOT_M3,
    r"l|lit(?:er|re)s?|litraa?": 1e-3,
}
_FLOW_NAMES = {"cumecs?": 1, "cfs|cusecs?": CUBIC_FOOT_M3, "kcfs": 1000 * CUBIC_FOOT_M3}
_VOLUME = any_of(_VOLUMES_M3)
FLOW = re.compile(
    r"(?<!\S)(?!lt(?!\S))"  # Lithuania
    rf"(?:(?P<multiple>{MULTIPLE}) ?)?"
    rf"(?:(?P<volume>{_VOLUME}) ?(?:{PER} )?(?P<time>{TIME})(?: 1)?"
    rf"|(?P<name>{'|'.join(_FLOW_NAMES)}))(?!\S)"
)
PER_AREA = rf"(?:, )?(?:{PER} |x |og |och )?(?:km ?2|ha|m2|sq|square|kvadrat\w*|nelio\w*)"


class FlowUnit(NamedTuple):
    """A unit of flow, and its size in m³/s, which is None if it is only partly understood."""

    name: str
    m3s: float | None


def flow_units(text: str) -> set[FlowUnit]:
    normalised, found = unit_words(text), {}
    for match in FLOW.finditer(normalised):
        m3s = _in_m3s(match)
        found[m3s] = FlowUnit("m³/s" if m3s == 1 else as_written(match[0]), m3s)
    # A volume for some other time, such as a month.
    rest = FLOW.sub(",", normalised)
    if other := re.search(rf"(?<!\S)(?!l ){_VOLUME} {PER} \S+|(?<!\S)l / , \S+", rest):
        found[None] = FlowUnit(as_written(other[0]), None)
    return set(found.values())


def noted_flow_units(text: str) -> set[FlowUnit]:
    """In a title or a note, where `200 l/s` may be an amount. That leaves a doubt, unless it is in m³/s."""
    normalised = unit_words(text)
    numbered = [flow for flow in FLOW.finditer(normalised) if re.search(r"\d $", normalised[: flow.start()])]
    amounts = [flow for flow in numbered if _in_m3s(flow)]
    for flow in reversed(amounts):
        normalised = f"{normalised[: flow.start()]},{normalised[flow.end() :]}"
    return flow_units(normalised) or {FlowUnit(flow[0], None) for flow in amounts if _in_m3s(flow) != 1}


def is_per_area(text: str) -> bool:
    normalised = unit_words(text).replace("/ , ", "/ ")
    endings = (normalised[flow.end() :] for flow in FLOW.finditer(normalised))
    return any(re.match(rf" {PER_AREA}(?!\S)", ending) for ending in endings)


def without_flow_unit(header: str) -> str:
    """`Rebnis` of `Rebnis (m³/s)`, `Rebnis, m3/s` or `Rebnis_m3s`."""
    for edge in re.finditer(r"[\s,_(\[]+", header):
        if FLOW.fullmatch(re.sub("^in? ", "", unit_words(header[edge.end() :]).strip(", "))):
            return header[: edge.start()]
    return header


def _in_m3s(flow: re.Match[str]) -> float | None:
    before, after = flow.string[: flow.start()], flow.string[flow.end() :]
    if re.search(rf"{SCALED_BEFORE} $", before) or re.match(rf" (?:{SCALED_AFTER}|{PER_AREA})(?!\S)", after):
        return None
    seconds = look_up(SECONDS, flow["time"]) if flow["time"] else 1
    if seconds == 1 and flow["multiple"]:  # as often an amount, or a station such as Old Mill
        return None
    # An unknown word in brackets before m3/day is often a multiple.
    if seconds > 1 and re.search(rf", (?!(?:in|i|mean|local|daily|{vocabulary.FLOW}) $)[^\s,]+ $", before):
        return None
    volume = look_up(_FLOW_NAMES, flow["name"]) if flow["name"] else look_up(_VOLUMES_M3, flow["volume"])
    return volume * (look_up(MULTIPLES, flow["multiple"]) if flow["multiple"] else 1) / seconds


_CENTS = r"(?:eur |€ |euro ?)?(?:cents?|ct|snt|sent+ia?)(?: eur)?|(?:eur |€ )?c(?= (?:per |/ )?kwh)|eurc"
_MONEY = {
    _CENTS: ("EUR", 0.01),
    r"eur|euro[sa]?|€": ("EUR", 1),
    **{code: (code.upper(), 1) for code in ("nok", "sek", "dkk", "isk", "chf", "pln", "czk", "huf", "ron")},
    r"gbp|£": ("GBP", 1),
    r"usd|cad|aud|nzd|\$": ("dollars", 1),
    r"ore": ("kronor", 0.01),
    r"kr(?! sand)|kronor|kroner|kronen|crowns|kruunu\w*": ("kronor", 1),
}
_ENERGY_MWH = {"kwh": 1e-3, "mwh": 1, "gwh": 1e3, "kw": 1e-3, "mw": 1}
ENERGY = any_of(_ENERGY_MWH)
ANY_MONEY = any_of(_MONEY)


class PriceUnit(NamedTuple):
    """A unit of price, such as öre/kWh.

    One of it is `scale` of the currency per MWh, or for `capacity`, per MW and hour.
    """

    currency: str
    scale: float
    capacity: bool

    def __str__(self) -> str:
        known = {1: "{}/MWh", 1000: "{}/kWh", 10: "hundredths of {}/kWh"}
        text = known.get(round(self.scale), f"{self.scale:g} {{}}/MWh").format(self.currency)
        return text.removesuffix("h") if self.capacity else text


def price_units(*texts: str) -> set[PriceUnit]:
    """Those of the first text that names a currency. It may take the amount of energy from any of them."""
    normalised = [unit_words(text) for text in texts]
    energy = re.compile(rf"(?<!\S)({ENERGY})(?!\S)")
    for text in normalised:
        if money := _money(text):
            per = next((found for other in (text, *normalised) if (found := energy.findall(other))), None)
            return {
                PriceUnit(currency, worth / _ENERGY_MWH[amount], not amount.endswith("h"))
                for currency, worth in money
                for amount in per or ["mwh" if worth == 1 else "kwh"]
            }
    return set()


def partial_price_unit(text: str) -> str | None:
    """The words of a unit that `price_units` would take for less than they say, such as kEUR or EUR/GJ."""
    patterns = [
        rf"(?:{MULTIPLE}|{SCALED_BEFORE}) {ANY_MONEY}|[kmt](?:eur|sek|nok|dkk|kr)|[mt] €",
        rf"{ANY_MONEY} / (?!(?:, )?{ENERGY}(?!\S))\S+|{ANY_MONEY} {PER} (?:10+ \S+|wh|twh|gj|t|tonne?)",
        rf"{ANY_MONEY}(?: {PER})?(?: {ENERGY})? {SCALED_AFTER}",
        rf"{ENERGY} / (?!(?:h|hr|hour|t|time|timme)(?!\S))(?:{TIME}|a|year|ar|month)",
    ]
    normalised = unit_words(text)
    if not _money(normalised):  # a currency that we do not know
        patterns.append(rf", (?!(?:{vocabulary.PRICE}) )\S+ / {ENERGY}")
    found = re.search(rf"(?<!\S)(?:{'|'.join(patterns)})(?!\S)", normalised)
    return as_written(found[0]) if found else None


def _money(normalised: str) -> set[tuple[str, float]]:
    found = set()
    for pattern, money in _MONEY.items():
        normalised, count = re.subn(rf"(?<!\S)(?:{pattern})(?!\S)", "", normalised)
        if count:
            found.add(money)
    crowns = {currency for currency, _ in found} & {"NOK", "SEK", "DKK"}
    if len(crowns) == 1 and (kronor := [worth for currency, worth in found if currency == "kronor"]):
        crown = crowns.pop()
        return {money for money in found if money[0] not in (crown, "kronor")} | {(crown, min(kronor))}
    return found


_OTHER_UNITS = (
    r"[kmgt]wh?|mm|cm|m|moh|masl|ft|feet|%|°|° c|deg ?c|mm3|hm3|m3|he|min|h|km2|te|mgd|af|acre (?:ft|feet)"
    r"|° [fk]|[hk]pa|m?bar|hz|kv|ntu"
)


def is_unit(text: str) -> bool:
    """Whether the text is a unit and no more."""
    normalised = unit_words(text).strip(", ")
    price = rf"(?:{MULTIPLE} |[kmt])?{ANY_MONEY}(?: (?:{PER} )?{ENERGY}(?: (?:{PER} )?h)?| / \S+)?"
    other = rf"(?:{MULTIPLE} )?(?:{_OTHER_UNITS})(?: (?:{PER} )?(?:{TIME}|km2)| / \S+)?"
    return bool(re.fullmatch(rf"{FLOW.pattern}(?: {PER_AREA})?|{price}|{other}|\S+ / {ENERGY}", normalised))


def stated_units(text: str, pattern: str) -> list[str]:
    """Its words that match the pattern, but for those in a rate, or in an amount: `40 MW`, `(MW) 40`."""
    normalised = FLOW.sub(",", unit_words(text))
    return re.findall(rf"(?<!\S)(?<!\d )(?<!/ )(?:{pattern})(?!\S)(?! , \d)", normalised)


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
    def heading(self) -> str:
        return f"{self.name} {self.unit}".strip()

    @property
    def header_with_unit(self) -> str:
        return f"{self.header} ({self.unit})"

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
    columns = _labelled_columns(table, numeric, keys, labels, units) if labels + units else []
    return _with_values(columns or [Column(table, name, np.arange(len(table))) for name in numeric])


def _labelled_columns(
    table: Table, numeric: list[str], keys: pd.DataFrame, labels: list[str], units: list[str]
) -> list[Column]:
    """A series for each column of numbers, and each group of rows with the same labels and units."""
    groups = keys.groupby(labels + units, sort=False)
    limits.COLUMNS.check(groups.ngroups * len(numeric), table.source)
    columns = []
    for rows in groups.indices.values():
        first, part = keys.loc[rows[0]], table.rows(rows)
        label = " ".join(first[labels]).strip()
        for name in (name for name in numeric if not part.is_blank(name)):
            unit = " ".join(first[units_of(name, units, numeric)]).strip()
            columns.append(Column(table, name, rows, label, unit))
    return columns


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
    found = {}
    for name in names:
        if is_named(name, "(?:auction )?sequence"):
            later = [re.search(r"[2-9]", cell) for cell in table.text(name)]
            cells = np.array([f"sequence {number[0] if number else 1}" for number in later], dtype=object)
            found[name] = cells if any(later) else np.full(len(table), "", dtype=object)
        elif table.holds_numbers(name) or is_named(name, f"{vocabulary.NOTE}|{vocabulary.PLACE}"):
            continue
        elif any(says(cell, vocabulary.ANY_OTHER_PRODUCT) for cell in table.sample(name)):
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
