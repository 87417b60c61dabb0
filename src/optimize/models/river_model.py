"""The river in one scenario. Plants and periods are indexed by position; volumes are in HE."""

from collections.abc import Mapping, Sequence
from math import floor
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Set, Var, quicksum

from forecast.base import Array
from forecast.calendar import Calendar
from forecast.scenarios import Scenarios
from optimize.engine.problem import Data
from optimize.river import River, Route

VIOLATION_FACTOR = 10
LEAST_VIOLATION_PRICE = 1.0  # EUR/MWh, so that a slack is never free

# For the plants whose discharge limits the first stage changes: the factor on them in each period.
Availability: TypeAlias = Mapping[int, Sequence[Any]]


class Limit(NamedTuple):
    """One that may be broken at a price, through the variable `{name}_slack[plant, period]`."""

    name: str
    plants: Sequence[int]
    periods: range
    unit: str


def river_data(river: River, scenarios: Scenarios, water_value_eur_mwh: float) -> dict[str, Array]:
    """The inflow in m³/s, and the price in EUR/MWh of the water in a broken limit."""
    # By magnitude, since a limit that forces production at a negative price costs that much to keep.
    highest = np.abs(scenarios.price).max(axis=1).clip(min=max(water_value_eur_mwh, LEAST_VIOLATION_PRICE))
    return {"inflow": scenarios.inflow(river.names), "violation_price": VIOLATION_FACTOR * highest}


def add_river(
    model: Block,
    river: River,
    calendar: Calendar,
    data: Data,
    availability: Availability | None = None,
    start_stock: Sequence[Any] | None = None,
) -> None:
    """Gives the other parts `power[period]`, `end_stock[plant]` and `violation_cost`.

    A `start_stock` replaces the river's own start, and its water in transit.
    """
    if start_stock is not None:
        river = river.starting_from([plant.start_volume for plant in river.plants], [0] * len(river.plants))
    model.plants = Set(initialize=range(len(river.plants)))
    model.periods = Set(initialize=range(calendar.periods))
    add_production(model, river, availability or {})
    add_water_balance(model, river, calendar, data["inflow"], start_stock or river.start_volume_he().tolist())
    add_end_stock(model, river, calendar)
    add_flow_limits(model, river, calendar, data["violation_price"].item())


def sales(model: Block, calendar: Calendar, price: NDArray[Any]) -> Any:
    """Σ hours × price × power."""
    return quicksum(calendar.step_hours * price[t] * model.power[t] for t in model.periods)


def segment_plants(river: River) -> list[int]:
    """The plant of each segment, with the segments of all plants in one row."""
    return [position for position, plant in enumerate(river.plants) for _ in plant.curve]


def add_production(model: Block, river: River, availability: Availability) -> None:
    """discharge = Σ flow, and power = Σ mw_per_m3s × flow, with 0 ≤ flow ≤ availability × discharge_m3s."""
    segments = [segment for plant in river.plants for segment in plant.curve]
    owners = np.array(segment_plants(river))
    own = [np.flatnonzero(owners == plant).tolist() for plant in model.plants]
    model.segments = Set(initialize=range(len(segments)))
    limits = [
        None if plant in availability else segment.discharge_m3s
        for plant, segment in zip(owners, segments, strict=True)
    ]
    model.flow = Var(model.segments, model.periods, bounds=lambda _, s, t: (0, limits[s]))
    model.available = Constraint(
        [s for s in model.segments if limits[s] is None],
        model.periods,
        rule=lambda _, s, t: model.flow[s, t] <= segments[s].discharge_m3s * availability[owners[s]][t],
    )
    model.spill = Var(model.plants, model.periods, within=NonNegativeReals)
    model.discharge = Expression(
        model.plants, model.periods, rule=lambda _, plant, t: quicksum(model.flow[s, t] for s in own[plant])
    )
    model.power = Expression(
        model.periods,
        rule=lambda _, t: quicksum(segments[s].mw_per_m3s * model.flow[s, t] for s in model.segments),
    )


def add_water_balance(
    model: Block, river: River, calendar: Calendar, inflow: NDArray[Any], start: Sequence[Any]
) -> None:
    """volume[t] = volume[t-1] + hours × (inflow + arrivals − discharge − spill), in HE."""
    unit, hours = river.he_per_unit, calendar.step_hours
    limits = [(unit * plant.min_volume, unit * plant.max_volume) for plant in river.plants]
    model.volume = Var(model.plants, model.periods, bounds=lambda _, plant, t: limits[plant])
    incoming = [[route for route in river.routes if route.target == plant] for plant in model.plants]

    def balance(_: Block, plant: int, t: int) -> Any:
        before = model.volume[plant, t - 1] if t else start[plant]
        arrivals = quicksum(_arrival(model, route, calendar, t) for route in incoming[plant])
        net = inflow[plant, t] + arrivals - model.discharge[plant, t] - model.spill[plant, t]
        return model.volume[plant, t] - before - hours * net == 0

    model.water_balance = Constraint(model.plants, model.periods, rule=balance)


def add_end_stock(model: Block, river: River, calendar: Calendar) -> None:
    """end_stock = the last volume + all that has been released towards it and is yet to arrive, in HE."""

    def stock(_: Block, plant: int) -> Any:
        in_transit = quicksum(
            _arrival(model, route, calendar, t)
            for route in river.routes
            if route.target == plant
            for t in range(
                calendar.periods, calendar.periods + floor(route.delay_hours / calendar.step_hours) + 1
            )
        )
        return model.volume[plant, calendar.periods - 1] + calendar.step_hours * in_transit

    model.end_stock = Expression(model.plants, rule=stock)


def flow_limits(river: River, calendar: Calendar) -> list[Limit]:
    plants, periods = list(enumerate(river.plants)), range(calendar.periods)
    return [
        Limit(
            "min_flow", [position for position, plant in plants if plant.min_flow_m3s > 0], periods, "m3/s"
        ),
        Limit(
            "max_spill",
            [position for position, plant in plants if plant.max_spill_m3s is not None],
            periods,
            "m3/s",
        ),
    ]


def add_flow_limits(model: Block, river: River, calendar: Calendar, violation_price: Any) -> None:
    """discharge + spill + slack ≥ min_flow, and spill − slack ≤ max_spill.

    violation_cost = Σ hours × slack × the energy in one HE × violation_price.
    """
    limited = {limit.name: limit.plants for limit in flow_limits(river, calendar)}
    model.min_flow_slack = Var(limited["min_flow"], model.periods, within=NonNegativeReals)
    model.max_spill_slack = Var(limited["max_spill"], model.periods, within=NonNegativeReals)

    def min_flow(_: Block, plant: int, t: int) -> Any:
        release = model.discharge[plant, t] + model.spill[plant, t]
        return release + model.min_flow_slack[plant, t] >= river.plants[plant].min_flow_m3s

    def max_spill(_: Block, plant: int, t: int) -> Any:
        return model.spill[plant, t] - model.max_spill_slack[plant, t] <= river.plants[plant].max_spill_m3s

    model.min_flow = Constraint(limited["min_flow"], model.periods, rule=min_flow)
    model.max_spill = Constraint(limited["max_spill"], model.periods, rule=max_spill)
    energy = slack_energy(river)
    slacks = [*model.min_flow_slack.items(), *model.max_spill_slack.items()]
    lost_mwh = quicksum(calendar.step_hours * energy[plant] * slack for (plant, _), slack in slacks)
    model.violation_cost = Expression(expr=violation_price * lost_mwh)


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


def _arrival(model: Block, route: Route, calendar: Calendar, t: int) -> Any:
    """A delay of k + f periods delivers (1 − f) × release[t−k] + f × release[t−k−1], in m³/s."""
    whole, fraction = divmod(route.delay_hours / calendar.step_hours, 1)

    def release(period: int) -> Any:
        if period < 0:
            return route.prior_m3s
        return getattr(model, route.release)[route.source, period] if period < calendar.periods else 0

    latest = (1 - fraction) * release(t - int(whole))
    return latest + fraction * release(t - int(whole) - 1) if fraction else latest
