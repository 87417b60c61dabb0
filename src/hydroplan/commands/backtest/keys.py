"""The keys of `backtest`."""

from typing import ClassVar, Literal

from pydantic import Field, PositiveInt

from hydroplan.keys.solving import SolvingKeys
from hydroplan.keys.values import Day, Location
from optimize.models.problems.day_ahead.settings import DayAhead


class Config(SolvingKeys):
    writes: ClassVar[tuple[str, ...]] = (
        "result.json",
        "days.csv",
        "schedule.csv",
        "trades.csv",
        "counterflow.csv",
        "levels.csv",
        "units.csv",
    )

    starts: tuple[Day, ...] | None
    days: PositiveInt
    step: Literal["1h", "15min"]
    n: PositiveInt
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
