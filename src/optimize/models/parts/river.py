"""The river in one scenario. Plants and periods are indexed by position; volumes are in HE."""

from collections.abc import Mapping, Sequence
from math import floor
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pyomo.core.expr.numvalue import is_constant
from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Set, Var, quicksum

from forecast.series import Calendar, Scenarios
from hydroplan_base import Array
from optimize.engine import Data
from optimize.models.parts.limits import add_operating_limits
from optimize.watercourse import River, Route, segment_limits_m3s

VIOLATION_FACTOR = 10
LEAST_VIOLATION_PRICE = 1.0  # EUR/MWh, so that a slack is never free

# For the plants whose discharge limits the first stage changes: the factor on them in each period.
Availability: TypeAlias = Mapping[int, Sequence[Any]]


def river_data(river: River, scenarios: Scenarios, water_value_eur_mwh: float) -> dict[str, Array]:
    """The inflow in m³/s, and the price in EUR/MWh of the water in a broken limit."""
    # By magnitude, since a limit that forces production at a negative price costs that much to keep.
    highest = np.abs(scenarios.price).max(axis=1).clip(min=max(water_value_eur_mwh, LEAST_VIOLATION_PRICE))
    return {"inflow": river.inflow(scenarios), "violation_price": VIOLATION_FACTOR * highest}


def add_river(
    model: Block,
    river: River,
    calendar: Calendar,
    data: Data,
    availability: Availability | None = None,
    start_stock: Sequence[Any] | None = None,
) -> None:
    """Add the river, which gives the other parts `power[period]`, `end_stock[plant]` and `violation_cost`.

    A `start_stock` replaces the river's own start, and its water in transit. Ramps then start from
    `prior_discharge` in the data, or else freely.
    """
    prior = data.get("prior_discharge") if start_stock else [p.prior_discharge_m3s for p in river.plants]
    if start_stock is not None:
        river = river.starting_from([plant.start_volume for plant in river.plants], [0] * len(river.plants))
    model.plants = Set(initialize=range(len(river.plants)))
    model.periods = Set(initialize=range(calendar.periods))
    add_production(model, river, calendar, availability or {})
    add_water_balance(model, river, calendar, data["inflow"], start_stock or river.start_volume_he().tolist())
    add_end_stock(model, river, calendar)
    add_operating_limits(model, river, calendar, data, prior)


def sales(model: Block, calendar: Calendar, price: NDArray[Any]) -> Any:
    """Σ hours × price × power."""
    return quicksum(calendar.step_hours * price[t] * model.power[t] for t in model.periods)


def add_production(model: Block, river: River, calendar: Calendar, availability: Availability) -> None:
    """discharge = Σ flow, and power = Σ mw_per_m3s × flow, with 0 ≤ flow ≤ availability × its limit."""
    efficiency, owners = river.segment_mw_per_m3s().tolist(), river.segment_owners()
    segments = [np.flatnonzero(row).tolist() for row in owners]
    model.segments = Set(initialize=range(len(efficiency)))
    limits = np.vstack([segment_limits_m3s(plant, calendar) for plant in river.plants]).tolist()
    for s, plant in enumerate(owners.argmax(axis=0).tolist()):
        if plant in availability:
            limits[s] = [limit * share for limit, share in zip(limits[s], availability[plant], strict=True)]
    moving = [not all(map(is_constant, row)) for row in limits]
    model.flow = Var(
        model.segments, model.periods, bounds=lambda _, s, t: (0, None if moving[s] else limits[s][t])
    )
    model.available = Constraint(
        [s for s in model.segments if moving[s]],
        model.periods,
        rule=lambda _, s, t: model.flow[s, t] <= limits[s][t],
    )
    model.spill = Var(model.plants, model.periods, within=NonNegativeReals)
    model.discharge = Expression(
        model.plants,
        model.periods,
        rule=lambda _, plant, t: quicksum(model.flow[s, t] for s in segments[plant]),
    )
    model.power = Expression(
        model.periods, rule=lambda _, t: quicksum(efficiency[s] * model.flow[s, t] for s in model.segments)
    )


def add_water_balance(
    model: Block, river: River, calendar: Calendar, inflow: NDArray[Any], start: Sequence[Any]
) -> None:
    """volume[t] = volume[t-1] + hours × (inflow + arrivals − discharge − spill), in HE."""
    hours, limits = calendar.step_hours, list(map(tuple, river.volume_limits_he().tolist()))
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


def _arrival(model: Block, route: Route, calendar: Calendar, t: int) -> Any:
    """A delay of k + f periods delivers (1 − f) × release[t−k] + f × release[t−k−1], in m³/s."""
    whole, fraction = divmod(route.delay_hours / calendar.step_hours, 1)

    def release(period: int) -> Any:
        return getattr(model, route.release)[route.source, period] if 0 <= period < calendar.periods else 0

    latest = (1 - fraction) * release(t - int(whole))
    arrival = latest + fraction * release(t - int(whole) - 1) if fraction else latest
    if t > whole:
        return arrival
    hours = calendar.step_hours
    return arrival + (route.on_its_way_he(t * hours) - route.on_its_way_he((t + 1) * hours)) / hours
