"""The river in one scenario. Reservoirs, waterways and periods are indexed by position; volumes are in HE."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import floor, inf
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core.expr.numvalue import is_constant
from pyomo.environ import (
    Binary,
    Block,
    Constraint,
    ConstraintList,
    Expression,
    NonNegativeReals,
    Set,
    Var,
    quicksum,
)

from forecast.series.calendar import DAY, Calendar, Scenarios
from hydroplan.base import Array
from optimize.engine.lp.program import Data
from optimize.models.parts.limits import (
    NEGATIVE_INFLOW,
    add_flow_limits,
    add_operating_limits,
    add_slacks,
    add_spill_bounds,
    add_spill_rule,
    add_volume_limits,
    operating_limits,
)
from optimize.models.parts.linearisation import Linearisation
from optimize.models.parts.units import (
    Availability,
    add_ramp_steps,
    add_units,
    available_share,
    start_spill_m3s,
)
from optimize.watercourse.network import Route
from optimize.watercourse.river import River

VIOLATION_FACTOR = 10
LEAST_VIOLATION_PRICE = 1.0  # EUR/MWh, so that a slack is never free


def river_data(river: River, scenarios: Scenarios, water_value_eur_mwh: float) -> dict[str, Array]:
    """The inflow in m³/s, the price in EUR/MWh of the water in a broken limit, and any end volumes in HE."""
    # By magnitude, since a limit that forces production at a negative price costs that much to keep.
    highest = np.abs(scenarios.price).max(axis=1).clip(min=max(water_value_eur_mwh, LEAST_VIOLATION_PRICE))
    data = inflow_data(river, river.inflow(scenarios)) | {"violation_price": VIOLATION_FACTOR * highest}
    if (ends := river.end_volume_he()).any():
        data["end_volume"] = np.tile(ends, (len(scenarios), 1))
    return data


def inflow_data(river: River, inflow_m3s: Array) -> dict[str, Array]:
    """The inflow, and where it may be negative, the `loss`: its negative part, as a positive number."""
    return {"inflow": inflow_m3s} | ({"loss": (-inflow_m3s).clip(min=0)} if river.may_lose_water else {})


def unpriced_data(river: River, inflow_m3s: Array, violation_price: float) -> dict[str, NDArray[Any]]:
    """One scenario's numbers, to be compiled into a model in which power is worth nothing."""
    numbers = {
        **inflow_data(river, inflow_m3s),
        "price": np.zeros(inflow_m3s.shape[1]),
        "violation_price": np.array(violation_price),
        "end_volume": river.end_volume_he(),
    }
    return {name: values.astype(object) for name, values in numbers.items()}


def add_river(
    model: Block,
    river: River,
    calendar: Calendar,
    data: Data,
    availability: Availability | None = None,
    start_stock: Sequence[Any] | None = None,
    linear: Linearisation | None = None,
) -> None:
    """Add the river, which gives the model `power[period]`, `end_stock[reservoir]` and `violation_cost`.

    A `start_stock` replaces the river's own start, and its water in transit. Ramps then start from
    `prior_discharge` in the data, or else freely. With a linearisation, the committed waterways run on its
    curves and not on their segments, and `unit_gain` is what their heads and starts add to the profit.
    Spill is free, unless the data has that of `spill_data`.
    """
    prior = data.get("prior_discharge") if start_stock else [way.prior_m3s for way in river.waterways]
    if start_stock is not None:
        river = without_transit(river)
    availability = availability or {}
    add_indices(model, river, calendar)
    add_production(model, river, calendar, availability, linear)
    add_reversibles(model, river, calendar, availability, linear)
    add_water_balance(model, river, calendar, data, start_stock or river.start_volume_he().tolist())
    add_end_stock(model, river, calendar)
    model.unit_gain = Expression(expr=add_units(model, linear, availability, data) if linear else 0)
    steps = add_ramp_steps(model, river, calendar) if linear else {}
    add_operating_limits(model, river, calendar, data, prior, steps)
    if "most_overflow" in data:
        add_spill_bounds(model, river, calendar, data, partial(arrivals_m3s, model, river, calendar))
        if linear and linear.whole:
            add_spill_rule(model, river, calendar, data, start_spill_m3s(model, river))


def without_transit(river: River) -> River:
    return river.starting_from([lake.start_volume for lake in river.storages], [0] * len(river.waterways))


def add_indices(model: Block, river: River, calendar: Calendar) -> None:
    model.reservoirs = Set(initialize=range(len(river.storages)))
    model.waterways = Set(initialize=range(len(river.waterways)))
    model.periods = Set(initialize=range(calendar.periods))


def sales(model: Block, calendar: Calendar, price: NDArray[Any], discount: Array | float = 1.0) -> Any:
    """Σ hours × (price × power − discount × the production fee). The price is discounted already."""
    discounts = np.broadcast_to(discount, calendar.periods).tolist()
    return quicksum(
        calendar.step_hours * (price[t] * model.power[t] - discounts[t] * model.production_fee[t])
        for t in model.periods
    )


def add_production(
    model: Block, river: River, calendar: Calendar, availability: Availability, linear: Linearisation | None
) -> None:
    """discharge = Σ flow, and power = Σ mw_per_m3s × flow, with 0 ≤ flow ≤ availability × its limit.

    A gate is one segment that gives no power, and a pump's segments give negative power. A waterway on curves
    has all its flow in its first segment, and its power in `curve_power`. The plants pay `production_fee`,
    in EUR per hour.
    """
    efficiency, owners = river.segment_mw_per_m3s().tolist(), river.segment_owners()
    segments = [river.segments_of(way) for way in range(len(owners))]
    model.segments = Set(initialize=range(len(efficiency)))
    limits = river.segment_limits_m3s(calendar).tolist()
    on_curves = river.committed if linear else ()
    for s, plant in enumerate(owners.argmax(axis=0).tolist()):
        if plant in on_curves:
            efficiency[s], limits[s] = 0, [inf if s == segments[plant][0] else 0] * calendar.periods
        elif plant in availability:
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
    model.spill = Var(model.reservoirs, model.periods, within=NonNegativeReals)
    model.discharge = Expression(
        model.waterways,
        model.periods,
        rule=lambda _, way, t: quicksum(model.flow[s, t] for s in segments[way]),
    )
    if linear:
        model.curve_power = Var(range(len(on_curves)), model.periods)

    def power(_: Block, t: int) -> Any:
        of_curves = quicksum(model.curve_power[number, t] for number in range(len(on_curves)))
        return quicksum(efficiency[s] * model.flow[s, t] for s in model.segments) + of_curves

    def fee(_: Block, t: int) -> Any:
        of_curves = [model.curve_power[n, t] for n, way in enumerate(on_curves) if way < len(river.plants)]
        of_segments = [mw * model.flow[s, t] for s, mw in enumerate(efficiency) if mw > 0]
        return river.production_fee * quicksum(of_segments + of_curves) if river.production_fee else 0

    model.power = Expression(model.periods, rule=power)
    model.production_fee = Expression(model.periods, rule=fee)


def add_reversibles(
    model: Block, river: River, calendar: Calendar, availability: Availability, linear: Linearisation | None
) -> None:
    """A pump's flow ≤ share × its limit, and its turbine's ≤ (availability − share) × its limit, by segment.

    So the two share a period's time. Of a segment that several units make up, only the turbine's part yields.
    """
    if not (pairs := river.reversibles):
        return
    limits = river.segment_limits_m3s(calendar).tolist()
    # A machine that is out as a turbine is out as a pump too.
    up = [river.waterways[pair.pumps[0]].turbine_uptime(calendar).tolist() for pair in pairs]
    model.pumping_share = Var(
        range(len(pairs)),
        model.periods,
        within=Binary if linear and linear.whole else NonNegativeReals,
        bounds=lambda _, pair, t: (0, up[pair][t]),
    )
    model.stops_pumping = Constraint(
        [number for number, pair in enumerate(pairs) if pair.plant in availability],
        model.periods,
        rule=lambda _, number, t: model.pumping_share[number, t] <= availability[pairs[number].plant][t],
    )
    places = [
        (way, rank, s)
        for way in shared_waterways(river, linear)
        for rank, s in enumerate(river.segments_of(way))
    ]

    def shared_time(_: Block, place: int, t: int) -> Any:
        way, rank, s = places[place]
        return model.flow[s, t] <= limits[s][t] * time_share(model, river, availability, way, rank, t)

    model.shared_time = Constraint(range(len(places)), model.periods, rule=shared_time)


def time_share(model: Block, river: River, availability: Availability, way: int, rank: int, t: int) -> Any:
    """The share of a period in which a plant's or a reversible pump's segment of this rank may run."""
    time = 0 if river.waterways[way].kind == "pump" else available_share(availability, way, t)
    for number, pair in enumerate(river.reversibles):
        if way in pair.pumps:
            time = time + model.pumping_share[number, t]
        elif way == pair.plant:
            time = time - pair.shares[rank] * model.pumping_share[number, t]
    return time


def shared_waterways(river: River, linear: Linearisation | None) -> list[int]:
    """The reversible plants and pumps on segments, which have the rows of `shared_time` in this order."""
    paired = {way for pair in river.reversibles for way in (pair.plant, *pair.pumps)}
    return sorted(paired - set(river.committed if linear else ()))


def add_water_balance(
    model: Block, river: River, calendar: Calendar, data: Data, start: Sequence[Any]
) -> None:
    """volume[t] = volume[t-1] + hours × (inflow + slack + arrivals − Σ discharge − spill), in HE.

    The slack is what an empty reservoir cannot give to a negative inflow: 0 ≤ slack ≤ the data's `loss`.
    """
    inflow, losing = data["inflow"].copy(), list(model.reservoirs) if "loss" in data else []
    model.negative_inflow_slack = slack = Var(losing, model.periods, within=NonNegativeReals)
    model.most_unmet_loss = Constraint(
        losing, model.periods, rule=lambda _, r, t: slack[r, t] - data["loss"][r, t] <= 0
    )
    for place in slack:
        inflow[place] += slack[place]
    hours, limits = calendar.step_hours, list(map(tuple, river.volume_limits_he().tolist()))
    model.volume = Var(model.reservoirs, model.periods, bounds=lambda _, r, t: limits[r])
    drawing = [np.flatnonzero(ways).tolist() for ways in river.intakes()]

    def balance(_: Block, r: int, t: int) -> Any:
        before = model.volume[r, t - 1] if t else start[r]
        arrivals = arrivals_m3s(model, river, calendar, r, t)
        drawn = quicksum(model.discharge[way, t] for way in drawing[r])
        return (
            model.volume[r, t] - before - hours * (inflow[r, t] + arrivals - drawn - model.spill[r, t]) == 0
        )

    model.water_balance = Constraint(model.reservoirs, model.periods, rule=balance)


def add_end_stock(model: Block, river: River, calendar: Calendar) -> None:
    """end_stock = the last volume + all that has been released towards it and is yet to arrive, in HE."""

    def stock(_: Block, reservoir: int) -> Any:
        on_its_way = in_transit_he(model, river, calendar, reservoir)
        return model.volume[reservoir, calendar.periods - 1] + on_its_way

    model.end_stock = Expression(model.reservoirs, rule=stock)
    if river.may_gain_by_overfilling:
        limit_end_stock(model, river)
        # A later model may start from this stock, and must not be rid of stored water for free.
        model.keeps_volume = Constraint(
            model.excess.index_set(),
            rule=lambda _, r: model.end_stock[r] >= model.volume[r, calendar.periods - 1],
        )


def limit_end_stock(model: Block, river: River) -> None:
    """end_stock ≤ its room. The `excess` joins the stock of where it spills. A second call adds nothing."""
    if model.component("excess") is not None:
        return
    room = river.room_for_stock_he()
    model.excess = Var(list(room), within=NonNegativeReals)
    model.end_room = ConstraintList()
    from_above: dict[int, list[Any]] = defaultdict(list)
    for r, (own_he, whole_he) in room.items():
        model.end_stock[r] = model.end_stock[r].expr - model.excess[r]
        model.end_room.add(model.end_stock[r] <= whole_he)
        if own_he < whole_he:
            model.end_room.add(model.end_stock[r] - quicksum(from_above[r]) <= own_he)
        if (below := river.spillways[r].target) is not None:
            model.end_stock[below] = model.end_stock[below].expr + model.excess[r]
            from_above[below].append(model.excess[r])


def slopes_of_excess(slopes: Array, river: River) -> Array:
    """What to add for the `excess` under cuts with these slopes, in EUR/HE, [cut, reservoir with a room].

    It counts where it spills to, but for no more than where it came from. Or a plan would call its stock
    excess, to move it to where it is valued more, or to be rid of it where it does harm.
    """
    limited, sea = list(river.room_for_stock_he()), len(river.storages)
    below = [sea if (target := river.spillways[r].target) is None else target for r in limited]
    return (slopes[:, limited] - np.c_[slopes, np.zeros(len(slopes))][:, below]).clip(max=0)


def arrivals_m3s(model: Block, river: River, calendar: Calendar, reservoir: int, t: int) -> Any:
    """All that arrives at a reservoir from others."""
    routes = [route for route in river.routes if route.target == reservoir]
    return quicksum(arrival_m3s(model, route, calendar, t) for route in routes)


def in_transit_he(model: Block, river: River, calendar: Calendar, reservoir: int) -> Any:
    """What is on its way to a reservoir at the calendar's end."""
    return calendar.step_hours * quicksum(
        arrival_m3s(model, route, calendar, calendar.periods + later)
        for route in river.routes
        if route.target == reservoir
        for later in range(floor(route.delay_hours / calendar.step_hours) + 1)
    )


def arrival_m3s(model: Block, route: Route, calendar: Calendar, t: int) -> Any:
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


FLOW_LIMITS = ("min_flow", "min_release", "max_spill", NEGATIVE_INFLOW)
VOLUME_LIMITS = ("min_volume", "max_volume", "end_volume")


def add_load_blocks(
    model: Block, river: River, period: Calendar, data: Data, start: Sequence[Any], discount: float
) -> None:
    """Give the model `closing[reservoir]`, its stock in HE, and `profit`, at the data's `price[block]`.

    Each block is the river as if it ran in that way all through the period, and the period is their mean.
    The blocks come back every day, so a reservoir need hold only a day's share of what they move between
    them. They are not hours in a row, and so have no ramps.
    """
    river, count = without_transit(river), len(data["price"])
    limits, (least, most) = operating_limits(river, period), river.volume_limits_he().T.tolist()
    add_indices(model, river, period)
    model.load_blocks = Block(range(count))
    blocks = list(model.load_blocks.values())
    so_far: list[Any] = [0] * len(least)
    for block in blocks:
        add_indices(block, river, period)
        add_production(block, river, period, {}, None)
        add_reversibles(block, river, period, {}, None)
        # A block's volume is a running sum of what it and the dearer ones leave above the least volume.
        opening = [so_far[r] + start[r] - least[r] for r in block.reservoirs]
        add_water_balance(block, river, period, data, opening)
        so_far = list(block.volume.values())
        for volume, low, high in zip(so_far, least, most, strict=True):
            swing = count * (period.step / DAY) * (high - low)
            volume.bounds = -swing, swing
        parts = add_slacks(block, river, data, [limit for limit in limits if limit.name in FLOW_LIMITS])
        add_flow_limits(block, river, period, data, parts)

    def mean(terms: Any) -> Any:
        return quicksum(terms) / count

    model.volume = Var(model.reservoirs, model.periods, bounds=lambda _, r, t: (least[r], most[r]))
    model.mean_volume = Constraint(
        model.reservoirs, rule=lambda _, r: model.volume[r, 0] == least[r] + so_far[r] / count
    )
    model.closing = Var(model.reservoirs, bounds=lambda _, r: (least[r], None))
    model.closes = Constraint(
        model.reservoirs,
        rule=lambda _, r: (
            model.closing[r] == model.volume[r, 0] + mean(in_transit_he(b, river, period, r) for b in blocks)
        ),
    )
    parts = add_slacks(model, river, data, [limit for limit in limits if limit.name in VOLUME_LIMITS])
    add_volume_limits(model, river, period, data, parts)
    earned = (
        sales(block, period, data["price"][[number]], discount) - block.violation_cost
        for number, block in enumerate(blocks)
    )
    model.profit = Expression(expr=mean(earned) - model.violation_cost)


@dataclass(frozen=True, eq=False)
class FromOpeningStock:
    """A model whose first stage is the opening stock in HE, so that its cuts are the water's value."""

    river: River

    def add_first_stage(self, first: Block) -> None:
        first.stock = Var(range(len(self.river.storages)))
        first.profit = Expression(expr=0)
