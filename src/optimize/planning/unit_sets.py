"""Rows that tell a search which sets of units can deliver each period's sales.

They cut off no plan. Without them, a relaxation meets any sales with fractions of units, and branching takes
minutes to learn otherwise.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from optimize.engine import Stage
from optimize.models.parts import Linearisation, is_switched
from optimize.planning.problem import DispatchProblem
from optimize.watercourse import available_mw

MOST_SETS = 128  # in a period. A river with more can deliver nearly anything in many ways.


class _Option(NamedTuple):
    """A range of a waterway's power: while a combination runs, or with None, at no commitment."""

    combination: int | None
    waterway: int
    least_mw: float
    most_mw: float


@dataclass
class _Rows:
    """Rows of the form Σ coefficient × column ≥ 0, or = a value."""

    entries: list[tuple[int, int, float]] = field(default_factory=list)
    limits: list[tuple[float, float]] = field(default_factory=list)

    def add(self, columns: list[int], coefficients: list[float], equal: float | None = None) -> None:
        pairs = zip(columns, coefficients, strict=True)
        self.entries += [(len(self.limits), column, value) for column, value in pairs if abs(value) > 1e-9]
        self.limits.append((0, np.inf) if equal is None else (equal, equal))


def with_unit_sets(stage: Stage, problem: DispatchProblem, linear: Linearisation) -> Stage:
    """Σ unit_set = 1 in each period, and `on` is the sum of the sets with that combination.

    Under each set, the sales bound the miss, and the power of each plant beside what the others can give.
    """
    named, count, rows = stage.layout.unpack(np.arange(stage.layout.size)), stage.layout.size, _Rows()
    options = _options(linear)
    for t in problem.delivered_periods.tolist():
        if not 1 < prod(map(len, options[t])) <= MOST_SETS:
            continue
        sets, sold_mw = list(product(*options[t])), problem.sold_mw[t]
        shares, count = list(range(count, count + len(sets))), count + len(sets)
        rows.add(shares, [1.0] * len(sets), equal=1)
        for number in [one.combination for group in options[t] for one in group[1:]]:
            runs = [float(any(one.combination == number for one in chosen)) for chosen in sets]
            rows.add([*shares, named["on"][number, t]], [*runs, -1], equal=0)
        ways = np.array([group[0].waterway for group in options[t]])
        ranges = np.array([[(one.least_mw, one.most_mw) for one in chosen] for chosen in sets])
        least, most = ranges.sum(axis=1).T
        short, surplus = named["short"][t], named["surplus"][t]
        rows.add([*shares, short], [*(most - sold_mw).clip(max=0), 1])
        rows.add([*shares, surplus], [*(sold_mw - least).clip(max=0), 1])
        for power, way in zip(named["curve_power"][:, t], linear.river.committed, strict=True):
            own_least, own_most = ranges[:, ways == way].sum(axis=1).T
            rows.add([*shares, power, short], [*-np.maximum(own_least, sold_mw - most + own_most), 1, 1])
            rows.add([*shares, power, surplus], [*np.minimum(own_most, sold_mw - least + own_least), -1, 1])
    if not (added := count - stage.layout.size):
        return stage
    row, column, value = np.transpose(rows.entries)
    matrix = sparse.csr_array((value, (row.astype(int), column.astype(int))), (len(rows.limits), count))
    return stage.with_columns("unit_set", np.zeros(added), np.ones(added)).with_rows(
        matrix, *np.transpose(rows.limits)[::-1]
    )


def _options(linear: Linearisation) -> list[list[list[_Option]]]:
    """For each period and each group of machines, what it may do."""
    river, free_mw = linear.river, available_mw(linear.river, linear.calendar)
    groups: list[dict[int, list[_Option]]] = [defaultdict(list) for _ in range(linear.calendar.periods)]
    for (number, t), loading in linear.loadings.items():
        combination, power = river.combinations[number], loading.curve.power_mw
        own, way = groups[t][combination.group], combination.waterway
        if is_switched(river, combination):
            own += [] if own else [_Option(None, way, 0, 0)]
            own.append(_Option(number, way, power.min(), power.max()))
        else:
            own.append(_Option(None, way, min(power.min(), 0), max(power.max(), 0)))
    others = [way for way in range(len(river.waterways)) if way not in river.committed]
    return [
        [*own.values(), *([_Option(None, way, *sorted((0, free_mw[way, t])))] for way in others)]
        for t, own in enumerate(groups)
    ]
