"""The keys under `method.`, apart from the methods, which load Pyomo."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from forecast.base import Schema


class WeekAheadSettings(Schema):
    name: Literal["week_ahead"]
    scenarios: PositiveInt
    step_hours: Literal[1, 2, 3, 4, 6, 8, 12, 24]
    target_fill: Annotated[float, Field(ge=0, le=1)] | None
    tolerance: PositiveFloat
    max_trials: int = Field(ge=16)
