"""The plain rule: offer each plant's power at the value of the water that it uses."""

import numpy as np

from forecast.series.scenarios import Scenarios
from hydroplan_base.arrays import Array
from optimize.market.rules import Market
from optimize.models.parts.water_value import WaterValue, marginal_costs
from optimize.watercourse.physics import in_transit_m3s, segment_flows_m3s
from optimize.watercourse.river import River


def sold_by_rule(river: River, market: Market, water: WaterValue, expected: Scenarios, price: Array) -> Array:
    """MW in each period, from step curves that are fixed before `price` is known.

    A segment is offered at the water value of its reservoir less that of the next, per MWh. No plant offers
    more than it can expect to have water for all day.
    """
    calendar = expected.calendar
    unit, hours = river.he_per_unit, calendar.hours
    supply_m3s = (river.inflow(expected)[0] + in_transit_m3s(river, calendar)).mean(axis=1)
    supply_m3s += [unit * (plant.start_volume - plant.min_volume) / hours for plant in river.plants]
    below, costs = river.outlets, marginal_costs(river, water)
    sold = np.zeros(calendar.periods)
    for position in river.upstream_first():
        plant, outlet = river.plants[position], below.get(position)
        flows = segment_flows_m3s(plant, calendar, supply_m3s[position])
        for segment, flow, cost in zip(plant.curve, flows, costs[position], strict=True):
            sold += np.where(price >= cost + market.fee, segment.mw_per_m3s * flow, 0)
        if outlet:
            supply_m3s[outlet.target] += flows.sum(axis=0).mean() * max(1 - outlet.delay_hours / hours, 0)
    return market.volume_tick * np.round(sold / market.volume_tick)
