"""What activating the reserves would do to the water, and the river's limits that it must keep.

Each row has the slack of its limit, so a plan that holds nothing keeps them all.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import ceil
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from pyomo.environ import Block, ConstraintList, quicksum

from forecast.series import Calendar
from hydroplan.base import Array
from optimize.models.parts.linearisation import Linearisation
from optimize.reserve_products import Product
from optimize.watercourse import River, heads_m, tightest

Key = TypeVar("Key")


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
    model.activated_flow, parts = ConstraintList(), _parts(river)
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
    model.activated_ramp, parts = ConstraintList(), _parts(river)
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
    parts = _parts(river)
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
        limits = [
            (river.he_per_unit * tightest(one, key, calendar)[:, -1]).tolist() for one in river.storages
        ]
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


def _parts(river: River) -> dict[int, int]:
    """Each waterway's position among the parts."""
    return {part.waterway: p for p, part in enumerate(river.parts) if part.waterway is not None}


def _by_period(
    activations: Iterable[Activation], place: Callable[[Activation], Key]
) -> dict[tuple[Key, int], list[Activation]]:
    groups = defaultdict(list)
    for one in activations:
        groups[place(one), one.period].append(one)
    return groups
