"""Operating limits, and the rule of spill. What can be impossible to keep may be broken, at a price."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pyomo.environ import (
    Binary,
    Block,
    Constraint,
    ConstraintList,
    Expression,
    NonNegativeReals,
    Var,
    quicksum,
)

from forecast.series.calendar import Calendar
from hydroplan.base import Array
from optimize.engine.lp.program import Data
from optimize.watercourse.limits import tightest
from optimize.watercourse.parts import Storage
from optimize.watercourse.physics import (
    ROUNDING_HE,
    ROUNDING_M3S,
    MinimumFlow,
    Operation,
    greatest_flow_m3s,
    lacking_m3s,
    minimum_flows,
    most_overflow_m3s,
    overflowing,
    start_spills_m3s,
    volume_range_he,
)
from optimize.watercourse.river import River

WHOLE_RIVER = -1  # in place of a part
NEGATIVE_INFLOW = "negative_inflow"  # the last of the limits, whose slack is part of the water balance
NEGATIVE_INFLOW_ROW = -1  # its place among the `operating_limits`
# What a start or a stop adds to the change that a ramp allows, in m³/s, by sign, waterway and period.
Steps: TypeAlias = Mapping[tuple[int, int, int], Any]


class Limit(NamedTuple):
    """A limit that may be broken through the variable `{name}_slack[part, period]`.

    `parts` are positions in `River.parts`, where a reservoir has the same as among the reservoirs.
    `slack_he` is the water that a unit of slack is priced as: the most that it could move.
    """

    name: str
    parts: Sequence[int]
    periods: Sequence[int]
    unit: str
    slack_he: float = 1.0


def operating_limits(river: River, calendar: Calendar) -> list[Limit]:
    """The river's limits, with the parts at which each can bind within the calendar."""
    periods, hours = range(calendar.periods), calendar.step_hours

    def reservoirs(chosen: Callable[[Storage], Any]) -> list[int]:
        return [position for position, storage in enumerate(river.storages) if chosen(storage)]

    def narrowed(key: str) -> list[int]:
        return reservoirs(lambda lake: (tightest(lake, key, calendar)[:, -1] != getattr(lake, key)).any())

    flows = minimum_flows(river, calendar)
    flowing = [flow.part for flow in flows if flow.limit == "min_flow"]
    releasing = [flow.part for flow in flows if flow.limit == "min_release"]
    spilling = reservoirs(lambda storage: storage.given.max_spill_m3s is not None)
    ramping = [p for way, p in river.waterway_parts().items() if river.waterways[way].max_ramp_m3s_per_h]
    # One step too steep shifts the discharge for the whole length of a ramp.
    ramp_hours = [
        way.max_flow_m3s / (way.max_ramp_m3s_per_h or np.inf)
        for way in river.waterways
        if way.kind == "plant"
    ]
    return [
        Limit("min_flow", flowing, periods, "m3/s", hours),
        Limit("min_release", releasing, periods, "m3/s", hours),
        Limit("max_spill", spilling, periods, "m3/s", hours),
        Limit("min_volume", narrowed("min_volume"), periods, "HE"),
        Limit("max_volume", narrowed("max_volume"), periods, "HE"),
        Limit("end_volume", reservoirs(lambda storage: storage.end_volume), periods[-1:], "HE"),
        Limit("ramp", ramping, periods, "m3/s", float(np.clip(max(ramp_hours), hours, calendar.hours))),
        Limit(NEGATIVE_INFLOW, reservoirs(lambda _: river.may_lose_water), periods, "m3/s", hours),
    ]


def add_operating_limits(
    model: Block, river: River, calendar: Calendar, data: Data, prior_m3s: Any, steps_m3s: Steps
) -> None:
    parts = add_slacks(model, river, data, operating_limits(river, calendar))
    add_flow_limits(model, river, calendar, data, parts)
    add_volume_limits(model, river, calendar, data, parts)
    add_ramp_limits(model, river, calendar, parts["ramp"], prior_m3s, steps_m3s)


def add_slacks(model: Block, river: River, data: Data, limits: Sequence[Limit]) -> dict[str, Sequence[int]]:
    """violation_cost = violation_price × Σ slack × its water × the energy in one HE.

    Returns each limit's parts.
    """
    energy, lost_mwh = slack_energy(river), []
    for limit in limits:
        if (slack := model.component(f"{limit.name}_slack")) is None:
            slack = Var(limit.parts, limit.periods, within=NonNegativeReals)
            model.add_component(f"{limit.name}_slack", slack)
        lost_mwh += [limit.slack_he * energy[part] * amount for (part, _), amount in slack.items()]
    model.violation_cost = Expression(expr=data["violation_price"].item() * quicksum(lost_mwh))
    return {limit.name: limit.parts for limit in limits}


def positive_inflow(data: Data, reservoir: int, t: int) -> Any:
    return data["inflow"][reservoir, t] + (data["loss"][reservoir, t] if "loss" in data else 0)


def add_flow_limits(
    model: Block, river: River, calendar: Calendar, data: Data, parts: dict[str, Sequence[int]]
) -> None:
    """flow + slack ≥ the mean minimum flow, and spill − slack ≤ max_spill.

    A gate's flow is its own. A plant's is its discharge, and a reservoir's that of all its plants and gates,
    each with the reservoir's spill and unstorable inflow.
    """
    flows = {(flow.limit, flow.part): flow for flow in minimum_flows(river, calendar)}

    def minimum(name: str, p: int, t: int) -> Any:
        flow = flows[name, p]
        released, r = quicksum(model.discharge[way, t] for way in flow.waterways), flow.reservoir
        if flow.counts_spill:
            passing = river.storages[r].given.unstorable_inflow_share * positive_inflow(data, r, t)
            released = released + (model.spill[r, t] + passing)
        return released + model.component(f"{name}_slack")[p, t] >= float(flow.least_m3s[t])

    def max_spill(_: Block, r: int, t: int) -> Any:
        return model.spill[r, t] - model.max_spill_slack[r, t] <= river.storages[r].given.max_spill_m3s

    model.min_flow = Constraint(
        parts["min_flow"], model.periods, rule=lambda _, p, t: minimum("min_flow", p, t)
    )
    model.min_release = Constraint(
        parts["min_release"], model.periods, rule=lambda _, r, t: minimum("min_release", r, t)
    )
    model.max_spill = Constraint(parts["max_spill"], model.periods, rule=max_spill)


def add_volume_limits(
    model: Block, river: River, calendar: Calendar, data: Data, parts: dict[str, Sequence[int]]
) -> None:
    """At each period's end, volume + slack ≥ the dated minimum, and volume − slack ≤ the dated maximum.

    At the last, volume + slack ≥ the data's `end_volume`.
    """
    least, most = (limits.tolist() for limits in volume_range_he(river, calendar))
    model.min_volume = Constraint(
        parts["min_volume"],
        model.periods,
        rule=lambda _, r, t: model.volume[r, t] + model.min_volume_slack[r, t] >= least[r][t],
    )
    model.max_volume = Constraint(
        parts["max_volume"],
        model.periods,
        rule=lambda _, r, t: model.volume[r, t] - model.max_volume_slack[r, t] <= most[r][t],
    )
    model.end_volume = Constraint(
        parts["end_volume"],
        [calendar.periods - 1],
        rule=lambda _, r, t: model.volume[r, t] + model.end_volume_slack[r, t] - data["end_volume"][r] >= 0,
    )


def add_ramp_limits(
    model: Block, river: River, calendar: Calendar, parts: Sequence[int], prior_m3s: Any, steps_m3s: Steps
) -> None:
    """ramp_room = hours × max_ramp + a unit's step + slack ∓ (discharge[t] − discharge[t−1]) ≥ 0, in m³/s.

    The first change is from the prior discharge. `ramp_room[1, part, t]` is upward, and −1 downward.
    """

    def room(_: Block, sign: int, p: int, t: int) -> Any:
        way: Any = river.parts[p].waterway
        first = model.discharge[way, 0] if prior_m3s is None else prior_m3s[way]
        change = model.discharge[way, t] - (model.discharge[way, t - 1] if t else first)
        allowed = calendar.step_hours * river.waterways[way].max_ramp_m3s_per_h
        return allowed + steps_m3s.get((sign, way, t), 0) + model.ramp_slack[p, t] - sign * change

    model.ramp_room = Expression([1, -1], parts, model.periods, rule=room)
    model.ramp = Constraint([1, -1], parts, model.periods, rule=lambda _, *at: model.ramp_room[at] >= 0)


def add_end_target(model: Block, river: River, stock: Sequence[Any], target_he: Array, data: Data) -> Any:
    """stock + slack ≥ target, in HE. Returns the cost of the slack."""
    reservoirs, energy = range(len(river.storages)), slack_energy(river)
    model.end_target_slack = Var(reservoirs, within=NonNegativeReals)
    model.end_target = Constraint(
        reservoirs, rule=lambda _, r: stock[r] + model.end_target_slack[r] >= float(target_he[r])
    )
    return data["violation_price"].item() * quicksum(
        energy[r] * model.end_target_slack[r] for r in reservoirs
    )


def slack_energy(river: River) -> list[float]:
    """The MWh in one HE of slack at each part.

    In a chain it is the most at any reservoir that the water can reach, since spill may take it to where it
    is worth more. In any other river it is the river's most, since a gate or a pump may have to supply it.
    """
    energy, order = river.energy_mwh_per_he(), river.upstream_first()
    if not river.is_chain:
        return [float(energy.max())] * len(river.parts)
    links = [
        (link.source, link.target)
        for link in river.links()
        if link.source is not None and link.target is not None
    ]
    for source, target in sorted(links, key=lambda link: -order.index(link[0])):
        energy[source] = max(energy[source], energy[target])
    sources = {p: river.waterways[way].source for way, p in river.waterway_parts().items()}
    return [float(energy[sources.get(p, p)]) for p in range(len(river.parts))]


class SpillReason(NamedTuple):
    """Why a reservoir may spill: for this minimum flow, or with None, because it is full."""

    reservoir: int
    flow: MinimumFlow | None


def spill_data(river: River, calendar: Calendar, inflow_m3s: Array) -> dict[str, Array]:
    """What can overflow, and the local part of that, in m³/s, [scenario, reservoir, period]."""
    if not overflowing(river, calendar):
        return {}
    edges = calendar.step_hours * np.arange(calendar.periods + 1, dtype=float)
    most = most_overflow_m3s(river, edges, inflow_m3s, volume_range_he(river, calendar)[1])
    return {"most_overflow": most, "local_overflow": np.minimum(most, inflow_m3s.clip(min=0))}


def spill_reasons(river: River, calendar: Calendar) -> list[SpillReason]:
    """In the order of the model's `spilling`."""
    ruled = overflowing(river, calendar)
    flows = [flow for flow in minimum_flows(river, calendar) if flow.counts_spill and flow.reservoir in ruled]
    return [SpillReason(r, None) for r in ruled] + [SpillReason(flow.reservoir, flow) for flow in flows]


def needed_at_most_m3s(river: River, calendar: Calendar) -> Array:
    """[reservoir, period]: the most that minimum flows and starts can need."""
    needed = np.tile(start_spills_m3s(river).sum(axis=1, keepdims=True), calendar.periods)
    for r, flow in spill_reasons(river, calendar):
        if flow is not None:
            needed[r] = np.maximum(needed[r], flow.least_m3s)
    return needed


def add_spill_bounds(
    model: Block, river: River, calendar: Calendar, data: Data, arrivals_m3s: Callable[[int, int], Any]
) -> None:
    """spill ≤ what can overflow + what minimum flows and starts can need.

    Where the spill reaches another reservoir, it could earn money there, so two tighter bounds join that:
    what overflows is at most what flows in, and a minimum flow needs less spill as the discharge rises.
    """
    ruled, needed = overflowing(river, calendar), needed_at_most_m3s(river, calendar).tolist()
    model.most_spill = Constraint(
        ruled,
        model.periods,
        rule=lambda _, r, t: model.spill[r, t] - data["most_overflow"][r, t] <= needed[r][t],
    )
    model.earning_spill = ConstraintList()
    lowered = volume_range_he(river, calendar)[1] < river.volume_limits_he()[:, 1:]
    fed, reasons = {route.target for route in river.routes}, spill_reasons(river, calendar)
    for r in ruled:
        if river.spillways[r].target is None:
            continue
        for t in np.flatnonzero(~lowered[r]).tolist() if r in fed else ():
            entering = data["local_overflow"][r, t] + arrivals_m3s(r, t)
            model.earning_spill.add(model.spill[r, t] - entering <= needed[r][t])
        flows = [flow for reservoir, flow in reasons if reservoir == r and flow is not None]
        if len(flows) != 1 or start_spills_m3s(river)[r].any():
            continue
        ways = flows[0].waterways
        if not 0 < (greatest := sum(greatest_flow_m3s(river, way) for way in ways)) < np.inf:
            continue
        for t in np.flatnonzero(needed[r]).tolist():
            spared = min(needed[r][t] / greatest, 1) * quicksum(model.discharge[way, t] for way in ways)
            model.earning_spill.add(model.spill[r, t] + spared - data["most_overflow"][r, t] <= needed[r][t])


def add_spill_rule(model: Block, river: River, calendar: Calendar, data: Data, start_spill_m3s: Any) -> None:
    """Spill beyond that of starts needs a reason, whose `spilling` is then 1. The data must be numbers.

    If that is to be full, volume ≥ the greatest. If it is a minimum flow, spill + the other flows ≤ that.
    """
    reasons, needed = spill_reasons(river, calendar), needed_at_most_m3s(river, calendar)
    most = (data["most_overflow"].astype(float) + needed).tolist()
    full_he, emptiest_he = volume_range_he(river, calendar)[1].tolist(), river.volume_limits_he()[:, 0]

    def possible(_: Block, number: int, t: int) -> tuple[int, int]:
        r, flow = reasons[number]
        return 0, int((data["most_overflow"][r, t] if flow is None else flow.least_m3s[t]) > 0)

    model.spilling = Var(range(len(reasons)), model.periods, within=Binary, bounds=possible)
    model.spill_rule, allowed = ConstraintList(), defaultdict(list)
    for (number, t), spilling in model.spilling.items():
        r, flow = reasons[number]
        if not spilling.ub:
            continue
        if flow is None:
            span_he = full_he[r][t] - float(emptiest_he[r])
            model.spill_rule.add(model.volume[r, t] - span_he * spilling >= float(emptiest_he[r]))
            allowed[r, t].append(most[r][t] * spilling)
            continue
        passing = river.storages[r].given.unstorable_inflow_share * max(float(data["inflow"][r, t]), 0)
        lacking = max(float(flow.least_m3s[t]) - passing, 0.0)
        # A gate without a limit can at most pass all the water that there is.
        all_water = float(river.volume_limits_he()[r, 1]) / calendar.step_hours + most[r][t]
        beyond = most[r][t] + sum(min(greatest_flow_m3s(river, way), all_water) for way in flow.waterways)
        released = model.spill[r, t] + quicksum(model.discharge[way, t] for way in flow.waterways)
        model.spill_rule.add(released + beyond * spilling <= lacking + beyond)
        allowed[r, t].append(lacking * spilling)
    for r in overflowing(river, calendar):
        for t in np.flatnonzero(most[r]).tolist():
            model.spill_rule.add(model.spill[r, t] - start_spill_m3s[r, t] - quicksum(allowed[r, t]) <= 0)


def spilling_in(river: River, calendar: Calendar, inflow_m3s: Array, operation: Operation) -> Array:
    """The model's `spilling` in an operation that keeps the rule, [reason, period]."""
    is_full = river.he_per_unit * operation.volume >= volume_range_he(river, calendar)[1] - ROUNDING_HE
    spills, values = operation.spill_m3s > ROUNDING_M3S, []
    for r, flow in spill_reasons(river, calendar):
        if flow is None:
            values.append(is_full[r] & spills[r])
        else:
            lacking = lacking_m3s(river, flow, inflow_m3s, operation.discharge_m3s)
            values.append(~is_full[r] & spills[r] & (operation.spill_m3s[r] <= lacking + ROUNDING_M3S))
    return np.array(values, dtype=float).reshape(-1, calendar.periods)
