"""Which of a table's series are prices or flows, and what they are in EUR/MWh and m³/s."""

import logging
import re
from itertools import pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from forecast.readers.columns import (
    USUAL_RANGE,
    Column,
    FlowUnit,
    PriceUnit,
    flow_units,
    is_per_area,
    is_unit,
    noted_flow_units,
    partial_price_unit,
    price_units,
    refusal,
    stated_units,
    without_flow_unit,
)
from forecast.readers.layout import has_number
from forecast.readers.table import LONG_RUN, Table, run_lengths
from forecast.series import vocabulary
from forecast.series.calendar import RESERVED_COLUMNS
from hydroplan.base import Array, InputError, folded, is_named, listed, mentions, says, split_unit, words

log = logging.getLogger(__name__)
EUR_MWH = PriceUnit("EUR", 1, False)
BALANCING_CAP = 15_000.0  # in EUR, which no price after the auction, and none of reserves, exceeds
_CODES = ("eur", "nok", "sek", "dkk", "gbp", "usd", "kwh")
_ZONE = re.compile(rf"(?<!\S)(?:{vocabulary.ZONE}|(?<=bzn )\w+)(?!\S)")
_OTHER_ZONES = r"sys|system|fi|ee|lv|lt|de|at|be|fr|nl|pl|ch|es|pt"
_OUR_MARKETS = f"{vocabulary.DAY_AHEAD}|{vocabulary.RESERVES}"
_ENERGY = "[kmgt]wh?"
_NOT_A_PRICE = f"{vocabulary.NOT_A_PRICE}|{vocabulary.OTHER_MEASURE}|{_ENERGY}"
_NOT_THE_PRICE = f"{vocabulary.DIFFERENCE}|{vocabulary.NO_POWER_PRICE}"
_NAME_IT = "Name the price's column with read.value_column=."


class Prices(NamedTuple):
    """A column's prices in EUR/MWh, or with `capacity` in EUR/MW per hour.

    `unit` names the file's unit and any exchange rate. It is `assumed` if nothing states it.
    """

    values: Array
    unit: str
    capacity: bool
    assumed: bool


def price_column(columns: list[Column], area: str | None, market: str | None = None) -> Column:
    """The series of the market that `area` names, or else of this one, or else of the day-ahead auction."""
    priced = _of_the_market(priced_columns(_in_area(columns, area) if area else columns), area, market)
    if len({(_zones(column.name), column.label.split(" ")[0]) for column in priced}) == 1:
        priced = [column for column in priced if folded(column.name) == "price"] or priced
        for product in (vocabulary.DAY_AHEAD, "fcr ?n"):  # those that the models sell
            priced = [column for column in priced if says(column.name, product)] or priced
        priced = preferring_euros(priced)
        if (market or market_of(priced[0])) == "imbalance" and len({(c.label, c.unit) for c in priced}) == 1:
            # Surplus and deficit have had the same price since November 2021.
            values = np.array([in_euros(column, "imbalance").values for column in priced])
            if (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
                raise refusal(priced, "its prices differ, but imbalance has one price", _NAME_IT)
            priced = [priced[np.isnan(values).sum(axis=1).argmin()]]
    column, *more = priced
    if more:
        labels = [column.label for column in priced]
        names = labels if len(set(labels)) > 1 else [_short(column.header) for column in priced]
        if len(set(names)) == 1 and len(units := {column.unit for column in priced}) > 1:
            raise refusal(priced, f"its rows are in {listed(sorted(units))}", "Use one unit throughout.")
        remedy = f"Name one with read.value_column= or area=, from: {listed(names)}."
        raise InputError(f"{column.table.source}: it has several prices. {remedy}")
    is_known = column.is_chosen or mentions(column.name, area or "") or says(column.header, _OUR_MARKETS)
    is_known |= bool(_zones(column.name) or market_of(column) or not _without_units(column.header))
    # Among the prices of other markets, one with unknown words in its header is likely of those too.
    if columns[1:] and not is_known and (any(map(market_of, columns)) or not says_price(column)):
        raise refusal(columns, f"nothing says that '{column.name}' is the price", _NAME_IT)
    return column


def priced_columns(columns: list[Column]) -> list[Column]:
    """Those that may be prices. If any says that it is one, or names a zone, only such."""
    if not (priced := [column for column in columns if not _other_than_price(column)]):
        complaint = f"this is not a price, since it says '{_other_than_price(columns[0])}'"
        raise refusal(columns, complaint, f"{_NAME_IT[:-1]}, and its unit with read.price_unit=.")
    return [column for column in priced if says_price(column) or _zones(column.name)] or priced


def preferring_euros(columns: list[Column]) -> list[Column]:
    """Without those that give the same price in another currency."""
    in_eur = [column for column in columns if {unit.currency for unit in _units(column)} == {"EUR"}]
    names = {_without_units(column.name) for column in in_eur}
    return [column for column in columns if column in in_eur or _without_units(column.name) not in names]


def market_of(column: Column) -> str | None:
    """The market that its name states, or else the title, if that is not the day-ahead auction."""
    texts = [column.name, column.unit]
    if not says(" ".join([column.name, *column.table.title_lines]), _OUR_MARKETS):
        texts += _title_of(column, vocabulary.ANY_OTHER_MARKET)
    texts += [line for line in column.table.remarks if says(line, vocabulary.WITH_TAX)]
    return "imbalance" if is_named(column.header, "long|short") else _market_in(" , ".join(texts))


def area_of(column: Column, asked: str | None) -> tuple[str | None, str]:
    """The area of a price, and how it is known."""
    zones = _zones(column.name) or _zones(" ".join(column.table.title_lines))
    mentioned = asked if asked and mentions(column.name, asked) else None
    if named := (min(zones) if len(zones) == 1 else None) or mentioned or column.label:
        return zone_in(named) or named, named
    # In the file's name, only a zone in one word counts, since `no 2` may count the files.
    zones = frozenset(word.upper() for word in words(_file_name(column)) if _ZONE.fullmatch(word))
    zones |= {"SYS"} if says(_file_name(column), "sys|system ?(?:price|pris)") else set()
    filed = min(zones) if len(zones) == 1 else None
    if not asked:
        return filed, f"{filed}, by the file's name" if filed else "the file names no area"
    if filed and filed != (zone_in(asked) or asked.upper()):
        log.warning(
            "%s names no area. It is taken as %s, but by its name it holds the %s price.",
            *(column.table.source, asked, "system" if filed == "SYS" else filed),
        )
    return zone_in(asked) or asked, f"the file names no area, so it is taken as {asked}"


def zone_in(text: str) -> str | None:
    """The bidding zone in a text such as `no2 FCR-D`. The system price belongs to none."""
    zones = _zones(text) - {"SYS", "SYSTEM"}
    return next(iter(zones)) if len(zones) == 1 else None


def in_euros(column: Column, market: str | None = None) -> Prices:
    """The `market` tells what a price can be, where the column does not name it."""
    reading, place, market = column.table.reading, column.place, market or market_of(column)
    units = _units(column)
    if other := _other_than_price(column):
        raise InputError(f"{place}: this is not a price, since it says '{other}'. Give prices in EUR/MWh.")
    stated = next((t for t in _unit_places(column) if partial_price_unit(t) or price_units(t)), "")
    partial, noted = partial_price_unit(stated), " ".join(_unit_places(column)[1:]).replace("/", " per ")
    remedy = "Convert the prices to EUR/MWh, or give their unit with read.price_unit=."
    if reading.price_unit and (partial or len(units) != 1):
        if len(units := price_units(reading.price_unit)) != 1:
            raise InputError(f"read.price_unit={reading.price_unit}: give one such as EUR/MWh or öre/kWh.")
    elif partial:
        raise InputError(f"{place}: its unit, '{partial}', is not understood. {remedy}")
    elif len(units) > 1:
        raise InputError(f"{place}: the file speaks of {' and '.join(sorted(map(str, units)))}. {remedy}")
    elif not units and (says(column.header, "[kg]wh") or says(noted, "(?:per|pr|pro|je) [kg]wh")):
        raise InputError(f"{place}: it names no currency. {remedy}")
    unit = next(iter(units), EUR_MWH)
    is_reserve = market == "reserve" or says(column.name, vocabulary.RESERVES)
    if is_reserve and not says(" ".join(_unit_places(column)), _ENERGY):
        unit = unit._replace(capacity=True)
    is_day_ahead = not unit.capacity and market not in ("imbalance", "balancing", "intraday")
    usual = USUAL_RANGE if is_day_ahead else (0.0 if unit.capacity else -BALANCING_CAP, BALANCING_CAP)
    values, how = column.numbers(usual) * unit.scale, str(unit)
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


def _of_the_market(columns: list[Column], area: str | None, market: str | None) -> list[Column]:
    """Those that name the market, or else, unless `area` asks for it, those that name no other."""
    source, asked = columns[0].table.source, _market_in(area or "")
    found = [column for column in columns if market_of(column) == (asked or market)]
    if market and not (found or asked):
        others = _OUR_MARKETS if market == "imbalance" else vocabulary.RESERVES
        found = [c for c in columns if not (market_of(c) or says(c.name, others) or _title_of(c, others))]
    # A later sequence is another exchange's auction for the same day, and the nearest thing to the price.
    found = found or [c for c in columns if c.is_chosen or (market_of(c) == "sequence" and not asked)]
    if not found:
        named = " ".join(filter(None, [area, market_of(columns[0])]))
        remedy = _NAME_IT if asked or market else f"Give those, or take these with area='{named}'."
        wanted = asked or market or "day-ahead auction's"
        raise refusal(columns, f"these are not the {wanted} prices", remedy)
    if (other := market_of(found[0])) and other != market:
        shown = found[0].label if other == "sequence" else other
        log.warning("%s: these prices are of %s, and not of the main day-ahead auction.", source, shown)
    is_plain = found == columns and not (other or found[0].is_chosen or says(found[0].name, _OUR_MARKETS))
    if is_plain and not market and (filed := _market_in(_file_name(found[0]))):
        raise refusal(columns, f"by its name it holds {filed} prices, and not day-ahead ones", _NAME_IT)
    return found


def _market_in(text: str) -> str | None:
    return next((name for name, pattern in vocabulary.OTHER_MARKETS.items() if says(text, pattern)), None)


def _title_of(column: Column, pattern: str) -> list[str]:
    """The lines of the title, and short notes, that match. Where a header does, they speak of that one."""
    table = column.table
    lines = [*table.title_lines, *(note for note in table.notes if len(note.split()) < 4)]
    return [] if says(" ".join(table.columns), pattern) else [t.strip() for t in lines if says(t, pattern)]


def _in_area(columns: list[Column], area: str) -> list[Column]:
    """An area may add a product, as in `NO2 FCR-D`."""
    table = columns[0].table
    exact = [c for c in columns if folded(area) in map(folded, (c.label, c.header, _short(c.header)))]
    if exact := exact or [c for c in columns if mentions(c.name, area) or zone_in(c.name) == area]:
        return exact
    title = " ".join(table.title_lines)
    for column in columns:
        text = column.name if _zones(column.name) or column.label else f"{column.name} {title}"
        if all(mentions(text, word) for word in area.split()):
            exact.append(column)
    if exact:
        return exact
    # The market may be spelled otherwise, or stand in the title.
    if _market_in(area):
        rest = re.sub(rf"(?<!\S)(?:{vocabulary.ANY_OTHER_MARKET})(?!\S)", "", " ".join(words(area))).strip()
        return _in_area(columns, rest) if rest else columns
    plain = [c for c in columns if c.is_chosen or market_of(c) or not _without_units(c.header)]
    names_an_area = _zones(title) or any(_zones(c.name) or (c.label and not market_of(c)) for c in columns)
    if plain and not names_an_area:
        return plain
    names = sorted(_zones(title)) or [column.label or _short(column.header) for column in columns]
    raise InputError(f"{table.source}: it has no values for area={area}. Choose from: {listed(names)}.")


def _units(column: Column) -> set[PriceUnit]:
    """From the nearest place that names a currency: the header, the title, the notes, or the file's name."""
    if (stated := price_units(*_unit_places(column))) or column.table.reading.price_unit:
        return stated
    return price_units(" ".join(word for word in words(_file_name(column)) if word in _CODES))


def _unit_places(column: Column) -> list[str]:
    table = column.table
    notes = [note for note in table.notes if _speaks_of_prices(note)]
    return [column.header_with_unit, column.legend, " ; ".join(table.title_lines), " ; ".join(notes)]


def _file_name(column: Column) -> str:
    return Path(column.table.source).name


def says_price(column: Column) -> bool:
    return says(column.name, vocabulary.PRICE) or _speaks_of_prices(column.header_with_unit)


def _speaks_of_prices(text: str) -> bool:
    return bool(says(text, vocabulary.PRICE) or price_units(text) or partial_price_unit(text))


def _other_than_price(column: Column) -> str | None:
    """The text that shows it to be no price: a difference, another unit or another quantity."""
    table, heading, found = column.table, column.heading, []
    if not column.is_chosen:
        is_other = says(heading, _NOT_THE_PRICE) or len(_zones(column.header)) > 1
        found = [heading] if is_other else _title_of(column, vocabulary.DIFFERENCE)
    elif table.reading.price_unit:
        return None
    unit = next(filter(is_unit, (split_unit(column.header)[1], column.unit, table.stated_unit)), "")
    if unit and not (_speaks_of_prices(f"({unit})") or says(unit, _ENERGY)):
        found.append(heading if unit in heading else unit)
    if not says_price(column):
        title = [] if any(map(_speaks_of_prices, table.title_lines)) else table.title_lines
        found += [text.strip() for text in (heading, *title) if says(text, _NOT_A_PRICE) or flow_units(text)]
    return next(iter(found), None)


def _zones(text: str) -> frozenset[str]:
    normalised = re.sub(r"\bsn(?=[1-4]\b)", "se", " ".join(words(text)))  # Mimer calls SE1 SN1
    found = _ZONE.findall(normalised) or re.findall(rf"^(?:{_OTHER_ZONES})(?!\S)", normalised)
    return frozenset(zone.replace(" ", "").upper() for zone in found)


def _short(header: str) -> str:
    return split_unit(header)[0].split(" [")[0]


def _without_units(name: str) -> str:
    plain = rf"{vocabulary.PRICE}|{vocabulary.VALUE}|day|ahead|per|in|[kmg]wh?"
    return " ".join(word for word in words(name) if not says(word, plain) and not price_units(word))


# Beyond these, a measured flow may be a code for a missing one.
USUAL_FLOWS = (-5.0, 700.0)
_NAMELESS = rf"{vocabulary.FLOW}|{vocabulary.VALUE}|\d+ \d+ \d+"
_DATE_FORMAT = re.compile(r"(?:y{2,4}|dd|hh)\W?mm|mm\W?dd", re.IGNORECASE)
# A lone m is a unit only where the words before it say so.
_OTHER_UNITS = (
    r"[gm]wh|[mh]?m3|mm|kubikk?meter|kuutio\w*|cubic met(?:er|re)s|(?:milli|[csz]enti)met\w+"
    r"|° [cf]|deg ?c|celsius|(?:in|i) (?:cm|m|feet|acre feet)"
)
_DESCRIPTIONS = "|".join([vocabulary.FLAG_WORD, vocabulary.NOTE, vocabulary.ANY_DATE_PART])


class Flows(NamedTuple):
    """A column's flows, and the `unit` that it had, which is `assumed` if nothing states it."""

    values_m3s: Array
    unit: str
    assumed: bool


def flow_columns(columns: list[Column]) -> dict[str, Column]:
    """By station. Where some columns say that they are flows, those that do not are something else."""
    source = columns[0].table.source
    if not (flows := [column for column in columns if not _other_than_flow(column)]):
        remedy = "Give inflows, or name their column and unit with read.value_column= and read.inflow_unit=."
        raise refusal(columns, f"this is not a flow, since it says '{_other_than_flow(columns[0])}'", remedy)
    flows = [c for c in flows if c.is_chosen or _own_units(c) or is_named(c.header, vocabulary.FLOW)] or flows
    if others := listed(column.name for column in columns if column not in flows):
        log.warning("%s: left out as no flows: %s. read.value_column= names the flows.", source, others)
    _refuse_unmarked_stations(flows[0])
    stations: dict[str, Column] = {}
    alone = len({column.header for column in flows}) == 1
    for column in flows:
        name = _station(column, alone)
        if name in stations or name.lower() in RESERVED_COLUMNS:
            raise InputError(f"{source}: '{name}' cannot name a station, or names two. Rename that column.")
        stations[name] = column
    return stations


def in_m3s(column: Column, measured: bool = True) -> Flows:
    """Only `measured` flows may hold codes that a scenario could have as values."""
    table, place = column.table, column.place
    if other := _other_than_flow(column):
        raise InputError(f"{place}: this is not a flow, since it says '{other}'. Give inflows in m³/s.")
    units = _own_units(column) or _table_units(table)
    unclear = len(units) > 1 or any(unit.m3s is None for unit in units)
    unclear |= not units and says(column.header, "00060")  # the USGS's code for cubic feet per second
    if (unclear or not units) and (asked := table.reading.inflow_unit):
        if len(units := flow_units(asked)) != 1 or any(unit.m3s is None for unit in units):
            raise InputError(f"read.inflow_unit={asked}: give one such as m3/s, l/s, cfs or Mm3/day.")
    elif unclear:
        raise InputError(
            f"{place}: its unit is unclear, or only partly understood. Convert the values to m³/s, or give "
            "the unit with read.inflow_unit=, such as l/s, cfs or Mm3/day."
        )
    name, m3s = next(iter(units), FlowUnit("m³/s", 1))
    assert m3s is not None
    values = column.numbers(USUAL_FLOWS if measured else USUAL_RANGE)
    if measured and table.reading.missing is None and (values > 0).any():
        is_stuck = (values < 0) & (run_lengths(values) >= np.where(values == -1, 3, LONG_RUN))
        column.refuse(is_stuck, "repeats like a code. Name it in read.missing=, or give read.missing=[].")
    return Flows(values * m3s, name, not units)


def is_nameless(station: str) -> bool:
    return is_named(station, _NAMELESS) or is_unit(station)


def _refuse_unmarked_stations(column: Column) -> None:
    """A column of text under an unknown header, whose cells come in blocks, may name the stations."""
    table = column.table
    for name in table.columns:
        names = table.sample(name)
        if len(names) > 1 and all(re.match(r"[^\W\d]{3}\D*$", cell) for cell in names):
            cells = table.text(name)[column.rows]
            in_blocks = 1 < len(set(cells)) == 1 + (cells[1:] != cells[:-1]).sum() <= len(cells) / 2
            if in_blocks and not says(name, _DESCRIPTIONS):
                remedy = "Call that column `station` if it does, and else `note`."
                raise InputError(f"{table.source}: '{name}' may name stations ({listed(cells, 3)}). {remedy}")


def _own_units(column: Column) -> set[FlowUnit]:
    if units := flow_units(column.header_with_unit):
        return units
    stated = [split_unit(column.header)[1], column.unit]
    if unknown := [text for text in stated if re.search(r"/ ?\w{1,4}$", text) and not is_unit(text)]:
        return {FlowUnit(unknown[0], None)}
    return set() if any(map(is_unit, stated)) else noted_flow_units(column.legend)


def _table_units(table: Table) -> set[FlowUnit]:
    units = noted_flow_units(" ; ".join(table.title_lines)) or noted_flow_units(" ; ".join(table.notes))
    is_unknown = table.stated_unit and not is_unit(table.stated_unit)
    return units or ({FlowUnit(table.stated_unit, None)} if is_unknown else set())


def _other_than_flow(column: Column) -> str | None:
    """The text that shows it to be something else: in its header, or else in the remarks."""
    table, header, heading = column.table, column.header, column.heading
    if column.is_chosen and table.reading.inflow_unit:
        return None
    if is_per_area(heading) or says(header, "diff|difference|spread|anomaly|deviation"):
        return heading
    if _own_units(column):
        return None
    stated = [split_unit(header)[1], *re.split(r"[_,] ?", header)[1:][-1:]]
    is_other = says(column.name, vocabulary.OTHER_MEASURE) or says(header, "[gmk]wh|[mh]m3|price")
    if column.unit or any(map(is_unit, stated)) or is_other or is_named(header, vocabulary.NOT_A_FLOW):
        return heading
    others = [line for line in table.remarks if is_per_area(line)]
    if is_unit(table.stated_unit) and not flow_units(table.stated_unit):
        return table.stated_unit
    if any(unit.m3s for unit in _table_units(table)):
        return None
    if not (_table_units(table) or table.reading.inflow_unit):
        others += [line for line in table.remarks if stated_units(_DATE_FORMAT.sub("", line), _OTHER_UNITS)]
        if not says(" ".join([*table.remarks, *table.columns]), vocabulary.FLOW):
            # A title with a number beside it, such as `Precipitation; 2000`, is a fact about the station.
            lines = [*(" ".join(row) for row in table.title if not has_number(row[1:])), *table.notes]
            others += [line for line in lines if says(line, vocabulary.OTHER_MEASURE)]
    return others[0].strip() if others else None


def _station(column: Column, alone: bool) -> str:
    header = without_flow_unit(column.header)
    if column.label:
        return column.label if alone else f"{column.label} {header}"
    if alone and is_nameless(header):
        return _titled_station(column.table) or header
    return header


def _titled_station(table: Table) -> str | None:
    """Under or beside a cell such as `Station name`, or else first in a list that names the quantity."""
    for row, below in pairwise([*table.title, []]):
        for position, cell in enumerate(row):
            key, _, value = cell.partition(":")
            if is_named(key, vocabulary.STATION):
                beside = [other for other in (value.strip(), *row[position + 1 :]) if other]
                if value.strip() or (beside and (cell.endswith(":") or (position, len(beside)) == (0, 1))):
                    return value.strip() or " ".join(takewhile(lambda other: other[-1] != ":", beside))
                return next(iter(below[position:]), None)
        first, *rest = ",".join(row).lstrip("# ").split(",")
        if any(is_named(part, vocabulary.FLOW) for part in rest):
            return split_unit(first.strip())[0]
    return None
