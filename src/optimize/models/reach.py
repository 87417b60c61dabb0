"""The totals of power that a river's machines can make, whatever the water."""

from collections import defaultdict
from functools import reduce

import numpy as np

from hydroplan_base import Array
from optimize.market import Spans
from optimize.models.parts import Availability, Linearisation
from optimize.watercourse import available_mw


def nearest_totals_mw(linear: Linearisation, stops: Availability, sold_mw: Array) -> tuple[Array, Array]:
    """By period, the nearest totals at or below and at or above the sales. Infinite where there is none."""
    below, above = sold_mw.copy(), sold_mw.copy()
    for t, spans in enumerate(reachable_mw(linear, stops)):
        if not np.isnan(sold := sold_mw[t]):
            below[t] = max((min(high, sold) for low, high in spans if low <= sold), default=-np.inf)
            above[t] = min((max(low, sold) for low, high in spans if high >= sold), default=np.inf)
    return below, above


def reachable_mw(linear: Linearisation, stops: Availability) -> list[Spans]:
    """By period. Each group of machines is off, or on one of its curves."""
    river, periods = linear.river, range(linear.calendar.periods)
    most_mw = available_mw(river, linear.calendar)
    groups: dict[tuple[int, int], dict[int, Spans]] = defaultdict(lambda: defaultdict(lambda: [(0.0, 0.0)]))
    for (number, t), loading in linear.loadings.items():
        combination, power = river.combinations[number], loading.curve.power_mw
        groups[combination.waterway, t][combination.group].append((power.min(), power.max()))
    for way in river.committed:
        most_mw[way] = linear.available_mw(way) * (-1 if river.waterways[way].kind == "pump" else 1)
    for plant, running in stops.items():
        most_mw[plant] *= running

    def of_waterway(way: int, t: int) -> Spans:
        least, most = sorted((0.0, float(most_mw[way, t])))
        if way not in river.committed:
            return [(least, most)]
        spans = reduce(_sums, groups[way, t].values(), [(0.0, 0.0)])
        return [(max(low, least), min(high, most)) for low, high in spans if low <= most and high >= least]

    def of_river(t: int) -> Spans:
        ways = {way: of_waterway(way, t) for way in range(len(river.waterways))}
        for pair in river.reversibles:
            if len(pair.machines) == len(river.machines_of(pair.plant)):  # the whole plant gives way
                ways[pair.plant] += reduce(_sums, [ways.pop(pump) for pump in pair.pumps])
        return reduce(_sums, ways.values(), [(0.0, 0.0)])

    return [of_river(t) for t in periods]


def _sums(ours: Spans, theirs: Spans) -> Spans:
    joined: Spans = []
    for low, high in sorted((a + c, b + d) for a, b in ours for c, d in theirs):
        if joined and low <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], high))
        else:
            joined.append((low, high))
    return joined
