"""What a producer has sold: energy, and reserve capacity."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from forecast.series import HOUR, QUARTER, Calendar
from hydroplan_base import Array, limits
from optimize.reserve_products import PRODUCT_NAMES

ENERGY = "energy"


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
