"""Which state of a Markov chain a week is nearest to."""

import numpy as np

from hydroplan_base import Array, Indices


def nearest_states(centres: Array, weeks: Array) -> Indices:
    """For weeks and states that are both [row, price or inflow], with each measured by the states' spread.

    A price beyond all the states counts as the outermost one, or the inflow would have no say.
    """
    low, high = centres.min(axis=0), centres.max(axis=0)
    distances = (weeks.clip(low, high)[:, None] - centres) / np.where(high > low, high - low, 1)
    return (distances**2).sum(axis=2).argmin(axis=1)
