"""Units that stand still, ready to start for mFRR up."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Binary, Block, ConstraintList, UnitInterval, Var

from hydroplan_base import Array
from optimize.models.parts.linearisation import Linearisation
from optimize.models.parts.river import Availability
from optimize.models.parts.units import running
from optimize.watercourse import Combination, Points, groups_of, heads_m


class Start(NamedTuple):
    """A unit's least flow and power once it has started, and the most power that it adds to its plant's."""

    least_m3s: float
    least_mw: float
    most_mw: float
    standby: Any  # 1 if it stands ready


def add_standby(
    model: Block, linear: Linearisation, availability: Availability, held: Mapping[tuple[int, int], Any]
) -> dict[tuple[int, int], Start]:
    """standby + on ≤ the plant's availability − its pump's share, and held ≥ standby × the least power.

    `held` is the mFRR up by unit and period. Returns their starts.
    """
    river, starts = linear.river, {}
    ranges = {unit: start_range(linear, unit) for unit in {unit for unit, _ in held}}
    model.standby = Var(range(len(held)), within=Binary if linear.whole else UnitInterval)
    model.standing = ConstraintList()
    for ((unit, t), amount), standby in zip(held.items(), model.standby.values(), strict=True):
        least_m3s, least_mw, most_mw = ranges[unit][:, t].tolist()
        plant, busy = river.machines[unit].waterway, standby + running(model, river, unit, t)
        model.standing.add(busy <= (availability[plant][t] if plant in availability else 1))
        for number, pair in enumerate(river.reversibles):
            if unit in pair.machines:
                model.standing.add(busy + model.pumping_share[number, t] <= 1)
        model.standing.add(least_mw * standby - amount <= 0)
        starts[unit, t] = Start(least_m3s, least_mw, most_mw, standby)
    return starts


def start_range(linear: Linearisation, unit: int) -> Array:
    """[the figures of a `Start`, period], at that period's head. They are zero where the unit cannot run.

    The most is what it adds while the others on its penstock give all they can.
    """
    river, machine, periods = linear.river, linear.river.machines[unit], np.arange(linear.calendar.periods)
    heads = np.nan_to_num(heads_m(river, linear.opening_he / river.he_per_unit)[machine.waterway])
    [group] = [own for own in groups_of(river.machines, river.machines_of(machine.waterway)) if unit in own]

    def points(units: list[int]) -> Points:
        return Combination(0, tuple(units), tuple(river.machines[one] for one in units)).all_points(heads)

    alone = points([unit])
    most_mw = np.minimum(_greatest_mw(alone), machine.available_mw(linear.calendar))
    if others := [other for other in group if other != unit]:
        most_mw = np.minimum(most_mw, _greatest_mw(points(group)) - _greatest_mw(points(others)))
    lowest = periods, alone.allowed.argmax(axis=1)
    # Rounded, so that a unit can hold just its min_mw.
    start = np.round([alone.flows_m3s[..., 0][lowest], alone.power_mw[lowest], most_mw], 5)
    return np.where(alone.allowed.any(axis=1) & (start[1] <= start[2]), start, 0)


def _greatest_mw(points: Points) -> Array:
    return np.where(points.allowed, points.power_mw, 0).max(axis=1)
