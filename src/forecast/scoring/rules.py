"""Scoring rules for an outcome [day, value] and sampled paths [sample, day, value], and a test of a lead.

A price has 24 values a day, and an inflow one.
"""

import numpy as np
import scoringrules
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from hydroplan_base import Array

BLOCK_HOURS = 4


def crps(outcome: Array, paths: Array) -> Array:
    """The fair CRPS of each value."""
    return scoringrules.crps_ensemble(outcome, paths, m_axis=0, estimator="pwm")


def energy(outcome: Array, paths: Array) -> float:
    return float(scoringrules.es_ensemble(outcome.ravel(), paths.reshape(len(paths), -1), estimator="fair"))


def variogram(outcome: Array, paths: Array) -> float:
    """Of order ½, per pair: of a day's hours for prices, and of the horizon's days for inflows."""
    if outcome.shape[1] == 1:
        outcome, paths = outcome.T, paths.swapaxes(1, 2)
    return float(scoringrules.vs_ensemble(outcome, paths.swapaxes(0, 1)).mean() / outcome.shape[1] ** 2)


def block_crps(outcome: Array, paths: Array) -> float:
    """Of the mean price in any four hours in a row, as in a block order, or of the mean inflow."""
    length = BLOCK_HOURS if outcome.shape[1] > 1 else len(outcome)
    real, sampled = (
        sliding_window_view(part, length, axis=-1).mean(axis=-1) for part in _in_turn(outcome, paths)
    )
    return float(crps(real, sampled).mean())


def ramp_crps(outcome: Array, paths: Array) -> float:
    """Of the change from one hour's price, or one day's inflow, to the next."""
    return float(crps(*map(np.diff, _in_turn(outcome, paths))).mean()) if outcome.size > 1 else 0.0


def _in_turn(outcome: Array, paths: Array) -> tuple[Array, Array]:
    return outcome.ravel(), paths.reshape(len(paths), -1)


def diebold_mariano(differential: Array, overlap: int) -> float | None:
    """The one-sided p-value for a mean loss `differential` above zero, if the data allow a test.

    The variance is Newey and West's, since `overlap` forecasts in a row share days and weather persists.
    """
    count = len(differential)
    lags = 2 * (overlap - 1) + int(count ** (1 / 3))
    if count < 2 * lags + 4:
        return None
    centred = differential - differential.mean()
    covariances = np.correlate(centred, centred, "full")[count - 1 - lags : count + lags] / count
    variance = covariances @ (1 - np.abs(np.arange(-lags, lags + 1)) / (lags + 1))
    if variance <= 0:
        return None
    # The small-sample correction of Harvey, Leybourne and Newbold (1997).
    correction = (count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / count
    return float(stats.t.sf(differential.mean() * np.sqrt(correction * count / variance), count - 1))
