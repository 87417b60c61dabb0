"""One day: how each strategy bids, and how the river is dispatched once the market has cleared."""

from dataclasses import dataclass

import numpy as np

from forecast.series import Scenarios
from hydroplan_base import Array
from optimize.engine import Risk, Solver, Work
from optimize.market import Market, OrderBook, Orders
from optimize.measures.study import Study
from optimize.measures.submission import submission
from optimize.models.compiled import NO_DECISION, Compiled
from optimize.models.parts import WaterValue, marginal_costs
from optimize.models.problems.day_ahead.curves import Ladder
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.models.problems.day_ahead.settings import DayAhead
from optimize.models.readout import Dispatch, dispatch_in
from optimize.watercourse import River, in_transit_m3s, segment_flows_m3s


@dataclass(frozen=True, eq=False)
class Bidding:
    """The ways to bid, with what stays the same from day to day."""

    market: Market
    settings: DayAhead
    solver: Solver
    risk: Risk
    work: Work

    def sold_mw(
        self, strategy: str, river: River, water: WaterValue, forecast: Scenarios, price: Array
    ) -> tuple[Array, bool]:
        """What a strategy's orders sell at the real `price`, and whether they reached the solver's gap."""
        if strategy == "stochastic":
            orders, converged = self._stochastic_orders(river, water, forecast)
            return orders.sold(price)[0], converged
        mean, tick = forecast.mean(), self.market.volume_tick
        if strategy == "rule":
            return sold_by_rule(river, self.market, water, mean, price[0]), True
        problem = self._certain(river, water, mean)
        certain = Compiled.from_problem(problem, mean, foresight=True)
        if strategy == "ladder":
            return tick * np.round(
                Ladder.for_forecast(certain, mean, self.market).sold(price)[0] / tick
            ), True
        book = OrderBook.at_levels(mean.calendar, self.market, np.zeros((mean.calendar.periods, 0)))
        flat = book.flat_orders(certain.alone(mean)[1]["curve"])
        return Orders.on_ticks(book, flat, np.array(problem.offer_limit_mw({})), mean).sold(price)[0], True

    def dispatch(self, river: River, water: WaterValue, real: Scenarios, sold_mw: Array | None) -> Dispatch:
        """The best way to meet these sales. With None, the sales too are chosen knowing what happens."""
        compiled = Compiled.from_problem(self._certain(river, water, real), real, foresight=sold_mw is None)
        return dispatch_in(
            river, real.calendar, compiled.alone(real, NO_DECISION if sold_mw is None else sold_mw)[1]
        )

    def _stochastic_orders(self, river: River, water: WaterValue, forecast: Scenarios) -> tuple[Orders, bool]:
        workers, stop = self.work.workers, self.work.stop

        def report(step: str) -> None:
            self.work.progress(f"{forecast.calendar.first_day}: {step}")

        study = Study(self.settings.build(river, self.market, water, forecast), forecast.mean(), self.risk)
        with study.on(forecast, workers) as instance:
            solution = instance.solve(
                self.solver, instance.improved(study.ev_decision).decision, stop, report
            )
            stop.check()  # a day that was cut short is not kept
            sent = submission(instance, solution.decision, stop, report)
        assert sent is not None
        return sent.orders, solution.converged

    def _certain(self, river: River, water: WaterValue, scenario: Scenarios) -> DayAheadModel:
        return DayAheadModel(
            river, scenario.calendar, OrderBook.at_any_price(scenario.calendar, self.market), water
        )


def sold_by_rule(river: River, market: Market, water: WaterValue, expected: Scenarios, price: Array) -> Array:
    """The plain rule's MW in each period, from step curves that are fixed before `price` is known.

    A segment is offered at the water value of its reservoir less that of the next, per MWh. No plant offers
    more than it can expect to have water for all day.
    """
    calendar = expected.calendar
    unit, hours = river.he_per_unit, calendar.hours
    supply_m3s = (river.inflow(expected)[0] + in_transit_m3s(river, calendar)).mean(axis=1)
    supply_m3s += [unit * (plant.start_volume - plant.min_volume) / hours for plant in river.plants]
    below, costs = river.outlets, marginal_costs(river, water)
    sold = np.zeros(calendar.periods)
    for position in river.upstream_first():
        plant, outlet = river.plants[position], below.get(position)
        flows = segment_flows_m3s(plant, calendar, supply_m3s[position])
        for segment, flow, cost in zip(plant.curve, flows, costs[position], strict=True):
            sold += np.where(price >= cost + market.fee, segment.mw_per_m3s * flow, 0)
        if outlet:
            supply_m3s[outlet.target] += flows.sum(axis=0).mean() * max(1 - outlet.delay_hours / hours, 0)
    return market.volume_tick * np.round(sold / market.volume_tick)
