"""How far dry years are dear years."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from forecast.series import History, running_yearly_means

LEAST_YEARS = 8


class YearlyCorrelation(NamedTuple):
    """The correlation of the yearly mean price with the yearly mean inflow, and the years behind it."""

    value: float
    years: int


def yearly_correlation(prices: History, inflows: History) -> YearlyCorrelation | None:
    """Over runs of 365 days that both histories have, less each one's trend. None with too few years."""
    daily = pd.concat([_daily_means(prices), _daily_means(inflows)], axis=1, join="inner").dropna()
    years = len(daily) // 365
    if years < LEAST_YEARS:
        return None
    means = pd.DataFrame(running_yearly_means(daily.asfreq("D").to_numpy())).dropna()
    if means.empty or not means.std().all():
        return None
    # Nearly a logarithm, so that one year of crisis does not decide.
    values = np.arcsinh(4 * means / means.abs().mean()).to_numpy()
    trend = np.vander(means.index / 365, 2)
    rest = values - trend @ np.linalg.lstsq(trend, values)[0]
    return YearlyCorrelation(float(np.corrcoef(rest.T)[0, 1]), years)


def _daily_means(history: History) -> pd.Series:
    return pd.Series(history.values.mean(axis=1), pd.date_range(history.first_day, periods=len(history)))
