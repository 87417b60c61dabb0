"""The river after a plan's end, as far as its limits there depend on the plan."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pyomo.environ import Block, ConstraintList, NonNegativeReals, Var, quicksum
from scipy.sparse import csgraph

from forecast.series.calendar import HOUR, WEEK, Calendar
from hydroplan.base import Array, Indices, Mask
from optimize.engine.lp.program import Data
from optimize.models.parts.limits import needed_at_most_m3s, positive_inflow, slack_energy
from optimize.watercourse.network import Route
from optimize.watercourse.physics import (
    MinimumFlow,
    greatest_flow_m3s,
    least_flows_m3s,
    minimum_flows,
    most_overflow_m3s,
    overflowing,
    volume_range_he,
)
from optimize.watercourse.river import River

FURTHEST = WEEK  # beyond it, the last inflow says too little
FINE_RESERVOIR_HOURS = 48  # that are modelled in the plan's own periods, before the steps begin to double
# Shares of the price of a broken limit, so that no plan breaks one today to spare tomorrow.
CERTAIN_SHARE, FORECAST_SHARE = 0.5, 0.2
MARGIN = 0.25  # of a minimum flow, kept in hand against a fall in the inflow until more water can arrive
NEGLIGIBLE = 0.01  # in m³/s or HE


class LaterLimit(NamedTuple):
    """A limit in one step. It is `certain` within the reach of the plan's own releases and ramps."""

    name: str
    part: int
    step: int
    bound: float  # in m³/s or HE
    certain: bool
    flow: MinimumFlow | None = None


@dataclass(frozen=True, eq=False)
class LookAhead:
    """The steps after a plan. In them power earns nothing, and the last inflow goes on, if it is positive.

    `edges` are in the plan's periods from its end. Each reservoir is followed for `steps` of them: for as
    long as it has a limit, or its water can still reach one that has.
    """

    river: River
    calendar: Calendar
    edges: Indices
    steps: Indices
    certain_periods: int

    @classmethod
    def after(cls, river: River, calendar: Calendar, starts_today: bool = True) -> Self | None:
        """What a plan must see, if anything. Unless it `starts_today`, its opening volumes are unknown."""
        if calendar.step > HOUR:
            return None
        week, hours = _week_after(calendar), calendar.step_hours
        least_he, most_he = volume_range_he(river, week)
        last_least_he, last_most_he = (limits[:, -1:] for limits in volume_range_he(river, calendar))
        tightens = ((least_he > last_least_he) | (most_he < last_most_he)).any(axis=1)
        ramp_periods = np.zeros(len(river.storages), dtype=int)
        for position, way in enumerate(river.waterways):
            if way.max_ramp_m3s_per_h:
                ramp_periods[way.source] += ceil(
                    greatest_flow_m3s(river, position) / way.max_ramp_m3s_per_h / hours
                )
        lags = _lags(river, hours, floor)
        travel = _travel_periods(river, hours)
        waits = dict.fromkeys(np.flatnonzero(tightens | (ramp_periods > 0)).tolist(), 0)
        waits |= {
            r: travel[r] for r, lake in enumerate(river.storages) if lake.given.max_spill_m3s is not None
        }
        may_run_dry = False
        for flow in minimum_flows(river, week):
            supply = _periods_to_supply(river, calendar, flow.reservoir) if starts_today else np.inf
            may_run_dry |= supply == np.inf
            if supply or flow.reservoir in waits:
                wait = supply if supply < np.inf else travel[flow.reservoir]
                waits[flow.reservoir] = max(waits.get(flow.reservoir, 0), int(wait))
        if not waits:
            return None
        lag = lags[:, list(waits)].min(axis=1)
        ramping = max(ramp_periods[np.isfinite(lags[:, r])].sum() + wait for r, wait in waits.items())
        certain = int(min(ramping + 1, week.periods))
        changes = _changes(river, calendar)
        periods = week.periods if starts_today and (may_run_dry or len(changes)) else certain
        first_leg = max((route.delay_hours for route in river.routes if route.target in waits), default=0)
        affordable = FINE_RESERVOIR_HOURS / (lag < periods).sum()
        fine = min(max(ceil(max(first_leg, affordable) / hours), ramp_periods.max() + 1), certain)
        doubling = fine + np.cumsum(ceil(1 / hours) * 2 ** np.arange(1, 9))
        edges = np.unique(np.r_[np.arange(fine + 1), doubling, changes, changes + 1, certain, periods])
        edges = edges[edges <= periods].astype(int)
        return cls(river, calendar, edges, np.searchsorted(edges[:-1], periods - lag), certain)

    @cached_property
    def hours(self) -> list[float]:
        """Each step's length."""
        return (self.calendar.step_hours * np.diff(self.edges)).tolist()

    @cached_property
    def limits(self) -> list[LaterLimit]:
        """In the order of the model's `later_slack`."""
        river, week = self.river, _week_after(self.calendar)
        least_he, most_he = (limits[:, self.edges[1:] - 1] for limits in volume_range_he(river, week))
        certain, limits = (self.edges[1:] <= self.certain_periods).tolist(), []

        def add(name: str, part: int, r: int, bounds: Any, where: Any = True, **more: Any) -> None:
            bounds, where = np.broadcast_arrays(bounds, where, self.hours)[:2]
            for step in np.flatnonzero(where[: self.steps[r]]).tolist():
                is_certain = certain[step] and name != "margin"
                limits.append(LaterLimit(name, part, step, float(bounds[step]), is_certain, **more))

        need_m3s = np.zeros(least_he.shape)
        for flow in minimum_flows(river, week):
            least_m3s = self._means(flow.least_m3s)
            add(flow.limit, flow.part, flow.reservoir, least_m3s, least_m3s > 0, flow=flow)
            need_m3s[flow.reservoir] = np.maximum(need_m3s[flow.reservoir], least_m3s)
        waiting = {route.target for route in river.routes if route.delay_hours}
        for r, (emptiest_he, fullest_he) in enumerate(river.volume_limits_he()):
            add("min_volume", r, r, least_he[r], least_he[r] > emptiest_he)
            add("max_volume", r, r, most_he[r], most_he[r] < fullest_he)
            if (most_m3s := river.storages[r].given.max_spill_m3s) is not None:
                add("max_spill", r, r, most_m3s)
            if r in waiting:
                margin_he = MARGIN * np.cumsum(need_m3s[r] * self.hours)
                margin_he = np.minimum(margin_he, (most_he[r] - least_he[r]) / 2)
                add("margin", r, r, least_he[r] + margin_he, (margin_he > 0) & certain)
        # A step's mean flow stands at its middle.
        apart = (np.r_[self.calendar.step_hours, self.hours[:-1]] + self.hours) / 2
        for position, part in river.waterway_parts().items():
            if (way := river.waterways[position]).max_ramp_m3s_per_h:
                allowed_m3s = way.max_ramp_m3s_per_h * apart
                stop_m3s = least_flows_m3s(river, self.calendar)[river.machines_of(position)].min()
                is_out = self._most_m3s[position] == 0
                add("ramp", part, way.source or 0, np.maximum(allowed_m3s, stop_m3s * is_out))
        return limits

    @cached_property
    def slack_mwh(self) -> Array:
        """What a unit of each limit's slack is priced as."""
        energy, weights = slack_energy(self.river), []
        for limit in self.limits:
            hours = 1.0 if limit.name in ("min_volume", "max_volume") else self.hours[limit.step]
            if limit.name == "ramp":  # one step too steep shifts the discharge for a whole ramp
                hours = max(hours, self.certain_periods * self.calendar.step_hours)
            weights.append((CERTAIN_SHARE if limit.certain else FORECAST_SHARE) * energy[limit.part] * hours)
        return np.array(weights)

    @property
    def certain(self) -> Mask:
        return np.array([limit.certain for limit in self.limits], dtype=bool)

    def data(self, inflow_m3s: Array) -> dict[str, Array]:
        """What can overflow in each step, after a plan with these inflows, [scenario, reservoir, period]."""
        river, calendar, steps = self.river, self.calendar, len(self.hours)
        if not overflowing(river, calendar):
            return {}
        edges = calendar.step_hours * np.r_[np.arange(calendar.periods), calendar.periods + self.edges]
        later_he = volume_range_he(river, _week_after(calendar))[1][:, self.edges[1:] - 1]
        full_he = np.c_[volume_range_he(river, calendar)[1], later_he]
        inflow = np.concatenate([inflow_m3s, inflow_m3s[..., -1:].clip(min=0).repeat(steps, axis=2)], axis=2)
        return {"later_overflow": most_overflow_m3s(river, edges, inflow, full_he)[..., -steps:]}

    def broken(self, slacks: Array) -> dict[tuple[str, str], pd.Timestamp]:
        """When each limit that these slacks break is first broken, by its name and its part's."""
        first: dict[tuple[str, str], pd.Timestamp] = {}
        for number in np.flatnonzero(slacks > NEGLIGIBLE).tolist():
            if (limit := self.limits[number]).name != "margin":
                time = self.calendar.end + int(self.edges[limit.step]) * self.calendar.step
                first.setdefault((limit.name, self.river.parts[limit.part].name), time)
        return first

    def add_to(self, model: Block, data: Data) -> Any:
        """Continue the model's water balance and limits through the steps. Returns their slacks' MWh."""
        model.later_slack = Var(range(len(self.limits)), within=NonNegativeReals)
        model.later = later = Block()
        self._add_variables(later, data)
        self._add_balance(model, data)
        later.limits = ConstraintList()
        for limit, slack in zip(self.limits, model.later_slack.values(), strict=True):
            for excess in self._excesses(model, data, limit):
                later.limits.add(excess - slack <= 0)
        pairs = zip(self.slack_mwh.tolist(), model.later_slack.values(), strict=True)
        return quicksum(mwh * slack for mwh, slack in pairs)

    def _add_variables(self, later: Block, data: Data) -> None:
        river, volumes = self.river, list(map(tuple, self.river.volume_limits_he().tolist()))
        places, flows = list(self._places), list(self._flows)
        later.volume = Var(range(len(places)), bounds=lambda _, n: volumes[places[n][0]])
        later.spill = Var(range(len(places)), within=NonNegativeReals)
        most_m3s = self._most_m3s
        later.discharge = Var(range(len(flows)), bounds=lambda _, n: (0, float(most_m3s[flows[n]])))
        later.most_spill = ConstraintList()
        if "later_overflow" in data:
            needed = np.array(
                [self._means(row) for row in needed_at_most_m3s(river, _week_after(self.calendar))]
            )
            for (r, step), number in self._places.items():
                if r in river.overflowing:
                    beyond = later.spill[number] - data["later_overflow"][r, step]
                    later.most_spill.add(beyond <= float(needed[r, step]))

    def _add_balance(self, model: Block, data: Data) -> None:
        """volume = the one before + what arrives + hours × (the last inflow − Σ discharge − spill), in HE."""
        later, river = model.later, self.river
        later.balance, incoming = ConstraintList(), defaultdict(list)
        for route in river.routes:
            incoming[route.target].append(route)
        for (r, step), number in self._places.items():
            before = later.volume[number - 1] if step else model.volume[r, self.calendar.periods - 1]
            arrived_he = quicksum(self._arrived_he(model, route, step) for route in incoming[r])
            drawn = quicksum(
                self._release(model, "discharge", way, step)
                for way in np.flatnonzero(river.intakes()[r]).tolist()
            )
            net_m3s = positive_inflow(data, r, -1) - drawn - later.spill[number]
            later.balance.add(later.volume[number] - before - arrived_he - self.hours[step] * net_m3s == 0)

    def _arrived_he(self, model: Block, route: Route, step: int) -> Any:
        """What arrives in a step, of all that was released before, during and after the plan."""
        calendar = self.calendar
        edges = calendar.step_hours * np.r_[np.arange(-calendar.periods, 0), self.edges]
        start, end = edges[calendar.periods + step : calendar.periods + step + 2]
        overlaps = np.diff(edges.clip(start - route.delay_hours, end - route.delay_hours))
        earlier = route.on_its_way_he(calendar.hours + start) - route.on_its_way_he(calendar.hours + end)
        return earlier + quicksum(
            float(overlaps[n]) * self._release(model, route.release, route.source, n - calendar.periods)
            for n in np.flatnonzero(overlaps > 1e-9).tolist()
        )

    def _release(self, model: Block, kind: str, source: int, step: int) -> Any:
        """A discharge or a spill. The steps below 0 are the plan's last periods."""
        if step < 0:
            return model.component(kind)[source, self.calendar.periods + step]
        number = (self._flows if kind == "discharge" else self._places).get((source, step))
        return 0 if number is None else model.later.component(kind)[number]

    def _excesses(self, model: Block, data: Data, limit: LaterLimit) -> list[Any]:
        """By how much the river is beyond a limit, on each of its sides."""
        part, step = limit.part, limit.step
        if (flow := limit.flow) is not None:
            released = quicksum(self._release(model, "discharge", way, step) for way in flow.waterways)
            if flow.counts_spill:
                passing = self.river.storages[flow.reservoir].given.unstorable_inflow_share
                released += self._release(model, "spill", flow.reservoir, step)
                released += passing * positive_inflow(data, flow.reservoir, -1)
            return [limit.bound - released]
        if limit.name == "ramp":
            way: Any = self.river.parts[part].waterway
            now, before = (self._release(model, "discharge", way, at) for at in (step, step - 1))
            return [now - before - limit.bound, before - now - limit.bound]
        if limit.name == "max_spill":
            return [self._release(model, "spill", part, step) - limit.bound]
        volume = model.later.volume[self._places[part, step]]
        return [volume - limit.bound if limit.name == "max_volume" else limit.bound - volume]

    @cached_property
    def _places(self) -> dict[tuple[int, int], int]:
        """The number of each reservoir and step that is followed."""
        places = ((r, step) for r, steps in enumerate(self.steps.tolist()) for step in range(steps))
        return {place: number for number, place in enumerate(places)}

    @cached_property
    def _flows(self) -> dict[tuple[int, int], int]:
        """The same for the waterways, which are followed with the reservoir that they draw from."""
        steps = [self.steps[way.target if way.source is None else way.source] for way in self.river.waterways]
        flows = ((way, step) for way, count in enumerate(steps) for step in range(count))
        return {flow: number for number, flow in enumerate(flows)}

    @cached_property
    def _most_m3s(self) -> Array:
        """[waterway, step]"""
        return np.array([self._means(row) for row in self.river.flow_limits_m3s(_week_after(self.calendar))])

    def _means(self, by_period: Array) -> Array:
        return np.add.reduceat(by_period[: self.edges[-1]], self.edges[:-1]) / np.diff(self.edges)


def _week_after(calendar: Calendar) -> Calendar:
    return replace(calendar, start=calendar.end, periods=FURTHEST // calendar.step)


def _changes(river: River, calendar: Calendar) -> Indices:
    """The periods after the plan in which a dated limit begins or ends."""
    span = replace(calendar, start=calendar.times[-1], periods=1 + FURTHEST // calendar.step)
    flows = [flow.least_m3s for flow in minimum_flows(river, span)]
    limits = np.vstack([*volume_range_he(river, span), river.flow_limits_m3s(span), *flows])
    return np.flatnonzero((limits[:, 1:] != limits[:, :-1]).any(axis=0))


def _lags(river: River, step_hours: float, whole: Any, is_open: Mask | None = None) -> Array:
    """[from, to]: the periods that water takes by the open links, each rounded by `whole`, or infinity."""
    lags = np.full((len(river.storages),) * 2, np.inf)
    for number, link in enumerate(river.links()):
        if link.source is not None and link.target is not None and (is_open is None or is_open[number]):
            lag = whole(link.delay_hours / step_hours)
            lags[link.source, link.target] = min(lags[link.source, link.target], lag)
    return csgraph.shortest_path(csgraph.csgraph_from_dense(lags, null_value=np.inf))


def _travel_periods(river: River, step_hours: float) -> list[int]:
    """For each reservoir, the periods until all the water above it could have come."""
    slowest = _lags(river, step_hours, ceil)
    waits = [slowest[route.target] + ceil(route.delay_hours / step_hours) for route in river.routes]
    finite = np.where(np.isfinite(waits), waits, 0).reshape(-1, len(slowest))
    return finite.max(axis=0, initial=0).astype(int).tolist()


def _periods_to_supply(river: River, calendar: Calendar, reservoir: int) -> float:
    """Until water can come from a lake that holds a week of all minimum flows whatever the plan does."""
    week = _week_after(calendar)
    need_m3s = sum(flow.least_m3s.max() for flow in minimum_flows(river, week))
    drawn_m3s = np.where(river.intakes(), river.flow_limits_m3s(calendar).max(axis=1), 0).sum(axis=1)
    left_he = (
        river.start_volume_he() - calendar.hours * drawn_m3s - volume_range_he(river, week)[0].max(axis=1)
    )
    spills = [
        0 if r in river.overflowing else np.inf if (most := lake.given.max_spill_m3s) is None else most
        for r, lake in enumerate(river.storages)
    ]
    is_open = np.r_[river.flow_limits_m3s(week).min(axis=1), spills] >= need_m3s
    lags = _lags(river, calendar.step_hours, ceil, is_open)[:, reservoir]
    return float(lags[left_he >= week.hours * need_m3s].min(initial=np.inf))
