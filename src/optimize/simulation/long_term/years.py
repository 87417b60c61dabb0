"""Any long-term policy through a year, week by week."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecast.series import HOUR, WEEK, Calendar, Scenarios
from optimize.engine import Work
from optimize.simulation.long_term.policies import (
    ByRecursion,
    ByRules,
    Deterministic,
    Rolling,
    perfect_policy,
)
from optimize.simulation.long_term.settings import (
    LdrPolicy,
    PerfectPolicy,
    PolicyName,
    RollingPolicy,
    SdpPolicy,
)
from optimize.simulation.loop import Policy, Step, run_policy
from optimize.water_values.sdp.chains import Chains
from optimize.watercourse import River


@dataclass(frozen=True, eq=False)
class Year:
    """What happens, by the hour, and the forecasts, each made `every` weeks from earlier data alone."""

    real: Scenarios
    forecasts: Sequence[Scenarios]
    every: int
    closing_eur_mwh: float
    chains: Chains | None = None  # for sdp, from what is known at the start

    def forecast(self, week: int) -> Scenarios:
        return self.forecasts[week // self.every]

    @property
    def weeks(self) -> list[Scenarios]:
        calendar = self.real.calendar
        starts = calendar.times[:: WEEK // HOUR]
        return [self.real.on(Calendar(start, HOUR, WEEK // HOUR)) for start in starts]


class Run(NamedTuple):
    """A policy's year."""

    weeks: list[Step]
    converged: bool


@dataclass(frozen=True, eq=False)
class Policies:
    """A river, and the settings of each policy that may run it."""

    river: River
    perfect: PerfectPolicy
    rolling: RollingPolicy
    ldr: LdrPolicy
    sdp: SdpPolicy
    seed: int

    def decomposes(self, name: PolicyName) -> bool:
        """Whether its scenarios are dear enough to spread over the workers."""
        return name == "rolling" and self.rolling.future == "detailed"

    def run(self, name: PolicyName, year: Year, work: Work) -> Run | None:
        """The policy's year, or None if it is stopped."""
        if work.stop.due:
            return None
        policy, reals, weeks = (self._policy(name, year, work), year.weeks, [])
        for step in run_policy(self.river, policy, reals, work.stop):
            weeks.append(step)
            work.progress(f"{name}: the week from {step.real.calendar.start.date()}")
        return Run(weeks, policy.converged) if len(weeks) == len(reals) else None

    def _policy(self, name: PolicyName, year: Year, work: Work) -> Policy:
        week = year.weeks[0].calendar
        if name == "perfect":
            return perfect_policy(self.river, year.real, self.perfect, year.closing_eur_mwh)
        if name == "ldr":
            return ByRules(self.river, week, self.ldr, year.forecast)
        if name == "sdp":
            assert year.chains is not None
            random = np.random.default_rng([self.seed, week.start.year])
            return ByRecursion(self.river, week, year.chains, self.sdp, random, work)
        kind = Rolling if name == "rolling" else Deterministic
        return kind(self.river, week, len(year.weeks), self.rolling, work.workers, year.forecast)
