"""The plain rule: every plant and pump bids at the water value, with no model of the day."""

import numpy as np

from forecast.series import Scenarios
from hydroplan_base import Array
from optimize.market import Market
from optimize.models.parts import WaterValue, marginal_costs
from optimize.watercourse import River, by_end, in_transit_m3s, segment_flows_m3s


def sold_by_rule(river: River, market: Market, water: WaterValue, expected: Scenarios, price: Array) -> Array:
    """The rule's MW in each period, from step curves that are fixed before `price` is known.

    A segment is offered at the water value of its reservoir less that of the next, per MWh, and a pump's is
    bid for likewise. No plant offers more than it can expect to have water for all day, after the gates'
    minimum flows. No pump bids for more than it has water and room for all day.
    """
    calendar, ways, costs = expected.calendar, river.waterways, marginal_costs(river, water)
    hours, (least, most), start = calendar.hours, river.volume_limits_he().T, river.start_volume_he()
    arriving_m3s = (river.inflow(expected)[0] + in_transit_m3s(river, calendar)).mean(axis=1)
    supply_m3s = arriving_m3s + (start - least) / hours
    lifts = by_end(supply_m3s) | {None: np.inf}
    room_m3s = ((most - start) / hours - arriving_m3s).clip(min=0)
    sold = np.zeros(calendar.periods)

    def release(position: int, flow_m3s: float) -> Array:
        way = ways[position]
        flows = segment_flows_m3s(
            way.segment_limits_m3s(calendar), min(flow_m3s, max(supply_m3s[way.source], 0))
        )
        supply_m3s[way.source] -= (released := flows.sum(axis=0).mean())
        if way.target is not None:
            supply_m3s[way.target] += released * max(1 - way.delay_hours / hours, 0)
        return flows

    for reservoir in river.upstream_first():
        outlets = river.outlets(reservoir)
        gates = [position for position in outlets if position not in costs]
        forced = {gate: release(gate, ways[gate].min_flow_m3s).mean() for gate in gates}
        for plant in sorted(costs.keys() & set(outlets), key=lambda plant: costs[plant][0]):
            offered = np.array(ways[plant].mw_per_m3s)[:, None] * release(plant, np.inf)
            sold += np.where(price >= costs[plant][:, None] + market.fee, offered, 0).sum(axis=0)
        for gate in gates:
            # Only a gate on the best way down brings the plants below more than its minimum.
            if ways[gate].name == river.best_ways[reservoir][0].name:
                release(gate, ways[gate].max_flow_m3s - forced[gate])
    for position, way in enumerate(ways):
        if way.kind == "pump":
            flows = segment_flows_m3s(
                way.segment_limits_m3s(calendar), min(lifts[way.source], room_m3s[way.target])
            )
            lifts[way.source] -= flows.sum(axis=0).mean()
            room_m3s[way.target] -= flows.sum(axis=0).mean()
            wanted = np.array(way.mw_per_m3s)[:, None] * flows
            sold += np.where(price <= costs[position][:, None] - market.fee, wanted, 0).sum(axis=0)
    return market.on_volume_ticks(sold)
