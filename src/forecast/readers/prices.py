"""Which of a table's series is the price, and what it is in EUR/MWh."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from forecast.base import Array
from forecast.errors import InputError, listed, suggestion
from forecast.names import folded, mentions, says, words
from forecast.readers.columns import Column
from forecast.readers.table import split_unit
from forecast.readers.units import PriceUnit, flow_units, names_energy, price_units

EUR_MWH = PriceUnit("EUR", 1, False)

_PRICES = r"\w*(?:prices?|pris(?:er|et)?|preise?|hinta)|(?:el)?spot"
_OTHERS = (
    r"consumption|load|demand|production|generation|volumes?|(?:in)?flows?|capacity"
    r"|forbruk\w*|verbrauch|produk\w+"
)
_CODES = ("eur", "nok", "sek", "dkk", "gbp", "usd", "kwh")
_ZONE = re.compile(r"(?<!\S)(?:(?:no|se|dk) ?[1-5]|(?<=bzn )\w+)(?!\S)")
_OTHER_ZONES = r"sys|system|fi|ee|lv|lt|de|at|be|fr|nl|pl|ch"
# Where a file has several products, these are the ones that the models sell.
_PRODUCTS = ("day-ahead", "spot", "FCR-N")


class Prices(NamedTuple):
    """`values` are in EUR/MWh, or with `capacity` in EUR/MW per hour. `unit` says how they came to be."""

    values: Array
    unit: str
    capacity: bool
    assumed: bool


def price_column(columns: list[Column], area: str | None) -> Column:
    source = columns[0].table.source
    offered = _in_area(columns, area) if area else columns
    priced = [column for column in offered if not _other_quantity(column)]
    if not priced:
        raise InputError(
            f"{source}: this is not a price, since it says '{_other_quantity(offered[0])}'. "
            "Give a file of prices, or name their column with area=."
        )
    priced = [column for column in priced if _says_price(column) or _zones(column.name)] or priced
    if len({(_zones(column.name), column.label.split(" ")[0]) for column in priced}) == 1:
        priced = [column for column in priced if folded(column.name) == "price"] or priced
        for product in _PRODUCTS:
            priced = [column for column in priced if mentions(column.name, product)] or priced
        in_euros = [column for column in priced if {u.currency for u in _units(column)} == {"EUR"}]
        if len({_without_units(column.name) for column in priced}) == 1:
            priced = in_euros[:1] or priced
    if len(priced) > 1:
        labels = [column.label for column in priced]
        names = labels if len(set(labels)) > 1 else [_short(column.header) for column in priced]
        raise InputError(f"{source}: it has several prices. Name one with area=, from: {listed(names)}.")
    column = priced[0]
    known = area or column.table.reading.price_unit or _units(column) or _zones(column.name)
    if not (known or _says_price(column) or says(" ".join(column.table.title_lines), _PRICES)):
        raise InputError(
            f"{source}: nothing says that '{column.name}' is a price. "
            "If it is, call it `price`, or give its unit with read.price_unit=EUR/MWh."
        )
    return column


def area_of(column: Column) -> str | None:
    """The bidding zone, where the file names it."""
    zones = _zones(column.name) or _zones(" ".join(column.table.title_lines))
    return next(iter(zones)) if len(zones) == 1 else None


def zone_in(text: str) -> str | None:
    """The bidding zone in a text such as `no2 FCR-D`. The system price belongs to none."""
    zones = _zones(text) - {"SYS", "SYSTEM"}
    return next(iter(zones)) if len(zones) == 1 else None


def in_euros(column: Column) -> Prices:
    reading, place = column.table.reading, f"{column.table.source}, column '{column.header}'"
    units = _units(column)
    if other := _other_quantity(column):
        raise InputError(f"{place}: this is not a price, since it says '{other}'. Give prices in EUR/MWh.")
    if len(units) != 1 and reading.price_unit:
        if len(units := price_units([reading.price_unit])) != 1:
            raise InputError(f"read.price_unit={reading.price_unit}: give one such as EUR/MWh or öre/kWh.")
    elif not units and says(column.header, "[kg]wh"):
        raise InputError(f"{place}: it names no currency. Give the unit with read.price_unit=.")
    if len(units) > 1:
        raise InputError(
            f"{place}: the file speaks of {' and '.join(sorted(map(str, units)))}. "
            "Say which it is with read.price_unit=."
        )
    unit = next(iter(units), EUR_MWH)
    values, how = column.numbers() * unit.scale, str(unit)
    if unit.currency != "EUR":
        rates = column.exchange_rates()
        if rates is not None and (rates > 0)[~np.isnan(values)].all():
            values, how = values / rates, f"{unit}, at the file's exchange rate"
        elif reading.exchange_rate:
            values, how = values / reading.exchange_rate, f"{unit}, at {reading.exchange_rate:g} per EUR"
        else:
            raise InputError(
                f"{place}: the prices are in {unit}, and the file has no exchange rate. Download them in "
                f"EUR, or give the {unit.currency} that one EUR buys with read.exchange_rate=."
            )
    return Prices(values, how, unit.capacity, not units)


def _in_area(columns: list[Column], area: str) -> list[Column]:
    """An area may add a product, as in `NO2 FCR-D`."""
    table = columns[0].table
    exact = [c for c in columns if folded(area) in map(folded, (c.label, c.header, _short(c.header)))]
    if exact := exact or [column for column in columns if mentions(column.name, area)]:
        return exact
    title = " ".join(table.title_lines)
    for column in columns:
        text = column.name if _zones(column.name) or column.label else f"{column.name} {title}"
        if all(mentions(text, word) for word in area.split()):
            exact.append(column)
    if exact:
        return exact
    plain = [c for c in columns if not c.label and not _without_units(c.header).strip()]
    if plain and not _zones(title) and not any(_zones(column.name) for column in columns):
        return plain
    names = sorted(_zones(title)) or [column.label or _short(column.header) for column in columns]
    raise InputError(f"{table.source}: it has no values for area={area}. {suggestion(area, names)}")


def _units(column: Column) -> set[PriceUnit]:
    """From the nearest place that names a currency: the header, the title, or the file's own name."""
    table = column.table
    own = price_units([f"{column.header} {column.unit}", column.legend, " ".join(table.title_lines)])
    if own or table.reading.price_unit:
        return own
    return price_units([" ".join(word for word in words(Path(table.source).name) if word in _CODES)])


def _says_price(column: Column) -> bool:
    return says(column.name, _PRICES) or bool(price_units([f"{column.header} {column.unit}"]))


def _other_quantity(column: Column) -> str | None:
    """The text that shows it to be something else."""
    if _says_price(column):
        return None
    own = f"{column.name} {column.unit}".strip()
    title = column.table.title_lines
    priced = any(says(line, _PRICES) or price_units([line]) for line in title)
    for text in [own] if priced else [own, *title]:
        if says(text, _OTHERS) or names_energy(text) or flow_units(text):
            return text.strip()
    return None


def _zones(text: str) -> frozenset[str]:
    spoken = " ".join(words(text))
    found = _ZONE.findall(spoken) or re.findall(rf"^(?:{_OTHER_ZONES})(?!\S)", spoken)
    return frozenset(zone.replace(" ", "").upper() for zone in found)


def _short(header: str) -> str:
    return split_unit(header)[0].split(" [")[0]


def _without_units(name: str) -> str:
    plain = rf"{_PRICES}|day|ahead|value|per|in|[kmg]wh?"
    return " ".join(word for word in words(name) if not says(word, plain) and not price_units([word]))
