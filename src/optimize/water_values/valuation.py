"""What `water-value` returns."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self

import pandas as pd

from hydroplan_base import Array, Reported, Versioned, rounded
from optimize.measures.intervals import Interval
from optimize.water_values.values import WaterValues
from optimize.watercourse import River


@dataclass(frozen=True, eq=False, kw_only=True)
class Valuation(Reported, Versioned):
    """The value of a river's stored water. Pass it to `solve` as `water_value`.

    Each method sets its own figures, and leaves the others' at None.

    Attributes:
        date: The day at whose end the water is valued.
        marginal_eur_mwh: What more water in each reservoir is worth today, in EUR/MWh.
        river: The river that was valued, which may be aggregated.
        tables: The tables by file name, such as `marginal_values`.
    """

    method: str
    date: date
    converged: bool
    seed: int
    cut_count: int
    marginal_eur_mwh: dict[str, float]
    # week_ahead
    scenarios: int | None = None
    cut_error: float | None = None
    value: float | None = None
    # ldr
    weeks: int | None = None
    closing_eur_mwh: float | None = None
    primal: float | None = None
    dual: float | None = None
    gap: float | None = None
    dual_is_bound: bool | None = None
    # sdp
    recursion: str | None = None
    simulation: str | None = None
    reserves: bool | None = None
    passes: int | None = None
    change: float | None = None
    table_error: float | None = None
    simulation_error: float | None = None
    envelope_error_eur: float | None = None
    years: int | None = None
    confidence: float | None = None
    income: dict[str, Interval] | None = None

    chain: dict[str, Any] | None = field(default=None, repr=False)
    values: WaterValues = field(repr=False)
    river: River = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def __repr__(self) -> str:
        values = self.marginal_eur_mwh.values()
        span = f"{min(values):z.2f} to {max(values):z.2f} EUR/MWh"
        return f"<Valuation on {self.date} by {self.method}: {span}, converged={self.converged}>"

    @classmethod
    def from_values(cls, values: WaterValues, river: River, today_eur_mwh: Array, **figures: Any) -> Self:
        return cls(
            method=values.method,
            date=values.date,
            cut_count=len(values.cuts),
            marginal_eur_mwh=dict(zip(river.names, rounded(today_eur_mwh).tolist(), strict=True)),
            values=values,
            river=river,
            **figures,
        )
