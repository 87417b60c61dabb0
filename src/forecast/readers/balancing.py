"""Imbalance prices, the reserve markets' results, and the reserves that are sold."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from forecast.readers.columns import Column
from forecast.readers.prices import in_euros, zone_in
from forecast.readers.series import ChosenColumn, Observations, SeriesInput, chosen_series
from forecast.readers.settings import Reading
from forecast.readers.units import price_units
from forecast.series import vocabulary
from hydroplan_base import Array, InputError, is_named, listed, says, suggestion

BOUGHT = "_bought_mw"  # after a product's name, for what the market bought of it

_UP, _DOWN = "(?:up|upp|opp|ylos)", "(?:down|ned|alas)"
PRODUCT_WORDS = {
    "fcr_n": "fcr ?n",
    "fcr_d_up": f"fcr ?d {_UP}",
    "fcr_d_down": f"fcr ?d {_DOWN}",
    "afrr_up": f"a ?frr {_UP}",
    "afrr_down": f"a ?frr {_DOWN}",
    "mfrr_up": f"m ?frr (?:cm )?{_UP}",
    "mfrr_down": f"m ?frr (?:cm )?{_DOWN}",
}
_VOLUME = r"mw|bought|procured|volum\w*|volym\w*|total\w*"
_IMBALANCE = r"imbl|imbalance\w*|[uo]balans\w*|tasesahko\w*"
_NOT_THE_IMBALANCE_PRICE = rf"diff\w*|spread|reg|regulat\w+|dir|direction|mw|volum\w*|{vocabulary.DAY_AHEAD}"


def imbalance_series(given: SeriesInput, timezone: str, area: str | None, reading: Reading) -> Observations:
    """A column `price` in EUR/MWh, from eSett's layout or a plain one."""
    return chosen_series(given, "imbalance_prices", timezone, reading, partial(_imbalance_price, area))


def reserve_market_series(
    given: SeriesInput, timezone: str, area: str | None, reading: Reading
) -> Observations:
    """Each product's price in EUR/MW per hour, and the MW that were bought, from Mimer's layouts or ours."""
    return chosen_series(given, "reserve_prices", timezone, reading, partial(_reserve_results, area))


def sold_reserve_series(given: SeriesInput, timezone: str, reading: Reading) -> Observations:
    """A column of MW for each product that the files name."""
    return chosen_series(given, "reserves", timezone, reading, _sold_reserves)


def _imbalance_price(area: str | None, columns: list[Column]) -> Iterator[ChosenColumn]:
    source = columns[0].table.source
    possible = [column for column in columns if not says(column.header, _NOT_THE_IMBALANCE_PRICE)]
    named = [column for column in possible if says(column.header, _IMBALANCE)]
    priced = [column for column in named or possible if _is_price(column) or _zone(column)]
    if not (chosen := _of_area(priced or named, area)):
        raise InputError(
            f"{source}: none of {listed(column.header for column in columns)} is the imbalance price. Call "
            "its column `imbalance_price`."
        )
    if len(labels := {column.label for column in chosen}) > 1:
        raise InputError(f"{source}: it has rows for {listed(sorted(labels))}. Keep those of one.")
    found = [in_euros(column) for column in chosen]
    values = np.array([prices.values for prices in found])
    # eSett has a sales and a purchase price, which have been the same since November 2021.
    if (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
        raise InputError(
            f"{source}: {listed(column.header for column in chosen)} differ, but imbalance has one price. "
            "Keep only its column."
        )
    if any(prices.capacity for prices in found):
        raise InputError(
            f"{chosen[0].place}: these are prices of capacity. Give imbalance prices in EUR/MWh."
        )
    yield ChosenColumn("price", chosen[0], np.fmax.reduce(values))


def _reserve_results(area: str | None, columns: list[Column]) -> Iterator[ChosenColumn]:
    found: dict[str, list[Column]] = {}
    product, table = None, columns[0].table
    for header in filter(_product, table.columns):
        table.numbers(header, allow_missing=True)  # or mistyped prices would pass as text
    for column in columns:
        # In Mimer's FCR file, a column that is called just Total follows its product's price.
        product = _product(column.name) or (product if is_named(column.header, "totalt?") else None)
        if product:
            is_volume = says(column.name, _VOLUME) and not _is_price(column)
            found.setdefault(product + BOUGHT if is_volume else product, []).append(column)
    if not found:
        raise InputError(
            f"{table.source}: no column names a reserve product. Give prices in columns such as "
            f"fcr_n or mfrr_up, and what the market bought in fcr_n{BOUGHT} and so on."
        )
    for name, candidates in found.items():
        column = _single(_of_area(candidates, area), name)
        if name.endswith(BOUGHT):
            yield ChosenColumn(name, column, _megawatts(column))
            continue
        prices = in_euros(column)
        if not (prices.capacity or prices.assumed):
            raise InputError(
                f"{column.place}: these are prices of energy. Give the capacity market's, in EUR/MW per hour."
            )
        # Mimer writes a price of 0 where nothing was bought.
        yield ChosenColumn(name, column, np.where(prices.values == 0, np.nan, prices.values))


def _sold_reserves(columns: list[Column]) -> Iterator[ChosenColumn]:
    found: dict[str, list[Column]] = {}
    table = columns[0].table
    for header in filter(_product, table.columns):
        # A mistyped number, or a failed lookup, must not pass for nothing sold.
        unknown = np.isnan(table.numbers(header, allow_missing=True)) & ~np.isin(
            table.text(header), ["", "-"]
        )
        table.refuse(unknown, header, "does not say what is sold. Write the MW, or 0.")
    for column in columns:
        if _is_price(column) or says(column.name, "bought"):
            raise InputError(f"{column.place}: this is not what you have sold. Give only that, in MW.")
        if (product := _product(column.name)) is None:
            raise InputError(
                f"{column.place}: it names no reserve product. {suggestion(column.name, PRODUCT_WORDS)}"
            )
        found.setdefault(product, []).append(column)
    for product, candidates in found.items():
        column = _single(candidates, product)
        yield ChosenColumn(product, column, _megawatts(column))


def _megawatts(column: Column) -> Array:
    if says(" ".join([column.name, column.unit, *column.table.title_lines]), "[kg]wh?|mwh"):
        raise InputError(
            f"{column.place}: reserves are in MW, and the file names another unit. Convert them."
        )
    values = column.numbers()
    if (values < 0).any():
        complaint = "is negative. Give reserves of both directions as MW from 0 up."
        column.table.fail(int(column.rows[(values < 0).argmax()]), column.header, complaint)
    return values


def _product(name: str) -> str | None:
    return next((product for product, pattern in PRODUCT_WORDS.items() if says(name, pattern)), None)


def _is_price(column: Column) -> bool:
    return says(column.name, vocabulary.PRICE) or bool(price_units(f"{column.header} ({column.unit})"))


def _zone(column: Column) -> str | None:
    """Mimer calls SE1 SN1."""
    return zone_in(re.sub(r"(?i)\bsn(?=[1-4]\b)", "SE", column.name))


def _of_area(columns: list[Column], area: str | None) -> list[Column]:
    """Those for the whole market, or else those of the area."""
    whole = [column for column in columns if _zone(column) is None]
    zones = sorted({zone for column in columns if (zone := _zone(column))})
    # Where rows are labelled by zone, one without a zone is a slip, and no total.
    if not zones or (whole and not any(column.label for column in columns)):
        return whole
    source = columns[0].table.source
    if area is None and len(zones) > 1:
        raise InputError(f"{source}: it has {listed(zones)}. Name one with area=.")
    if area is not None and area not in zones:
        raise InputError(f"{source}: it has {listed(zones)}, and the bids are for {area}. Give that area's.")
    return [column for column in columns if _zone(column) == (area or zones[0])]


def _single(columns: list[Column], name: str) -> Column:
    if len(columns) > 1:
        raise InputError(
            f"{columns[0].table.source}: {listed(column.name for column in columns)} all give {name}. "
            "Keep one."
        )
    return columns[0]
