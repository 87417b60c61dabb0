"""Reserve capacity in a river model: which machine holds it, its room, and what activating it would do.

Each row of an activation has the slack of its limit, so a plan that holds nothing keeps them all.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from pyomo.environ import (
    Binary,
    Block,
    Constraint,
    ConstraintList,
    NonNegativeReals,
    UnitInterval,
    Var,
    quicksum,
)

from forecast.series.calendar import Calendar
from hydroplan.base import Array, Mask
from optimize.engine.lp.program import Data
from optimize.models.parts.limits import WHOLE_RIVER, Limit
from optimize.models.parts.linearisation import Linearisation
from optimize.models.parts.river import time_share
from optimize.models.parts.units import Availability, available_share, running
from optimize.reserve_products import (
    AUTOMATIC_UPWARD,
    DOWNWARD,
    LEAST_LOAD_SHARE,
    PRODUCT_NAMES,
    PRODUCTS,
    UNIT_FCR_MW,
    UNIT_JOINT_FCR_MW,
    UPWARD,
    Product,
)
from optimize.watercourse.limits import tightest
from optimize.watercourse.machines import Combination, Points, groups_of
from optimize.watercourse.physics import heads_m, volume_range_he
from optimize.watercourse.river import River

Key = TypeVar("Key")

Need: TypeAlias = tuple[int, int]  # a product, and a period
PRICE_SHARE = 0.9  # of the price of a broken limit, so that the river's own limits come first
WHOLE_UNIT_EUR_MW = 1e5  # in a period, so that a whole unit is started even for the least lot
MFRR_UP = PRODUCT_NAMES.index("mfrr_up")


class Activation(NamedTuple):
    """By how much a plant's discharge changes if a product that it holds is activated in full."""

    product: Product
    plant: int
    period: int
    m3s: Any


def least_mw_per_m3s(river: River, calendar: Calendar, linear: Linearisation | None) -> Array:
    """[plant, period]: the flattest slope of a plant's segments and units' curves, less at a low head."""
    least = np.array([[min(way.mw_per_m3s)] for way in river.waterways[: len(river.plants)]])
    head_share = np.ones((len(least), calendar.periods))
    heads = heads_m(river, linear.opening_he / river.he_per_unit) if linear else None
    for machine in river.machines:
        if machine.is_pump:
            continue
        if river.plants[plant := machine.waterway].units:
            unit = machine.as_curve(1.0)
            (flow, power), (lowest, highest) = unit.points, unit.range_mw()
            slopes = (np.diff(power) / np.diff(flow))[(power[1:] > lowest) & (power[:-1] < highest)]
            least[plant] = slopes[slopes > 0].min(initial=least[plant, 0])
        if heads is not None and machine.reference_head_m:
            head_share[plant] = (heads[plant] / machine.reference_head_m).clip(1e-3, 1)
    return least * head_share


def add_activation(model: Block, river: River, calendar: Calendar, activations: Sequence[Activation]) -> None:
    up = [one for one in activations if one.product.up]
    down = [one for one in activations if one.product.down]
    add_activated_flows(model, river, down)
    add_activated_ramps(model, river, calendar, up, down)
    add_endurance(model, river, calendar, up)
    add_room_for_water(model, river, calendar, up, down)
    add_water_below(model, river, calendar, down)


def add_activated_flows(model: Block, river: River, down: Sequence[Activation]) -> None:
    """Σ FCR and aFRR down ≤ the flow above each minimum, and Σ all down ≤ that + the spare spill, in m³/s.

    Only mFRR leaves the time to open a spillway.
    """
    model.activated_flow, parts = ConstraintList(), river.waterway_parts()
    for limit, position in (
        (model.min_flow, lambda one: parts[one.plant]),
        (model.min_release, lambda one: river.waterways[one.plant].source),
    ):
        for (part, t), own in _by_period(down, position).items():
            if (margin := _above_minimum_m3s(limit, part, t)) is None:
                continue
            if automatic := [one.m3s for one in own if one.product.is_automatic]:
                model.activated_flow.add(quicksum(automatic) - margin <= 0)
            spare = _spare_spill_m3s(model, river, river.waterways[own[0].plant].source or 0, t)
            if spare is not None and len(automatic) < len(own):
                model.activated_flow.add(quicksum(one.m3s for one in own) - margin - spare <= 0)


def add_activated_ramps(
    model: Block, river: River, calendar: Calendar, up: Sequence[Activation], down: Sequence[Activation]
) -> None:
    """Each way, Σ what is due within a time τ ≤ τ × max_ramp, and ≤ τ / hours × ramp_room, in m³/s."""
    model.activated_ramp, parts = ConstraintList(), river.waterway_parts()
    for sign, activations in ((1, up), (-1, down)):
        for (plant, t), own in _by_period(activations, lambda one: one.plant).items():
            if (ramp := river.waterways[plant].max_ramp_m3s_per_h) is None:
                continue
            room_m3s_per_h = model.ramp_room[sign, parts[plant], t] / calendar.step_hours
            for hours in sorted({one.product.activation_hours for one in own}):
                due = quicksum(one.m3s for one in own if one.product.activation_hours <= hours)
                model.activated_ramp.add(due <= hours * ramp)
                model.activated_ramp.add(due - hours * room_m3s_per_h <= 0)


def add_endurance(model: Block, river: River, calendar: Calendar, up: Sequence[Activation]) -> None:
    """Σ upward × its endurance ≤ the volume above the minimum, in HE."""
    model.endurance, stored = ConstraintList(), _Margin.to("min_volume", model, river, calendar)
    for (r, t), own in _by_period(up, lambda one: river.waterways[one.plant].source or 0).items():
        stored.keep(model.endurance, own, r, t, None)


def add_room_for_water(
    model: Block, river: River, calendar: Calendar, up: Sequence[Activation], down: Sequence[Activation]
) -> None:
    """Σ held back in a reservoir ≤ the volume below its maximum + hours × the spare spill, in HE.

    The same holds for what upward reserves send down to it. Without spill gates, no spill keeps a reservoir
    below a dated maximum.
    """
    model.room_for_water, room = ConstraintList(), _Margin.to("max_volume", model, river, calendar)
    held_back = _by_period(down, lambda one: river.waterways[one.plant].source or 0)
    crests_he, overflowing = river.volume_limits_he()[:, 1], river.overflowing
    for r, t, own in (*((*place, own) for place, own in held_back.items()), *_arriving(river, calendar, up)):
        is_shut = r in overflowing and room.limits_he[r][t] < crests_he[r]
        if (spare := 0 if is_shut else _spare_spill_m3s(model, river, r, t)) is not None:
            room.keep(model.room_for_water, own, r, t, spare)


def add_water_below(model: Block, river: River, calendar: Calendar, down: Sequence[Activation]) -> None:
    """Σ withheld from a pond with a minimum flow ≤ its volume + hours × its release, above their minima."""
    model.water_below, stored = ConstraintList(), _Margin.to("min_volume", model, river, calendar)
    parts = river.waterway_parts()
    for r, t, own in _arriving(river, calendar, down):
        outlets = {way: _above_minimum_m3s(model.min_flow, parts[way], t) for way in river.outlets(r)}
        free = quicksum(model.discharge[way, t] for way, margin in outlets.items() if margin is None)
        margins = [margin + free for margin in outlets.values() if margin is not None]
        if (of_release := _above_minimum_m3s(model.min_release, r, t)) is not None:
            margins.append(of_release)
        for margin in margins:
            stored.keep(model.water_below, own, r, t, margin)


class _Margin(NamedTuple):
    """How far the volumes are inside their minima, or their maxima."""

    model: Block
    key: str
    limits_he: list[list[float]]  # at each period's end
    start_he: list[float]
    step_hours: float

    @classmethod
    def to(cls, key: str, model: Block, river: River, calendar: Calendar) -> Self:
        least, most = volume_range_he(river, calendar)
        limits = (least if key == "min_volume" else most).tolist()
        return cls(model, key, limits, river.start_volume_he().tolist(), calendar.step_hours)

    def after(self, r: int, t: int) -> Any:
        """In HE, at the end of a period, where −1 is the start."""
        sign = 1 if self.key == "min_volume" else -1
        if t < 0:
            return max(sign * (self.start_he[r] - self.limits_he[r][0]), 0)
        is_dated = (r, t) in self.model.component(self.key)
        broken = self.model.component(f"{self.key}_slack")[r, t] if is_dated else 0
        return sign * (self.model.volume[r, t] - self.limits_he[r][t]) + broken

    def keep(self, rows: Any, activations: Sequence[Activation], r: int, t: int, relief_m3s: Any) -> None:
        """The water that they have moved ≤ the margin + hours × any relief, whenever one of them ends.

        One that is shorter than the period may end early in it, where the margin can be less.
        """
        endurances = sorted({one.product.endurance_hours for one in activations})
        for hours in endurances:
            moved_he = quicksum(min(one.product.endurance_hours, hours) * one.m3s for one in activations)
            if relief_m3s is not None:
                moved_he -= hours * relief_m3s
            if relief_m3s is not None or hours == endurances[-1]:
                rows.add(moved_he - self.after(r, t) <= 0)
            if (share := hours / self.step_hours) < 1:
                rows.add(moved_he - share * self.after(r, t) - (1 - share) * self.after(r, t - 1) <= 0)


def _arriving(
    river: River, calendar: Calendar, activations: Iterable[Activation]
) -> Iterator[tuple[int, int, list[Activation]]]:
    """A reservoir, a period, and those of one period's activations above it that have reached it by then."""
    lags = [ceil(way.delay_hours / calendar.step_hours - 1e-9) for way in river.waterways]
    for (r, t), own in _by_period(activations, lambda one: river.waterways[one.plant].target).items():
        if r is not None:
            for lag in sorted({lags[one.plant] for one in own}):
                yield r, min(t + lag, calendar.periods - 1), [one for one in own if lags[one.plant] <= lag]


def _above_minimum_m3s(limit: Any, part: int, t: int) -> Any:
    """By how much a row of `min_flow` or `min_release` exceeds its minimum. None if it has none."""
    return limit[part, t].body - limit[part, t].lb if (part, t) in limit and limit[part, t].lb > 0 else None


def _spare_spill_m3s(model: Block, river: River, r: int, t: int) -> Any:
    """How much more a reservoir may spill. None is no limit."""
    most = river.storages[r].given.max_spill_m3s
    return None if most is None else most + model.max_spill_slack[r, t] - model.spill[r, t]


def _by_period(
    activations: Iterable[Activation], place: Callable[[Activation], Key]
) -> dict[tuple[Key, int], list[Activation]]:
    groups = defaultdict(list)
    for one in activations:
        groups[place(one), one.period].append(one)
    return groups


class StandbyUnit(NamedTuple):
    """A unit's least flow and power once it has started, and the most power that it adds to its plant's."""

    least_m3s: float
    least_mw: float
    most_mw: float
    standby: Any  # 1 if it stands ready


def add_standby(
    model: Block, linear: Linearisation, availability: Availability, held: Mapping[tuple[int, int], Any]
) -> dict[tuple[int, int], StandbyUnit]:
    """standby + on ≤ the plant's availability − its pump's share, and held ≥ standby × the least power.

    `held` is the mFRR up by unit and period. Returns their starts.
    """
    river, starts = linear.river, {}
    ranges = {unit: start_range(linear, unit) for unit in {unit for unit, _ in held}}
    model.standby = Var(range(len(held)), within=Binary if linear.whole else UnitInterval)
    model.standing = ConstraintList()
    for ((unit, t), amount), standby in zip(held.items(), model.standby.values(), strict=True):
        least_m3s, least_mw, most_mw = ranges[unit][:, t].tolist()
        plant, busy = river.machines[unit].waterway, standby + running(model, river, unit, t)
        model.standing.add(busy <= available_share(availability, plant, t))
        for number, pair in enumerate(river.reversibles):
            if unit in pair.machines:
                model.standing.add(busy + model.pumping_share[number, t] <= 1)
        model.standing.add(least_mw * standby - amount <= 0)
        starts[unit, t] = StandbyUnit(least_m3s, least_mw, most_mw, standby)
    return starts


def start_range(linear: Linearisation, unit: int) -> Array:
    """[the figures of a `StandbyUnit`, period], at that period's head. They are zero where it cannot run.

    The most is what it adds while the others on its penstock give all they can.
    """
    river, machine, periods = linear.river, linear.river.machines[unit], np.arange(linear.calendar.periods)
    heads = np.nan_to_num(heads_m(river, linear.opening_he / river.he_per_unit)[machine.waterway])
    [group] = [own for own in groups_of(river.machines, river.machines_of(machine.waterway)) if unit in own]

    def points(units: list[int]) -> Points:
        return Combination(0, tuple(units), tuple(river.machines[one] for one in units)).all_points(heads)

    alone = points([unit])
    most_mw = np.minimum(_greatest_mw(alone), machine.available_mw(linear.calendar))
    if others := [other for other in group if other != unit]:
        most_mw = np.minimum(most_mw, _greatest_mw(points(group)) - _greatest_mw(points(others)))
    lowest = periods, alone.allowed.argmax(axis=1)
    # Rounded, so that a unit can hold just its min_mw.
    start = np.round([alone.flows_m3s[..., 0][lowest], alone.power_mw[lowest], most_mw], 5)
    return np.where(alone.allowed.any(axis=1) & (start[1] <= start[2]), start, 0)


def _greatest_mw(points: Points) -> Array:
    return np.where(points.allowed, points.power_mw, 0).max(axis=1)


@dataclass(frozen=True, eq=False)
class Reserves:
    """Capacity that is sold, and the least power, net of the pumps', at which the river can hold it."""

    mw: Array  # [product, period]
    least_mw: Array  # [period]

    @property
    def up_mw(self) -> Array:
        return UPWARD @ self.mw

    @property
    def is_symmetric(self) -> Mask:
        """By period, whether any needs room both ways on one machine."""
        return (UPWARD * DOWNWARD) @ self.mw > 0

    @property
    def periods(self) -> list[int]:
        """Those in which any is sold."""
        return np.flatnonzero(self.mw.any(axis=0)).tolist()


class Holding(NamedTuple):
    """The meaning of one of a model's variables `held`."""

    product: int
    machine: int
    period: int


def needs(mw: Array) -> dict[Need, Any]:
    return {(product, t): float(mw[product, t]) for product, t in np.argwhere(mw > 0).tolist()}


def holdings(river: River, needed: Iterable[Need]) -> list[Holding]:
    qualified = river.qualified_mw()
    return [
        Holding(product, position, t)
        for product, t in needed
        for position, machine in enumerate(river.machines)
        if not machine.is_pump and qualified[product, machine.waterway]
    ]


def reserve_limits(needed: Iterable[Need]) -> list[Limit]:
    """A limit for each product that is needed, with its name."""
    periods = defaultdict(list)
    for product, t in needed:
        periods[product].append(t)
    return [Limit(PRODUCTS[product].name, [WHOLE_RIVER], times, "MW") for product, times in periods.items()]


def held_and_short_mw(river: River, mw: Array, values: Mapping[str, Array]) -> tuple[Array, Array]:
    """What a solved model holds, [product, machine, period], and lacks, [product, period]."""
    held = np.zeros((len(mw), len(river.machines), mw.shape[1]))
    for holding, amount in zip(holdings(river, needs(mw)), values["held"], strict=True):
        held[holding] = amount
    return held, (mw - held.sum(axis=1)).clip(min=0)


def add_reserves(
    model: Block,
    river: River,
    calendar: Calendar,
    needed: Mapping[Need, Any],
    availability: Availability,
    linear: Linearisation | None,
) -> dict[Need, Any]:
    """Σ held over the machines + slack = what is needed, by product and period. Returns the slacks, in MW."""
    places = holdings(river, needed)
    slacks: dict[Need, Any] = {}
    model.held = Var(range(len(places)), within=NonNegativeReals)
    held = dict(zip(places, model.held.values(), strict=True))
    for limit in reserve_limits(needed):
        slack = Var(limit.parts, limit.periods, within=NonNegativeReals)
        model.add_component(f"{limit.name}_slack", slack)
        slacks |= {(PRODUCT_NAMES.index(limit.name), t): slack[WHOLE_RIVER, t] for t in limit.periods}
    by_need = _grouped(held, lambda place: (place.product, place.period))
    model.reserve_need = Constraint(
        list(needed),
        rule=lambda _, p, t: quicksum(by_need[p, t].values()) + slacks[p, t] == needed[p, t],
    )
    add_qualifications(model, river, held)
    add_plant_room(model, river, calendar, held, availability, linear)
    starts: dict[tuple[int, int], StandbyUnit] = {}
    if linear:
        may_stand = {
            (place.machine, place.period): amount
            for place, amount in held.items()
            if place.product == MFRR_UP and river.plants[_plant(river, place)].units
        }
        starts = add_standby(model, linear, availability, may_stand)
        add_unit_room(model, linear, held, starts)
    add_activation(model, river, calendar, _activations(river, calendar, linear, held, starts))
    return slacks


def shortfall_price(river: River, calendar: Calendar, data: Data, linear: Linearisation | None) -> Any:
    """What a MW of slack costs in a period. It outweighs the starts that would have held it."""
    starts = [
        unit.start_cost_eur / (unit.max_mw - unit.min_mw)
        for plant in river.plants
        for unit in plant.units
        if unit.max_mw > unit.min_mw
    ]
    for_units = WHOLE_UNIT_EUR_MW if linear and linear.whole else max(starts, default=0)
    return PRICE_SHARE * calendar.step_hours * data["violation_price"].item() + for_units


def add_qualifications(model: Block, river: River, held: Mapping[Holding, Any]) -> None:
    """A plant holds at most its `qualified_mw` of a product, and a unit at most the FCR that one may."""
    model.qualified, model.unit_fcr, qualified = ConstraintList(), ConstraintList(), river.qualified_mw()
    by_plant = _grouped(held, lambda place: (place.product, _plant(river, place), place.period))
    for (product, plant, _), own in by_plant.items():
        if np.isfinite(most := float(qualified[product, plant])) and len(own) > 1:
            model.qualified.add(quicksum(own.values()) <= most)
    for place, amount in held.items():
        amount.setub(float(qualified[place.product, _plant(river, place)]))
    for (machine, _), own in _grouped(held, lambda place: (place.machine, place.period)).items():
        one = river.machines[machine]
        if not river.plants[one.waterway].units or one.unit.max_mw <= UNIT_FCR_MW:
            continue
        fcr = {place: amount for place, amount in own.items() if PRODUCTS[place.product].is_fcr}
        for amount in fcr.values():
            model.unit_fcr.add(amount <= UNIT_FCR_MW)
        for total, _ in _each_way(fcr, None, None):
            model.unit_fcr.add(total <= UNIT_JOINT_FCR_MW)


def add_plant_room(
    model: Block,
    river: River,
    calendar: Calendar,
    held: Mapping[Holding, Any],
    availability: Availability,
    linear: Linearisation | None,
) -> None:
    """power + Σ held upward ≤ the plant's available power, and power − Σ held downward ≥ 0.

    On segments, also power ≥ Σ FCR and aFRR upward / 4. A turbine is not available while its reversible pump
    runs.
    """
    model.plant_room = ConstraintList()
    efficiency = river.segment_mw_per_m3s().tolist()
    limits = river.segment_limits_m3s(calendar).tolist()
    on_curves = list(river.committed if linear else ())
    dated = {
        plant: tightest(river.waterways[plant], "available_mw", calendar, river.rated_mw(plant)).min(axis=1)
        for plant in on_curves
    }
    for (plant, t), own in _grouped(held, lambda place: (_plant(river, place), place.period)).items():
        if plant in on_curves:
            power, most = model.curve_power[on_curves.index(plant), t], float(dated[plant][t])
        else:
            power = most = 0
            for rank, s in enumerate(river.segments_of(plant)):
                time = time_share(model, river, availability, plant, rank, t)
                power = power + efficiency[s] * model.flow[s, t]
                most = most + efficiency[s] * limits[s][t] * time
            if automatic := _automatic_upward(own):
                model.plant_room.add(LEAST_LOAD_SHARE * quicksum(automatic) - power <= 0)
        for total, room in _each_way(own, most - power, power):
            model.plant_room.add(total - room <= 0)


def add_unit_room(
    model: Block,
    linear: Linearisation,
    held: Mapping[Holding, Any],
    starts: Mapping[tuple[int, int], StandbyUnit],
) -> None:
    """What a machine on curves holds each way ≤ Σ weight × its room at that point: none if it is off.

    Only mFRR up may also count on a start. Without a least load, power ≥ Σ FCR and aFRR upward / 4.
    """
    river, weights = linear.river, iter(model.weight.values())
    points: dict[tuple[int, int], list[Any]] = defaultdict(list)
    for (number, t), loading in linear.loadings.items():
        own = [next(weights) for _ in loading.flows_m3s]
        # Units on one penstock have one net head, so they share the power much as they share the flow.
        mw_per_m3s = loading.curve.power_mw / loading.curve.discharge_m3s.clip(min=1e-12)
        mw = np.stack([loading.up_mw, loading.down_mw, mw_per_m3s[:, None] * loading.flows_m3s], axis=2)
        for column, machine in enumerate(river.combinations[number].positions):
            points[machine, t] += zip(mw[:, column].tolist(), own, strict=True)
    model.unit_room = ConstraintList()
    for key, own_held in _grouped(held, lambda place: (place.machine, place.period)).items():
        if (one := river.machines[key[0]]).waterway not in river.committed:
            continue
        up, down, power = (quicksum(mw[n] * weight for mw, weight in points[key]) for n in range(3))
        started = starts[key].most_mw * starts[key].standby if key in starts else 0
        for total, room in _each_way(own_held, up + started, down):
            model.unit_room.add(total - room <= 0)
        if automatic := _automatic_upward(own_held):
            if key in starts:
                model.unit_room.add(quicksum(automatic) - up <= 0)
            if not one.unit.min_mw:
                model.unit_room.add(LEAST_LOAD_SHARE * quicksum(automatic) - power <= 0)


def _activations(
    river: River,
    calendar: Calendar,
    linear: Linearisation | None,
    held: Mapping[Holding, Any],
    starts: Mapping[tuple[int, int], StandbyUnit],
) -> list[Activation]:
    """held / the plant's least MW per m³/s, and what a start takes beyond that to reach its least power."""
    slopes, activations = least_mw_per_m3s(river, calendar, linear).tolist(), []
    for place, amount in held.items():
        plant, t = _plant(river, place), place.period
        m3s = amount / slopes[plant][t]
        if place.product == MFRR_UP and (start := starts.get((place.machine, t))):
            m3s += start.standby * max(start.least_m3s - start.least_mw / slopes[plant][t], 0)
        activations.append(Activation(PRODUCTS[place.product], plant, t, m3s))
    return activations


def _automatic_upward(held: Mapping[Holding, Any]) -> list[Any]:
    return [amount for place, amount in held.items() if AUTOMATIC_UPWARD[place.product]]


def _plant(river: River, place: Holding) -> int:
    return river.machines[place.machine].waterway


def _grouped(held: Mapping[Holding, Any], key: Any) -> dict[Any, dict[Holding, Any]]:
    groups: dict[Any, dict[Holding, Any]] = defaultdict(dict)
    for place, amount in held.items():
        groups[key(place)][place] = amount
    return groups


def _each_way(held: Mapping[Holding, Any], up: Any, down: Any) -> Iterator[tuple[Any, Any]]:
    """What is held upward beside `up`, and what is held downward beside `down`, where there is any."""
    for way, limit in (("up", up), ("down", down)):
        if amounts := [amount for place, amount in held.items() if getattr(PRODUCTS[place.product], way)]:
            yield quicksum(amounts), limit
