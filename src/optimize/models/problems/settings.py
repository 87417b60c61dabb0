"""What every problem's settings offer.

A problem is a folder here. Its `settings.py` has a `ProblemSettings` of the folder's name, and its `model.py`
has `build(settings, inputs)`, which returns a `PlanningProblem`.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from forecast.series import HOUR, Calendar
from hydroplan_base import Choice, InputError, Items
from optimize.market import LevelRule
from optimize.watercourse import River

if TYPE_CHECKING:
    from optimize.models.planning import PlanInputs, PlanningProblem

LONGEST_DAY_HOURS = 25


class ProblemSettings(Choice):
    """The keys under `problem.`."""

    subject: ClassVar[str]  # of its plans, for their title
    tables: ClassVar[tuple[str, ...]]  # that its plans may have, besides those of all problems
    other_defaults: ClassVar[dict[str, Any]] = {}  # that it changes, of other keys
    default_days: ClassVar[int] = 1
    default_step: ClassVar[str] = "1h"
    values_water: ClassVar[bool] = True
    bids: ClassVar[bool] = False
    has_units: ClassVar[bool] = False  # whether its model takes a linearisation of heads and units

    def check(self, river: River, calendar: Calendar) -> None:
        """Refuse what can be refused before any long work."""

    def build(self, inputs: "PlanInputs") -> "PlanningProblem":
        problem: PlanningProblem = replace(self.module("model").build(self, inputs), linear=inputs.linear)
        return problem.with_terms(inputs.terms, inputs.pilot)


class BiddingSettings(ProblemSettings):
    """The keys of a problem with orders."""

    bids: ClassVar[bool] = True
    has_units: ClassVar[bool] = True
    levels: LevelRule | Items[float] = "auto"

    def check(self, river: River, calendar: Calendar) -> None:
        if calendar.step > HOUR or calendar.hours > LONGEST_DAY_HOURS:
            raise InputError(
                f"problem={self.name} plans one market day in hours or quarters, but the scenarios cover "
                f"{calendar.hours:g} hours in steps of {calendar.step_hours:g} h. Use days=1 with step=1h or "
                "step=15min, or a scenario file of one day."
            )
