"""Further heads from which to search, where they swing so widely that good plans lie far apart."""

import numpy as np

from hydroplan_base import Array
from optimize.planning.problem import DispatchProblem
from optimize.planning.settings import MOST_WHOLE_PERIODS
from optimize.planning.settling import Heads
from optimize.watercourse import MW_PER_M3S_AND_M, heads_m, levels_m

# The share by which a head must be able to move within the plan. Up to a day of hours, a start costs little.
SWINGING_HEAD, SWINGING_HEAD_IF_SHORT = 0.125, 0.05
SWINGING_POWER = 1 / 6  # of the river. One start can be 3% short in such plants, and so 0.5% in all.
RUN_SHARE = 0.25  # of the horizon, through which a start runs the plants
RUN_PERIODS = 120  # the number of such starts times the periods, since a long plan is slow to search


def other_starts(problem: DispatchProblem) -> list[Heads]:
    """The heads of running all plants never, always, and for one stretch at each of several times."""
    river, periods = problem.river, problem.scenario.calendar.periods
    plants = river.waterways[: len(river.plants)]
    never, always = np.zeros(periods), np.ones(periods)
    high, low = _opening(problem, never), _opening(problem, always)
    swing_m = np.ptp(levels_m(river, np.c_[high, low])[0], axis=1)[[way.source for way in plants]]
    least_share = SWINGING_HEAD if periods > MOST_WHOLE_PERIODS else SWINGING_HEAD_IF_SHORT
    swings = swing_m > least_share * heads_m(river, high)[:, -1]
    if np.average(swings, weights=[way.available_mw for way in plants]) < SWINGING_POWER:
        return []
    full_mw_per_m = [MW_PER_M3S_AND_M * way.max_flow_m3s if way in plants else 0 for way in river.waterways]
    times, length = np.arange(periods), max(round(RUN_SHARE * periods), 1)
    firsts = np.unique(np.linspace(0, periods - length, max(RUN_PERIODS // periods, 2)).round())
    runs = [(first <= times) & (times < first + length) for first in firsts]
    none, lowest = np.outer(full_mw_per_m, never), river.volume_limits_he()[:, :1] / river.he_per_unit
    return [
        Heads(high, np.outer(full_mw_per_m, always)),
        Heads(high, none),
        Heads(low, none),
        # The lowest heads outside a stretch keep the plan to it.
        *(Heads(np.where(run, _opening(problem, 1.0 * run), lowest), none) for run in runs),
    ]


def _opening(problem: DispatchProblem, running: Array) -> Array:
    """Rough volumes, if each lake is drawn on in full in these periods, and fed in full in the others."""
    river, calendar = problem.river, problem.scenario.calendar
    fed_m3s, drawn_m3s = np.zeros((2, len(river.storages)))
    for way in river.waterways:
        for reservoir, flows_m3s in ((way.target, fed_m3s), (way.source, drawn_m3s)):
            if reservoir is not None and way.max_flow_m3s < np.inf:
                flows_m3s[reservoir] += way.max_flow_m3s
    net_m3s = (
        river.inflow(problem.scenario)[0] + np.outer(fed_m3s, 1 - running) - np.outer(drawn_m3s, running)
    )
    volumes_he = [river.start_volume_he()]
    for change_he in calendar.step_hours * net_m3s.T[:-1]:
        volumes_he.append((volumes_he[-1] + change_he).clip(*river.volume_limits_he().T))
    return np.transpose(volumes_he) / river.he_per_unit
