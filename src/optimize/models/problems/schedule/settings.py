"""The keys of `problem=schedule`."""

from typing import Any, ClassVar, Literal

from pydantic import NonNegativeFloat

from forecast.series import Calendar
from hydroplan_base import InputError
from optimize.models.problems.settings import ProblemSettings
from optimize.watercourse import River


class Schedule(ProblemSettings):
    """The problem of a production plan without orders.

    Args:
        fixed_hours: The first hours, whose discharge and spill are the same in all scenarios.
    """

    subject: ClassVar[str] = "Production"
    tables: ClassVar[tuple[str, ...]] = ("fixed", "shadow_prices")
    has_units: ClassVar[bool] = True
    other_defaults: ClassVar[dict[str, Any]] = {
        "solver": {"gap": 0.00001},
        "saa": {"sizes": [128, 256, 512, 1024, 2048], "replications": 6, "evaluation": 4096},
    }

    name: Literal["schedule"] = "schedule"
    fixed_hours: NonNegativeFloat = 0

    def check(self, river: River, calendar: Calendar) -> None:
        if self.fixed_hours > calendar.hours or self.fixed_hours % calendar.step_hours:
            raise InputError(
                f"problem.fixed_hours={self.fixed_hours:g}: give a multiple of the step, "
                f"{calendar.step_hours:g} h, up to the horizon's {calendar.hours:g} hours."
            )
