"""One day: each strategy bids, the market clears at the real prices, and the river is dispatched."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from forecast.base import Array
from forecast.control import Progress, Stop
from forecast.scenarios import Scenarios
from optimize.backtest.rule import sold_by_rule
from optimize.engine.risk import Risk
from optimize.engine.solver import Solver
from optimize.engine.workers import Workers
from optimize.market import Market
from optimize.measures.study import Study
from optimize.measures.submission import submission
from optimize.models.compiled import Compiled
from optimize.models.day_ahead import DayAhead, DayAheadSettings
from optimize.models.export import Orders
from optimize.models.ladder import Ladder
from optimize.models.limits import violation_mwh
from optimize.models.orders import OrderBook
from optimize.models.readout import by_plant
from optimize.models.water_value import WaterValue
from optimize.rivers.river import River

BIDDERS = ("stochastic", "ladder", "expected_value", "rule")
PERFECT = "perfect"

# The columns of a schedule, [plant, period], and `sold_mw` and `violation_mwh`, [period].
Operation: TypeAlias = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Desk:
    """What stays the same from day to day."""

    market: Market
    settings: DayAheadSettings
    solver: Solver
    risk: Risk
    workers: Workers
    stop: Stop

    def trade(
        self,
        rivers: dict[str, River],
        water: WaterValue,
        forecast: Scenarios,
        real: Scenarios,
        progress: Progress,
    ) -> tuple[dict[str, Operation], bool]:
        """Each bidder's day on its own river, and whether the stochastic bids reached the solver's gap."""
        mean, rule, day = forecast.mean(), rivers["rule"], real.calendar.first_day
        orders, converged = self._stochastic_orders(
            rivers["stochastic"], water, forecast, lambda step: progress(f"{day}: {step}")
        )
        sold = {
            "stochastic": orders.sold(real.price)[0],
            "ladder": self._sold_by_ladder(rivers["ladder"], water, mean, real.price),
            "expected_value": self._flat_orders(rivers["expected_value"], water, mean).sold(real.price)[0],
            "rule": sold_by_rule(rule, self.market, water, mean, real.price[0]),
        }
        return {name: self._dispatch(rivers[name], water, real, sold[name]) for name in BIDDERS}, converged

    def with_foresight(self, river: River, water: WaterValue, real: Scenarios) -> Operation:
        """The best that any bidder could have done over all these days together."""
        problem = self._certain(river, water, real)
        return _operation(problem, Compiled.of(problem, real, foresight=True).alone(real)[1])

    def _stochastic_orders(
        self, river: River, water: WaterValue, forecast: Scenarios, progress: Progress
    ) -> tuple[Orders, bool]:
        study = Study(self.settings.build(river, self.market, water, forecast), forecast.mean(), self.risk)
        with study.on(forecast, self.workers) as instance:
            start = instance.improved(study.ev_decision).decision
            solution = instance.solve(self.solver, start, self.stop, progress)
            self.stop.check()  # a day that was cut short is not kept
            sent = submission(instance, solution.decision, self.stop, progress)
        assert sent is not None
        return sent.orders, solution.converged

    def _sold_by_ladder(self, river: River, water: WaterValue, mean: Scenarios, price: Array) -> Array:
        certain, tick = (
            Compiled.of(self._certain(river, water, mean), mean, foresight=True),
            self.market.volume_tick,
        )
        return tick * np.round(Ladder.for_forecast(certain, mean, self.market).sold(price)[0] / tick)

    def _flat_orders(self, river: River, water: WaterValue, mean: Scenarios) -> Orders:
        problem = self._certain(river, water, mean)
        book = OrderBook.at_levels(mean.calendar, self.market, np.zeros((mean.calendar.periods, 0)))
        volumes = Compiled.of(problem, mean, foresight=True).alone(mean)[1]["curve"]
        return Orders.on_ticks(book, book.flat_orders(volumes), np.array(problem.offer_limit_mw({})), mean)

    def _dispatch(self, river: River, water: WaterValue, real: Scenarios, sold_mw: Array) -> Operation:
        problem = self._certain(river, water, real)
        return _operation(problem, Compiled.of(problem, real).alone(real, sold_mw)[1])

    def _certain(self, river: River, water: WaterValue, scenario: Scenarios) -> DayAhead:
        return DayAhead(
            river, scenario.calendar, OrderBook.at_any_price(scenario.calendar, self.market), water
        )


def _operation(problem: DayAhead, values: dict[str, Array]) -> Operation:
    lost = violation_mwh(problem.river, problem.calendar, values)
    return by_plant(problem.river, values) | {"sold_mw": values["sold"], "violation_mwh": lost}
