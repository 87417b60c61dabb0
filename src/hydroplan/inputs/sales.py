"""What is sold already, as tables or as cleared orders, and the balancing markets' prices."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from forecast.readers.series import BOUGHT, SeriesInput, imbalance_series, price_series, reserve_market_series
from forecast.series.calendar import HOUR, QUARTER, Calendar, Scenarios
from hydroplan.base import Array, InputError, Mask, from_spreadsheet_text, listed
from hydroplan.inputs.case import Case
from hydroplan.inputs.folders import RIVER_FILE, solve_keys
from hydroplan.inputs.plausibility import check_prices
from hydroplan.keys import PlanningKeys, SoldKeys
from optimize.market.export import block_names
from optimize.market.orders import OrderBook, Volumes
from optimize.market.position import Position, read_position
from optimize.market.reserve_offers import ReserveResults
from optimize.models.parts.units import Availability
from optimize.models.reserve_room import check_room
from optimize.reserve_products import PRODUCT_NAMES
from optimize.watercourse.river import River

log = logging.getLogger(__name__)
OTHER_CAPACITY = 1.5  # the ratio beyond which plants of the same names are another river
MOST_MISSING = 0.05  # of a backtest's quarters
_COLUMNS = {
    "curve_orders": ["time", "price", "volume_mw"],
    "block_orders": ["start", "end", "price", "volume_mw"],
    "maintenance": ["plant", "start", "end"],
}


@dataclass(frozen=True, eq=False)
class Sales:
    """A commitment on its own calendar. It has either `sold_mw`, or a solve's `tables`."""

    source: str
    calendar: Calendar
    sold_mw: pd.Series | None = None
    tables: dict[str, pd.DataFrame] | None = None
    orders: tuple[OrderBook, Volumes] | None = None  # those of the tables
    accepted_blocks: tuple[str, ...] | None = None  # as the exchange tells

    @classmethod
    def from_case(cls, case: Case[SoldKeys]) -> Self | None:
        given, timezone = case.keys.sold, case.river_as_filed.timezone
        if case.keys.accepted_blocks is not None and not (isinstance(given, Path) and given.is_dir()):
            raise InputError(
                "accepted_blocks= names blocks of the orders in sold=FOLDER. Give that folder, or remove it."
            )
        if given is None:
            return None
        if isinstance(given, Path) and given.is_dir():
            tables = _solve_tables(given)
            _check_river(given, tables["curve_orders"], case)
            times = pd.DatetimeIndex(tables["curve_orders"]["time"].unique())
            accepted = _accepted_names(case, len(tables["block_orders"]))
            calendar = own_calendar(times, str(given), timezone)
            orders = OrderBook.from_tables(
                calendar, case.keys.market, tables["curve_orders"], tables["block_orders"]
            )
            return cls(str(given), calendar, None, tables, orders, accepted)
        filed = read_position(given, "sold", timezone, case.reading_of(given))
        sold_mw = filed.sold_by_period(timezone, case.keys.market.timezone)
        calendar = replace(filed.position.calendar(timezone), start=sold_mw.index[0], periods=len(sold_mw))
        return cls(filed.source, calendar, sold_mw)

    def on(self, calendar: Calendar, price: pd.Series) -> Array:
        """The MW sold in each period, and NaN after the commitment's end. Orders clear at `price`."""
        check_periods(self.calendar, calendar, self.source)
        if self.calendar.step < calendar.step:
            raise InputError(f"{self.source} is by the quarter, and the plan is not. Plan with step=15min.")
        if not self.calendar.start <= calendar.start < self.calendar.end:
            raise InputError(
                f"{self.source} runs from {self.calendar.start.isoformat()} to "
                f"{self.calendar.end.isoformat()}, but the plan starts at {calendar.start.isoformat()}. "
                "Plan the same day, and give its sales from that time on."
            )
        sold = self.sold_mw if self.tables is None else self._cleared_mw(price)
        values = on_calendar(sold, calendar, self.calendar)
        check_complete(
            np.where(calendar.times < self.calendar.end, values, 0), calendar, f"{self.source} needs a value"
        )
        return values

    def blocks(self, price: pd.Series) -> pd.DataFrame:
        """The orders' blocks: each one's mean price, whether it is accepted, and whether that is assumed."""
        if self.tables is None or self.orders is None:
            return pd.DataFrame()
        table, cleared = self.tables["block_orders"].copy(), self._cleared_prices(price)
        for edge in ("start", "end"):
            table[edge] = table[edge].dt.tz_convert(self.calendar.start.tz)
        table.insert(0, "name", block_names(len(table)))
        return table.assign(
            mean_price=self.orders[0].block_means(cleared)[0].round(4),
            accepted=self._accepted(cleared)[0],
            assumed=self.accepted_blocks is None,
        )

    def _accepted(self, cleared: Array) -> Mask:
        assert self.orders is not None
        book = self.orders[0]
        if self.accepted_blocks is None:
            return book.accepted(cleared)
        return np.isin(block_names(len(book.block_prices)), self.accepted_blocks)[None]

    def _cleared_prices(self, price: pd.Series) -> Array:
        cleared = on_calendar(price, self.calendar) if len(price) else np.full(1, np.nan)
        check_complete(cleared, self.calendar, f"The orders in {self.source} need a cleared price")
        return cleared[None]

    def _cleared_mw(self, price: pd.Series) -> pd.Series:
        assert self.orders is not None
        (book, volumes), cleared = self.orders, self._cleared_prices(price)
        return pd.Series(book.sold(volumes, cleared, self._accepted(cleared))[0], self.calendar.times)

    def stops(self, river: River, calendar: Calendar) -> Availability:
        """For the plants that a solve has planned to maintain: 0 in the periods of the stop, and else 1."""
        table = (self.tables or {}).get("maintenance", pd.DataFrame())
        return {
            river.plant_position(from_spreadsheet_text(stop.plant), self.source): [
                float(not stop.start <= time < stop.end) for time in calendar.times
            ]
            for stop in table.itertuples()
        }


def cleared_prices(given: SeriesInput, case: Case[SoldKeys]) -> pd.Series:
    """The auction's prices by period start, with their source as their name."""
    prices = price_series(given, case.river.timezone, case.keys.area, case.reading_of(given))
    if prices.daily or prices.capacity:
        raise InputError(
            f"{prices.source}: these are not day-ahead prices by the hour or the quarter. Give those."
        )
    check_prices(prices.values["price"], prices.source, case.keys.market)
    return prices.values["price"].rename(prices.source)


def own_calendar(times: pd.DatetimeIndex, source: str, timezone: str) -> Calendar:
    """The calendar of rising times, at the shortest step between them."""
    step = min(times[1:] - times[:-1], default=HOUR)
    if ((times - times[0]) % step).any():
        raise InputError(f"{source}: its periods are not all equally long. Give hours, or quarters.")
    return Calendar(times[0].tz_convert(timezone), step, 1 + (times[-1] - times[0]) // step)


def check_periods(own: Calendar, plan: Calendar, source: str) -> None:
    """Refuse rows that would be stretched over missing ones, or shifted."""
    shift = (own.start - plan.start) % min(own.step, plan.step)
    if own.step not in (QUARTER, 2 * QUARTER, HOUR, plan.step) or shift:
        raise InputError(
            f"{source}: its rows are {own.step_hours:g} h apart, from {own.start.isoformat()}. Give one for "
            "the start of each hour or quarter."
        )


def on_calendar(series: pd.Series, calendar: Calendar, own: Calendar | None = None) -> Array:
    """Each period's mean of a series by period start, and NaN where any of the period is missing."""
    own = own or own_calendar(series.index, str(series.name), str(calendar.start.tz))
    step = min(own.step, calendar.step)
    times = _times_by(step, calendar)
    values = series.reindex(own.start + (times - own.start) // own.step * own.step).to_numpy()
    return values.reshape(calendar.periods, -1).mean(axis=1)


def _times_by(step: pd.Timedelta, calendar: Calendar) -> pd.DatetimeIndex:
    """The calendar's span, in steps that divide its own."""
    return Calendar(calendar.start, step, calendar.periods * (calendar.step // step)).times


def check_complete(values: Array, calendar: Calendar, need: str) -> None:
    if np.isnan(values).any():
        raise InputError(f"{need} for {calendar.times[np.isnan(values).argmax()].isoformat()}. Add it.")


def _solve_tables(folder: Path) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, columns in _COLUMNS.items():
        if not (path := folder / f"{name}.csv").is_file():
            if name == "maintenance":
                continue
            raise InputError(f"sold={folder}: it has no {path.name}. Give the `out` of a solve with orders.")
        try:
            table = pd.read_csv(path, usecols=columns, dtype=str, keep_default_na=False)
            for column in {"time", "start", "end"} & set(columns):
                table[column] = pd.to_datetime(table[column], utc=True, format="ISO8601")
            tables[name] = table = table.astype(dict.fromkeys({"price", "volume_mw"} & set(columns), float))
            if table.isna().any(axis=None) or (table.empty and name == "curve_orders"):
                raise ValueError
        except ValueError:
            raise InputError(
                f"{path}: it is not as `solve` wrote it. Give the sales as a table in sold=."
            ) from None
    return tables


def _check_river(folder: Path, orders: pd.DataFrame, case: Case[SoldKeys]) -> None:
    """Refuse a river that the orders were not made for."""
    river, copy, then = case.river_as_filed, folder / RIVER_FILE, solve_keys(folder)
    if str(case.keys.river) == str(copy):
        return
    unfit = f"river={case.river_name} does not fit the orders in {folder}"
    remedy = "Leave out river=, or give the sales as a table in sold=."
    bid_for = None
    with suppress(InputError):  # an older folder has only the name of its river's file
        bid_for = River.load(copy if copy.is_file() else str(then.get("river")), case.keys.read)
    if bid_for is not None:
        names, named = ({plant.name for plant in one.plants} for one in (bid_for, river))
        if names != named:
            raise InputError(f"{unfit}: only one of them has the plant '{min(names ^ named)}'. {remedy}")
        if not 1 / OTHER_CAPACITY <= river.capacity_mw / bid_for.capacity_mw <= OTHER_CAPACITY:
            raise InputError(
                f"{unfit}: it has {river.capacity_mw:,.4g} MW, and they are for {bid_for.capacity_mw:,.4g}. "
                + remedy
            )
    elif (most_mw := orders["volume_mw"].max()) > 2 * OTHER_CAPACITY * river.capacity_mw:
        raise InputError(f"{unfit}: it has {river.capacity_mw:,.4g} MW, and they offer {most_mw:g}. {remedy}")


def _accepted_names(case: Case[SoldKeys], count: int) -> tuple[str, ...] | None:
    """The names in `accepted_blocks`, where a block's number will do too."""
    if case.keys.accepted_blocks is None:
        return None
    known = block_names(count)
    names = tuple(
        f"block-{name}" if name.isdigit() else name.strip().lower() for name in case.keys.accepted_blocks
    )
    if unknown := [name for name in names if name not in known]:
        has = f"Its blocks are {listed(known)}" if known else "It has no blocks"
        raise InputError(
            f"accepted_blocks: {case.keys.sold} has no '{unknown[0]}'. {has}. "
            "Give such names, or [] for none."
        )
    return names


@dataclass(frozen=True)
class SoldReserves:
    """What `reserves=` gives. Nothing is sold where it has no row."""

    position: Position
    source: str

    @classmethod
    def read(cls, given: SeriesInput | None, case: Case[PlanningKeys], plan: Calendar) -> Self | None:
        if given is None:
            return None
        filed = read_position(given, "reserves", case.river.timezone, case.reading_of(given))
        if not filed.position.covers(plan):
            raise InputError(
                f"{filed.source} has no row from {plan.start.isoformat()} to {plan.end.isoformat()}, "
                "which is planned. Give those hours' reserves, or a row of zeros if none are sold."
            )
        return cls(filed.position, filed.source)

    def held_by(self, river: River, scenario: Scenarios, running: Availability | None = None) -> Array:
        """Those of a scenario's periods, [product, period], if the river can hold them there."""
        calendar, source = scenario.calendar, self.source
        if calendar.step > HOUR:
            raise InputError(f"{source}: reserves are sold by the hour. Plan with step=1h or step=15min.")
        mw = self.position.reserves_mw(calendar)
        if mw.any():
            check_room(river, scenario, mw, source, running)
        return mw


def imbalance_prices(
    given: SeriesInput, case: Case[PlanningKeys], area: str | None, reals: Sequence[Scenarios]
) -> pd.Series:
    """The price in each quarter of these days. The few that are missing take the day-ahead price."""
    series = imbalance_series(given, case.river.timezone, area, case.reading_of(given))
    prices = pd.concat([_by_quarter(series.values, real.calendar)["price"] for real in reals])
    day_ahead = np.concatenate([real.price[0].repeat(real.calendar.step // QUARTER) for real in reals])
    if len(missing := prices.index[prices.isna()]):
        first = missing[0].isoformat()
        lacks = f"{series.source} lacks {len(missing):,} of the {len(prices):,} quarters, from {first}"
        if len(missing) > MOST_MISSING * len(prices):
            raise InputError(f"{lacks}. Add them, or choose other days.")
        log.warning("%s. They are settled at the day-ahead price.", lacks)
    return prices.fillna(pd.Series(day_ahead, prices.index))


def reserve_results(
    given: SeriesInput, case: Case[PlanningKeys], area: str | None, days: Sequence[Calendar], share: float
) -> ReserveResults:
    """The markets' prices on these days, where we may sell this share of what they bought."""
    series = reserve_market_series(given, case.river.timezone, area, case.reading_of(given))
    values, source = series.values, series.source
    hours = pd.concat([_by_quarter(values, day).iloc[:: HOUR // QUARTER] for day in days])
    priced = [name for name in PRODUCT_NAMES if name in hours and hours[name].notna().any()]
    if unbounded := [name + BOUGHT for name in priced if name + BOUGHT not in hours]:
        raise InputError(
            f"{source}: it does not say how much the market bought, which limits what can be sold. Add "
            f"{listed(unbounded)}."
        )
    if not priced or hours.isna().all(axis=1).mean() > MOST_MISSING:
        empty = hours.index[hours.isna().all(axis=1).argmax()]
        raise InputError(f"{source} has no prices from {empty.isoformat()}. Add them, or choose other days.")
    bought = hours[[name + BOUGHT for name in priced]].set_axis(priced, axis=1)
    return ReserveResults(hours[priced], share * bought.fillna(0))


def _by_quarter(values: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """A calendar's quarters. A row lasts an hour, unless its day has rows within the hours."""
    times = values.index
    fine_days = times[times != times.floor(HOUR)].tz_convert(calendar.start.tz).normalize()
    quarters = _times_by(QUARTER, calendar)
    universal = quarters.tz_convert("UTC")
    rows = universal.where(quarters.normalize().isin(fine_days), universal.floor(HOUR))
    return values.reindex(rows).set_axis(quarters)
