"""The keys of `backtest`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, PositiveInt

from hydroplan.keys.solving import SolvingKeys
from hydroplan.keys.values import Day, HistoryKey, Location
from hydroplan_base import OR_ONE
from optimize.models.problems.day_ahead.settings import DayAhead
from optimize.models.problems.reserves.settings import Offering
from optimize.simulation.backtest.result import Strategy


class Config(SolvingKeys):
    writes: ClassVar[tuple[str, ...]] = (
        "result.json",
        "days.csv",
        "leads.csv",
        "schedule.csv",
        "trades.csv",
        "counterflow.csv",
        "levels.csv",
        "units.csv",
        "reserve_trades.csv",
    )

    starts: tuple[Day, ...] | None
    days: PositiveInt
    step: Literal["1h", "15min", "market"]
    n: PositiveInt
    strategies: Annotated[tuple[Strategy, ...], OR_ONE] | None
    imbalance_prices: HistoryKey | None
    reserve_prices: HistoryKey | None
    reserve_share: float = Field(gt=0, le=1)
    offers: Offering
    deliver: bool
    inflow_year: int | None = Field(ge=1800, le=2200)
    revalue_days: PositiveInt
    confidence: float = Field(ge=0.5, lt=1)
    problem: DayAhead
    resume: Location | None

    @property
    def runs_on_segments(self) -> bool:
        return False

    def as_run(self) -> dict[str, object]:
        return super().as_run() | {"start": self.start}
