"""The keys that `simulate` and `equivalent` share."""

from abc import abstractmethod
from datetime import date
from typing import Any, Literal

from pydantic import NonNegativeFloat, PositiveInt

from forecast.calendar import in_year
from forecast.errors import InputError
from hydroplan.keys.shared import PlanningKeys
from optimize.long_term.settings import PerfectSettings, RollingSettings, RulePolicySettings, Weeks, Years
from optimize.long_term.simulator import PolicyName
from optimize.sdp.settings import SdpPolicySettings


class SimulationKeys(PlanningKeys):
    years: Years | None
    inflow_years: Years | None
    weeks: Weeks
    closing_value: Literal["auto"] | NonNegativeFloat
    n: PositiveInt
    forecast_every_weeks: Weeks
    perfect: PerfectSettings
    rolling: RollingSettings
    ldr: RulePolicySettings
    sdp: SdpPolicySettings

    @property
    @abstractmethod
    def policies(self) -> list[PolicyName]: ...

    @property
    def runs_sdp(self) -> bool:
        return "sdp" in self.policies

    @property
    def runs_linear_models(self) -> bool:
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
        """`count` is how many years to take where the keys name none."""
        first = self.start or date(self.first_day.year + 1, 1, 1)
        years = self.years or range(first.year, first.year + count)
        if len(set(years)) < len(years):
            raise InputError("years: a year comes twice. To pair it with several inflow years, use a sweep.")
        if self.inflow_years is not None and len(self.inflow_years) != len(years):
            raise InputError("inflow_years needs one year for each of years=. Give both, equally long.")
        return [in_year(first, year) for year in years]
