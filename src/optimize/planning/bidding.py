"""From a state, a position and scenarios to tomorrow's orders."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from forecast.series.calendar import Scenarios
from optimize.market.position import Position
from optimize.market.rules import Market
from optimize.measures.saa import Optimiser
from optimize.measures.study import StochasticPlan
from optimize.models.parts.water_value import WaterValue
from optimize.models.planning import PlanInputs
from optimize.models.problems.day_ahead import DayAheadModel, day_ahead_model
from optimize.models.problems.settings import DayAhead
from optimize.models.reserve_room import LeastPower
from optimize.models.user_terms import Model
from optimize.planning.commitment.problem import DispatchProblem
from optimize.planning.commitment.search import linearisation_for
from optimize.planning.studies import BidStudy
from optimize.watercourse.river import River
from optimize.watercourse.state import RiverState

Terms: TypeAlias = Callable[[Model], None] | None


def bid(
    river: River,
    state: RiverState,
    position: Position,
    scenarios: Scenarios,
    water: WaterValue,
    market: Market,
    settings: DayAhead,
    optimiser: Optimiser,
    terms: Terms = None,
) -> StochasticPlan:
    """Plan the day-ahead orders, with room for the position's reserves. The plan's `sent` has the orders."""
    inputs = plan_inputs(river, state, position, scenarios, water, market, terms)
    day = inputs.completed(day_ahead_model(settings, inputs))
    return optimiser.plan(BidStudy(day, scenarios.mean(), optimiser.risk), scenarios)


def plan_inputs(
    river: River,
    state: RiverState,
    position: Position,
    scenarios: Scenarios,
    water: WaterValue,
    market: Market,
    terms: Terms = None,
    has_units: bool = True,
) -> PlanInputs:
    """What a two-stage problem is built from. With `has_units`, at the heads of a plan for the mean."""
    calendar, today, reserves = scenarios.calendar, state.applied_to(river), None
    if state.time not in (None, calendar.start):
        raise ValueError(f"The state is of {state.time}, and the plan starts at {calendar.start}.")
    if position.covers(calendar):
        if np.nan_to_num(position.sold_mw(calendar)).any():
            raise ValueError("A two-stage plan sells all of its energy itself, and some is sold already.")
        reserves = LeastPower(today, calendar).reserves(position.reserves_mw(calendar))
    linear = linearisation_for(today, water, scenarios.mean()) if has_units else None
    return PlanInputs(today, market, water, scenarios, terms, linear, reserves)


def day_at_any_price(inputs: PlanInputs) -> DayAheadModel:
    """The day of one who knows the scenario, and so needs no curves."""
    river, water, pilot = inputs.river, inputs.water_value, inputs.pilot
    problem = DispatchProblem.at_the_price(river, water, pilot, inputs.market, inputs.reserves)
    return inputs.completed(problem.day)
