"""From a state and a position to a plan for the units, what it misses, and the trades that would pay."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, Progress, Reported, Stop, Versioned, listed, rounded, silent
from optimize.market.position import Position
from optimize.market.rules import Market, ticks_below
from optimize.models.parts.reserves import Reserves
from optimize.models.parts.units import Availability, beyond_the_ramp_m3s, nearest_totals_mw
from optimize.models.parts.water_value import WaterValue
from optimize.models.readout import counterflow_in, operation_tables, reserve_table, violation_table
from optimize.planning.commitment.problem import DELIVERED_MW, DispatchProblem, Plan
from optimize.planning.commitment.search import Commitment, commit, heads_of
from optimize.planning.commitment.settings import ROUGH, Search
from optimize.planning.settlement import settle
from optimize.watercourse.physics import (
    Operation,
    least_flows_m3s,
    minimum_flows,
    spill_mw,
    starts,
    volume_range_he,
)
from optimize.watercourse.positions import by_end
from optimize.watercourse.river import River
from optimize.watercourse.state import RiverState, state_table

NEAR = 0.01  # in MW, m³/s or HE, within which a limit counts as reached
BY_CHOICE = "it pays under the penalty"


@dataclass(frozen=True, eq=False)
class DispatchPlan:
    """A problem, and the best plan that the search found for it."""

    problem: DispatchProblem
    found: Commitment

    @property
    def plan(self) -> Plan:
        return self.found.plan

    @property
    def operation(self) -> Operation:
        return self.found.plan.operation

    @cached_property
    def misses(self) -> pd.DataFrame:
        """`time`, `sold_mw`, `power_mw` and `cause`, for each period that is not delivered."""
        return miss_table(self.problem, self.plan)

    @property
    def closing_state(self) -> RiverState:
        return RiverState.after(self.problem.river, self.problem.scenario.calendar, self.operation)


def dispatch(
    river: River,
    state: RiverState,
    position: Position,
    forecast: Scenarios,
    water: WaterValue,
    market: Market,
    search: Search,
    *,
    deliver: bool = True,
    stops: Availability | None = None,
    stop: Stop | None = None,
    progress: Progress = silent,
) -> DispatchPlan:
    """Plan the units through the one path of `forecast`, from the state at its start.

    The river's limits come first, then the reserves, then the energy that is sold, and last the profit.
    Without `deliver`, imbalance only costs the market's penalty. An open period sells at the price.
    """
    calendar = forecast.calendar
    assert state.time in (None, calendar.start)
    reserves_mw = position.reserves_mw(calendar)
    # The least power limits only orders.
    reserves = Reserves(reserves_mw, np.zeros(calendar.periods)) if reserves_mw.any() else None
    day = DispatchProblem.at_the_price(state.applied_to(river), water, forecast, market, reserves).day
    problem = DispatchProblem(
        replace(day, running=stops or {}), forecast, position.sold_mw(calendar), deliver
    )
    return DispatchPlan(problem, commit(problem, search, stop, progress))


def miss_table(problem: DispatchProblem, plan: Plan) -> pd.DataFrame:
    """A row for each period in which the power is not what is sold."""
    power_mw, sold_mw = plan.operation.power_mw.sum(axis=0), problem.sold_mw
    periods = np.flatnonzero(np.abs(power_mw - sold_mw) > DELIVERED_MW)
    causes = list(map(_Causes(problem, plan).at, periods.tolist())) if len(periods) else []
    return pd.DataFrame(
        {
            "time": problem.scenario.calendar.times[periods],
            "sold_mw": rounded(sold_mw[periods]),
            "power_mw": rounded(power_mw[periods]),
            "cause": np.array(causes, dtype=object),
        }
    )


class _Causes:
    """The limits that a plan has reached, and that stand between its power and its sales."""

    def __init__(self, problem: DispatchProblem, plan: Plan) -> None:
        self.problem, self.river, self.operation = problem, problem.river, plan.operation
        self.calendar = problem.scenario.calendar
        linear = problem.linearised(*heads_of(self.river, plan))
        self.below_mw, self.above_mw = nearest_totals_mw(linear, problem.day.running, problem.sold_mw)
        self.volume_he = self.river.he_per_unit * plan.operation.volume
        self.least_he, self.most_he = volume_range_he(self.river, self.calendar)
        self.unit_m3s = least_flows_m3s(self.river, self.calendar)

    def at(self, t: int) -> str:
        sold, power = self.problem.sold_mw[t], self.operation.power_mw[:, t].sum()
        causes = list(self._of_machines(t))
        if abs(power - sold) > min(sold - self.below_mw[t], self.above_mw[t] - sold) + NEAR or not causes:
            if not self.problem.deliver:
                return BY_CHOICE
            is_short = bool(power < sold)
            today = (self._of_reserves, self._of_ramps, self._of_water)
            causes += [cause for found in today for cause in found(t, is_short)] or self._of_tomorrow(t)
        return "; ".join(causes) or "the units' least loads leave no way to share the water"

    def _of_machines(self, t: int) -> Iterator[str]:
        below, above = self.below_mw[t], self.above_mw[t]
        if above == np.inf:
            yield f"only {below:.1f} MW is available"
        elif below == -np.inf:
            yield f"the pumps take only {abs(above):.1f} MW" if self.river.pumps else "there is no pump"
        elif above - below > NEAR:
            yield f"no set of units runs between {below:z.1f} and {above:z.1f} MW"

    def _of_reserves(self, t: int, is_short: bool) -> Iterator[str]:
        reserves = self.problem.day.reserves
        if reserves is not None and (reserves.up_mw[t] if is_short else reserves.mw[:, t].any()):
            yield "the reserves that are held"

    def _of_ramps(self, t: int, is_short: bool) -> Iterator[str]:
        """A short plant rose into the period, or must fall out of it, as fast as it may. Or the reverse."""
        steep = []
        for position, way in enumerate(self.river.waterways):
            if way.max_ramp_m3s_per_h:
                flows = np.r_[way.prior_m3s, self.operation.discharge_m3s[position]]
                neighbours = flows[t : t + 3 : 2]
                above_m3s = (flows[t + 1] - neighbours) * (1 if is_short else -1)
                steps = beyond_the_ramp_m3s(self.river, self.calendar)[self.river.machines_of(position)]
                is_off = is_short and not flows[t + 1] and steps.any() and neighbours.max() > 0
                if above_m3s.max() >= self.calendar.step_hours * way.max_ramp_m3s_per_h - NEAR or is_off:
                    steep.append(way.name)
        if steep:
            yield f"the ramp at {listed(steep)}"

    def _of_water(self, t: int, is_short: bool) -> Iterator[str]:
        river, flows = self.river, self.operation.discharge_m3s[:, t]
        drawing = [
            n for n, way in enumerate(river.waterways) if way.kind == ("plant" if is_short else "pump")
        ]
        if empty := self._names(river.waterways[n].source for n in drawing if self._runs_dry(n, t)):
            yield f"too little water in {empty}"
        if is_short:
            return
        forced = [
            river.parts[flow.part].name
            for flow in minimum_flows(river, self.calendar)
            if 0 < flows[flow.waterways].sum() <= flow.least_m3s[t] + self._unit_m3s(flow.waterways) + NEAR
        ]
        if forced:
            yield f"the minimum flow at {listed(dict.fromkeys(forced))}"
        is_full = (self.volume_he[:, t:] >= self.most_he[:, t:] - NEAR).any(axis=1)
        if full := self._names(np.flatnonzero(is_full).tolist()):
            yield f"no room for the water in {full}"

    def _of_tomorrow(self, t: int) -> Iterator[str]:
        ahead = self.problem.day.horizon.look_ahead
        if ahead and self.calendar.periods - t <= ahead.certain_periods:
            yield "the limits just after the plan's end"

    def _runs_dry(self, waterway: int, t: int) -> bool:
        """Whether its reservoir, then or later, has too little left for one more period of a unit."""
        if (r := self.river.waterways[waterway].source) is None:
            return False
        least_he = self.least_he[r].copy()
        least_he[-1] = max(least_he[-1], self.river.end_volume_he()[r])
        left_he: Array = (self.volume_he[r] - least_he)[t:]
        return bool(left_he.min() <= self.calendar.step_hours * self._unit_m3s([waterway]) + NEAR)

    def _unit_m3s(self, waterways: list[int]) -> float:
        machines = [machine for way in waterways for machine in self.river.machines_of(way)]
        return float(self.unit_m3s[machines].max(initial=0))

    def _names(self, reservoirs: Iterable[int | None]) -> str:
        return listed(dict.fromkeys(self.river.names[r] for r in reservoirs if r is not None))


class Proposals(NamedTuple):
    """The trades, what they gain together at the expected prices, and the spill that they would save."""

    table: pd.DataFrame
    gain_eur: float
    spill_mwh: float


def propose_trades(planned: DispatchPlan, stop: Stop) -> Proposals:
    """Each trade's `mw` is positive to sell. If all are done at their `limit_price`, nothing is lost."""
    problem, kept = planned.problem, planned.plan
    river, market, calendar = problem.river, problem.day.book.market, problem.scenario.calendar
    price, hours = problem.scenario.price[0], calendar.step_hours
    free = kept
    if len(problem.delivered_periods) and not stop.due:
        free = commit(replace(problem, deliver=False), ROUGH, stop, start=heads_of(river, kept)).plan
    free_mw, kept_mw = (plan.operation.power_mw.sum(axis=0) for plan in (free, kept))
    trade_mw = market.on_volume_ticks(np.nan_to_num(free_mw - problem.sold_mw))
    # A trade pays no penalty, so neither plan's counts.
    paid_eur = hours * market.imbalance_cost(price, calendar)
    gain_eur, kept_eur = (
        plan.profit + paid_eur @ np.abs(np.nan_to_num(mw - problem.sold_mw))
        for plan, mw in ((free, free_mw), (kept, kept_mw))
    )
    fee_eur = hours * market.fee * np.abs(trade_mw)
    gain_eur -= kept_eur + fee_eur.sum()
    if free is kept or free.objective < kept.profit or gain_eur <= 0:  # nothing better was found
        free, trade_mw, gain_eur = kept, 0 * trade_mw, 0.0
    more_mwh = np.where(trade_mw != 0, hours * (free_mw - kept_mw), 0)
    used_eur = _water_eur(planned, free.operation) - _water_eur(planned, kept.operation)
    earned_eur = (price * more_mwh - used_eur - fee_eur).clip(min=0) * (more_mwh != 0)
    # Starts and small ponds make the whole gain less than the periods' own.
    earned_eur *= min(gain_eur / max(earned_eur.sum(), 1e-9), 1)
    periods = np.flatnonzero(trade_mw)
    margin = earned_eur[periods] / (hours * np.abs(trade_mw[periods]))
    ticks = ticks_below(margin, market.price_tick) * market.price_tick
    limit_price = (price[periods] - np.sign(trade_mw[periods]) * ticks).clip(market.floor, market.cap)
    table = pd.DataFrame(
        {
            "time": calendar.times[periods],
            "mw": trade_mw[periods].round(6),
            "limit_price": limit_price.round(2),
            "price": price[periods].round(2),
        }
    )
    spilled_mwh = hours * (spill_mw(river, kept.operation) - spill_mw(river, free.operation)).sum()
    return Proposals(table, float(gain_eur), max(float(spilled_mwh), 0.0))


def _water_eur(planned: DispatchPlan, operation: Operation) -> Array:
    """[period]: the value that the water loses on its way down, at today's water values."""
    river, day = planned.problem.river, planned.problem.day
    values = by_end(day.water_value.slopes_eur_he(river))
    falls = [values[link.source] - values[link.target] for link in river.links()]
    flows_m3s = np.vstack([operation.discharge_m3s, operation.spill_m3s])
    return day.calendar.step_hours * np.array(falls) @ flows_m3s


BOOKED = (
    *("profit", "energy_sales", "imbalance_trade", "imbalance_penalty", "start_cost", "violation_penalty"),
    *("production_fee", "stock_gain", "production_mwh", "imbalance_mwh", "spill_mwh"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitPlan(Reported, Versioned):
    """Which unit runs when, and what that earns under the true heads. Money is in EUR, with costs negative.

    Attributes:
        converged: Whether it can be run as it is, and the search reached its gap before a limit. It cannot if
            it breaks a limit, or misses a sale that it was to deliver.
        delivered: Whether its power is what is sold in every period.
        profit: The sum of the seven figures after it.
        starts: How many times a unit or a pump with a start cost is started.
        gap_eur: How much more another commitment is proven to earn at most. None if the search was local, as
            with heads, or if none finished.
        rounds: The mixed-integer programs that were solved.
        proposed_gain: What the proposed trades would gain together, at the expected prices.
        tables: `units`, `schedule`, `trades`, `misses`, `proposed_trades`, `violations` and `closing_state`,
            and where the river has use for them, `levels` and `counterflow`. With reserves, also
            `unit_reserves`, and after orders with blocks, `cleared_blocks`.
    """

    first_day: date
    last_day: date
    converged: bool
    delivered: bool
    seed: int
    profit: float
    energy_sales: float
    imbalance_trade: float
    imbalance_penalty: float
    production_fee: float
    start_cost: float
    violation_penalty: float
    stock_gain: float
    production_mwh: float
    imbalance_mwh: float
    spill_mwh: float
    starts: int
    gap_eur: float | None
    rounds: int
    proposed_gain: float
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def __repr__(self) -> str:
        return f"<UnitPlan from {self.first_day}: {self.profit:z,.0f} EUR, converged={self.converged}>"

    @classmethod
    def from_plan(cls, planned: DispatchPlan, proposals: Proposals, seed: int, converged: bool) -> Self:
        problem, found, dispatch = planned.problem, planned.found, planned.plan.dispatch
        river, real = problem.river, problem.scenario
        calendar, times, day = real.calendar, real.calendar.times, problem.day
        position = Position.by_period(calendar, problem.sold_mw)
        step, accounts = settle(
            river, RiverState.of(river), position, real, day.water_value, day.book.market, dispatch
        )
        operation = step.operation
        trades = {
            "price": real.price[0],
            "sold_mw": problem.sold_mw,
            "power_mw": operation.power_mw.sum(axis=0),
        }
        tables = {
            **operation_tables(river, times, operation),
            "trades": pd.DataFrame({"time": times, **rounded(pd.DataFrame(trades))}),
            "violations": violation_table(river, calendar, dispatch.broken, dispatch.short_mw),
            "misses": planned.misses,
            "proposed_trades": proposals.table,
            "closing_state": state_table(river, RiverState.of(step.closing, calendar.end)),
            **counterflow_in(river, times, operation.discharge_m3s),
        }
        if dispatch.held_mw is not None:
            tables["unit_reserves"] = reserve_table(river, times, dispatch.held_mw)
        booked: dict[str, Any] = {name: round(float(getattr(accounts, name)), 6) + 0.0 for name in BOOKED}
        costly = [not machine.unit.starts_for_free for machine in river.machines]
        can_be_run = tables["violations"].empty and (planned.misses.empty or not problem.deliver)
        return cls(
            first_day=calendar.first_day,
            last_day=calendar.last_day,
            converged=found.converged and converged and can_be_run,
            delivered=planned.misses.empty,
            seed=seed,
            **booked,
            starts=round(starts(river, operation)[costly].sum()),
            gap_eur=round(found.gap_eur, 2) if np.isfinite(found.gap_eur) else None,
            rounds=found.rounds,
            proposed_gain=round(proposals.gain_eur, 2),
            tables=tables,
        )
