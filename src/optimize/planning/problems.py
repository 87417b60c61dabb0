"""How each of `solve`'s problems is planned."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from forecast.series.calendar import Scenarios
from optimize.engine.recourse import Risk
from optimize.market.position import Position
from optimize.market.rules import Market
from optimize.measures.saa import Optimiser
from optimize.measures.study import StochasticPlan, Study
from optimize.models.parts.water_value import FlatWaterValue, WaterValue
from optimize.models.planning import Compiled, PlanInputs
from optimize.models.problems.day_ahead import day_ahead_model, maintenance_model, model_before_reserves
from optimize.models.problems.expansion import expansion_model
from optimize.models.problems.schedule import schedule_model
from optimize.models.problems.settings import DayAhead, ReserveOffers
from optimize.models.user_terms import check_user_constraints
from optimize.planning.bidding import Terms, bid, plan_inputs
from optimize.planning.offers import offer_reserves
from optimize.planning.studies import BidStudy, ScheduleStudy
from optimize.watercourse.river import River
from optimize.watercourse.state import RiverState


class Situation(NamedTuple):
    """What every planning function takes first."""

    river: River
    state: RiverState
    position: Position
    scenarios: Scenarios
    water: WaterValue
    market: Market


@dataclass(frozen=True)
class Planner:
    """A problem's model, from its settings, and the study of that."""

    model: Callable[[Any, PlanInputs], Any]
    study: type[Study] = Study

    def problem(self, settings: Any, inputs: PlanInputs) -> Any:
        return inputs.completed(self.model(settings, inputs))

    def study_of(self, situation: Situation, settings: Any, risk: Risk, terms: Terms) -> Study:
        inputs = plan_inputs(*situation, terms, settings.has_units)
        return self.study(self.problem(settings, inputs), situation.scenarios.mean(), risk)

    def plan(self, situation: Situation, settings: Any, optimiser: Optimiser, terms: Terms) -> StochasticPlan:
        return optimiser.plan(self.study_of(situation, settings, optimiser.risk, terms), situation.scenarios)

    def check_terms(self, river: River, market: Market, mean: Scenarios, settings: Any, terms: Terms) -> None:
        """Refuse a user's terms before the water is valued, which takes long."""
        problem = self.problem(settings, PlanInputs(river, market, FlatWaterValue(0), mean, terms))
        check_user_constraints(Compiled.from_problem(problem, mean).program.first)


class BidPlanner(Planner):
    def plan(
        self, situation: Situation, settings: DayAhead, optimiser: Optimiser, terms: Terms
    ) -> StochasticPlan:
        return bid(*situation, settings, optimiser, terms)


class OfferPlanner(Planner):
    def plan(
        self, situation: Situation, settings: ReserveOffers, optimiser: Optimiser, terms: Terms
    ) -> StochasticPlan:
        """The offers, beside a plan for the day without them."""
        # First, so that neither a refusal nor a stop comes between the long pricing and its result.
        study = self.study_of(situation, settings, optimiser.risk, terms)
        is_given = optimiser.sampler is None
        sample = None if is_given else optimiser.planning_sample(settings.pricing_scenarios)
        offers = offer_reserves(
            *situation,
            settings,
            optimiser.work,
            terms,
            priced_on=sample,
            orders=settings if is_given else None,
        )
        figures = {
            "offer_pricing": "exact" if offers.exact else "foresight",
            "loss_if_all_accepted": round(offers.loss_if_all_accepted, 2) + 0.0,
        }
        return replace(optimiser.plan(study, situation.scenarios), tables=offers.tables(), figures=figures)


PLANNERS = {
    "day_ahead": BidPlanner(day_ahead_model, BidStudy),
    "reserves": OfferPlanner(model_before_reserves, BidStudy),
    "maintenance": Planner(maintenance_model, BidStudy),
    "expansion": Planner(expansion_model),
    "schedule": Planner(schedule_model, ScheduleStudy),
}
