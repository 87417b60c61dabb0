"""What a producer has sold, of energy and of reserve capacity, and the tables that list it."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecast.readers.columns import flow_units, price_units, stated_units, unit_columns
from forecast.readers.quantities import zone_in
from forecast.readers.series import SeriesInput, product_in, series_tables
from forecast.readers.settings import Reading
from forecast.readers.table import MISSING_NUMBERS, Table
from forecast.readers.times import Intervals, Times, intervals
from forecast.series import vocabulary
from forecast.series.calendar import HOUR, QUARTER, Calendar
from hydroplan.base import Array, InputError, Mask, is_named, limits, listed, says
from optimize.reserve_products import PRODUCT_NAMES

ENERGY = "energy"

log = logging.getLogger(__name__)
_SOLD = r"sold|sales?|sell|solgt|salg|sal[dtj]|myy\w+|verkauf\w*"
_BOUGHT = r"bought|buy|purchase[ds]?|kjop\w*|kopt?|ost(?:o|ettu)|(?:ge|ein)?kauft?"
_OURS = rf"{_SOLD}|net|awarded|accepted|tilslag"
_AMOUNT = r"mwh?|volum\w*|volym\w*|quantity|amount|values?|maara|menge"
_NOT_SOLD = rf"offered|bids?|power|production|consumption|forecast|demand|procured|{vocabulary.DIFFERENCE}"
_VOID = r"rejected|cancell?ed|withdrawn|(?:not|un) ?accepted|avvis\w+|avslag\w*|hylatty|abgelehnt"


class Trade(NamedTuple):
    """So many MW of energy or of a reserve product, until just before `end`. A purchase is negative."""

    product: str
    start: pd.Timestamp
    end: pd.Timestamp
    mw: float


@dataclass(frozen=True)
class Position:
    """Trades, which add up. A period that no trade of energy covers, not even one of 0 MW, is still open."""

    trades: tuple[Trade, ...] = ()

    @classmethod
    def by_period(cls, calendar: Calendar, sold_mw: Array | None, reserves_mw: Array | None = None) -> Self:
        """From energy, with NaN in an open period, and from reserves, [product, period]."""
        rows = {} if sold_mw is None else {ENERGY: sold_mw}
        if reserves_mw is not None:
            rows |= {name: mw for name, mw in zip(PRODUCT_NAMES, reserves_mw, strict=True) if mw.any()}
        spans = list(zip(calendar.times, calendar.edges[1:], strict=True))
        return cls(
            tuple(
                Trade(product, start, end, mw)
                for product, row in rows.items()
                for (start, end), mw in zip(spans, row.tolist(), strict=True)
                if not np.isnan(mw)
            )
        )

    def calendar(self, timezone: str) -> Calendar:
        """From the first trade to the last, by the hour if all of them are."""
        edges = pd.DatetimeIndex([edge for trade in self.trades for edge in (trade.start, trade.end)])
        step = HOUR if (edges == edges.floor(HOUR)).all() else QUARTER
        periods = (edges.max() - edges.min()) // step
        limits.PERIODS.check(periods, "What is sold")
        return Calendar(edges.min().tz_convert(timezone), step, periods)

    def covers(self, calendar: Calendar) -> bool:
        """Whether any trade lies in it."""
        return any(trade.start < calendar.end and calendar.start < trade.end for trade in self.trades)

    def sold_mw(self, calendar: Calendar) -> Array:
        """The energy at each period's start, and NaN in an open period."""
        return self._total_mw(ENERGY, calendar.times)

    def reserves_mw(self, calendar: Calendar) -> Array:
        """[product, period]: the most in any quarter of the period."""
        quarters = pd.date_range(calendar.start, calendar.end, freq=QUARTER, inclusive="left")
        mw = np.nan_to_num([self._total_mw(name, quarters) for name in PRODUCT_NAMES])
        return mw.reshape(len(PRODUCT_NAMES), calendar.periods, -1).max(axis=2)

    def _total_mw(self, product: str, times: pd.DatetimeIndex) -> Array:
        total, nanoseconds = np.full(len(times), np.nan), times.as_unit("ns").asi8
        for trade in self.trades:
            if trade.product == product:
                periods = slice(*nanoseconds.searchsorted([trade.start.value, trade.end.value]))
                total[periods] = np.nan_to_num(total[periods]) + trade.mw
        return total


class FiledPosition(NamedTuple):
    """A position, and the headers that it is from. With `lists_trades`, its rows state their ends."""

    position: Position
    source: str
    headers: list[str]
    lists_trades: bool

    def sold_by_period(self, timezone: str, day_zone: str | None = None) -> pd.Series:
        """MW up to the last row's end, and NaN where a row is missing.

        A list of trades has no rows for when nothing is sold, so that is 0, from its first midnight on.
        """
        calendar = self.position.calendar(timezone)
        if not self.lists_trades:
            return pd.Series(self.position.sold_mw(calendar), calendar.times)
        start = calendar.start.tz_convert(day_zone or timezone).normalize().tz_convert(timezone)
        calendar = replace(calendar, start=start, periods=(calendar.end - start) // calendar.step)
        sold_mw = pd.Series(self.position.sold_mw(calendar), calendar.times)
        if sold_mw.isna().any():
            first = sold_mw.isna().idxmax().isoformat()
            log.warning("%s: nothing is sold where there is no trade, first at %s.", self.source, first)
        return sold_mw.fillna(0)


def read_position(
    given: SeriesInput, key: Literal["sold", "reserves"], timezone: str, reading: Reading
) -> FiledPosition:
    """Sales and purchases of energy for `sold`, and awards for `reserves`."""
    if isinstance(given, pd.Series) and key == "sold":
        given = given.rename("sold_mw")
    trades: list[Trade] = []
    headers: list[str] = []
    sources, stated = [], []
    for table in series_tables(given, key, reading):
        times = Times.from_table(table, timezone)
        names = [name for name in table.columns if name not in times.stamps.spare_columns]
        amounts = list(table.chosen) or _amount_columns(table, names, key)
        labels = _labels(table, [name for name in names if name not in amounts])
        products = {name: _products(table, name, labels, key) for name in amounts}
        series = pd.factorize(products[amounts[0]])[0]
        spans = intervals(times, series)
        if not (table.chosen or spans.stated or says(amounts[0], _OURS)) and any(map(_is_price, names)):
            complaint = "may be a point of an offer's curve. If it is a trade, give read.value_column=."
            repeats = pd.MultiIndex.from_arrays([spans.starts, series]).duplicated()
            table.refuse(repeats, amounts[0], complaint)
        for name, mw in _megawatts(table, amounts, spans, key).items():
            signed_mw = (mw * _signs(table, name, mw, key, names)).tolist()
            trades += map(Trade, products[name], spans.starts, spans.ends, signed_mw)
        table.warn_if_unused([name for name in names if name not in amounts and table.holds_numbers(name)])
        sources.append(table.source)
        headers.extend(amounts)
        stated.append(spans.stated)
    if repeated := [trade for trade, count in Counter(trades).items() if count > 1 and trade.mw]:
        when = repeated[0].start.tz_convert(timezone).isoformat()
        log.warning("%s: equal rows add up, first at %s. Remove any copy.", listed(sources, 3), when)
    return FiledPosition(Position(tuple(trades)), listed(sources, 3), headers, all(stated))


def _amount_columns(table: Table, names: list[str], key: str) -> list[str]:
    """One for each reserve product, or one for sales and one for purchases."""
    numeric = [name for name in names if table.holds_numbers(name) or table.holds_errors(name)]
    # A column of MW may be empty or mistyped, and must then be refused rather than overlooked.
    possible = [n for n in names if n in numeric or says(n, f"mwh?|^(?:{_BOUGHT})$") or product_in(n)]
    possible = [name for name in possible if not (_is_price(name) or says(name, f"{_NOT_SOLD}|id"))]
    if key == "sold" or not any(map(product_in, possible)):
        named = [name for name in possible if says(name, f"{_OURS}|{_BOUGHT}|{_AMOUNT}")]
        possible = [name for name in named or (possible if len(numeric) == 1 else []) if not product_in(name)]
    kinds = {name: product_in(name) or says(name, _BOUGHT) for name in possible}
    sure = [name for name in possible if says(name, _OURS) and says(name, _AMOUNT)]
    amounts = [n for n in possible if n in sure or says(n, "mwh?") or kinds[n] not in map(kinds.get, sure)]
    # The market's own results have each product's price, or what it bought in all.
    of_the_market = any(product_in(name) and (_is_price(name) or says(name, _BOUGHT)) for name in numeric)
    if key == "reserves" and of_the_market and not sure:
        complaint = "this may be the market's result, and not what you have sold"
    elif not amounts or len({kinds[name] for name in amounts}) < len(amounts):
        complaint = "it is unclear which column is sold"
    else:
        return amounts
    raise InputError(
        f"{table.source}: {complaint}. Its columns of numbers are {listed(numeric) or 'none'}. Give MW in "
        f"`{'sold_mw' if key == 'sold' else 'fcr_n'}` and its like, or name them with read.value_column=."
    )


def _labels(table: Table, names: list[str]) -> NDArray[Any]:
    """All the text on each row, such as its product and direction."""
    labels = np.full(len(table), "", dtype=object)
    for name in names:
        if not (table.holds_numbers(name) or is_named(name, vocabulary.NOTE)):
            void = f"{_VOID}|false|no" if says(name, "accepted|awarded") else _VOID
            table.refuse(_saying(table, name, void), name, "is not sold. Remove the row.")
            if len(zones := sorted(set(filter(None, map(zone_in, table.sample(name)))))) > 1:
                raise InputError(f"{table.source}: it has rows for {listed(zones)}. Keep the river's.")
            labels += table.text(name) + " "
    return labels


def _products(table: Table, name: str, labels: NDArray[Any], key: str) -> NDArray[Any]:
    """Each row's in a column of amounts."""
    found = {label: product_in(f"{label} {name}") or ENERGY for label in set(labels)}
    products = np.array([found[label] for label in labels], dtype=object)
    if key == "sold":
        table.refuse(products != ENERGY, name, "is of a reserve. Give it in reserves=.")
    else:
        named = labels[(unknown := products == ENERGY).argmax()].strip() or name
        table.refuse(unknown, name, f"is of '{named}', no reserve product. Use {listed(PRODUCT_NAMES)}.")
    return products


def _megawatts(table: Table, names: list[str], spans: Intervals, key: str) -> dict[str, Array]:
    """An empty cell is nothing only before a column's first value or after its last, beside another value."""
    names = [name for name in names if table.text(name).any() or not says(name, _BOUGHT)] or names
    amounts = {name: table.written_numbers(name) for name in names}
    known = np.array([np.nan_to_num(mw) != 0 if key == "sold" else ~np.isnan(mw) for mw in amounts.values()])
    # Of sales and purchases, each row must then be of one kind.
    has_value = known.any(axis=0) & (key == "reserves" or known.sum(axis=0).max() == 1)
    for name, mw in amounts.items():
        given, cells = spans.starts[~np.isnan(mw)], table.text(name)
        outside = ~((given.min() <= spans.starts) & (spans.starts <= given.max()))
        is_nothing = ((cells == "") & outside & has_value) | ((cells == "-") & (key == "reserves"))
        unknown = (np.isnan(mw) & ~is_nothing) | np.isin(mw, MISSING_NUMBERS)
        table.refuse(unknown, name, f"does not say what is sold ({unknown.sum()} such). Write the MW, or 0.")
        amounts[name] = np.nan_to_num(mw) / _hours_in_unit(table, name, spans, key)
    return amounts


def _hours_in_unit(table: Table, name: str, spans: Intervals, key: str) -> Array | float:
    """By the nearest text that names a unit: 1 for MW, and each row's hours for MWh."""
    cells = [cell for unit in unit_columns(table, table.columns) for cell in table.sample(unit)]
    for text in (name, " ".join(cells), " ; ".join(table.remarks)):
        units = {*stated_units(text, "[kmg]wh?|%|m3|[mh]m3"), *(unit.name for unit in flow_units(text))}
        if units == {"mwh"} and key == "sold":
            return ((spans.ends - spans.starts) / HOUR).to_numpy()
        if units == {"mw"}:
            break
        if units:
            raise InputError(f"{table.source}: '{name}' is in {min(units - {'mw'})}. Give it in MW.")
    return 1.0


def _signs(table: Table, name: str, mw: Array, key: str, others: list[str]) -> Array:
    """−1 for a purchase, by the header or by the row's side. Only net sales may be negative themselves."""
    buys, is_net = np.full(len(mw), says(name, _BOUGHT)), key == "sold" and not says(name, _BOUGHT)
    for side in others if key == "sold" else ():
        has_purchases = _saying(table, side, _BOUGHT).any() or set(table.sample(side)) == {"B", "S"}
        if has_purchases or is_named(side, "side|direction|buy sell|b s"):
            buys, is_net = _saying(table, side, f"{_BOUGHT}|^b$"), False
            sells = _saying(table, side, f"{_SOLD}|^s$")
            table.refuse(buys == sells, side, "is neither buy nor sell. Write one.")
    table.refuse((mw < 0) & (not is_net), name, "is negative. Give MW from 0 up, in either direction.")
    return np.where(buys, -1.0, 1.0)


def _saying(table: Table, name: str, pattern: str) -> Mask:
    return np.isin(table.text(name), [cell for cell in set(table.text(name)) if says(cell, pattern)])


def _is_price(name: str) -> bool:
    return says(name, r"\w*(?:prices?|pris|preis|hinta)") or bool(price_units(name))
