"""The river in one scenario. Plants and periods are indexed by position; volumes are in HE."""

from math import floor
from typing import Any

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


def river_data(river: River, scenarios: Scenarios, water_value_eur_mwh: float) -> dict[str, Array]:
    """The inflow in m³/s, and the price in EUR/MWh of the water in a broken limit."""
    # By magnitude, since a limit that forces production at a negative price costs that much to keep.
    highest = np.abs(scenarios.price).max(axis=1).clip(min=max(water_value_eur_mwh, LEAST_VIOLATION_PRICE))
    return {"inflow": scenarios.inflow(river.names), "violation_price": VIOLATION_FACTOR * highest}


def add_river(model: Block, river: River, calendar: Calendar, data: Data) -> None:
    """Gives the other parts `power[period]`, `end_stock[plant]` and `violation_cost`."""
    model.plants = Set(initialize=range(len(river.plants)))
    model.periods = Set(initialize=range(calendar.periods))
    add_production(model, river)
    add_water_balance(model, river, calendar, data["inflow"])
    add_end_stock(model, river, calendar)
    add_flow_limits(model, river, calendar, data["violation_price"].item())


def segment_plants(river: River) -> list[int]:
    """The plant of each segment, with the segments of all plants in one row."""
    return [position for position, plant in enumerate(river.plants) for _ in plant.curve]


def add_production(model: Block, river: River) -> None:
    """discharge = Σ flow, and power = Σ mw_per_m3s × flow, over segments with 0 ≤ flow ≤ discharge_m3s."""
    segments = [segment for plant in river.plants for segment in plant.curve]
    owners = np.array(segment_plants(river))
    own = [np.flatnonzero(owners == plant).tolist() for plant in model.plants]
    model.segments = Set(initialize=range(len(segments)))
    model.flow = Var(model.segments, model.periods, bounds=lambda _, s, t: (0, segments[s].discharge_m3s))
    model.spill = Var(model.plants, model.periods, within=NonNegativeReals)
    model.discharge = Expression(
        model.plants, model.periods, rule=lambda _, plant, t: quicksum(model.flow[s, t] for s in own[plant])
    )
    model.power = Expression(
        model.periods,
        rule=lambda _, t: quicksum(segments[s].mw_per_m3s * model.flow[s, t] for s in model.segments),
    )


def add_water_balance(model: Block, river: River, calendar: Calendar, inflow: NDArray[Any]) -> None:
    """volume[t] = volume[t-1] + hours × (inflow + arrivals − discharge − spill), in HE."""
    unit, hours = river.he_per_unit, calendar.step_hours
    limits = [(unit * plant.min_volume, unit * plant.max_volume) for plant in river.plants]
    model.volume = Var(model.plants, model.periods, bounds=lambda _, plant, t: limits[plant])
    incoming = [[route for route in river.routes if route.target == plant] for plant in model.plants]

    def balance(_: Block, plant: int, t: int) -> Any:
        before = model.volume[plant, t - 1] if t else unit * river.plants[plant].start_volume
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


def limited_plants(river: River) -> dict[str, list[int]]:
    """For each limit that may be broken at a price, the plants that have it. Its slack is `{limit}_slack`."""
    plants = list(enumerate(river.plants))
    return {
        "min_flow": [position for position, plant in plants if plant.min_flow_m3s > 0],
        "max_spill": [position for position, plant in plants if plant.max_spill_m3s is not None],
    }


def add_flow_limits(model: Block, river: River, calendar: Calendar, violation_price: Any) -> None:
    """discharge + spill + slack ≥ min_flow, and spill − slack ≤ max_spill.

    violation_cost = Σ hours × slack × the energy in one HE × violation_price.
    """
    limited = limited_plants(river)
    model.min_flow_slack = Var(limited["min_flow"], model.periods, within=NonNegativeReals)
    model.max_spill_slack = Var(limited["max_spill"], model.periods, within=NonNegativeReals)

    def min_flow(_: Block, plant: int, t: int) -> Any:
        release = model.discharge[plant, t] + model.spill[plant, t]
        return release + model.min_flow_slack[plant, t] >= river.plants[plant].min_flow_m3s

    def max_spill(_: Block, plant: int, t: int) -> Any:
        return model.spill[plant, t] - model.max_spill_slack[plant, t] <= river.plants[plant].max_spill_m3s

    model.min_flow = Constraint(limited["min_flow"], model.periods, rule=min_flow)
    model.max_spill = Constraint(limited["max_spill"], model.periods, rule=max_spill)
    energy = river.energy_mwh_per_he()
    for route in river.routes:  # spill may reach a plant where the water is worth more
        energy[route.source] = max(energy[route.source], energy[route.target])
    slacks = [*model.min_flow_slack.items(), *model.max_spill_slack.items()]
    lost_mwh = quicksum(calendar.step_hours * float(energy[plant]) * slack for (plant, _), slack in slacks)
    model.violation_cost = Expression(expr=violation_price * lost_mwh)


def _arrival(model: Block, route: Route, calendar: Calendar, t: int) -> Any:
    """A delay of k + f periods delivers (1 − f) × release[t−k] + f × release[t−k−1], in m³/s."""
    whole, fraction = divmod(route.delay_hours / calendar.step_hours, 1)

    def release(period: int) -> Any:
        if period < 0:
            return route.prior_m3s
        return getattr(model, route.release)[route.source, period] if period < calendar.periods else 0

    latest = (1 - fraction) * release(t - int(whole))
    return latest + fraction * release(t - int(whole) - 1) if fraction else latest
