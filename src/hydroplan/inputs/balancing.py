"""Sold reserves, and the balancing markets' prices, put on a run's calendars."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from forecast.readers.series import BOUGHT, SeriesInput, imbalance_series, reserve_market_series
from forecast.series import HOUR, Calendar, Scenarios
from forecast.series.calendar import QUARTER
from hydroplan.base import Array, InputError, listed
from hydroplan.inputs.case import Case
from hydroplan.keys import PlanningKeys
from optimize.market import Position, ReserveResults
from optimize.market.position import read_position
from optimize.models.parts import Availability
from optimize.models.reserve_room import check_room
from optimize.reserve_products import PRODUCT_NAMES
from optimize.watercourse import River

log = logging.getLogger(__name__)

MOST_MISSING = 0.05  # of a backtest's quarters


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
    quarters = replace(calendar, step=QUARTER, periods=calendar.periods * (calendar.step // QUARTER)).times
    universal = quarters.tz_convert("UTC")
    rows = universal.where(quarters.normalize().isin(fine_days), universal.floor(HOUR))
    return values.reindex(rows).set_axis(quarters)
