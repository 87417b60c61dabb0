"""The result of `dispatch`: a committed plan, run through the simulator and settled."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd

from hydroplan.base import Reported, Versioned, rounded
from optimize.market import Position
from optimize.models.readout import counterflow_in, operation_tables, reserve_table, violation_table
from optimize.planning.dispatch import DispatchPlan, Proposals
from optimize.planning.settlement import settle
from optimize.watercourse import RiverState, starts, state_table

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
