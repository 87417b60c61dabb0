"""Water values from linear decision rules, with the dual that says how much better a policy could be."""

import logging
import operator
from dataclasses import dataclass
from itertools import takewhile
from typing import Self

import numpy as np
import pandas as pd

from forecast.base import Array, rounded
from forecast.control import AbandonedError, Progress, Stop
from forecast.scenarios import Scenarios
from optimize.engine.affine.primal import Rules
from optimize.engine.workers import Workers
from optimize.long_term.aggregate import aggregated
from optimize.long_term.decision_rules import RuleProblem
from optimize.models.readout import by_plant_and_time
from optimize.models.water_value import CutWaterValue
from optimize.rivers.river import River
from optimize.water.settings import LdrSettings

log = logging.getLogger(__name__)

_BROKEN = 1e-4


@dataclass(frozen=True, eq=False)
class RuleValuation:
    """`rules` are from today's stock, and then from each fill that was reached before a stop."""

    river: River
    problem: RuleProblem
    fills: list[float]
    rules: list[Rules]
    dual: float | None
    end_eur_mwh: float

    @classmethod
    def of(
        cls,
        river: River,
        weekly: Scenarios,
        settings: LdrSettings,
        end_eur_mwh: float,
        with_dual: bool,
        workers: Workers,
        stop: Stop,
        progress: Progress,
    ) -> Self:
        modelled = _modelled(river, settings)
        head = any(plant.level_curve for plant in modelled.plants)
        problem = RuleProblem.of(modelled, weekly, settings, end_eur_mwh, head)
        today, fills = modelled.start_stock_he(), sorted(set(settings.fills))
        tasks = [(problem.primal, today), *[(problem.dual, today)] * with_dual]
        tasks += [(problem.primal, modelled.filled(fill).start_stock_he()) for fill in fills]
        answers = {}
        progress("Solving the decision rules")
        wanted = (task for number, task in enumerate(tasks) if number <= with_dual or not stop.due)
        with stop.abandonable():
            for number, answer in workers.map(operator.call, wanted):
                answers[number] = answer
                progress(f"Solving the decision rules: {len(answers)} of {len(tasks)}")
        rules = [answers[number] for number in takewhile(answers.__contains__, range(len(tasks)))]
        if len(rules) < (2 if with_dual else 1):
            raise AbandonedError
        dual = rules.pop(1) if with_dual else None
        means = problem.program.second.layout.unpack(rules[0].mean)
        if any(means[name].max(initial=0) > _BROKEN for name in means if name.endswith("_slack")):
            log.warning("The rules cannot keep every limit, and the penalty counts in the water values.")
        return cls(river, problem, fills[: len(rules) - 1], rules, dual, end_eur_mwh)

    @property
    def opening_value(self) -> float:
        """Of today's stock at the end's price, which profits leave out."""
        modelled = self.problem.river
        return float(self.problem.closing_eur_mwh * modelled.energy_mwh_per_he() @ modelled.start_stock_he())

    @property
    def cuts(self) -> CutWaterValue:
        """The rules' profit is concave in the opening stock, so each lies on or above it."""
        modelled = self.problem.river
        stocks = [own.start_stock_he() for own in (modelled, *map(modelled.filled, self.fills))]
        slopes = np.array([self.problem.slopes_eur_he(rules) for rules in self.rules])
        intercepts = np.array([rules.profit for rules in self.rules]) - (slopes * stocks).sum(axis=1)
        return CutWaterValue(
            intercepts, slopes if modelled is self.river else slopes * self.river.energy_mwh_per_he()
        )

    def marginal_eur_mwh(self, number: int = 0) -> Array:
        slopes = self.problem.slopes_eur_he(self.rules[number])
        return rounded(slopes / self.problem.river.energy_mwh_per_he())

    def marginal_values(self) -> pd.DataFrame:
        """With all reservoirs at the same fill."""
        rows = [
            (plant.name, fill, plant.volume_at(fill), self.marginal_eur_mwh(number)[position])
            for position, plant in enumerate(self.problem.river.plants)
            for number, fill in enumerate(self.fills, 1)
        ]
        return pd.DataFrame(rows, columns=["plant", "fill", "volume", "eur_mwh"])

    def levels(self) -> pd.DataFrame:
        """The fills at each week's end: the mean, and the extremes in the box."""
        modelled = self.problem.river
        fills = modelled.fills(self.problem.volumes_he(self.rules[0]))
        columns = dict(zip(("lowest_fill", "mean_fill", "highest_fill"), fills, strict=True))
        return by_plant_and_time(modelled, self.problem.mean.calendar.times, columns)


def _modelled(river: River, settings: LdrSettings) -> River:
    if not settings.aggregate or len(river.plants) == 1:
        return river
    if any(plant.limits or plant.level_curve for plant in river.plants):
        log.warning("One aggregated reservoir has no dated limits and no heads. Add method.aggregate=false.")
    return aggregated(river)
