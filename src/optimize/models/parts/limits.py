"""Operating limits. Those that can be impossible to keep may be broken, at a price."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Var, quicksum

from forecast.series import Calendar
from hydroplan.base import Array
from optimize.engine import Data
from optimize.watercourse import River, Storage, Waterway, tightest

WHOLE_RIVER = -1  # in place of a part
NEGATIVE_INFLOW = "negative_inflow"  # the last of the limits, whose slack is part of the water balance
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

    def waterways(chosen: Callable[[Waterway], Any]) -> list[int]:
        return [position for position, way in _waterways(river).items() if chosen(way)]

    def narrowed(key: str) -> list[int]:
        return reservoirs(lambda storage: (_at_ends(storage, key, calendar) != getattr(storage, key)).any())

    flowing = waterways(lambda way: tightest(way, "min_flow_m3s", calendar).any())
    releasing = [
        r for r, listed in enumerate(river.reservoirs) if tightest(listed, "min_flow_m3s", calendar).any()
    ]
    spilling = reservoirs(lambda storage: storage.given.max_spill_m3s is not None)
    ramping = waterways(lambda way: way.max_ramp_m3s_per_h is not None)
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
    model: Block, river: River, calendar: Calendar, data: Data, prior_m3s: Any, steps_m3s: Steps | None = None
) -> None:
    parts = add_slacks(model, river, data, operating_limits(river, calendar))
    add_flow_limits(model, river, calendar, data, parts)
    add_volume_limits(model, river, calendar, data, parts)
    add_ramp_limits(model, river, calendar, parts["ramp"], prior_m3s, steps_m3s or {})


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
    ways = _waterways(river)
    least_flow, least_release = (
        {p: tightest(owners[p], "min_flow_m3s", calendar).mean(axis=1).tolist() for p in parts[name]}
        for name, owners in (("min_flow", ways), ("min_release", dict(enumerate(river.reservoirs))))
    )

    def passing(r: Any, t: int) -> Any:
        return model.spill[r, t] + river.storages[r].given.unstorable_inflow_share * positive_inflow(
            data, r, t
        )

    def min_flow(_: Block, p: int, t: int) -> Any:
        flow = model.discharge[river.parts[p].waterway, t]
        if ways[p].kind == "plant":
            flow += passing(ways[p].source, t)
        return flow + model.min_flow_slack[p, t] >= least_flow[p][t]

    def min_release(_: Block, r: int, t: int) -> Any:
        flow = quicksum(model.discharge[way, t] for way in river.outlets(r)) + passing(r, t)
        return flow + model.min_release_slack[r, t] >= least_release[r][t]

    def max_spill(_: Block, r: int, t: int) -> Any:
        return model.spill[r, t] - model.max_spill_slack[r, t] <= river.storages[r].given.max_spill_m3s

    model.min_flow = Constraint(parts["min_flow"], model.periods, rule=min_flow)
    model.min_release = Constraint(parts["min_release"], model.periods, rule=min_release)
    model.max_spill = Constraint(parts["max_spill"], model.periods, rule=max_spill)


def add_volume_limits(
    model: Block, river: River, calendar: Calendar, data: Data, parts: dict[str, Sequence[int]]
) -> None:
    """At each period's end, volume + slack ≥ the dated minimum, and volume − slack ≤ the dated maximum.

    At the last, volume + slack ≥ the data's `end_volume`.
    """
    least, most = (
        {r: (river.he_per_unit * _at_ends(river.storages[r], key, calendar)).tolist() for r in parts[key]}
        for key in ("min_volume", "max_volume")
    )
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
    ways = _waterways(river)
    return [
        float(energy[ways[p].source if part.reservoir is None else p]) for p, part in enumerate(river.parts)
    ]


def _waterways(river: River) -> dict[int, Waterway]:
    """By the position of their parts."""
    return {
        p: river.waterways[part.waterway] for p, part in enumerate(river.parts) if part.waterway is not None
    }


def _at_ends(storage: Storage, key: str, calendar: Calendar) -> Array:
    return tightest(storage, key, calendar)[:, -1]
