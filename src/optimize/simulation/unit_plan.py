"""The result of `dispatch`: a committed plan, run through the simulator and booked in the ledger."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd

from hydroplan_base import Reported, Stop, Versioned, rounded
from optimize.models.counterflow import counterflow_in
from optimize.models.tables import level_tables, reserve_table, schedule_table, unit_table, violation_table
from optimize.planning.search import Commitment
from optimize.planning.task import Task
from optimize.simulation.ledger import Ledger
from optimize.simulation.loop import FixedPlan, run_policy
from optimize.watercourse import starts

BOOKED = (
    *("profit", "energy_sales", "imbalance_trade", "imbalance_penalty", "start_cost", "violation_penalty"),
    *("stock_gain", "production_mwh", "imbalance_mwh", "spill_mwh"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitPlan(Reported, Versioned):
    """Which unit runs when, and what that earns under the true heads. Money is in EUR, with costs negative.

    Attributes:
        converged: Whether the search reached its gap before a limit.
        profit: The sum of the six figures after it.
        starts: How many times a unit or a pump with a start cost is started.
        gap_eur: How much more another commitment may earn: with heads, an estimate. None if no search
            finished.
        rounds: The mixed-integer programs that were solved.
        tables: `units`, `schedule`, `trades` and `violations`, and where the river has use for them, `levels`
            and `counterflow`. With reserves, also `unit_reserves`.
    """

    first_day: date
    last_day: date
    converged: bool
    seed: int
    profit: float
    energy_sales: float
    imbalance_trade: float
    imbalance_penalty: float
    start_cost: float
    violation_penalty: float
    stock_gain: float
    production_mwh: float
    imbalance_mwh: float
    spill_mwh: float
    starts: int
    gap_eur: float | None
    rounds: int
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def __repr__(self) -> str:
        return f"<UnitPlan from {self.first_day}: {self.profit:z,.0f} EUR, converged={self.converged}>"

    @classmethod
    def from_commitment(cls, task: Task, found: Commitment, seed: int, converged: bool) -> Self:
        river, real, dispatch = task.river, task.scenario, found.plan.dispatch
        calendar, times = real.calendar, real.calendar.times
        [step] = run_policy(river, FixedPlan(dispatch, calendar), [real], Stop())
        books = Ledger(river, real, task.day.water_value, task.day.book.market).table([step]).iloc[0]
        operation = step.operation
        trades = {"price": real.price[0], "sold_mw": task.sold_mw, "power_mw": operation.power_mw.sum(axis=0)}
        tables = {
            "units": unit_table(river, times, operation),
            "schedule": schedule_table(river, times, operation),
            "trades": pd.DataFrame({"time": times, **rounded(pd.DataFrame(trades))}),
            "violations": violation_table(river, calendar, dispatch.broken, dispatch.short_mw),
            **level_tables(river, times, operation),
            **counterflow_in(river, times, operation.discharge_m3s),
        }
        if dispatch.held_mw is not None:
            tables["unit_reserves"] = reserve_table(river, times, dispatch.held_mw)
        booked: dict[str, Any] = {name: round(float(books[name]), 6) + 0.0 for name in BOOKED}
        costly = [not machine.unit.starts_for_free for machine in river.machines]
        return cls(
            first_day=calendar.first_day,
            last_day=calendar.last_day,
            converged=found.converged and converged,
            seed=seed,
            **booked,
            starts=round(starts(river, operation)[costly].sum()),
            gap_eur=round(found.gap_eur, 2) if np.isfinite(found.gap_eur) else None,
            rounds=found.rounds,
            tables=tables,
        )
