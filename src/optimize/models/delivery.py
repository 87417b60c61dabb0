"""What finished bids earn: the market clears them, and the river runs as well as it then can."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd
from pyomo.environ import Block, Expression, Var, quicksum

from forecast.base import Array
from forecast.scenarios import Scenarios
from optimize.engine.problem import Data
from optimize.engine.workers import Workers
from optimize.models.compiled import Compiled
from optimize.models.day_ahead import DayAhead
from optimize.models.planning import Decision, PlanningProblem


class Bids(Protocol):
    def sold(self, price: Array) -> Array:
        """[scenario, period] in MW."""


@dataclass(frozen=True, eq=False)
class Delivery(PlanningProblem):
    """The first stage picks one of the alternatives, so that they share each scenario's basis."""

    name: ClassVar[str] = "delivery"

    day: DayAhead
    alternatives: Sequence[Bids]

    def add_first_stage(self, first: Block) -> None:
        first.picked = Var(range(len(self.alternatives)), bounds=(0, 1))
        first.profit = Expression(expr=0)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        sold_mw = [
            quicksum(mw * first.picked[n] for n, mw in enumerate(period)) for period in data["sold_mw"]
        ]
        self.day.add_delivery(second, sold_mw, self.day.running, data)

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        sold_mw = np.stack([bids.sold(scenarios.price) for bids in self.alternatives], axis=2)
        return self.day.data(scenarios) | {"sold_mw": sold_mw}

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        return {}


def profits_of(
    alternatives: Sequence[Bids], day: DayAhead, scenarios: Scenarios, workers: Workers
) -> list[Array]:
    """What each earns in each scenario."""
    delivery = Delivery(day.river, day.calendar, day.under_certainty(), alternatives)
    with Compiled.of(delivery, scenarios.mean()).recourse(scenarios, workers) as recourse:
        return [recourse.attained_profits(picked) for picked in np.eye(len(alternatives))]
