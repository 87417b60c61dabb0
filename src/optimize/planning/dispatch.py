"""The one way from a state and a position to a plan for the units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from forecast.series import Scenarios
from hydroplan_base import Progress, Stop, silent
from optimize.market import Market, Position
from optimize.models.parts import Availability, Reserves, WaterValue
from optimize.planning.misses import miss_table
from optimize.planning.problem import DispatchProblem, at_the_price
from optimize.planning.search import Commitment, commit
from optimize.planning.settings import Search
from optimize.planning.trials import Plan
from optimize.watercourse import Operation, River, RiverState


@dataclass(frozen=True, eq=False)
class DispatchPlan:
    """A problem, and the best plan that the search found for it."""

    problem: DispatchProblem
    found: Commitment

    @property
    def plan(self) -> Plan:
        return self.found.plan

    @property
    def operation(self) -> Operation:
        return self.found.plan.operation

    @cached_property
    def misses(self) -> pd.DataFrame:
        """`time`, `sold_mw`, `power_mw` and `cause`, for each period that is not delivered."""
        return miss_table(self.problem, self.plan)

    @property
    def closing_state(self) -> RiverState:
        return RiverState.after(self.problem.river, self.problem.scenario.calendar, self.operation)


def dispatch(
    river: River,
    state: RiverState,
    position: Position,
    forecast: Scenarios,
    water: WaterValue,
    market: Market,
    search: Search,
    *,
    deliver: bool = True,
    stops: Availability | None = None,
    stop: Stop | None = None,
    progress: Progress = silent,
) -> DispatchPlan:
    """Plan the units through the one path of `forecast`, from the state at its start.

    The river's limits come first, then the reserves, then the energy that is sold, and last the profit.
    Without `deliver`, imbalance only costs the market's penalty. An open period sells at the price.
    """
    calendar = forecast.calendar
    assert state.time in (None, calendar.start)
    reserves_mw = position.reserves_mw(calendar)
    # The least power limits only orders.
    reserves = Reserves(reserves_mw, np.zeros(calendar.periods)) if reserves_mw.any() else None
    day = at_the_price(state.applied_to(river), water, forecast, market, reserves).day
    problem = DispatchProblem(
        replace(day, running=stops or {}), forecast, position.sold_mw(calendar), deliver
    )
    return DispatchPlan(problem, commit(problem, search, stop, progress))
