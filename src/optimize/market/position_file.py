"""Tables of what is sold: energy, or reserve capacity. Each row is a trade, and the rows add up."""

import logging
from collections import Counter
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecast.readers.balancing import product_in
from forecast.readers.columns import unit_columns
from forecast.readers.intervals import Intervals, intervals
from forecast.readers.numbers import MISSING_NUMBERS
from forecast.readers.prices import zone_in
from forecast.readers.series import SeriesInput, series_tables
from forecast.readers.settings import Reading
from forecast.readers.table import Table
from forecast.readers.times import Times
from forecast.readers.units import flow_units, price_units, stated_units
from forecast.series import HOUR, vocabulary
from hydroplan_base import Array, InputError, is_named, listed, says, suggestion
from optimize.market.position import ENERGY, Position, Trade
from optimize.reserve_products import PRODUCT_NAMES

log = logging.getLogger(__name__)

_SOLD = r"sold|sales?|sell|net|position|solgt|salg|sal[dtj]|myy\w+|verkauf\w*|awarded|accepted|tilslag"
_BOUGHT = r"bought|buy|purchased?|purchases|kjop\w*|kopt?|ost(?:o|ettu)|(?:ge|ein)?kauft?"
_AMOUNT = r"mwh?|volum\w*|volym\w*|quantity|amount|values?|maara|menge"
_NOT_SOLD = rf"offered|bids?|power|production|consumption|forecast|demand|procured|{vocabulary.DIFFERENCE}"
_VOID = r"rejected|cancell?ed|withdrawn|(?:not|un) ?accepted|avvis\w+|avslag\w*|hylatty|abgelehnt"


class FiledPosition(NamedTuple):
    """A position, and the headers that it is from. With `lists_trades`, its rows state their ends."""

    position: Position
    source: str
    headers: list[str]
    lists_trades: bool

    def sold_by_period(self, timezone: str, day_zone: str | None = None) -> pd.Series:
        """MW up to the last row's end, and NaN where a row is missing.

        A list of trades has no rows for when nothing is sold, so that is 0, from the first trade's midnight on.
        """
        calendar = self.position.calendar(timezone)
        if not self.lists_trades:
            return pd.Series(self.position.sold_mw(calendar), calendar.times)
        start = calendar.start.tz_convert(day_zone or timezone).normalize().tz_convert(timezone)
        calendar = replace(calendar, start=start, periods=(calendar.end - start) // calendar.step)
        sold_mw = pd.Series(self.position.sold_mw(calendar), calendar.times)
        if len(open_times := sold_mw.index[sold_mw.isna()]):
            log.warning(
                "%s has no trade in %d period(s), first at %s. Nothing is sold there.",
                *(self.source, len(open_times), open_times[0].isoformat()),
            )
        return sold_mw.fillna(0)


def read_position(
    given: SeriesInput, key: Literal["sold", "reserves"], timezone: str, reading: Reading
) -> FiledPosition:
    """Sales and purchases of energy for `sold`, and awards for `reserves`."""
    if isinstance(given, pd.Series) and key == "sold":
        given = given.rename("sold_mw")
    trades: list[Trade] = []
    sources, headers, stated = [], [], []
    for table in series_tables(given, key, reading):
        times = Times.from_table(table, timezone)
        names = [name for name in table.columns if name not in times.stamps.spare_columns]
        labels = _labels(table, names)
        products = _products(table, names, labels, key)
        spans = intervals(times, pd.factorize(next(iter(products.values())))[0])
        _check_other_columns(table, names, products, spans)
        amounts = _megawatts(table, list(products), spans, key)
        for name, mw in amounts.items():
            signed = mw * _signs(table, name, mw, labels, key)
            rows = zip(products[name], spans.starts, spans.ends, signed.tolist(), strict=True)
            trades += [Trade(*row) for row in rows]
        sources.append(table.source)
        headers += products
        stated.append(spans.stated)
    if repeated := [trade for trade, count in Counter(trades).items() if count > 1 and trade.mw]:
        when = repeated[0].start.tz_convert(timezone).isoformat()
        log.warning("%s: equal rows add up, first at %s. Remove any copy.", listed(sources, 3), when)
    return FiledPosition(Position(tuple(trades)), listed(sources, 3), headers, all(stated))


def _labels(table: Table, names: list[str]) -> NDArray[Any]:
    """All the text on each row, such as its product, direction or side."""
    texts = [
        name
        for name in names
        if not (table.holds_numbers(name) or name in table.chosen or is_named(name, vocabulary.NOTE))
    ]
    for name in texts:
        void = f"{_VOID}|false|no" if says(name, "accepted|awarded") else _VOID
        bad = [cell for cell in set(table.text(name)) if says(cell, void)]
        table.refuse(np.isin(table.text(name), bad), name, "is not sold. Remove the row.")
        if len(zones := {zone_in(cell) for cell in table.sample(name)} - {None}) > 1:
            raise InputError(
                f"{table.source}: it has rows for {listed(sorted(map(str, zones)))}. Keep the river's."
            )
    cells = zip(*map(table.text, texts), strict=True) if texts else [()] * len(table)
    return np.array([" ".join(row) for row in cells], dtype=object)


def _products(table: Table, names: list[str], labels: NDArray[Any], key: str) -> dict[str, NDArray[Any]]:
    """The columns of amounts, each with the product on every row."""
    numeric = [name for name in names if table.holds_numbers(name) or table.holds_errors(name)]
    chosen = list(table.chosen)
    if not chosen:
        possible = [name for name in names if not _is_price(name) and not says(name, _NOT_SOLD)]
        if key == "sold":
            possible = [name for name in possible if not product_in(name)]
            chosen = [
                name for name in possible if says(name, f"{_SOLD}|{_BOUGHT}") and _is_amount(table, name)
            ]
        else:
            chosen = [
                name
                for name in possible
                if product_in(name) or (says(name, vocabulary.RESERVES) and name in numeric)
            ]
        amounts = [name for name in possible if says(name, _AMOUNT) and _is_amount(table, name)]
        only = [name for name in numeric if name in possible and len(numeric) == 1]
        chosen = chosen or [name for name in amounts if says(name, _SOLD)] or amounts or only
        _refuse_doubt(table, numeric, chosen, key)
    products = {}
    for name in chosen:
        found = {label: product_in(f"{label} {name}") for label in set(labels)}
        unfit = np.array([(found[label] is None) == (key == "reserves") for label in labels])
        remedy = f"names no reserve product. {suggestion(f'{labels[unfit.argmax()]} {name}', PRODUCT_NAMES)}"
        table.refuse(unfit, name, remedy if key == "reserves" else "is of a reserve. Give it in reserves=.")
        products[name] = np.array([found[label] or ENERGY for label in labels], dtype=object)
    return products


def _refuse_doubt(table: Table, numeric: list[str], chosen: list[str], key: str) -> None:
    kinds = [product_in(name) if key == "reserves" else says(name, _BOUGHT) for name in chosen]
    # The market's own results have each product's price, and what it bought in all.
    of_the_market = any(product_in(name) and (_is_price(name) or says(name, _BOUGHT)) for name in numeric)
    if key == "reserves" and of_the_market and not all(says(name, _SOLD) for name in chosen):
        complaint = "this may be the market's result, and not what you have sold"
    elif len(set(kinds)) < len(kinds):
        complaint = "several columns may be the same sale"
    elif not chosen:
        complaint = "nothing says what is sold"
    else:
        return
    raise InputError(
        f"{table.source}: {complaint}. Its columns of numbers are {listed(numeric) or 'none'}. Give MW in "
        f"{'`sold_mw`' if key == 'sold' else 'columns such as `fcr_n`'}, or name them with read.value_column=."
    )


def _check_other_columns(
    table: Table, names: list[str], products: dict[str, NDArray[Any]], spans: Intervals
) -> None:
    others = [name for name in names if name not in products and table.holds_numbers(name)]
    repeats = pd.MultiIndex.from_arrays([spans.starts, next(iter(products.values()))]).duplicated()
    if any(map(_is_price, others)) and not (
        table.chosen or spans.stated or any(says(name, _SOLD) for name in products)
    ):
        complaint = (
            "may be a point of an offer's curve. If it is a trade, name its column with read.value_column=."
        )
        table.refuse(repeats, next(iter(products)), complaint)
    table.warn_if_unused([name for name in others if not _is_price(name) and not table.chosen])
    if others:
        log.info("%s: only %s is used of its numbers.", table.source, listed(products))


def _megawatts(table: Table, names: list[str], spans: Intervals, key: str) -> dict[str, Array]:
    """An empty cell is nothing only before a column's first value or after its last, beside another value."""
    amounts = {name: table.numbers(name, allow_missing=True, codes=()) for name in names}
    known = np.array([np.nan_to_num(mw) != 0 if key == "sold" else ~np.isnan(mw) for mw in amounts.values()])
    for name, mw in amounts.items():
        given, cells = spans.starts[~np.isnan(mw)], table.text(name)
        outside = ~((given.min() <= spans.starts) & (spans.starts <= given.max()))
        is_nothing = ((cells == "") & outside & known.any(axis=0)) | ((cells == "-") & (key == "reserves"))
        unknown = (np.isnan(mw) & ~is_nothing) | np.isin(mw, MISSING_NUMBERS)
        table.refuse(
            unknown, name, f"does not say what is sold ({unknown.sum()} such in all). Write the MW, or 0."
        )
        amounts[name] = np.nan_to_num(mw) / _hours_in_unit(table, name, spans, key)
    return amounts


def _hours_in_unit(table: Table, name: str, spans: Intervals, key: str) -> Array | float:
    """By the nearest text that names a unit: 1 for MW, and each row's hours for MWh."""
    cells = [cell for unit in unit_columns(table, table.columns) for cell in table.sample(unit)]
    for text in (name, " ".join(cells), " ; ".join(table.remarks)):
        if units := set(stated_units(text, "[kmg]wh?|%|m3|[mh]m3|he")) | {
            unit.name for unit in flow_units(text)
        }:
            if units == {"mwh"} and key == "sold":
                return ((spans.ends - spans.starts) / HOUR).to_numpy()
            if units != {"mw"}:
                raise InputError(
                    f"{table.source}, column '{name}': it says {listed(sorted(units))}. Give it in MW."
                )
            break
    return 1.0


def _signs(table: Table, name: str, mw: Array, labels: NDArray[Any], key: str) -> Array:
    """−1 for a purchase, by the header or the row's side. Where either says which it is, MW are from 0 up."""
    if key == "reserves":
        table.refuse(mw < 0, name, "is negative. Give reserves of both directions as MW from 0 up.")
        return np.ones(len(mw))
    buys, sells = (np.array([says(label, side) for label in labels]) for side in (_BOUGHT, _SOLD))
    for side in (column for column in table.columns if is_named(column, "side|buy sell|b s|direction")):
        table.refuse(buys == sells, side, "is neither buy nor sell. Write one of them.")
    if says(name, _BOUGHT):
        buys[:] = True
    table.refuse(
        (mw < 0) & (buys | sells), name, "is negative, and may be a sale or a purchase. Write 0 or more."
    )
    return np.where(buys, -1.0, 1.0)


def _is_amount(table: Table, name: str) -> bool:
    """Rather than text, such as a side. Failed formulas and mistyped numbers count, and are then refused."""
    return table.holds_numbers(name) or table.is_blank(name) or says(name, "mwh?")


def _is_price(name: str) -> bool:
    return says(name, r"\w*(?:prices?|pris|preis|hinta)") or bool(price_units(name))
