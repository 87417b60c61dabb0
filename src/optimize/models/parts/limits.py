"""Operating limits. Those that can be impossible to keep may be broken, at a price."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Var, quicksum

from forecast.series import Calendar
from hydroplan_base import Array
from optimize.engine import Data
from optimize.watercourse import Plant, River, tightest


class Limit(NamedTuple):
    """A limit that may be broken through the variable `{name}_slack[plant, period]`.

    `slack_he` is the water that a unit of slack is priced as: the most that it could move.
    """

    name: str
    plants: Sequence[int]
    periods: range
    unit: str
    slack_he: float = 1.0


def operating_limits(river: River, calendar: Calendar) -> list[Limit]:
    """The river's limits, with the plants at which each can bind within the calendar."""
    periods, hours = range(calendar.periods), calendar.step_hours

    def where(chosen: Sequence[Any]) -> list[int]:
        return np.flatnonzero(chosen).tolist()

    def narrowed(key: str) -> list[int]:
        return where(
            [(_at_ends(plant, key, calendar) != getattr(plant, key)).any() for plant in river.plants]
        )

    flowing = where([tightest(plant, "min_flow_m3s", calendar).any() for plant in river.plants])
    spilling = where([plant.max_spill_m3s is not None for plant in river.plants])
    ramping = where([plant.max_ramp_m3s_per_h is not None for plant in river.plants])
    # One step too steep shifts the discharge for the whole length of a ramp.
    ramp_hours = [plant.full_discharge_m3s / (plant.max_ramp_m3s_per_h or np.inf) for plant in river.plants]
    return [
        Limit("min_flow", flowing, periods, "m3/s", hours),
        Limit("max_spill", spilling, periods, "m3/s", hours),
        Limit("min_volume", narrowed("min_volume"), periods, "HE"),
        Limit("max_volume", narrowed("max_volume"), periods, "HE"),
        Limit("ramp", ramping, periods, "m3/s", float(np.clip(max(ramp_hours), hours, calendar.hours))),
    ]


def add_operating_limits(model: Block, river: River, calendar: Calendar, data: Data, prior_m3s: Any) -> None:
    """violation_cost = violation_price × Σ slack × its water × the energy in one HE."""
    limits, energy = operating_limits(river, calendar), slack_energy(river)
    lost_mwh = []
    for limit in limits:
        slack = Var(limit.plants, model.periods, within=NonNegativeReals)
        model.add_component(f"{limit.name}_slack", slack)
        lost_mwh += [limit.slack_he * energy[plant] * amount for (plant, _), amount in slack.items()]
    model.violation_cost = Expression(expr=data["violation_price"].item() * quicksum(lost_mwh))
    plants = {limit.name: limit.plants for limit in limits}
    add_flow_limits(model, river, calendar, data["inflow"], plants["min_flow"], plants["max_spill"])
    add_volume_limits(model, river, calendar, plants["min_volume"], plants["max_volume"])
    add_ramp_limits(model, river, calendar, plants["ramp"], prior_m3s)


def add_flow_limits(
    model: Block,
    river: River,
    calendar: Calendar,
    inflow: Any,
    flowing: Sequence[int],
    spilling: Sequence[int],
) -> None:
    """discharge + spill + unstorable inflow + slack ≥ the mean minimum flow; spill − slack ≤ max_spill."""
    least = {p: tightest(river.plants[p], "min_flow_m3s", calendar).mean(axis=1).tolist() for p in flowing}

    def min_flow(_: Block, plant: int, t: int) -> Any:
        release = model.discharge[plant, t] + model.spill[plant, t]
        release += river.plants[plant].unstorable_inflow_share * inflow[plant, t]
        return release + model.min_flow_slack[plant, t] >= least[plant][t]

    def max_spill(_: Block, plant: int, t: int) -> Any:
        return model.spill[plant, t] - model.max_spill_slack[plant, t] <= river.plants[plant].max_spill_m3s

    model.min_flow = Constraint(flowing, model.periods, rule=min_flow)
    model.max_spill = Constraint(spilling, model.periods, rule=max_spill)


def add_volume_limits(
    model: Block, river: River, calendar: Calendar, raised: Sequence[int], lowered: Sequence[int]
) -> None:
    """volume + slack ≥ the dated minimum, and volume − slack ≤ the dated maximum, at each period's end."""
    least, most = (
        {p: (river.he_per_unit * _at_ends(river.plants[p], key, calendar)).tolist() for p in plants}
        for key, plants in (("min_volume", raised), ("max_volume", lowered))
    )
    model.min_volume = Constraint(
        raised,
        model.periods,
        rule=lambda _, p, t: model.volume[p, t] + model.min_volume_slack[p, t] >= least[p][t],
    )
    model.max_volume = Constraint(
        lowered,
        model.periods,
        rule=lambda _, p, t: model.volume[p, t] - model.max_volume_slack[p, t] <= most[p][t],
    )


def add_ramp_limits(
    model: Block, river: River, calendar: Calendar, plants: Sequence[int], prior_m3s: Any
) -> None:
    """|discharge[t] − discharge[t−1]| − slack ≤ hours × max_ramp. The first step is from the prior one."""

    def ramp(_: Block, sign: int, p: int, t: int) -> Any:
        plant = river.plants[p]
        first = model.discharge[p, 0] if prior_m3s is None else prior_m3s[p]
        change = model.discharge[p, t] - (model.discharge[p, t - 1] if t else first)
        return sign * change - model.ramp_slack[p, t] <= calendar.step_hours * (plant.max_ramp_m3s_per_h or 0)

    model.ramp = Constraint([1, -1], plants, model.periods, rule=ramp)


def add_end_target(model: Block, river: River, stock: Sequence[Any], target_he: Array, data: Data) -> Any:
    """stock + slack ≥ target, in HE. Returns the cost of the slack."""
    plants, energy = range(len(river.plants)), slack_energy(river)
    model.end_target_slack = Var(plants, within=NonNegativeReals)
    model.end_target = Constraint(
        plants, rule=lambda _, p: stock[p] + model.end_target_slack[p] >= float(target_he[p])
    )
    return data["violation_price"].item() * quicksum(energy[p] * model.end_target_slack[p] for p in plants)


def slack_energy(river: River) -> list[float]:
    """The MWh in one HE of slack at each plant. Its spill may reach a plant where water is worth more."""
    energy = river.energy_mwh_per_he()
    order = river.upstream_first()
    for route in sorted(river.routes, key=lambda route: -order.index(route.source)):
        energy[route.source] = max(energy[route.source], energy[route.target])
    return energy.tolist()


def _at_ends(plant: Plant, key: str, calendar: Calendar) -> Array:
    return tightest(plant, key, calendar)[:, -1]
