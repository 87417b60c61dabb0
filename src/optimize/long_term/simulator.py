"""Any policy through a year, week by week, with volumes and water in transit carried over."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from forecast.calendar import HOUR, WEEK, Calendar
from forecast.control import Progress, Stop, silent
from forecast.scenarios import Scenarios
from optimize.engine.workers import InProcess, Workers
from optimize.long_term.operator import Operation
from optimize.long_term.policies import ByRules, Deterministic, Perfect, Policy, Rolling
from optimize.long_term.settings import PerfectSettings, RollingSettings, RulePolicySettings
from optimize.rivers.carried import CarriedRiver
from optimize.rivers.river import River
from optimize.sdp.chains import Chains
from optimize.sdp.policy import ByRecursion
from optimize.sdp.settings import SdpPolicySettings

PolicyName: TypeAlias = Literal["perfect", "deterministic", "rolling", "ldr", "sdp"]


@dataclass(frozen=True, eq=False)
class Year:
    """What happens, by the hour, and the forecasts, each made `every` weeks from earlier data alone."""

    real: Scenarios
    forecasts: Sequence[Scenarios]
    every: int
    closing_eur_mwh: float
    chains: Chains | None = None  # for sdp, from what is known at the start

    @property
    def weeks(self) -> list[Scenarios]:
        calendar = self.real.calendar
        starts = calendar.times[:: WEEK // HOUR]
        return [self.real.on(Calendar(start, HOUR, WEEK // HOUR)) for start in starts]


class Run(NamedTuple):
    operation: Operation
    closing: River
    converged: bool


@dataclass(frozen=True, eq=False)
class Simulator:
    river: River
    perfect: PerfectSettings
    rolling: RollingSettings
    ldr: RulePolicySettings
    sdp: SdpPolicySettings
    seed: int

    def decomposes(self, name: PolicyName) -> bool:
        """Whether its scenarios are dear enough to spread over the workers."""
        return name == "rolling" and self.rolling.future == "detailed"

    def run(
        self,
        name: PolicyName,
        year: Year,
        stop: Stop,
        workers: Workers | None = None,
        progress: Progress = silent,
    ) -> Run | None:
        """None if it is stopped."""
        if stop.due:
            return None
        policy = self._policy(name, year, workers or InProcess(), stop, progress)
        today, weeks = CarriedRiver.of(self.river, 1), []
        for number, week in enumerate(year.weeks):
            if stop.due:
                return None
            progress(f"{name}: the week from {week.calendar.start.date()}")
            forecast = year.forecasts[number // year.every] if year.forecasts else week
            weeks.append(policy.operate(number, today, week, forecast))
            today = today.after(weeks[-1])
        operation = {key: np.concatenate([week[key] for week in weeks], axis=-1) for key in weeks[0]}
        return Run(operation, today, policy.converged)

    def _policy(
        self, name: PolicyName, year: Year, workers: Workers, stop: Stop, progress: Progress
    ) -> Policy:
        week = year.weeks[0].calendar
        if name == "perfect":
            return Perfect(self.river, year.real, self.perfect, year.closing_eur_mwh)
        if name == "ldr":
            return ByRules(self.river, week, self.ldr)
        if name == "sdp":
            assert year.chains is not None
            random = np.random.default_rng([self.seed, week.start.year])
            return ByRecursion(self.river, week, year.chains, self.sdp, random, workers, stop, progress)
        kind = Rolling if name == "rolling" else Deterministic
        return kind(self.river, week, len(year.weeks), self.rolling, workers)
