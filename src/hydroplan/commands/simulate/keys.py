"""The keys of `simulate`, and those that `equivalent` shares with it."""

from abc import abstractmethod
from datetime import date
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, PositiveInt

from forecast.series import in_year
from hydroplan.keys.shared import PlanningKeys
from hydroplan_base import OR_ONE, InputError
from optimize.simulation.long_term.settings import (
    LdrPolicy,
    PerfectPolicy,
    PolicyName,
    RollingPolicy,
    SddpPolicy,
    SdpPolicy,
    Years,
)
from optimize.water_values.interface import Weeks


class SimulationKeys(PlanningKeys):
    years: Years | None
    inflow_years: Years | None
    weeks: Weeks
    closing_value: Literal["auto"] | NonNegativeFloat
    n: PositiveInt
    forecast_every_weeks: Weeks
    perfect: PerfectPolicy
    rolling: RollingPolicy
    ldr: LdrPolicy
    sdp: SdpPolicy
    sddp: SddpPolicy

    @property
    @abstractmethod
    def policies(self) -> list[PolicyName]: ...

    @property
    def runs_sdp(self) -> bool:
        return "sdp" in self.policies

    @property
    def needs_forecasts(self) -> bool:
        """Whether a policy takes the common forecasts, and not a process of its own."""
        return not set(self.policies) <= {"perfect", "sdp", "sddp"}

    @property
    def runs_on_segments(self) -> bool:
        return self.policies != ["sdp"] or not self.sdp.units

    @property
    def sells_reserves(self) -> bool:
        return self.reserve_model is not None and self.sdp.reserves is not False

    @property
    def forecast_weeks(self) -> int:
        """How far each forecast reaches, so that it serves until the next one."""
        return max(self.rolling.weeks + 1, self.ldr.weeks) + self.forecast_every_weeks - 1

    def as_run(self) -> dict[str, Any]:
        return super().as_run() | {"start": self.start}

    def first_days(self, count: int = 1) -> list[date]:
        """The first day of each year. `count` is how many years to take where the keys name none."""
        first = self.start or date(self.first_day.year + 1, 1, 1)
        years = self.years or range(first.year, first.year + count)
        if len(set(years)) < len(years):
            raise InputError("years: a year comes twice. To pair it with several inflow years, use a sweep.")
        if self.inflow_years is not None and len(self.inflow_years) != len(years):
            raise InputError("inflow_years needs one year for each of years=. Give both, equally long.")
        return [in_year(first, year) for year in years]


class Config(SimulationKeys):
    writes: ClassVar[tuple[str, ...]] = (
        "result.json",
        "years.csv",
        "operation.csv",
        "reservoirs.csv",
        "violations.csv",
        "counterflow.csv",
    )

    policy: Annotated[tuple[PolicyName, ...], Field(min_length=1), OR_ONE]
    confidence: float = Field(ge=0.5, lt=1)

    @property
    def policies(self) -> list[PolicyName]:
        return list(dict.fromkeys(self.policy))

    @property
    def sdp_is_unlike_the_others(self) -> bool:
        plant = self.loaded_river.plants[0]
        detailed = self.sdp.units and bool(plant.units or plant.tailwater_m is not None)
        return self.runs_sdp and len(self.policies) > 1 and (detailed or self.sells_reserves)
