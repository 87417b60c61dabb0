"""The spill of reservoirs without spill gates: linear bounds on it, and the exact rule."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Binary, Block, Constraint, ConstraintList, Var, quicksum

from forecast.series import Calendar
from hydroplan.base import Array
from optimize.engine import Data
from optimize.watercourse import (
    MinimumFlow,
    Operation,
    River,
    greatest_flow_m3s,
    lacking_m3s,
    minimum_flows,
    most_overflow_m3s,
    overflowing,
    start_spills_m3s,
    volume_range_he,
)
from optimize.watercourse.physics import ROUNDING_HE, ROUNDING_M3S


class SpillReason(NamedTuple):
    """Why a reservoir may spill: for this minimum flow, or with None, because it is full."""

    reservoir: int
    flow: MinimumFlow | None


def spill_data(river: River, calendar: Calendar, inflow_m3s: Array) -> dict[str, Array]:
    """What can overflow, and the local part of that, in m³/s, [scenario, reservoir, period]."""
    if not overflowing(river, calendar):
        return {}
    edges = calendar.step_hours * np.arange(calendar.periods + 1, dtype=float)
    most = most_overflow_m3s(river, edges, inflow_m3s, volume_range_he(river, calendar)[1])
    return {"most_overflow": most, "local_overflow": np.minimum(most, inflow_m3s.clip(min=0))}


def spill_reasons(river: River, calendar: Calendar) -> list[SpillReason]:
    """In the order of the model's `spilling`."""
    ruled = overflowing(river, calendar)
    flows = [flow for flow in minimum_flows(river, calendar) if flow.counts_spill and flow.reservoir in ruled]
    return [SpillReason(r, None) for r in ruled] + [SpillReason(flow.reservoir, flow) for flow in flows]


def needed_at_most_m3s(river: River, calendar: Calendar) -> Array:
    """[reservoir, period]: the most that minimum flows and starts can need."""
    needed = np.tile(start_spills_m3s(river).sum(axis=1, keepdims=True), calendar.periods)
    for r, flow in spill_reasons(river, calendar):
        if flow is not None:
            needed[r] = np.maximum(needed[r], flow.least_m3s)
    return needed


def add_spill_bounds(
    model: Block, river: River, calendar: Calendar, data: Data, arrivals_m3s: Callable[[int, int], Any]
) -> None:
    """spill ≤ what can overflow + what minimum flows and starts can need.

    Where the spill reaches another reservoir, it could earn money there, so two tighter bounds join that:
    what overflows is at most what flows in, and a minimum flow needs less spill as the discharge rises.
    """
    ruled, needed = overflowing(river, calendar), needed_at_most_m3s(river, calendar).tolist()
    model.most_spill = Constraint(
        ruled,
        model.periods,
        rule=lambda _, r, t: model.spill[r, t] - data["most_overflow"][r, t] <= needed[r][t],
    )
    model.earning_spill = ConstraintList()
    lowered = volume_range_he(river, calendar)[1] < river.volume_limits_he()[:, 1:]
    fed, reasons = {route.target for route in river.routes}, spill_reasons(river, calendar)
    for r in ruled:
        if river.spillways[r].target is None:
            continue
        for t in np.flatnonzero(~lowered[r]).tolist() if r in fed else ():
            entering = data["local_overflow"][r, t] + arrivals_m3s(r, t)
            model.earning_spill.add(model.spill[r, t] - entering <= needed[r][t])
        flows = [flow for reservoir, flow in reasons if reservoir == r and flow is not None]
        if len(flows) != 1 or start_spills_m3s(river)[r].any():
            continue
        ways = flows[0].waterways
        if not 0 < (greatest := sum(greatest_flow_m3s(river, way) for way in ways)) < np.inf:
            continue
        for t in np.flatnonzero(needed[r]).tolist():
            spared = min(needed[r][t] / greatest, 1) * quicksum(model.discharge[way, t] for way in ways)
            model.earning_spill.add(model.spill[r, t] + spared - data["most_overflow"][r, t] <= needed[r][t])


def add_spill_rule(model: Block, river: River, calendar: Calendar, data: Data, start_spill_m3s: Any) -> None:
    """Spill beyond that of starts needs a reason, whose `spilling` is then 1. The data must be numbers.

    If that is to be full, volume ≥ the greatest. If it is a minimum flow, spill + the other flows ≤ that.
    """
    reasons, needed = spill_reasons(river, calendar), needed_at_most_m3s(river, calendar)
    most = (data["most_overflow"].astype(float) + needed).tolist()
    full_he, emptiest_he = volume_range_he(river, calendar)[1].tolist(), river.volume_limits_he()[:, 0]

    def possible(_: Block, number: int, t: int) -> tuple[int, int]:
        r, flow = reasons[number]
        return 0, int((data["most_overflow"][r, t] if flow is None else flow.least_m3s[t]) > 0)

    model.spilling = Var(range(len(reasons)), model.periods, within=Binary, bounds=possible)
    model.spill_rule, allowed = ConstraintList(), defaultdict(list)
    for (number, t), spilling in model.spilling.items():
        r, flow = reasons[number]
        if not spilling.ub:
            continue
        if flow is None:
            span_he = full_he[r][t] - float(emptiest_he[r])
            model.spill_rule.add(model.volume[r, t] - span_he * spilling >= float(emptiest_he[r]))
            allowed[r, t].append(most[r][t] * spilling)
            continue
        passing = river.storages[r].given.unstorable_inflow_share * max(float(data["inflow"][r, t]), 0)
        lacking = max(float(flow.least_m3s[t]) - passing, 0.0)
        # A gate without a limit can at most pass all the water that there is.
        all_water = float(river.volume_limits_he()[r, 1]) / calendar.step_hours + most[r][t]
        beyond = most[r][t] + sum(min(greatest_flow_m3s(river, way), all_water) for way in flow.waterways)
        released = model.spill[r, t] + quicksum(model.discharge[way, t] for way in flow.waterways)
        model.spill_rule.add(released + beyond * spilling <= lacking + beyond)
        allowed[r, t].append(lacking * spilling)
    for r in overflowing(river, calendar):
        for t in np.flatnonzero(most[r]).tolist():
            model.spill_rule.add(model.spill[r, t] - start_spill_m3s[r, t] - quicksum(allowed[r, t]) <= 0)


def spilling_in(river: River, calendar: Calendar, inflow_m3s: Array, operation: Operation) -> Array:
    """The model's `spilling` in an operation that keeps the rule, [reason, period]."""
    is_full = river.he_per_unit * operation.volume >= volume_range_he(river, calendar)[1] - ROUNDING_HE
    spills, values = operation.spill_m3s > ROUNDING_M3S, []
    for r, flow in spill_reasons(river, calendar):
        if flow is None:
            values.append(is_full[r] & spills[r])
        else:
            lacking = lacking_m3s(river, flow, inflow_m3s, operation.discharge_m3s)
            values.append(~is_full[r] & spills[r] & (operation.spill_m3s[r] <= lacking + ROUNDING_M3S))
    return np.array(values, dtype=float).reshape(-1, calendar.periods)
