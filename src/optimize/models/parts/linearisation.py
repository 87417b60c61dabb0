"""A river's machines at given heads, as curves for a linear model. They come from the simulator's physics."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from pyomo.environ import Binary, Block, ConstraintList, NonNegativeReals, Var, quicksum

from forecast.series.calendar import Calendar
from hydroplan.base import Array, Mask
from optimize.watercourse.limits import tightest
from optimize.watercourse.machines import Combination, Points, corners
from optimize.watercourse.physics import head_gain_mw, heads_m
from optimize.watercourse.river import River

Key = TypeVar("Key", bound=Hashable)

Place: TypeAlias = tuple[int, int]  # a combination of machines, and a period
MARGIN_MW = 1e-4  # inside a unit's limits, for what the heads still move once a plan has settled
SAME_FLOW_M3S = 1e-7
ROUNDING_MW = 1e-9


class Curve(NamedTuple):
    """Points by rising discharge. Those on different sides of a `break` never mix.

    Without breaks, the curve stands for its concave envelope.
    """

    discharge_m3s: Array
    power_mw: Array
    breaks: tuple[int, ...] = ()


def add_curves(model: Block, curves: Mapping[Key, Curve], on: Any) -> dict[Key, tuple[Any, Any]]:
    """Σ weight = on[key], discharge = Σ weight × a point's, and power likewise. Returns those two by key.

    At a break, Σ the weights after it ≤ beyond ≤ Σ those from it on, with `beyond` binary. That stands in for
    an SOS2 set. `weight` has the curves' points one after another.
    """
    model.weight = Var(range(sum(len(curve.power_mw) for curve in curves.values())), within=NonNegativeReals)
    model.beyond = Var(range(sum(len(curve.breaks) for curve in curves.values())), within=Binary)
    model.on_curve = ConstraintList()
    unused_weights, unused_binaries, sums = iter(model.weight.values()), iter(model.beyond.values()), {}
    for key, curve in curves.items():
        weights = [next(unused_weights) for _ in curve.power_mw]
        model.on_curve.add(quicksum(weights) == on[key])
        for point in curve.breaks:
            beyond = next(unused_binaries)
            model.on_curve.add(quicksum(weights[point + 1 :]) <= beyond)
            model.on_curve.add(beyond <= quicksum(weights[point:]))
        discharge, power = (
            quicksum(value * weight for value, weight in zip(values.tolist(), weights, strict=True))
            for values in (curve.discharge_m3s, curve.power_mw)
        )
        sums[key] = discharge, power
    return sums


class Loading(NamedTuple):
    """A curve, with what a metre of head adds at each point, and each machine's flow and room there."""

    curve: Curve
    mw_per_m: Array
    flows_m3s: Array  # [point, machine], as are the next two
    up_mw: Array
    down_mw: Array


class Neighbourhood(NamedTuple):
    """The only combinations that may run, each near this flow: within the share `reach` of its greatest."""

    flows_m3s: Mapping[Place, float]
    reach: float


class Loads(NamedTuple):
    """A solution in the machines' terms."""

    on: Array  # [machine, period], as is the next
    discharge_m3s: Array
    mw_per_m: Array  # [waterway, period]
    points: dict[Place, tuple[float, float]]  # the flow and the power of each combination that runs


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The curves at the heads of the `opening` volumes, and the first-order gain from other volumes.

    Without `whole` commitments, a combination may run for any share of a period.
    """

    river: River
    calendar: Calendar
    loadings: dict[Place, Loading]  # of the combinations that can run
    opening_he: Array  # [reservoir, period], as is the next
    gain_mw_he: Array
    mw_per_m: Array  # [waterway, period], from which that gain comes
    whole: bool

    @classmethod
    def at(
        cls,
        river: River,
        calendar: Calendar,
        opening: Array,
        mw_per_m: Array,
        *,
        whole: bool = False,
        tolerance: float = 0.0,
        exact: Collection[Place] = (),
        region: Neighbourhood | None = None,
        even: Mask | None = None,
    ) -> Self:
        """The linearisation at these volumes, in the river's unit, and these gains from a metre of head.

        A curve is its envelope, within the share `tolerance` of its greatest power, unless it is to be
        `exact`. In the `even` periods, the units on a penstock share its load evenly.
        """
        heads, loadings = heads_m(river, opening), {}
        for number, combination, periods in _available(river, calendar, region):
            has_head = combination.machines[0].reference_head_m is not None
            gross = heads[combination.waterway, periods] if has_head else np.zeros(len(periods))
            if number in river.least_levels:
                # Where the reservoir is too low for it, another plan may keep it higher.
                head_m, volume = river.least_levels[number]
                too_low = opening[river.waterways[combination.waterway].source, periods] < volume
                gross = np.where(too_low & (np.array(periods) > 0), np.maximum(gross, head_m), gross)
            margin = MARGIN_MW if has_head else 0.0
            points = ends = combination.all_points(gross, margin, None if even is None else even[periods])
            if region is not None:
                middles = [region.flows_m3s[number, t] for t in periods]
                points = combination.points(_near(combination, points, middles, region.reach), gross, margin)
            found = _loadings(points, ends, tolerance, [(number, t) in exact for t in periods])
            for t, loading in zip(periods, found, strict=True):
                if loading is not None:
                    loadings[number, t] = loading
        gain = head_gain_mw(river, opening, mw_per_m) / river.he_per_unit
        loadings = dict(sorted(loadings.items()))
        return cls(river, calendar, loadings, opening * river.he_per_unit, gain, mw_per_m, whole)

    def greatest(self, quantity: str) -> Array:
        """[waterway, period]: the greatest magnitude of `discharge_m3s` or `power_mw` on the curves."""
        combinations = self.river.combinations
        by_group: dict[tuple[int, int, int], float] = {}
        for (number, t), loading in self.loadings.items():
            key = combinations[number].waterway, combinations[number].group, t
            by_group[key] = max(by_group.get(key, 0.0), np.abs(getattr(loading.curve, quantity)).max())
        totals = np.zeros((len(self.river.waterways), self.calendar.periods))
        for (way, _, t), amount in by_group.items():
            totals[way, t] += amount
        return totals

    def available_mw(self, waterway: int) -> Array:
        """By period, the magnitude of power that a waterway's dated limits allow at today's heads."""
        most = self.greatest("power_mw")[waterway, :, None]
        dated = tightest(self.river.waterways[waterway], "available_mw", self.calendar, np.inf)
        return np.minimum(dated, most).mean(axis=1)

    def loads(self, weights: Array) -> Loads:
        """What the model's `weight` says of the committed machines. The rows of others are zero."""
        river, periods, first = self.river, self.calendar.periods, 0
        on, flows = np.zeros((2, len(river.machines), periods))
        mw_per_m, points = np.zeros((len(river.waterways), periods)), {}
        for (number, t), loading in self.loadings.items():
            own = weights[first : first + len(loading.flows_m3s)].clip(min=0)
            first += len(own)
            if (share := own.sum()) > 1e-6:
                combination = river.combinations[number]
                on[combination.positions, t] += share
                flows[combination.positions, t] += own @ loading.flows_m3s
                mw_per_m[combination.waterway, t] += own @ loading.mw_per_m
                points[number, t] = (
                    float(own @ loading.curve.discharge_m3s),
                    float(own @ loading.curve.power_mw),
                )
        return Loads(on, flows, mw_per_m, points)


def _available(
    river: River, calendar: Calendar, region: Neighbourhood | None
) -> Iterator[tuple[int, Combination, list[int]]]:
    """Each combination by its number, as its machines' dated limits leave it, and in which periods."""
    uptime = [way.turbine_uptime(calendar) for way in river.waterways]
    available_mw = np.array(
        [one.available_mw(calendar) * (uptime[one.waterway] > 0) for one in river.machines]
    )
    for number, combination in enumerate(river.combinations):
        states: dict[tuple[float, ...], list[int]] = {}
        for t, state in enumerate(available_mw[list(combination.positions)].T.tolist()):
            if region is None or (number, t) in region.flows_m3s:
                states.setdefault(tuple(state), []).append(t)
        for state, periods in states.items():
            if derated := combination.derated(state):
                yield number, derated, periods


def _near(combination: Combination, points: Points, middles_m3s: list[float], reach: float) -> Array:
    """Flows along these points: each period's middle, those within reach of it, and the reach's ends."""
    reach_m3s, flows = reach * sum(machine.grid_m3s[-1] for machine in combination.machines), []
    for along, middle in zip(points.flows_m3s, middles_m3s, strict=True):
        totals = np.maximum.accumulate(along.sum(axis=1))
        middle = min(max(middle, totals[0]), totals[-1])
        wanted = np.sort(np.r_[totals, middle].clip(middle - reach_m3s, middle + reach_m3s))
        flows.append(np.transpose([np.interp(wanted, totals, column) for column in along.T]))
    return np.array(flows)


def _loadings(points: Points, ends: Points, tolerance: float, exact: list[bool]) -> Iterator[Loading | None]:
    """Each period's, or None where the combination cannot run."""
    by_period = zip(*points, *points.room_mw(ends), exact, strict=True)
    for flows, power, mw_per_m, allowed, _, up_mw, down_mw, is_exact in by_period:
        if not len(kept := np.flatnonzero(allowed)):
            yield None
            continue
        totals = flows.sum(axis=1)
        highest = np.maximum.accumulate(totals[kept])
        kept = kept[np.r_[True, np.diff(highest) > SAME_FLOW_M3S]]
        if not is_exact:
            kept = kept[
                corners(totals[kept], power[kept], tolerance * np.abs(power[kept]).max() + ROUNDING_MW)
            ]
        breaks = tuple(range(1, len(kept) - 1)) if is_exact else ()
        curve = Curve(totals[kept], power[kept], breaks)
        yield Loading(curve, mw_per_m[kept], flows[kept], up_mw[kept], down_mw[kept])
