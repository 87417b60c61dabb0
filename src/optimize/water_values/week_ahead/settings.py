"""The keys of `method=week_ahead`."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from optimize.water_values.interface import Hours, Method, Share


class WeekAhead(Method):
    """Water values from sampled years, each run with foresight: a week in fine steps, and then by the week.

    Args:
        scenarios: The years that value the water.
        step_hours: The step in their first week, in hours.
        target_fill: The fill at their end, from 0 to 1. None is what suits the season, or with less than a
            year of scenarios, the river's start volumes before any `fill` or `state`.
        tolerance: The share of a day's profit by which the cuts may overstate.
        max_trials: The most points at which to try a cut.
    """

    name: Literal["week_ahead"] = "week_ahead"
    scenarios: PositiveInt = 32
    step_hours: Hours = 2
    target_fill: Share | None = None
    tolerance: PositiveFloat = 0.002
    max_trials: int = Field(default=256, ge=16)
