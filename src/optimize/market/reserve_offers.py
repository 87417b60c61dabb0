"""Offers of reserve capacity, and how the market clears them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from forecast.series.calendar import HOUR, Calendar
from hydroplan.base import Array, Indices
from optimize.reserve_products import HIGHEST_PRICE, LOTS_MW, PRICE_TICK, PRODUCT_NAMES, PRODUCTS

_ROUNDING = 1e-3  # of a tick or a lot


def whole_hours(calendar: Calendar) -> list[Indices]:
    """The periods of each hour that the calendar covers in full."""
    count = HOUR // calendar.step
    firsts = np.flatnonzero(calendar.times.tz_convert("UTC").minute == 0)
    return [np.arange(first, first + count) for first in firsts if first + count <= calendar.periods]


@dataclass(frozen=True, eq=False)
class OfferCurves:
    """What is offered in all at each price, in EUR/MW per hour. Both are [product, whole hour, step]."""

    calendar: Calendar
    price: Array
    volume_mw: Array

    @classmethod
    def from_losses(cls, calendar: Calendar, volume_mw: Array, lost_eur: Array) -> Self:
        """Each step asks what it adds to the loss, rounded up.

        Where a later step adds less, as after a unit's start, the two share their mean (isotonic regression).
        """
        added_mw, added_eur = (np.diff(array, prepend=0) for array in (volume_mw, lost_eur))
        asked = np.zeros(volume_mw.shape)
        for curve in map(tuple, np.argwhere(added_mw.any(axis=2))):
            steps = (*curve, np.flatnonzero(added_mw[curve]))
            slopes = added_eur[steps] / added_mw[steps]
            asked[steps] = scipy.optimize.isotonic_regression(slopes, weights=added_mw[steps]).x
        return cls(calendar, asked, volume_mw).surcharged(np.zeros(volume_mw.shape[:2]))

    def surcharged(self, eur_mw: Array) -> Self:
        """With this added to each curve, [product, whole hour], rounded up. Steps that ask too much go."""
        ticks = np.ceil((self.price + eur_mw[..., None]) / PRICE_TICK - _ROUNDING)
        lowest = np.array([product.lowest_price for product in PRODUCTS])[:, None, None]
        price = np.maximum.accumulate(np.maximum(PRICE_TICK * ticks, lowest), axis=2).round(9) + 0.0
        allowed_mw = np.maximum.accumulate(np.where(price <= HIGHEST_PRICE, self.volume_mw, 0), axis=2)
        return replace(self, price=price, volume_mw=allowed_mw)

    @property
    def most_mw(self) -> Array:
        """[product, whole hour]"""
        return self.volume_mw[..., -1]

    @property
    def asked_eur(self) -> Array:
        """[product, whole hour]: Σ price × added MW."""
        return (self.price * np.diff(self.volume_mw, prepend=0)).sum(axis=2)

    @property
    def first_periods(self) -> list[int]:
        return [int(periods[0]) for periods in whole_hours(self.calendar)]

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.calendar.times[self.first_periods]

    def accepted_mw(self, price: Array | float = np.inf, most_mw: Array | float = np.inf) -> Array:
        """[product, period]: what is sold at these prices, in whole lots up to `most_mw`.

        Both are [product, whole hour].
        """
        reached = np.where(self.price <= np.asarray(price)[..., None], self.volume_mw, 0).max(axis=2)
        lots = np.floor(np.minimum(reached, most_mw) / LOTS_MW[:, None] + _ROUNDING)
        by_period = np.zeros((len(PRODUCTS), self.calendar.periods))
        for hour, periods in enumerate(whole_hours(self.calendar)):
            by_period[:, periods] = (LOTS_MW * lots[:, hour]).round(9)[:, None]
        return by_period

    def table(self) -> pd.DataFrame:
        """A row for each price at which the volume rises."""
        product, hour, step = np.nonzero(np.diff(self.volume_mw, prepend=0) > 0)
        table = pd.DataFrame(
            {
                "product": np.array(PRODUCT_NAMES, dtype=object)[product],
                "time": self.times[hour],
                "price": self.price[product, hour, step],
                "volume_mw": self.volume_mw[product, hour, step],
            }
        )
        return table.drop_duplicates(["product", "time", "price"], keep="last", ignore_index=True)


class ReserveResults(NamedTuple):
    """The reserve markets' prices, and the most MW that we could have sold, each by hour and product."""

    price: pd.DataFrame
    most_mw: pd.DataFrame

    def on(self, day: Calendar) -> "ReserveResults":
        return ReserveResults(*(table[day.start : day.end - HOUR] for table in self))

    def of(self, products: Sequence[str]) -> "ReserveResults":
        """The markets of these products alone."""
        return ReserveResults(*(table.filter(products) for table in self))

    def cleared(self, offers: OfferCurves) -> tuple[Array, float]:
        """What is sold, [product, period], and its income in EUR. All of it is paid the market's price."""
        price, most_mw = (
            table.reindex(index=offers.times, columns=PRODUCT_NAMES).fillna(none).to_numpy().T
            for table, none in zip(self, (-1, 0), strict=True)
        )
        sold_mw = offers.accepted_mw(price, most_mw)
        return sold_mw, float((price * sold_mw[:, offers.first_periods]).sum())
