"""Imbalance prices, and the reserve markets' results."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from forecast.readers.columns import Column, refusal
from forecast.readers.prices import in_euros, preferring_euros, price_column, says_price, zone_in
from forecast.readers.series import ChosenColumn, Observations, SeriesInput, observed, read_columns, unit_fact
from forecast.readers.settings import Reading
from forecast.readers.times import Times
from forecast.series import vocabulary
from hydroplan_base import InputError, is_named, listed, says, words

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
_OTHER_FIGURES = rf"demand|expected|need|offered|bids?|activated|extra|{vocabulary.DIFFERENCE}"


def imbalance_series(given: SeriesInput, timezone: str, area: str | None, reading: Reading) -> Observations:
    """A column `price` in EUR/MWh, from eSett's, ENTSO-E's or Energinet's layout, or a plain one."""
    found = []
    for times, columns in read_columns(given, "imbalance_prices", timezone, reading):
        prices = in_euros(column := price_column(columns, area, "imbalance"), "imbalance")
        if prices.capacity:
            raise InputError(f"{column.place}: these are prices of capacity. Give those in EUR/MWh.")
        unit = unit_fact(times, prices.unit, prices.assumed, says(column.header, "price"), "price")
        facts = {"column": column.name, "unit": unit}
        found.append(ChosenColumn("price", times, column, prices.values, facts))
    return _by_period(found, timezone)


def reserve_market_series(
    given: SeriesInput, timezone: str, area: str | None, reading: Reading
) -> Observations:
    """Each product's price in EUR/MW per hour, and the MW that were bought, from Mimer's layouts or ours."""
    tables = read_columns(given, "reserve_prices", timezone, reading)
    return _by_period([chosen for table in tables for chosen in _results(*table, area)], timezone)


def product_in(text: str) -> str | None:
    """The reserve product that it names. The direction may stand apart, as in `mFRR price up`."""
    directed = re.sub(rf"(frr|fcr ?d)(?: \w+)*? ({_UP}|{_DOWN})(?:ward)?\b", r"\1 \2", " ".join(words(text)))
    return next((product for product, pattern in PRODUCT_WORDS.items() if says(directed, pattern)), None)


def _by_period(found: list[ChosenColumn], timezone: str) -> Observations:
    if (series := observed(found, timezone, of_a_market=True)).daily:
        raise InputError(f"{series.source}: its times are whole days. Give a row for each hour or quarter.")
    return series


def _results(times: Times, columns: list[Column], area: str | None) -> Iterator[ChosenColumn]:
    found: dict[str, list[Column]] = {}
    product, table, others = None, columns[0].table, []
    for header in table.chosen or filter(product_in, table.columns):
        table.numbers(header, allow_missing=True)  # or mistyped prices would pass as text
    for column in columns:
        # In Mimer's FCR file, a column that is called just Total follows its product's price.
        product = product_in(column.name) or (product if is_named(column.header, "totalt?") else None)
        if not product:
            if says(column.name, "fcr|[am]frr") and not says(column.header, _OTHER_FIGURES):
                raise refusal(columns, f"'{column.name}' lacks a direction", "Add up or down to its name.")
            others.append(column.name)
        elif not says(column.header, _OTHER_FIGURES):
            is_volume = says(column.name, _VOLUME) and not says_price(column)
            found.setdefault(product + BOUGHT if is_volume else product, []).append(column)
    if not found:
        remedy = f"Give prices in columns such as fcr_n, and what the market bought in fcr_n{BOUGHT}."
        raise refusal(columns, "no column names a reserve product", remedy)
    if others:
        log.warning("%s: left out, since they name no reserve product: %s.", table.source, listed(others))
    for name, candidates in found.items():
        column, *more = candidates = preferring_euros(_of_area(candidates, area))
        if more:
            raise refusal(candidates, f"several give {name}", "List those to take in read.value_column=.")
        if name.endswith(BOUGHT):
            if says(" ".join([column.name, column.unit, *table.title_lines]), "[kg]wh?|mwh"):
                raise InputError(f"{column.place}: the file names another unit than MW. Convert it.")
            column.refuse((values := column.numbers()) < 0, "is negative. Give MW from 0 up.")
        elif (prices := in_euros(column, "reserve")).capacity:
            values = np.where(prices.values == 0, np.nan, prices.values)  # Mimer's mark of nothing bought
        else:
            raise InputError(f"{column.place}: these are prices of energy. Give those in EUR/MW per hour.")
        yield ChosenColumn(name, times, column, values, {name: column.name})


def _of_area(columns: list[Column], area: str | None) -> list[Column]:
    """Those for the whole market, or else those of the area."""
    whole = [column for column in columns if zone_in(column.name) is None]
    zones = sorted({zone for column in columns if (zone := zone_in(column.name))})
    # Where rows are labelled by zone, one without a zone is a slip, and no total.
    if not zones or (whole and not any(column.label for column in columns)):
        return whole
    if area not in zones and (area or zones[1:]):
        remedy = f"The bids are for {area}, so give that area's." if area else "Name one with area=."
        raise InputError(f"{columns[0].table.source}: it has {listed(zones)}. {remedy}")
    return [column for column in columns if zone_in(column.name) == (area or zones[0])]
