"""The plain rule: offer each plant's power at the value of the water that it uses."""

import numpy as np

from forecast.base import Array
from forecast.scenarios import Scenarios
from optimize.market import Market
from optimize.models.limits import segment_limits_m3s
from optimize.models.water_value import WaterValue, marginal_costs
from optimize.rivers.river import River


def sold_by_rule(river: River, market: Market, water: WaterValue, expected: Scenarios, price: Array) -> Array:
    """MW in each period, from step curves that are fixed before `price` is known.

    A segment is offered at the water value of its reservoir less that of the next, per MWh. No plant offers
    more than it can expect to have water for all day.
    """
    calendar = expected.calendar
    unit, hours = river.he_per_unit, calendar.hours
    supply_m3s = river.inflow(expected)[0].mean(axis=1)
    supply_m3s += [unit * (plant.start_volume - plant.min_volume) / hours for plant in river.plants]
    for route in river.routes:
        supply_m3s[route.target] += (route.on_its_way_he() - route.on_its_way_he(hours)) / hours
    below, costs = river.outlets, marginal_costs(river, water)
    sold = np.zeros(calendar.periods)
    for position in river.upstream_first():
        plant, outlet = river.plants[position], below.get(position)
        limits = segment_limits_m3s(plant, calendar)
        flows = np.diff(np.minimum(limits.cumsum(axis=0), supply_m3s[position]), axis=0, prepend=0)
        for segment, flow, cost in zip(plant.curve, flows, costs[position], strict=True):
            sold += segment.mw_per_m3s * flow * (price >= cost + market.fee)
        if outlet:
            supply_m3s[outlet.target] += flows.sum(axis=0).mean() * max(1 - outlet.delay_hours / hours, 0)
    return market.volume_tick * np.round(sold / market.volume_tick)
