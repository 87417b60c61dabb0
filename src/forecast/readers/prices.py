"""Which of a table's series is the price, and what it is in EUR/MWh."""

import logging
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from forecast.readers.columns import Column
from forecast.readers.units import PriceUnit, flow_units, names_energy, partial_price_unit, price_units
from forecast.series import vocabulary
from hydroplan_base import (
    Array,
    InputError,
    folded,
    is_named,
    listed,
    mentions,
    says,
    split_unit,
    suggestion,
    words,
)

log = logging.getLogger(__name__)

EUR_MWH = PriceUnit("EUR", 1, False)

_CODES = ("eur", "nok", "sek", "dkk", "gbp", "usd", "kwh")
_ZONE = re.compile(rf"(?<!\S)(?:{vocabulary.ZONE}|(?<=bzn )\w+)(?!\S)")
_OTHER_ZONES = r"sys|system|fi|ee|lv|lt|de|at|be|fr|nl|pl|ch|es|pt"
_OTHER_MARKETS = f"{vocabulary.OTHER_MARKETS}|{vocabulary.FORWARDS}"
# Where a file has several products, these are the ones that the models sell.
_PRODUCTS = ("day-ahead", "spot", "FCR-N")


class Prices(NamedTuple):
    """A column's prices in EUR/MWh, or with `capacity` in EUR/MW per hour.

    `unit` names the file's unit and any exchange rate. It is `assumed` if nothing states it.
    """

    values: Array
    unit: str
    capacity: bool
    assumed: bool


def price_column(columns: list[Column], area: str | None, forward: bool = False) -> Column:
    """The day-ahead auction's series, or with `forward` a forward curve, unless `area` names another."""
    source = columns[0].table.source
    priced = priced_columns(_in_area(columns, area) if area else columns)
    priced = _of_the_day_ahead_market(priced, area, forward)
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
        if len(set(names)) == 1 and len(units := {column.unit for column in priced}) > 1:
            raise InputError(f"{source}: its rows are in {listed(sorted(units))}. Use one unit throughout.")
        raise InputError(f"{source}: it has several prices. Name one with area=, from: {listed(names)}.")
    column = priced[0]
    known = bool(area or column.table.reading.price_unit or _units(column) or _zones(column.name))
    known = known or is_named(column.header, vocabulary.VALUE) or says(column.name, vocabulary.RESERVES)
    if not (known or _says_price(column) or says(" ".join(column.table.remarks), vocabulary.PRICE)):
        raise InputError(
            f"{source}: nothing says that '{column.name}' is a price. "
            "If it is, call it `price`, or give its unit with read.price_unit=EUR/MWh."
        )
    return column


def priced_columns(columns: list[Column]) -> list[Column]:
    """Those that may be prices. If any says that it is one, or names a zone, only such."""
    priced = [column for column in columns if not _other_quantity(column)]
    if not priced:
        raise InputError(
            f"{columns[0].table.source}: this is not a price, since it says '{_other_quantity(columns[0])}'. "
            "Give a file of prices, or name their column with area=."
        )
    return [column for column in priced if _says_price(column) or _zones(column.name)] or priced


def area_of(column: Column) -> str | None:
    """The bidding zone, where the file names it."""
    zones = _zones(column.name) or _zones(" ".join(column.table.title_lines))
    return next(iter(zones)) if len(zones) == 1 else None


def area_in_file_name(column: Column) -> str | None:
    """Only a zone in one word, such as NO2, since `no 2` may count the files."""
    zones = {word.upper() for word in words(_file_name(column)) if _ZONE.fullmatch(word)}
    if says(_file_name(column), "sys|system ?(?:price|pris)"):
        zones.add("SYS")
    return next(iter(zones)) if len(zones) == 1 else None


def zone_in(text: str) -> str | None:
    """The bidding zone in a text such as `no2 FCR-D`. The system price belongs to none."""
    zones = _zones(text) - {"SYS", "SYSTEM"}
    return next(iter(zones)) if len(zones) == 1 else None


def in_euros(column: Column) -> Prices:
    reading, place = column.table.reading, column.place
    units = _units(column)
    if other := _other_quantity(column):
        raise InputError(f"{place}: this is not a price, since it says '{other}'. Give prices in EUR/MWh.")
    if (partial := _partial_unit(column)) and not reading.price_unit:
        raise InputError(
            f"{place}: its unit, '{partial}', is not understood. Convert the prices to EUR/MWh, "
            "or say what it is with read.price_unit=."
        )
    if (partial or len(units) != 1) and reading.price_unit:
        if len(units := price_units(reading.price_unit)) != 1:
            raise InputError(f"read.price_unit={reading.price_unit}: give one such as EUR/MWh or öre/kWh.")
    elif not units and _is_per_other_energy(column):
        raise InputError(f"{place}: it names no currency. Give the unit with read.price_unit=.")
    if len(units) > 1:
        raise InputError(
            f"{place}: the file speaks of {' and '.join(sorted(map(str, units)))}. "
            "Say which it is with read.price_unit=."
        )
    unit = next(iter(units), EUR_MWH)
    if says(column.name, vocabulary.RESERVES) and not names_energy(" ".join(_unit_places(column))):
        unit = unit._replace(capacity=True)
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


def _of_the_day_ahead_market(columns: list[Column], area: str | None, forward: bool) -> list[Column]:
    others = vocabulary.OTHER_MARKETS if forward else _OTHER_MARKETS
    table, markets = columns[0].table, {column: _other_market(column, others) for column in columns}
    if unmarked := [column for column, market in markets.items() if market is None]:
        chosen = len(unmarked) < len(columns) or says(unmarked[0].name, vocabulary.DAY_AHEAD)
        if not chosen and says(_file_name(unmarked[0]), others):
            log.warning("%s: by its name, these are not the day-ahead auction's prices.", table.source)
        return unmarked
    market = str(markets[columns[0]])
    # A later sequence is another exchange's auction for the same day, and the nearest thing to the price.
    if not (says(area or "", others) or market.startswith("sequence")):
        raise InputError(
            f"{table.source}: these are not the day-ahead auction's prices, since it says '{market}'. "
            f"Give those, or take these all the same with area='{' '.join(filter(None, [area, market]))}'."
        )
    log.warning("%s: these prices are of %s, and not of the main day-ahead auction.", table.source, market)
    return columns


def _other_market(column: Column, others: str) -> str | None:
    """The words that name it, in the column's name or in a title that names no market of ours."""
    texts = [f"{column.name} {column.unit}"]
    ours = f"{vocabulary.DAY_AHEAD}|{vocabulary.RESERVES}"
    if not any(says(text, ours) for text in texts + column.table.title_lines):
        texts += column.table.title_lines
    texts += [line for line in column.table.remarks if says(line, vocabulary.WITH_TAX)]
    found = re.findall(rf"(?<!\S)(?:{others})(?!\S)", " , ".join(" ".join(words(text)) for text in texts))
    return min(found, key=lambda market: market.startswith("sequence"), default=None)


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
    # The market may stand in the title or a note, and the zone in the header.
    normalised = " ".join(words(area))
    market = re.search(rf"(?<!\S)(?:{_OTHER_MARKETS})(?!\S)", normalised)
    if market and mentions(" ".join(table.remarks), market[0]):
        rest = normalised.replace(market[0], "").strip()
        return _in_area(columns, rest) if rest else columns
    plain = [c for c in columns if not c.label and not _without_units(c.header).strip()]
    if plain and not _zones(title) and not any(_zones(column.name) for column in columns):
        return plain
    names = sorted(_zones(title)) or [column.label or _short(column.header) for column in columns]
    raise InputError(f"{table.source}: it has no values for area={area}. {suggestion(area, names)}")


def _units(column: Column) -> set[PriceUnit]:
    """From the nearest place that names a currency: the header, the title, the notes, or the file's name."""
    if (stated := price_units(*_unit_places(column))) or column.table.reading.price_unit:
        return stated
    return price_units(" ".join(word for word in words(_file_name(column)) if word in _CODES))


def _is_per_other_energy(column: Column) -> bool:
    noted = " ".join(_unit_places(column)[1:]).replace("/", " per ")
    return says(column.header, "[kg]wh") or says(noted, "(?:per|pr|pro|je) [kg]wh")


def _partial_unit(column: Column) -> str | None:
    for text in _unit_places(column):
        if (partial := partial_price_unit(text)) or price_units(text):
            return partial
    return None


def _unit_places(column: Column) -> list[str]:
    table = column.table
    notes = [note for note in table.notes if _speaks_of_prices(note)]
    header = f"{column.header} ({column.unit})"
    return [header, column.legend, " ; ".join(table.title_lines), " ; ".join(notes)]


def _file_name(column: Column) -> str:
    return Path(column.table.source).name


def _says_price(column: Column) -> bool:
    return says(column.name, vocabulary.PRICE) or _speaks_of_prices(f"{column.header} ({column.unit})")


def _speaks_of_prices(text: str) -> bool:
    return bool(says(text, vocabulary.PRICE) or price_units(text) or partial_price_unit(text))


def _other_quantity(column: Column) -> str | None:
    """The text that shows it to be something else."""
    if _says_price(column):
        return None
    heading = f"{column.name} {column.unit}".strip()
    title = column.table.title_lines
    priced = any(map(_speaks_of_prices, title))
    for text in [heading] if priced else [heading, *title]:
        if says(text, vocabulary.NOT_A_PRICE) or names_energy(text) or flow_units(text):
            return text.strip()
    return None


def _zones(text: str) -> frozenset[str]:
    normalised = " ".join(words(text))
    found = _ZONE.findall(normalised) or re.findall(rf"^(?:{_OTHER_ZONES})(?!\S)", normalised)
    return frozenset(zone.replace(" ", "").upper() for zone in found)


def _short(header: str) -> str:
    return split_unit(header)[0].split(" [")[0]


def _without_units(name: str) -> str:
    plain = rf"{vocabulary.PRICE}|{vocabulary.VALUE}|day|ahead|per|in|[kmg]wh?"
    return " ".join(word for word in words(name) if not says(word, plain) and not price_units(word))
