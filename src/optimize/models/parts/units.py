"""The committed waterways of a river model: which machines run, where, and what totals they can make."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from pyomo.environ import (
    Binary,
    Block,
    Constraint,
    ConstraintList,
    NonNegativeReals,
    UnitInterval,
    Var,
    quicksum,
)

from forecast.series.calendar import Calendar
from hydroplan.base import Array
from optimize.engine.lp.program import Data
from optimize.market.export import Spans
from optimize.models.parts.limits import Steps
from optimize.models.parts.linearisation import Linearisation, add_curves
from optimize.watercourse.limits import tightest
from optimize.watercourse.machines import Combination, alike
from optimize.watercourse.physics import available_mw, least_flows_m3s, start_spills_m3s
from optimize.watercourse.river import River

# For the plants whose discharge limits the first stage changes: the factor on them in each period.
Availability: TypeAlias = Mapping[int, Sequence[Any]]


def available_share(availability: Availability, waterway: int, t: int) -> Any:
    return availability[waterway][t] if waterway in availability else 1


def add_units(model: Block, linear: Linearisation, availability: Availability, data: Data) -> Any:
    """Put the committed waterways on their curves. Returns the gain from heads less the cost of starts.

    A higher head earns the price less the fee, or where the sales are fixed, the data's `power_value`.
    """
    add_commitments(model, linear, availability)
    add_least_levels(model, linear.river)
    add_loading(model, linear)
    add_reversals(model, linear.river)
    gain = head_gain(model, linear, data.get("power_value", data["price"] - linear.river.production_fee))
    return gain - add_starts(model, linear.river, data["price"])


def add_commitments(model: Block, linear: Linearisation, availability: Availability) -> None:
    """Σ on ≤ the plant's availability, over the combinations of a group."""
    river, groups = linear.river, defaultdict(list)
    for number, combination in enumerate(river.combinations):
        groups[combination.group].append(number)
    binary = [linear.whole and is_switched(river, combination) for combination in river.combinations]
    model.on = Var(
        range(len(binary)),
        model.periods,
        within=lambda _, number, t: Binary if binary[number] else UnitInterval,
        bounds=lambda _, number, t: (0, int((number, t) in linear.loadings)),
    )

    def one_at_a_time(_: Block, group: int, t: int) -> Any:
        way = river.combinations[groups[group][0]].waterway
        return quicksum(model.on[number, t] for number in groups[group]) <= available_share(
            availability, way, t
        )

    model.one_at_a_time = Constraint(range(len(groups)), model.periods, rule=one_at_a_time)
    # Units that are alike start in turn, which spares the search their mirror images.
    alone = [
        one.positions[0] for one in river.combinations if linear.whole and not one.machines[0].loss_factor
    ]
    pairs = [pair for kind in alike(river.machines, alone, river.reversible_units) for pair in pairwise(kind)]
    model.in_turn = Constraint(
        pairs,
        model.periods,
        rule=lambda _, first, later, t: running(model, river, first, t) >= running(model, river, later, t),
    )


def add_least_levels(model: Block, river: River) -> None:
    """A combination runs only from the opening volume at which its head gives its least power."""
    emptiest = river.volume_limits_he()[:, 0].tolist()

    def high_enough(_: Block, number: int, t: int) -> Any:
        r = river.waterways[river.combinations[number].waterway].source or 0
        needed = river.he_per_unit * river.least_levels[number][1] - emptiest[r]
        return model.volume[r, t - 1] - needed * model.on[number, t] >= emptiest[r]

    model.high_enough = Constraint(list(river.least_levels), range(1, len(model.periods)), rule=high_enough)


def is_switched(river: River, combination: Combination) -> bool:
    """Whether being on differs from being off at no flow."""
    machine, reversible = combination.machines[0], [m for pair in river.reversibles for m in pair.machines]
    is_free = not machine.grid_m3s[0] and not machine.unit.min_mw and machine.unit.starts_for_free
    return not is_free or bool(machine.loss_factor) or combination.positions[0] in reversible


def running(model: Block, river: River, machine: int, t: int) -> Any:
    return quicksum(model.on[number, t] for number in river.combinations_with[machine])


def add_loading(model: Block, linear: Linearisation) -> None:
    """A waterway's discharge and power are the sums over its curves. |power| ≤ what dated limits allow."""
    river, sums = linear.river, defaultdict(list)
    curves = {place: loading.curve for place, loading in linear.loadings.items()}
    for (number, t), pair in add_curves(model, curves, model.on).items():
        sums[river.combinations[number].waterway, t].append(pair)
    numbers, ways = range(len(river.committed)), river.committed
    model.curve_discharges = Constraint(
        numbers,
        model.periods,
        rule=lambda _, n, t: (
            quicksum(flow for flow, _ in sums[ways[n], t]) - model.discharge[ways[n], t] == 0
        ),
    )
    model.curve_powers = Constraint(
        numbers,
        model.periods,
        rule=lambda _, n, t: quicksum(power for _, power in sums[ways[n], t]) - model.curve_power[n, t] == 0,
    )
    model.available_power = ConstraintList()
    for number, position in enumerate(ways):
        way, most_mw = river.waterways[position], river.rated_mw(position)
        available = tightest(way, "available_mw", linear.calendar, most_mw).mean(axis=1)
        for t in np.flatnonzero(available < most_mw - 1e-9).tolist():
            magnitude = -model.curve_power[number, t] if way.kind == "pump" else model.curve_power[number, t]
            model.available_power.add(magnitude <= float(available[t]))


def add_reversals(model: Block, river: River) -> None:
    """A committed pump is on ≤ its pair's pumping share, and a committed turbine ≤ the rest."""
    model.reversals = ConstraintList()
    for number, pair in enumerate(river.reversibles):
        turbines = pair.machines if pair.plant in river.committed else ()
        pumps = [river.machines_of(pump)[0] for pump in pair.pumps if pump in river.committed]
        for t in model.periods:
            for machine in turbines:
                model.reversals.add(running(model, river, machine, t) + model.pumping_share[number, t] <= 1)
            for machine in pumps:
                model.reversals.add(running(model, river, machine, t) <= model.pumping_share[number, t])


def add_starts(model: Block, river: River, price: Any) -> Any:
    """start[t] ≥ on[t] − on[t−1], and spill ≥ Σ start × start_spill. Returns the starts' cost."""
    units = {m: machine.unit for m, machine in enumerate(river.machines) if not machine.unit.starts_for_free}
    model.start = Var(list(units), model.periods, within=NonNegativeReals)
    model.starts = ConstraintList()
    for (m, t), start in model.start.items():
        unit = units[m]
        now, before = running(model, river, m, t), running(model, river, m, t - 1) if t else int(unit.running)
        model.starts.add(start >= now - before)
        if unit.start_mwh or unit.start_spill_m3s:  # a start can pay: at a negative price, or by its spill
            model.starts.add(start <= now)
            model.starts.add(start + before <= 1)
    for place, lost in start_spill_m3s(model, river).items():
        model.starts.add(model.spill[place] >= lost)
    return quicksum(
        units[m].start_cost_eur * start + (units[m].start_mwh * price[t] * start if units[m].start_mwh else 0)
        for (m, t), start in model.start.items()
    )


def start_spill_m3s(model: Block, river: River) -> dict[tuple[int, int], Any]:
    """What the starts make each reservoir spill, by reservoir and period. It is 0 for any other."""
    lost: dict[tuple[int, int], Any] = defaultdict(int)
    spills = start_spills_m3s(river)
    for r, m in np.argwhere(spills).tolist():
        for t in model.periods:
            lost[r, t] = lost[r, t] + float(spills[r, m]) * model.start[m, t]
    return lost


def add_ramp_steps(model: Block, river: River, calendar: Calendar) -> Steps:
    """A unit whose least flow is more than a period's ramp may start or stop in one step of that size.

    step[up] ≤ min(on[t], 1 − on[t−1]), and the reverse for down. One unit of a plant steps at a time.
    """
    beyond_m3s = beyond_the_ramp_m3s(river, calendar)
    stepping = np.flatnonzero(beyond_m3s).tolist()
    model.step = Var([1, -1], stepping, model.periods, within=NonNegativeReals)
    model.steps = ConstraintList()
    by_plant: dict[tuple[int, int, int], dict[int, Any]] = defaultdict(dict)
    for (sign, m, t), step in model.step.items():
        machine = river.machines[m]
        ran = machine.unit.running and river.waterways[machine.waterway].prior_m3s > 0
        now, before = running(model, river, m, t), running(model, river, m, t - 1) if t else int(ran)
        model.steps.add(step <= (now if sign > 0 else before))
        model.steps.add(step + (before if sign > 0 else now) <= 1)
        if sign > 0 and t and (m, t) in model.start:  # or a unit that is partly on would step for free
            model.steps.add(step <= model.start[m, t])
        by_plant[sign, machine.waterway, t][m] = step
    for steps in by_plant.values():
        if len(steps) > 1:
            model.steps.add(quicksum(steps.values()) <= 1)
    return {
        place: quicksum(float(beyond_m3s[m]) * step for m, step in steps.items())
        for place, steps in by_plant.items()
    }


def beyond_the_ramp_m3s(river: River, calendar: Calendar) -> Array:
    """By machine, how much its least flow is above a period's ramp."""
    ramps = [river.waterways[one.waterway].max_ramp_m3s_per_h or np.inf for one in river.machines]
    if np.isinf(ramps).all():
        return np.zeros(len(ramps))
    return (least_flows_m3s(river, calendar) - calendar.step_hours * np.array(ramps)).clip(min=0)


def head_gain(model: Block, linear: Linearisation, price: Any) -> Any:
    """Σ hours × price × MW per HE × (the opening volume − that of the linearisation)."""
    gain, opening = (linear.calendar.step_hours * linear.gain_mw_he).tolist(), linear.opening_he.tolist()
    return quicksum(
        gain[r][t] * price[t] * (model.volume[r, t - 1] - opening[r][t])
        for r, t in model.volume
        if t and gain[r][t]
    )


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
    for plant, shares in stops.items():
        most_mw[plant] *= shares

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
