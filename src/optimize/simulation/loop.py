"""The one simulation loop, in which a policy decides each step, and following a plan under other inflows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Var, quicksum

from forecast.series.calendar import Calendar, Scenarios
from hydroplan.base import Array, Stop
from optimize.engine.compiler import compile_problem
from optimize.engine.lp.highs import solve_lp, solve_mip
from optimize.engine.lp.program import Data, Layout, LinearProgram
from optimize.models.parts.limits import add_operating_limits, add_spill_bounds, add_spill_rule
from optimize.models.parts.river import add_indices, add_water_balance, arrivals_m3s, unpriced_data
from optimize.models.parts.units import beyond_the_ramp_m3s
from optimize.models.planning import plan_horizon
from optimize.models.readout import Dispatch, broken_limits
from optimize.planning.settlement import Step, take_step
from optimize.watercourse.physics import (
    Operation,
    heads_m,
    machine_owners,
    opening_volumes,
    spilling_early,
    start_spills_m3s,
)
from optimize.watercourse.river import River

# What a departure costs per m³/s, for more and for less than was planned. Water is rather used than spilled.
COSTS = {"discharge": (1.0, 1.0), "spill": (2.0, 0.5)}
EARLY_FACTOR = 1.1  # of those in the first period, so that the plan is left as late as can be
LIMIT_PRICE = 1e5
ROUNDING_M3S = 1e-6
SAME_DEPARTURE = 0.01


class Policy(ABC):
    """A way to run a river. It serves one run, whose steps it gets in order."""

    converged = True

    @abstractmethod
    def dispatch(self, number: int, today: River, real: Scenarios, /) -> Dispatch:
        """The releases in one step, a day or a week, from the river's state and what happens in that step."""


class FixedPlan(Policy):
    """Follows one plan for all the steps, made knowing them all."""

    def __init__(self, plan: Dispatch, calendar: Calendar) -> None:
        self.plan, self.calendar = plan, calendar

    def dispatch(self, number: int, today: River, real: Scenarios) -> Dispatch:
        first = (real.calendar.start - self.calendar.start) // self.calendar.step
        periods = slice(first, first + real.calendar.periods)
        return replace(self.plan, **{name: array[..., periods] for name, array in self.plan.arrays().items()})


def run_policy(river: River, policy: Policy, reals: Sequence[Scenarios], stop: Stop) -> Iterator[Step]:
    """Yield each step, with volumes and water in transit carried over, until they end or a stop is due."""
    today = river
    for number, real in enumerate(reals):
        if stop.due:
            return
        step = take_step(today, policy.dispatch(number, today, real), real)
        yield step
        today = step.closing


def whole_operation(steps: Sequence[Step]) -> Operation:
    """The steps' operations, end to end."""
    names = vars(steps[0].operation)
    return Operation(**{name: np.hstack([getattr(step.operation, name) for step in steps]) for name in names})


def stacked(tables: Mapping[Any, dict[str, pd.DataFrame]], columns: list[str]) -> dict[str, pd.DataFrame]:
    """Several runs' tables as one of each name, with the runs' keys in these first columns."""
    return {
        name: pd.concat({key: run[name] for key, run in tables.items()}, names=columns)
        .reset_index(columns)
        .reset_index(drop=True)
        for name in next(iter(tables.values()))
    }


@dataclass(frozen=True, eq=False)
class _Departures:
    """The least departures from a plan's releases with which the river keeps its limits."""

    river: River
    real: Scenarios
    plan: Dispatch

    def add_first_stage(self, first: Block) -> None:
        first.profit = Expression(expr=0)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """release = the planned + more − less."""
        river, calendar = self.river, self.real.calendar
        add_indices(second, river, calendar)
        second.discharge = Var(second.waterways, second.periods, within=NonNegativeReals)
        second.spill = Var(second.reservoirs, second.periods, within=NonNegativeReals)
        horizon = plan_horizon(river, calendar)
        numbers = {name: values[0, ...] for name, values in horizon.data(self.real, 0).items()}
        known = {name: np.asarray(values).astype(object) for name, values in numbers.items()}
        known |= unpriced_data(river, numbers["inflow"], LIMIT_PRICE)
        add_water_balance(second, river, calendar, known, river.start_volume_he().tolist())
        changes = self._changes()
        beyond_m3s = beyond_the_ramp_m3s(river, calendar).tolist()
        steps = {
            (sign, river.machines[m].waterway, t): beyond_m3s[m]
            for sign in (1, -1)
            for m, t in np.argwhere(sign * changes > 0).tolist()
            if beyond_m3s[m]
        }
        add_operating_limits(
            second, river, calendar, known, [way.prior_m3s for way in river.waterways], steps
        )
        if "most_overflow" in known:
            add_spill_bounds(second, river, calendar, known, partial(arrivals_m3s, second, river, calendar))
            add_spill_rule(second, river, calendar, known, start_spills_m3s(river) @ changes.clip(min=0))
        costs = [self._add_departures(second, name) for name in COSTS]
        second.profit = Expression(
            expr=-second.violation_cost - horizon.later_cost(second, known) - quicksum(costs)
        )

    def _changes(self) -> Array:
        """[machine, period]: 1 where the plan starts it, and −1 where it stops it."""
        assert self.plan.loads is not None
        ways = self.river.waterways
        ran = [
            one.unit.running and (one.is_pump or ways[one.waterway].prior_m3s > 0)
            for one in self.river.machines
        ]
        return np.diff(np.c_[ran, self.plan.loads[0]])

    def _add_departures(self, second: Block, name: str) -> object:
        planned, release = getattr(self.plan, f"{name}_m3s").tolist(), second.component(name)
        rows, weights = range(len(planned)), np.linspace(EARLY_FACTOR, 1, len(second.periods)).tolist()
        more, less = (Var(rows, second.periods, within=NonNegativeReals) for _ in COSTS[name])
        second.add_component(f"more_{name}", more)
        second.add_component(f"less_{name}", less)
        second.add_component(
            f"planned_{name}",
            Constraint(
                rows,
                second.periods,
                rule=lambda _, n, t: release[n, t] - more[n, t] + less[n, t] == planned[n][t],
            ),
        )
        up, down = COSTS[name]
        return quicksum(weights[t] * (up * more[n, t] + down * less[n, t]) for n, t in more)


def followed(plan: Dispatch, today: River, real: Scenarios) -> Dispatch:
    """The plan's releases, changed only as far as the river's limits force it under the real inflows.

    No price has a part in that. Pumps, reversible turbines and committed units may only be turned down.
    """
    calendar = real.calendar
    stage = compile_problem(_Departures(today, real, plan), Layout({})).without_data()
    if ahead := plan_horizon(today, calendar).look_ahead:  # a mere forecast is no reason to leave the plan
        stage.profit[stage.layout.places["later_slack"][~ahead.certain]] = 0
    relaxed = _departed(stage.relaxed(), plan, today, real)
    if spilling_early(today, calendar, today.inflow(real)[0], relaxed.simulated(today, real)):
        return _departed(stage, plan, today, real)
    return relaxed


def _departed(stage: LinearProgram, plan: Dispatch, today: River, real: Scenarios) -> Dispatch:
    calendar, ways, what = real.calendar, today.waterways, f"the operation on {real.calendar.first_day}"
    columns = stage.layout.places["discharge"]
    most = today.flow_limits_m3s(calendar)
    pumps = [position for position, way in enumerate(ways) if way.kind == "pump"]
    fixed = [*pumps, *today.committed, *(pair.plant for pair in today.reversibles)]
    most[fixed] = plan.discharge_m3s[fixed].clip(min=0)
    least_m3s = _least_unit_m3s(plan, today)
    least = machine_owners(today) @ least_m3s
    for _ in range(columns.size + 1):  # each round stops a waterway in a period for good
        stage.upper[columns] = most
        is_mip = stage.integer.any()
        point = solve_mip(stage, SAME_DEPARTURE, what)[0] if is_mip else solve_lp(stage, what).point()
        values = stage.layout.unpack(point)
        discharge = values["discharge"]
        if not (too_low := (discharge > ROUNDING_M3S) & (discharge < least - ROUNDING_M3S)).any():
            break
        most[too_low] = 0
    broken, lost_mwh = broken_limits(today, calendar, values)
    if plan.short_mw is not None:
        lost_mwh += calendar.step_hours * plan.short_mw.sum(axis=0)
    return replace(
        plan,
        discharge_m3s=discharge,
        spill_m3s=values["spill"],
        planned_he=values["volume"],
        broken=broken,
        violation_mwh=lost_mwh,
        loads=None if plan.loads is None else _loads(plan.loads, today, discharge, least_m3s),
    )


def _least_unit_m3s(plan: Dispatch, river: River) -> Array:
    """[machine, period]: how far each committed machine can be turned down without stopping."""
    least = np.zeros((len(river.machines), plan.spill_m3s.shape[1]))
    if plan.loads is None:
        return least
    heads = heads_m(river, opening_volumes(river, plan.planned_he / river.he_per_unit))
    for position, machine in enumerate(river.machines):
        if machine.waterway in river.committed:
            flows = np.full(least.shape[1], machine.grid_m3s[0])
            if not machine.is_pump:
                lost_m = machine.loss_factor * plan.discharge_m3s[machine.waterway] ** 2
                flows = machine.within_limits(flows, heads[machine.waterway] - lost_m, 0)
            least[position] = np.minimum(flows, plan.loads[1, position])
    return least


def _loads(planned: Array, river: River, discharge_m3s: Array, least_m3s: Array) -> Array:
    """The machines share a waterway's change by how far each is above its least flow."""
    ways, owners = [machine.waterway for machine in river.machines], machine_owners(river)
    above = planned[1] - least_m3s
    alone = (owners.sum(axis=1) == 1)[ways, None]
    shares = np.where(alone, 1, above / (owners @ above)[ways].clip(min=1e-12))
    runs = discharge_m3s[ways] > ROUNDING_M3S
    flows = np.where(runs, least_m3s + shares * (discharge_m3s - owners @ least_m3s)[ways], 0)
    return np.array([np.where(alone, runs, planned[0] * runs), flows])
