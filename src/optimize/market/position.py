"""What a producer has sold: energy, and reserve capacity."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from forecast.series import Calendar
from hydroplan_base import Array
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

    def sold_mw(self, calendar: Calendar) -> Array:
        """The energy in each period, and NaN in an open one."""
        return self._total_mw(ENERGY, calendar)

    def reserves_mw(self, calendar: Calendar) -> Array:
        """[product, period]"""
        return np.nan_to_num([self._total_mw(name, calendar) for name in PRODUCT_NAMES])

    def _total_mw(self, product: str, calendar: Calendar) -> Array:
        total = np.full(calendar.periods, np.nan)
        for trade in self.trades:
            if trade.product == product:
                periods = slice(*calendar.times.searchsorted([trade.start, trade.end]))
                total[periods] = np.nan_to_num(total[periods]) + trade.mw
        return total
