"""The one interface of the methods that value stored water.

A method is a folder here. Its `settings.py` has a `Method` of the folder's name, and its `method.py` has
`valuation(settings, task)` and `cuts(settings, task)`.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Protocol

from pydantic import Field

from forecast.generators.noise import Sampling
from forecast.sampling.sampler import Sampler
from forecast.series import WEEK, Calendar, Scenarios
from hydroplan_base import Choice, InputError
from optimize.engine import NEUTRAL, Risk, Work
from optimize.journal import Journal
from optimize.watercourse import River

if TYPE_CHECKING:
    from optimize.models.parts import CutWaterValue
    from optimize.water_values.values import Valuation

Share = Annotated[float, Field(ge=0, le=1)]
Hours = Literal[1, 2, 3, 4, 6, 8, 12, 24]  # that divide a day
Weeks = Annotated[int, Field(ge=1, le=260)]


class ScenarioSource(Protocol):
    """Generators, which give scenarios on any calendar."""

    def sampler(self, calendar: Calendar, sampling: Sampling, *, with_reserves: bool = False) -> Sampler: ...


@dataclass(frozen=True, eq=False)
class ValuationTask:
    """The water to value: that of `river` at the end of `plan`, under a `future` from the plan's start."""

    river: River  # in today's state
    river_as_filed: River
    plan: Calendar
    future: Scenarios | ScenarioSource
    seed: int
    work: Work
    risk: Risk = NEUTRAL  # these two serve only a method that `is_multistage`
    journal: Journal = field(default_factory=Journal)


class Method(Choice):
    """The keys under `method.`."""

    files: ClassVar[tuple[str, ...]] = ()  # that `water-value` may write, besides those of all methods
    commits_units: ClassVar[bool] = False  # and so can sell reserves
    is_multistage: ClassVar[bool] = False  # and so weighs risk at each stage, and can be resumed

    def check(self, river: River) -> None:
        """Refuse a river that the method cannot take."""

    def filed_future(self, river: River) -> tuple[str, date] | None:
        """A file of the method's own that stands in for scenarios, and its first day."""
        return None

    def valuation(self, task: ValuationTask) -> "Valuation":
        """The water values, with the method's figures and tables."""
        return self.module("method").valuation(self, task)

    def cuts(self, task: ValuationTask) -> tuple["CutWaterValue", bool]:
        """Only what a plan needs, and whether it is as exact as was asked."""
        return self.module("method").cuts(self, task)


def filed_weeks(scenarios: Scenarios, method: str, wanted: int | None) -> int:
    """The weeks to take from a file: those wanted, or else all its whole ones."""
    given = scenarios.calendar
    weeks = (given.end - given.start) // WEEK
    if WEEK % given.step or weeks < (wanted or 1):
        raise InputError(
            f"{scenarios.source}: method={method} needs {wanted or 'whole'} weeks, in steps that divide a "
            "week. Give a longer file, or lower method.weeks."
        )
    return wanted or weeks
