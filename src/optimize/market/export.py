"""Orders as the exchange takes them: on its ticks, within its limits, and in the shapes of its files."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from pydantic import ConfigDict, field_validator

from forecast.series.calendar import HOUR, QUARTER, Calendar, Scenarios, midnight
from hydroplan.base import Array, Indices, Mask, Schema
from optimize.market.orders import OfferLimits, OrderBook, Volumes
from optimize.market.rules import TICK_ROUNDING, Market, ticks_above, ticks_below

Spans: TypeAlias = list[tuple[float, float]]  # the MW that can be made in a period, rising and apart
LEAST_BLOCK_MW = 1.0
SALES_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
UNSEEN_CHANCE = 1e-3  # that a point is given beyond the sample's own, so that a curve keeps its ends

log = logging.getLogger(__name__)


def least_blocks_mw(book: OrderBook, reach: Sequence[Spans] | None) -> Array:
    """The least size of each block, such that the sales can be made with it and without it, or infinity."""

    def in_period(spans: Spans, buys: bool) -> float:
        if buys:
            spans = [(-high, -low) for low, high in reversed(spans)]
        if len(spans) == 1:
            return 0.0
        # From standing still, the block must reach the least load. Any other gap could catch the sum.
        return spans[1][0] if len(spans) == 2 and spans[0] == (0, 0) else np.inf

    least_mw = np.full(len(book.block_prices), LEAST_BLOCK_MW)
    if reach is not None:
        for block, ((first, end), buys) in enumerate(zip(book.block_runs, book.block_buys, strict=True)):
            least_mw[block] = max(LEAST_BLOCK_MW, *(in_period(spans, buys) for spans in reach[first:end]))
    tick = book.market.volume_tick
    return tick * ticks_above(least_mw, tick)


def in_ticks(spans: Spans, tick: float, least: float, most: float) -> Array:
    """[span, low or high] in whole ticks, within these ticks. One narrower than a tick takes the nearest."""
    mw = np.array(spans)
    whole = np.c_[ticks_above(mw[:, 0], tick), ticks_below(mw[:, 1], tick)]
    whole = np.where(whole[:, :1] <= whole[:, 1:], whole, (mw / tick).mean(axis=1, keepdims=True).round())
    # A fixed-speed pump's volume may lie a tick beyond the limit, which was rounded towards zero.
    reached = whole[(whole[:, 1] >= least - 1) & (whole[:, 0] <= most + 1)]
    if not len(reached):  # so sell too little, which spills, and not too much
        reached = whole[[max(np.searchsorted(whole[:, 0], most) - 1, 0)]]
    return np.c_[np.maximum(reached[:, 0], least), np.minimum(reached[:, 1], most)].clip(
        reached[:, :1], reached[:, 1:]
    )


def nearest_in(spans: Array, volume: Array, like: Array | None = None) -> Array:
    """The nearest volumes within the spans, each in the span that is nearest to its `like`, if any."""
    chosen = np.searchsorted(_gap_middles(spans), volume if like is None else like)
    return volume.clip(spans[chosen, 0], spans[chosen, 1])


def stepped(prices: Array, curve: Array, reach: Sequence[Array], most_points: int) -> tuple[Array, Array]:
    """Prices and curves, all in ticks, that jump within one tick where they would cross a gap's middle.

    The periods share their prices. Where there is no room for all the steps, neighbours share one.
    """
    crossings = [
        np.interp(middle, volumes[[after - 1, after]], prices[[after - 1, after]])
        for volumes, spans in zip(curve, reach, strict=True)
        for middle in _gap_middles(spans)
        if 0 < (after := np.searchsorted(volumes, middle, side="right")) < len(prices)
    ]
    steps, room = np.floor(crossings).clip(max=prices[-1] - 1), (most_points - len(prices)) // 2
    if len(np.unique(steps)) > room:
        steps = np.quantile(steps, np.linspace(0, 1, room), method="nearest")
    finer = np.unique(np.r_[prices, steps, steps + 1])
    # Between two steps, a curve stays within one span.
    edges = np.r_[0, np.flatnonzero(np.diff(finer) == 1) + 1, len(finer)]
    middles = np.repeat([finer[[first, end - 1]].mean() for first, end in pairwise(edges)], np.diff(edges))
    curves = [
        nearest_in(spans, np.interp(finer, prices, volumes), np.interp(middles, prices, volumes))
        for volumes, spans in zip(curve, reach, strict=True)
    ]
    return finer, np.array(curves)


def _gap_middles(spans: Array) -> Array:
    return (spans[:-1, 1] + spans[1:, 0]) / 2


@dataclass(frozen=True, eq=False)
class Orders:
    """Volumes in MW at prices that all periods share. The `kept` points are a curve's corners."""

    book: OrderBook
    curve: Array  # [period, point]
    kept: Mask  # [period, point]
    blocks: Array

    @classmethod
    def on_ticks(
        cls,
        book: OrderBook,
        orders: Volumes,
        limits: OfferLimits,
        sample: Scenarios,
        reach: Sequence[Spans] | None = None,
    ) -> Self:
        """The nearest valid orders, judged by the sample's prices. The blocks must be few enough already.

        Whichever blocks are accepted, the sales lie within the limits, and within each period's `reach`.
        """
        market, tick = book.market, book.market.volume_tick
        sell, buy = (ticks_below(limit, tick) for limit in limits)
        blocks = _block_ticks(book, orders.blocks, OfferLimits(sell, buy), reach)
        totals = book.block_totals(blocks)
        least, most = totals.buy_mw - buy, sell - totals.sell_mw
        curve = (orders.curve / tick).clip(least[:, None], most[:, None])
        room = market.max_points if reach is None else max(market.max_points // 2, 2)
        columns = _most_needed(book.curve_prices[0], curve, room, sample)
        curve = np.maximum.accumulate(curve[:, columns], axis=1)
        ticks = np.round(book.curve_prices[0, columns] / market.price_tick)
        if reach is not None:
            spans = [in_ticks(mw, tick, low, high) for mw, low, high in zip(reach, least, most, strict=True)]
            ticks, curve = stepped(ticks, curve, spans, market.max_points)
        kept = np.zeros(curve.shape, dtype=bool)
        for period, volumes in enumerate(curve):
            # Rounding every point would turn a straight line into stairs.
            points = _corners(ticks, volumes)
            points = points[_corners(ticks[points], volumes[points].round())]
            kept[period, points] = True
            curve[period] = np.interp(ticks, ticks[points], volumes[points].round())
        used = kept.any(axis=0)
        prices = np.tile((market.price_tick * ticks[used]).round(9) + 0.0, (len(curve), 1))
        book = replace(_with_block_prices_on_ticks(book, sample), curve_prices=prices)
        return cls(book, (tick * curve[:, used]).round(9), kept[:, used], (tick * blocks).round(9))

    def sold(self, price: Array) -> Array:
        return self.book.sold(Volumes(self.curve, self.blocks), price)

    def expected_sales(self, scenarios: Scenarios) -> pd.DataFrame:
        """By period: the mean price, sales and income, and quantiles of the sales."""
        sold_mw, weights = self.sold(scenarios.price), scenarios.probability
        quantiles = np.quantile(sold_mw, SALES_QUANTILES, axis=0, weights=weights, method="inverted_cdf")
        columns = {
            "price": weights @ scenarios.price,
            "sold_mw": weights @ sold_mw,
            "income_eur": scenarios.calendar.step_hours * weights @ (scenarios.price * sold_mw),
            **{f"q{round(100 * share):02}": mw for share, mw in zip(SALES_QUANTILES, quantiles, strict=True)},
        }
        return pd.DataFrame({"time": self.book.calendar.times, **pd.DataFrame(columns).round(3) + 0.0})

    def tables(self) -> dict[str, pd.DataFrame]:
        """The bid matrix has a column for each price, and every cell on the volume tick."""
        whole = self.book.tables(Volumes(self.curve, self.blocks))
        curves = whole["curves"][self.kept.ravel()].reset_index(drop=True)
        prices = [f"{price:.12g}" for price in self.book.curve_prices[0]]
        matrix = pd.DataFrame(self.book.market.on_volume_ticks(self.curve).round(9) + 0.0, columns=prices)
        matrix.insert(0, "time", self.book.calendar.times)
        return {"curve_orders": curves, "block_orders": whole["blocks"], "bid_matrix": matrix}


def blocks_by_sway(book: OrderBook, blocks: Array, sample: Scenarios) -> Indices:
    """The blocks that have a volume, with those that sway the sales least first."""
    chance, periods = sample.probability @ book.accepted(sample.price), book.coverage().sum(axis=1)
    sway = np.abs(blocks) * periods * np.sqrt((chance * (1 - chance)).clip(min=1e-12))
    order = np.argsort(sway, kind="stable")
    return order[blocks[order] != 0]


def without_blocks(book: OrderBook, orders: Volumes, unwanted: Indices) -> Volumes:
    """The orders without these blocks. The curves take over their volumes, at the blocks' prices."""
    dropped, cover = np.zeros(len(orders.blocks)), book.coverage()
    dropped[unwanted] = orders.blocks[unwanted]
    prices = book.block_prices[:, None, None]
    reached = np.where(
        book.block_buys[:, None, None], book.curve_prices <= prices, book.curve_prices >= prices
    )
    curve = orders.curve + np.einsum("b,bt,btk->tk", dropped, cover, reached)
    return Volumes(curve, orders.blocks - dropped)


def _block_ticks(
    book: OrderBook, blocks_mw: Array, limits: OfferLimits, reach: Sequence[Spans] | None
) -> Array:
    """The blocks in whole ticks, within limits that are in ticks too."""
    tick, (sell, buy) = book.market.volume_tick, limits
    sizes = np.round(np.abs(blocks_mw) / tick).clip(0, ticks_below(book.market.block_max_mw, tick))
    signs = np.where(book.block_buys, -1, 1)

    def overfull(sizes: Array) -> Mask:
        selling, buying = book.block_totals(signs * sizes)
        return selling + buying > sell + buy

    if overfull(sizes).any():
        sizes = np.minimum(sizes, ticks_below(np.abs(blocks_mw), tick))
    # Between reserves both ways, the limits' own rounding may leave the blocks no room.
    crowded = book.coverage() @ overfull(sizes) > 0
    too_small = sizes + TICK_ROUNDING < least_blocks_mw(book, reach) / tick
    return signs * np.where(crowded | too_small, 0, sizes) + 0.0


def _off_line(prices: Array, volumes: Array) -> Array:
    """How far each inner point lies from the line between its neighbours."""
    share = np.diff(prices)[:-1] / (prices[2:] - prices[:-2])
    return np.abs(volumes[..., 1:-1] - (1 - share) * volumes[..., :-2] - share * volumes[..., 2:])


def _corners(prices: Array, volumes: Array) -> Indices:
    return np.flatnonzero(np.r_[True, _off_line(prices, volumes) > 1e-9, True])


def _most_needed(prices: Array, curve: Array, most: int, sample: Scenarios) -> Indices:
    """At most so many of the prices. Those whose loss would sway the sales least go first."""
    below = np.array([sample.probability @ (sample.price < price) for price in prices]).T
    columns = np.arange(len(prices))
    for _ in range(len(prices) - most):
        chance = below[:, columns[2:]] - below[:, columns[:-2]] + UNSEEN_CHANCE
        sway = (chance * _off_line(prices[columns], curve[:, columns])).sum(axis=0)
        # The last price below zero and the one after it keep sales away from negative prices.
        negative = (prices[columns[:-2]] < 0) & (prices[columns[2:]] >= 0) & (sway > TICK_ROUNDING)
        columns = np.delete(columns, 1 + np.lexsort((sway, negative))[0])
    return columns


def _with_block_prices_on_ticks(book: OrderBook, sample: Scenarios) -> OrderBook:
    """The book with block prices rounded up or down, whichever changes fewer scenarios."""
    tick, accepted = book.market.price_tick, book.accepted(sample.price)
    down = (tick * ticks_below(book.block_prices, tick)).round(9)
    up = (tick * ticks_above(book.block_prices, tick)).round(9)
    changes = [
        sample.probability @ (replace(book, block_prices=prices).accepted(sample.price) != accepted)
        for prices in (down, up)
    ]
    return replace(book, block_prices=np.where(changes[0] <= changes[1], down, up))


_FIELD = re.compile(r"\{(\w*)\}")
RESOLUTIONS = {QUARTER: "QH", 2 * QUARTER: "HH", HOUR: "H"}


class OrderNames(Schema):
    """The names in the exported orders.

    An id may have {date}, {auction_date}, {area}, {period} and {resolution}.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    portfolio: str = "PORTFOLIO"
    """The name of the portfolio."""
    area_code: str | None = None
    """The bidding zone. None follows `area`, the price history or the price generator."""
    auction_id: str = "NOR_QH_DA_1-{auction_date}"
    """The auction's id."""
    contract_id: str = "NOR_QH_DA_1-{date}-{period}_{resolution}"
    """Each period's id."""

    @field_validator("auction_id", "contract_id")
    @classmethod
    def _check_fields(cls, template: str, info: Any) -> str:
        fields, per_period = set(_FIELD.findall(template)), info.field_name == "contract_id"
        allowed = ["date", "auction_date", "area", "resolution", *(["period"] if per_period else [])]
        if unknown := fields - set(allowed):
            raise ValueError(f"{{{min(unknown)}}} is unknown. Use one of {{{'}, {'.join(allowed)}}}")
        if per_period and "period" not in fields:
            raise ValueError("all periods would have the same name. Put {period} in it")
        return template


@dataclass(frozen=True)
class Auction:
    """The exchange's names for a plan's periods."""

    names: OrderNames
    area_code: str
    calendar: Calendar  # with the market's days

    @classmethod
    def for_plan(cls, names: OrderNames, area_code: str, calendar: Calendar, market: Market) -> Self:
        calendar = replace(calendar, day_zone=market.timezone)
        if len(days := calendar.days()) > 1:
            log.warning(
                "The scenarios span two market days, which meet at %s, so the orders cannot be sent to one "
                "auction. Give scenarios of one market day, as `hydroplan sample` draws them.",
                days[1].start.isoformat(),
            )
        if calendar.step not in RESOLUTIONS:
            log.warning(
                "The exchange has no periods of %g minutes. Use 15, 30 or 60.", 60 * calendar.step_hours
            )
        return cls(names, area_code, calendar)

    @property
    def auction_id(self) -> str:
        longest = max(self.calendar.days(), key=lambda day: day.periods)
        return self._filled(self.names.auction_id, longest.first_day)

    def period(self, time: pd.Timestamp) -> int:
        """A period's number, from 1 at the start of the market day, so a long day's last hour is 25."""
        start = midnight(self.calendar.day_of(time), self.calendar.day_zone or str(time.tz))
        return 1 + (time - start) // self.calendar.step

    def contract_id(self, time: pd.Timestamp) -> str:
        return self._filled(
            self.names.contract_id, self.calendar.day_of(time), period=f"{self.period(time):02}"
        )

    def _filled(self, template: str, day: date, **more: str) -> str:
        values = {
            "date": f"{day:%Y%m%d}",
            "auction_date": f"{day - timedelta(1):%Y%m%d}",
            "area": self.area_code,
            "resolution": RESOLUTIONS.get(self.calendar.step, f"{60 * self.calendar.step_hours:g}MIN"),
            **more,
        }
        return _FIELD.sub(lambda match: values[match[1]], template)

    def template_table(self, bid_matrix: pd.DataFrame) -> pd.DataFrame:
        """The curves as the exchange's spreadsheet template has them."""
        table = 0.0 - bid_matrix.drop(columns="time")
        table.insert(0, "period", [self.period(time) for time in bid_matrix["time"]])
        return table

    def block_table(self, blocks: pd.DataFrame) -> pd.DataFrame:
        """The blocks as that template has them, from and to times on the market's clock."""
        zone = self.calendar.day_zone or self.calendar.start.tz
        start, end = (
            [f"{time.tz_convert(zone):%H:%M}" for time in blocks[edge]] for edge in ("start", "end")
        )
        return pd.DataFrame(
            {
                "Name": block_names(len(blocks)),
                "From": start,
                "To": ["24:00" if clock == "00:00" else clock for clock in end],
                "Volume": 0.0 - blocks["volume_mw"].to_numpy(),
                "Price": blocks["price"].to_numpy() + 0.0,
                "Min %": 100,
                "Link": None,
            }
        )


def block_names(count: int) -> list[str]:
    """Those of the rows of block_orders.csv."""
    return [f"block-{number}" for number in range(1, count + 1)]


def auction_records(tables: dict[str, pd.DataFrame], auction: Auction) -> dict[str, dict[str, Any]]:
    """The content of the JSON files for the exchange, by file name."""
    contracts = {time: auction.contract_id(time) for time in auction.calendar.times}
    header = {
        "auctionId": auction.auction_id,
        "portfolio": auction.names.portfolio,
        "areaCode": auction.area_code,
    }
    curves = [
        {
            "contractId": contracts[time],
            "curvePoints": [
                {"price": row.price + 0.0, "volume": 0.0 - row.volume_mw} for row in points.itertuples()
            ],
        }
        for time, points in tables["curve_orders"].groupby("time")
    ]
    rows = list(tables["block_orders"].itertuples())
    blocks = [
        {
            "name": name,
            "price": block.price + 0.0,
            "minimumAcceptanceRatio": 1.0,
            "periods": [
                {"contractId": contract, "volume": -block.volume_mw}
                for time, contract in contracts.items()
                if block.start <= time < block.end
            ],
        }
        for name, block in zip(block_names(len(rows)), rows, strict=True)
    ]
    return {
        "curve_orders.json": header | {"curves": curves},
        "block_orders.json": header | {"blocks": blocks},
    }
