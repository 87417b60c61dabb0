"""The day-ahead problem as it stands before the reserve auctions."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from optimize.models.planning import Decision, PlanInputs
from optimize.models.problems.day_ahead import model as day_ahead
from optimize.models.problems.day_ahead.settings import DayAhead
from optimize.models.problems.reserves.settings import ReserveOffers


@dataclass(frozen=True, eq=False)
class BeforeReserves(day_ahead.DayAheadModel):
    """Its orders are not written, since they leave no room for the offers that will be accepted."""

    name: ClassVar[str] = "reserves"
    submits: ClassVar[bool] = False

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        return {}


def build(settings: ReserveOffers, inputs: PlanInputs) -> BeforeReserves:
    day = day_ahead.build(DayAhead(levels=settings.levels, blocks=settings.blocks), inputs)
    return BeforeReserves(day.river, day.calendar, day.book, day.water_value, reserves=day.reserves)
