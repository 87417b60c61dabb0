"""What it costs if the water that a plan leaves comes too late for the minimum flows just after it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from math import floor
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from pyomo.environ import Block, Constraint, NonNegativeReals, Var, quicksum
from scipy.sparse import csgraph

from forecast.series import Calendar, Scenarios
from hydroplan_base import Array
from optimize.engine import Data
from optimize.models.parts.limits import slack_energy
from optimize.models.parts.river import arrival_m3s
from optimize.watercourse import River, tightest

PRICE_SHARE = 0.5  # of the price of a broken limit, so that no plan breaks one today to spare tomorrow
NEGLIGIBLE_HE = 0.1
MARGIN = 0.25  # of the minimum flow, kept in hand against a fall in the inflow


@dataclass(frozen=True, eq=False)
class Pool:
    """The water that can keep a reservoir's minimum flow, `need_m3s`, in the periods after a plan's calendar.

    Each reservoir joins it after its `lags`, when a release from there could arrive. It brings its last
    volume, its last inflow, and the water in transit to it.
    """

    river: River
    calendar: Calendar
    reservoir: int
    lags: Array
    need_m3s: Array

    @property
    def room_he(self) -> Array:
        room = self.river.volume_limits_he()[:, 1] - _least_he(self.river, self.calendar)
        return np.array([room[self.lags <= t].sum() for t in range(len(self.need_m3s))])

    def surpluses_he(self, plan: Any, inflow_m3s: Any) -> list[Any]:
        """What joins or arrives in each period, less the need, from a plan's variables or their values."""
        calendar, lags, surpluses = self.calendar, self.lags, []
        least = _least_he(self.river, calendar).tolist()
        for t, need in enumerate(self.need_m3s.tolist()):
            joining = quicksum(
                plan.volume[r, calendar.periods - 1] - least[r] for r in np.flatnonzero(lags == t).tolist()
            )
            local = quicksum(inflow_m3s[r] for r in np.flatnonzero(lags <= t).tolist())
            arriving = quicksum(
                arrival_m3s(plan, route, calendar, calendar.periods + t - int(lags[route.target]))
                for route in self.river.routes
                if lags[route.target] <= t
            )
            surpluses.append(joining + calendar.step_hours * (local + arriving - need))
        return surpluses


def add_late_water(
    model: Block, river: River, calendar: Calendar, data: Data, starts_today: bool = True
) -> Any:
    """spare[t] ≤ spare[t−1] + the pool's surplus + late[t], with margin[t] ≤ spare[t] ≤ its room, in HE.

    Returns the cost of `late`. With `starts_today`, the model opens with the river's own volumes.
    """
    pools, energy, lost_mwh = _pools(river, calendar, starts_today), slack_energy(river), []
    model.pools = Block([pool.reservoir for pool in pools])
    for block, pool in zip(model.pools.values(), pools, strict=True):
        _add_balance(block, pool, pool.surpluses_he(model, data["inflow"][:, -1]))
        lost_mwh.append(energy[pool.reservoir] * quicksum(block.late.values()))
    return PRICE_SHARE * data["violation_price"].item() * quicksum(lost_mwh)


def priced_late_he(river: River, values: Mapping[str, Array]) -> dict[str, float]:
    """The late water that a solved model paid for, by reservoir, where there is any."""
    amounts = {name: float(np.sum(values.get(f"pools[{r}].late", 0))) for r, name in enumerate(river.names)}
    return {name: amount for name, amount in amounts.items() if amount > NEGLIGIBLE_HE}


def late_water_he(river: River, schedule: pd.DataFrame, scenarios: Scenarios) -> dict[str, float]:
    """What each reservoir's minimum flow would lack after a plan, if the last mean inflows went on."""

    def column(name: str, parts: Sequence[str]) -> Array:
        return schedule.pivot(index="plant", columns="time", values=name).loc[list(parts)].to_numpy()

    plan = SimpleNamespace(
        volume=river.he_per_unit * column("volume", river.names),
        discharge=column("discharge_m3s", [way.name for way in river.waterways]),
        spill=column("spill_m3s", river.names),
    )
    calendar, inflow_m3s = scenarios.calendar, river.inflow(scenarios.mean())[0, :, -1]
    lacking = {}
    for pool in _pools(river, calendar, starts_today=True):
        spare = late = 0.0
        for surplus, room in zip(pool.surpluses_he(plan, inflow_m3s), pool.room_he, strict=True):
            late += max(-spare - surplus, 0)
            spare = min(max(spare + surplus, 0), room)
        if late > NEGLIGIBLE_HE:
            lacking[river.names[pool.reservoir]] = late
    return lacking


def _add_balance(block: Block, pool: Pool, surpluses_he: list[Any]) -> None:
    later, room = range(len(surpluses_he)), pool.room_he
    margin = np.minimum(MARGIN * pool.calendar.step_hours * pool.need_m3s.cumsum(), room / 2)
    block.spare = Var(later, bounds=lambda _, t: (float(margin[t]), float(room[t])))
    block.late = Var(later, within=NonNegativeReals)

    def balance(_: Block, t: int) -> Any:
        return block.spare[t] - (block.spare[t - 1] if t else 0) - surpluses_he[t] - block.late[t] <= 0

    block.balance = Constraint(later, rule=balance)


def _pools(river: River, calendar: Calendar, starts_today: bool) -> list[Pool]:
    """A pool for each minimum flow, until all the water above it could have come."""
    delays = [floor(route.delay_hours / calendar.step_hours) for route in river.routes]
    pools, after = [], replace(calendar, start=calendar.end, periods=sum(delays))
    for reservoir in range(len(river.storages)) if after.periods else ():
        if not (need_m3s := _least_release_m3s(river, reservoir, after)).any():
            continue
        lags = _lags(river, calendar, need_m3s.max())[:, reservoir]
        waits = [lags[route.target] + delay for route, delay in zip(river.routes, delays, strict=True)]
        need_m3s = need_m3s[: int(max(filter(np.isfinite, waits), default=0))]
        if starts_today:  # nothing can be late once a lake is in reach that the plan cannot draw down
            ample = _surely_left_he(river, calendar) >= (1 + MARGIN) * calendar.step_hours * need_m3s.sum()
            need_m3s = need_m3s[: int(lags[ample].min(initial=len(need_m3s)))]
        if need_m3s.any():
            pools.append(Pool(river, calendar, reservoir, lags, need_m3s))
    return pools


def _lags(river: River, calendar: Calendar, flow_m3s: float) -> Array:
    """[from, to]: the whole periods before this flow from one reservoir can be at another, or infinity."""
    lags = np.full((len(river.storages),) * 2, np.inf)
    spills = [storage.given.max_spill_m3s for storage in river.storages]
    is_open = [way.max_flow_m3s >= flow_m3s for way in river.waterways]
    is_open += [most is None or most >= flow_m3s for most in spills]
    for link in compress(river.links(), is_open):
        if link.source is not None and link.target is not None:
            lag = floor(link.delay_hours / calendar.step_hours)
            lags[link.source, link.target] = min(lags[link.source, link.target], lag)
    return csgraph.shortest_path(csgraph.csgraph_from_dense(lags, null_value=np.inf))


def _least_release_m3s(river: River, reservoir: int, calendar: Calendar) -> Array:
    """What must leave a reservoir in each period. Plants can share one spill, and gates need their own."""

    def least(part: Any) -> Array:
        return tightest(part, "min_flow_m3s", calendar).mean(axis=1)

    ways, nothing = river.drawing_from(reservoir), np.zeros(calendar.periods)
    of_plants = np.max([nothing, *(least(way) for way in ways if way.kind == "plant")], axis=0)
    of_gates = sum((least(way) for way in ways if way.kind == "gate"), nothing)
    own = least(river.reservoirs[reservoir]) if reservoir < len(river.reservoirs) else nothing
    return np.maximum(of_plants + of_gates, own)


def _least_he(river: River, calendar: Calendar) -> Array:
    """Each reservoir's least volume at the calendar's end."""
    return river.he_per_unit * np.array(
        [tightest(lake, "min_volume", calendar)[-1, -1] for lake in river.storages]
    )


def _surely_left_he(river: River, calendar: Calendar) -> Array:
    """What each reservoir has above its least volume, after all its waterways have run full throughout."""
    drawn_m3s = np.where(river.intakes(), [way.max_flow_m3s for way in river.waterways], 0).sum(axis=1)
    return river.start_volume_he() - _least_he(river, calendar) - calendar.hours * drawn_m3s
