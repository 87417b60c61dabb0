"""Ways to run a river week by week. Only the one with foresight is ever shown a later week."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy import sparse

from forecast.calendar import DAY, WEEK, Calendar
from forecast.scenarios import Scenarios
from optimize.engine.affine.uncertain import picking
from optimize.engine.ahead import solve_ahead
from optimize.engine.recourse import Recourse
from optimize.engine.workers import Workers
from optimize.long_term.aggregate import aggregated
from optimize.long_term.decision_rules import RuleProblem, driving
from optimize.long_term.operator import Aims, Operation, Operator, Posed
from optimize.long_term.settings import PerfectSettings, RollingSettings, RulePolicySettings
from optimize.models.operating import Floor, Operating
from optimize.rivers.river import River

KEPT_EUR_MWH = 0.01  # makes storing better than spilling, where nothing else values the water


class Policy(ABC):
    """It serves one run, whose weeks it gets in order."""

    converged = True

    @abstractmethod
    def operate(self, number: int, today: River, week: Scenarios, forecast: Scenarios) -> Operation:
        """The `week` is known, by the hour. The `forecast` is by the day, and begins no later."""


class Perfect(Policy):
    def __init__(self, river: River, real: Scenarios, settings: PerfectSettings, closing_eur_mwh: float):
        energy, aims = river.energy_mwh_per_he(), Aims(closing_eur_mwh=closing_eur_mwh)
        floors = (Floor(real.calendar.periods, energy),) * settings.keep_energy
        if settings.keep_energy:
            aims = Aims(closing_eur_mwh, floor_mwh=energy @ river.start_stock_he())
        self.plan = Operator(Operating(river, real.calendar, floors)).run(river, real, aims)

    def operate(self, number: int, today: River, week: Scenarios, forecast: Scenarios) -> Operation:
        hours = slice(number * week.calendar.periods, (number + 1) * week.calendar.periods)
        return {name: values[..., hours] for name, values in self.plan.items()}


class Rolling(Policy):
    """The known week and a future for each scenario, which meet in the week's closing stock."""

    def __init__(
        self, river: River, week: Calendar, weeks: int, settings: RollingSettings, workers: Workers
    ) -> None:
        self.river, self.weeks, self.settings, self.workers = river, weeks, settings, workers
        self.energy, detailed = river.energy_mwh_per_he(), settings.future == "detailed"
        coarse, step = (river, DAY) if detailed else (aggregated(river, settings.sustained), WEEK)
        floors = [Floor(n * (WEEK // step), coarse.energy_mwh_per_he()) for n in range(settings.weeks + 1)]
        future = Calendar(week.end, step, settings.weeks * (WEEK // step))
        self.known = Operator(Operating(river, week))
        self.future = Operator(Operating(coarse, future, tuple(floors)))
        self.merge = np.eye(len(river.plants)) if detailed else self.energy[None]

    def operate(self, number: int, today: River, week: Scenarios, forecast: Scenarios) -> Operation:
        known, future = self.posed(number, today, week, forecast)
        stage = known.stage(today)
        closing = stage.layout.unpack(np.arange(stage.layout.size))["closing"]
        handed = sparse.csr_array(self.merge) @ picking(closing, stage.layout.size)
        with Recourse(*future, self.workers) as later:
            self.latest = solve_ahead(
                stage, handed, later, self.merge @ today.start_stock_he(), self.settings.gap
            )
        self.converged &= self.latest.converged
        return self.known.run_like(stage, self.latest.point, week.calendar)

    def posed(self, number: int, today: River, week: Scenarios, forecast: Scenarios) -> tuple[Posed, Posed]:
        """The week, and a future that ends with today's energy, or by the constant rule the opening one."""
        future = self.scenarios(forecast).on(replace(self.future.model.calendar, start=week.calendar.end))
        dearest = float(max(np.abs(future.price[future.probability > 0]).max(), np.abs(week.price).max()))
        floors, left = np.zeros(self.settings.weeks + 1), self.weeks - 1 - number
        if self.settings.end == "constant" and left < len(floors):
            floors[left] = self.energy @ self.river.start_stock_he()
            # The end is fixed, so nothing after it counts.
            within = future.calendar.times < week.calendar.end + left * WEEK
            future = replace(future, series=future.series | {"price": future.price * within})
        else:
            floors[-1] = self.energy @ today.start_stock_he()
        known = self.known.posed_from(today, week, Aims(dearest, KEPT_EUR_MWH))
        return known, self.future.posed(future, Aims(dearest, floor_mwh=floors))

    def scenarios(self, forecast: Scenarios) -> Scenarios:
        if self.settings.years:
            return forecast
        return forecast.take(np.arange(min(self.settings.scenarios, len(forecast))))


class Deterministic(Rolling):
    def scenarios(self, forecast: Scenarios) -> Scenarios:
        return forecast.mean()


class ByRules(Policy):
    """The rules set each week's closing volumes, and the week's best hours get what is left.

    They see a price or inflow outside the box as one on its edge. Water beyond that is added to their
    volumes, or taken from them, within the reservoirs' limits.
    """

    def __init__(self, river: River, week: Calendar, settings: RulePolicySettings) -> None:
        self.settings, energy = settings, river.energy_mwh_per_he()
        weights = energy[None] if settings.aggregate else np.diag(energy)
        self.known = Operator(Operating(river, week, tuple(Floor(week.periods, own) for own in weights)))

    def operate(self, number: int, today: River, week: Scenarios, forecast: Scenarios) -> Operation:
        if not (age := number % self.settings.every_weeks):
            self._solve(today, forecast.on(Calendar(week.calendar.start, WEEK, self.settings.weeks)))
        modelled, mean = self.problem.river, self.problem.mean
        real = week.on(Calendar(week.calendar.start, WEEK, 1))
        seen, expected = driving(modelled, real)[0, :, 0], driving(modelled, mean)[0, :, age]
        reach = np.array(self.settings.half_widths) * np.abs(expected)
        self.factors[:, age] = ((seen - expected) / np.where(reach > 0, reach, np.inf)).clip(-1, 1)
        assumed = modelled.inflow(mean)[0, :, age] * (1 + self.settings.half_widths[1] * self.factors[1, age])
        self.surplus_he += week.calendar.hours * (modelled.inflow(real)[0, :, 0] - assumed)
        volumes = self.problem.decided(self.rules, self.factors)["volume"][:, age] + self.surplus_he
        floors = modelled.energy_mwh_per_he() * volumes.clip(*modelled.volume_limits_he().T)
        dearest = max(float(np.abs(week.price).max()), 1.0)
        return self.known.run(today, week, Aims(0, KEPT_EUR_MWH, floors, 2 * dearest))

    def _solve(self, today: River, weekly: Scenarios) -> None:
        modelled = aggregated(today, self.settings.sustained) if self.settings.aggregate else today
        end_eur_mwh = max(float(weekly.mean().price.mean()), 0.0)
        self.problem = RuleProblem.of(modelled, weekly, self.settings, end_eur_mwh)
        self.rules = self.problem.primal(modelled.start_stock_he())
        self.factors, self.surplus_he = np.zeros((2, self.settings.weeks)), np.zeros(len(modelled.plants))
