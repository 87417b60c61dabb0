"""Imbalance prices, and the reserve markets' results."""

import logging
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from forecast.readers.columns import Column, refusal
from forecast.readers.prices import (
    area_of,
    in_euros,
    market_of,
    other_quantity,
    preferring_euros,
    says_price,
    single_price,
    zone_in,
)
from forecast.readers.series import ChosenColumn, Observations, SeriesInput, chosen_series
from forecast.readers.settings import Reading
from forecast.series import vocabulary
from hydroplan_base import Array, InputError, is_named, listed, says, words

log = logging.getLogger(__name__)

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
_VOLUME = r"mw|bought|procured|purchased|volum\w*|volym\w*|total\w*"
_NOT_BOUGHT = r"demand|expected|need|offered|bids?|activated|extra"
_SIDES = r"long|short|surplus|deficit|(?:positive|negative) imbalance"


def imbalance_series(given: SeriesInput, timezone: str, area: str | None, reading: Reading) -> Observations:
    """A column `price` in EUR/MWh, from eSett's, ENTSO-E's or Energinet's layout, or a plain one."""
    return chosen_series(given, "imbalance_prices", timezone, reading, partial(_imbalance_price, area))


def reserve_market_series(
    given: SeriesInput, timezone: str, area: str | None, reading: Reading
) -> Observations:
    """Each product's price in EUR/MW per hour, and the MW that were bought, from Mimer's layouts or ours."""
    return chosen_series(given, "reserve_prices", timezone, reading, partial(_reserve_results, area))


def product_in(text: str) -> str | None:
    """The reserve product that it names. The direction may stand apart, as in `mFRR price up`."""
    directed = re.sub(rf"(frr|fcr ?d)(?: \w+)*? ({_UP}|{_DOWN})(?:ward)?\b", r"\1 \2", " ".join(words(text)))
    return next((product for product, pattern in PRODUCT_WORDS.items() if says(directed, pattern)), None)


def _imbalance_price(area: str | None, columns: list[Column]) -> Iterator[ChosenColumn]:
    def is_unmarked(column: Column) -> bool:
        text = " ".join([column.name, *column.table.title_lines])
        return not (market_of(column) or says(text, f"{vocabulary.DAY_AHEAD}|{vocabulary.RESERVES}"))

    possible = [column for column in columns if not other_quantity(column)]
    named = [c for c in possible if c.is_chosen or market_of(c) == "imbalance" or is_named(c.header, _SIDES)]
    named = named or [
        c for c in possible if is_unmarked(c) and (says_price(c) or _zone(c) or not columns[1:])
    ]
    if not (chosen := _of_area([column for column in named if says_price(column)] or named, area)):
        raise refusal(columns, "none of it is the imbalance price", "Name that with read.value_column=.")
    if len(labels := {column.label for column in chosen}) > 1:
        raise InputError(
            f"{chosen[0].table.source}: it has rows for {listed(sorted(labels))}. Keep those of one."
        )
    prices = in_euros(column := single_price(preferring_euros(chosen)), "imbalance")
    if prices.capacity:
        raise InputError(f"{column.place}: these are prices of capacity. Give imbalance prices in EUR/MWh.")
    yield ChosenColumn("price", column, prices.values)


def _reserve_results(area: str | None, columns: list[Column]) -> Iterator[ChosenColumn]:
    found: dict[str, list[Column]] = {}
    product, table = None, columns[0].table
    for header in table.chosen or filter(product_in, table.columns):
        table.numbers(header, allow_missing=True)  # or mistyped prices would pass as text
    for column in columns:
        # In Mimer's FCR file, a column that is called just Total follows its product's price.
        product = product_in(column.name) or (product if is_named(column.header, "totalt?") else None)
        is_volume = says(column.name, _VOLUME) and not says_price(column)
        if product and not says(column.header, f"{_NOT_BOUGHT}|{vocabulary.DIFFERENCE}"):
            found.setdefault(product + BOUGHT if is_volume else product, []).append(column)
    if not found:
        remedy = (
            f"Give prices in columns such as fcr_n or mfrr_up, and what the market bought in fcr_n{BOUGHT}."
        )
        raise refusal(columns, "no column names a reserve product", remedy)
    if others := [
        column.name
        for column in columns
        if not product_in(column.name) and not is_named(column.header, "totalt?")
    ]:
        log.warning("%s: left out, since they name no reserve product: %s.", table.source, listed(others))
    for name, candidates in found.items():
        column, *more = candidates = preferring_euros(_of_area(candidates, area))
        if more:
            raise refusal(
                candidates, f"several columns give {name}", "List those to take in read.value_column=."
            )
        if name.endswith(BOUGHT):
            yield ChosenColumn(name, column, _megawatts(column))
            continue
        prices = in_euros(column, "reserve")
        if not (prices.capacity or prices.assumed):
            raise InputError(
                f"{column.place}: these are prices of energy. Give the capacity market's, in EUR/MW per hour."
            )
        # Mimer writes a price of 0 where nothing was bought.
        yield ChosenColumn(name, column, np.where(prices.values == 0, np.nan, prices.values))


def _megawatts(column: Column) -> Array:
    if says(" ".join([column.name, column.unit, *column.table.title_lines]), "[kg]wh?|mwh"):
        raise InputError(
            f"{column.place}: reserves are in MW, and the file names another unit. Convert them."
        )
    values = column.numbers()
    column.refuse(values < 0, "is negative. Give reserves of both directions as MW from 0 up.")
    return values


def _zone(column: Column) -> str | None:
    """Mimer calls SE1 SN1."""
    return zone_in(re.sub(r"(?i)\bsn(?=[1-4]\b)", "SE", column.name)) or zone_in(area_of(column) or "")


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
