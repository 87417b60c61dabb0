"""Water values from linear decision rules, with the dual that says how much better a policy could be."""

import logging
import operator
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, Self

import numpy as np
import pandas as pd

from forecast.series import WEEK, YEAR_WEEKS, Calendar, Scenarios
from hydroplan_base import AbandonedError, Array, rounded
from optimize.engine import Work
from optimize.models.parts import CutWaterValue
from optimize.models.tables import by_part_and_time
from optimize.streams import Stream
from optimize.water_values.interface import ValuationTask, filed_weeks
from optimize.water_values.ldr.affine import Rules
from optimize.water_values.ldr.model import RuleProblem
from optimize.water_values.ldr.settings import Ldr
from optimize.water_values.values import Valuation, WaterValues
from optimize.watercourse import River, aggregated, flexibility, is_aggregated

log = logging.getLogger(__name__)

_BROKEN = 1e-4


@dataclass(frozen=True, eq=False)
class RuleValuation:
    """The solved rules: from today's stock, and then from each fill that was reached before a stop."""

    river: River
    problem: RuleProblem
    fills: list[float]
    rules: list[Rules]
    dual: float | None
    end_eur_mwh: float

    @classmethod
    def solve(
        cls, river: River, weekly: Scenarios, settings: Ldr, end_eur_mwh: float, with_dual: bool, work: Work
    ) -> Self:
        modelled = _modelled(river, settings)
        head = modelled.has_heads
        problem = RuleProblem.build(modelled, weekly, settings, end_eur_mwh, head)
        today, fills = modelled.start_stock_he(), sorted(set(settings.fills))
        tasks: list[tuple[Any, Array]] = [(problem.primal, today)]
        if with_dual:
            tasks.append((problem.dual, today))
        needed = len(tasks)
        tasks += [(problem.primal, modelled.filled(fill).start_stock_he()) for fill in fills]
        answers = {}
        work.progress("Solving the decision rules")
        wanted = (task for number, task in enumerate(tasks) if number < needed or not work.stop.due)
        with work.stop.abandonable():
            for number, answer in work.workers.map(operator.call, wanted):
                answers[number] = answer
                work.progress(f"Solving the decision rules: {len(answers)} of {len(tasks)}")
        rules = [answers[number] for number in takewhile(answers.__contains__, range(len(tasks)))]
        if len(rules) < needed:
            raise AbandonedError
        dual = rules.pop(1) if with_dual else None
        means = problem.program.second.layout.unpack(rules[0].mean)
        if any(means[name].max(initial=0) > _BROKEN for name in means if name.endswith("_slack")):
            log.warning("The rules cannot keep every limit, and the penalty counts in the water values.")
        return cls(river, problem, fills[: len(rules) - 1], rules, dual, end_eur_mwh)

    @property
    def opening_value(self) -> float:
        """The value of today's stock at the end's price, which profits leave out."""
        modelled = self.problem.river
        return float(self.problem.closing_eur_mwh * modelled.energy_mwh_per_he() @ modelled.start_stock_he())

    @property
    def cuts(self) -> CutWaterValue:
        """A cut from each solve. The rules' profit is concave in the opening stock, so none lies below it."""
        modelled = self.problem.river
        stocks = [river.start_stock_he() for river in (modelled, *map(modelled.filled, self.fills))]
        slopes = np.array([self.problem.slopes_eur_he(rules) for rules in self.rules])
        intercepts = np.array([rules.profit for rules in self.rules]) - (slopes * stocks).sum(axis=1)
        return CutWaterValue(
            intercepts, slopes if modelled is self.river else slopes * self.river.energy_mwh_per_he()
        )

    def marginal_eur_mwh(self, number: int = 0) -> Array:
        slopes = self.problem.slopes_eur_he(self.rules[number])
        return rounded(slopes / self.problem.river.valued_mwh_per_he())

    def marginal_values(self) -> pd.DataFrame:
        """The marginal values with all reservoirs at the same fill."""
        rows = [
            (storage.name, fill, storage.volume_at(fill), self.marginal_eur_mwh(number)[position])
            for position, storage in enumerate(self.problem.river.storages)
            for number, fill in enumerate(self.fills, 1)
        ]
        return pd.DataFrame(rows, columns=["plant", "fill", "volume", "eur_mwh"])

    def levels(self) -> pd.DataFrame:
        """The fills at each week's end: the mean, and the extremes in the box."""
        modelled = self.problem.river
        fills = modelled.fills(self.problem.volumes_he(self.rules[0]))
        columns = dict(zip(("lowest_fill", "mean_fill", "highest_fill"), fills, strict=True))
        return by_part_and_time(modelled, self.problem.mean.calendar.times, columns)


def _modelled(river: River, settings: Ldr) -> River:
    if len(river.storages) == 1 or not is_aggregated(river, settings.aggregate):
        return river
    if river.has_dated_limits or river.has_heads:
        log.warning("One aggregated reservoir has no dated limits and no heads. Add method.aggregate=false.")
    return aggregated(river)


def cuts(method: Ldr, task: ValuationTask) -> tuple[CutWaterValue, bool]:
    return solved_rules(method, task, with_dual=False).cuts, not task.work.stop.due


def valuation(method: Ldr, task: ValuationTask) -> Valuation:
    river, found = task.river, solved_rules(method, task, with_dual=True)
    problem, mean = found.problem, found.problem.mean
    assert found.dual is not None
    primal, dual = found.rules[0].profit - found.opening_value, found.dual - found.opening_value
    rivers = [river] if problem.river is river else [problem.river, river]
    figures = pd.concat(
        [flexibility(each, each.inflow(mean)[0].mean(axis=1)) for each in rivers], ignore_index=True
    )
    return Valuation.from_values(
        WaterValues.from_cuts(method.name, mean.calendar.start.date(), river, found.cuts),
        problem.river,
        found.marginal_eur_mwh(),
        converged=len(found.fills) == len(set(method.fills)),
        seed=task.seed,
        weeks=mean.calendar.periods,
        closing_eur_mwh=found.end_eur_mwh,
        primal=primal,
        dual=dual,
        gap=(dual - primal) / (abs(primal) or 1),
        dual_is_bound=method.covariance == "independent",
        tables={"marginal_values": found.marginal_values(), "levels": found.levels(), "flexibility": figures},
    )


def solved_rules(method: Ldr, task: ValuationTask, with_dual: bool) -> RuleValuation:
    """The rules from the start of the plan, so that the forecast sees no history of the plan's own days."""
    river, plan, source, work = task.river, task.plan, task.future, task.work
    if isinstance(source, Scenarios):
        weeks = filed_weeks(source, method.name, method.weeks)
        weekly, usual = source.on(Calendar(source.calendar.start, WEEK, weeks)), 0.0
    else:
        work.progress("Drawing scenarios")
        calendar = Calendar(plan.start, WEEK, method.weeks or YEAR_WEEKS)
        sampler = source.sampler(calendar, "sobol")
        sampler.check(method.scenarios, f"method.scenarios={method.scenarios}")
        weekly = sampler.draw(method.scenarios, Stream.FUTURE.random(task.seed))
        usual = task.river.net_price(weekly.price.mean())
    end_eur_mwh = usual if method.closing_value == "auto" else method.closing_value
    return RuleValuation.solve(river, weekly, method, end_eur_mwh, with_dual, work)
