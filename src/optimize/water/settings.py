"""The keys under `method.`, apart from the methods, which load Pyomo."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from forecast.base import Schema
from optimize.long_term.settings import Hours, RuleSettings, Share, Weeks


class WeekAheadSettings(Schema):
    name: Literal["week_ahead"]
    scenarios: PositiveInt
    step_hours: Hours
    target_fill: Share | None
    tolerance: PositiveFloat
    max_trials: int = Field(ge=16)


class LdrSettings(RuleSettings):
    name: Literal["ldr"]
    scenarios: PositiveInt
    weeks: Weeks | None
    closing_value: Literal["auto"] | NonNegativeFloat
    fills: tuple[Share, ...]
