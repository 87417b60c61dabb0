"""The policy of stochastic dual dynamic programming."""

from collections.abc import Sequence

import numpy as np

from forecast.series import Calendar, Scenarios
from optimize.engine import NEUTRAL, Work, with_future
from optimize.engine.compile import highs
from optimize.models.operating import KEPT_EUR_MWH, ObjectiveTerms, Operating, Operator
from optimize.models.parts import slopes_of_excess
from optimize.models.readout import Dispatch
from optimize.simulation.long_term.settings import SddpPolicy
from optimize.simulation.loop import Policy
from optimize.streams import Stream
from optimize.water_values.sddp.model import begun, train
from optimize.water_values.sddp.process import Process, smoothed
from optimize.water_values.states import nearest_states
from optimize.watercourse import River


class ByCuts(Policy):
    """Each week is solved by the hour, under the cuts of the state that is nearest to the weeks so far.

    There is one process for each training, made from what was known before it.
    """

    def __init__(
        self,
        river: River,
        week: Calendar,
        weeks: int,
        settings: SddpPolicy,
        processes: Sequence[Process],
        seed: int,
        work: Work,
    ) -> None:
        self.weeks, self.settings, self.processes = weeks, settings, processes
        self.seed, self.work = seed, work
        self.known = Operator(Operating(river, week, runs_on=True, valued_by_cuts=True))

    def dispatch(self, number: int, today: River, week: Scenarios) -> Dispatch:
        trainings, age = divmod(number, self.settings.every_weeks)
        process, energy = self.processes[trainings], today.valued_mwh_per_he()
        if not age:
            self._train(today, process)
        self.seen.append((float(week.price.mean()), float(energy @ today.inflow(week)[0].mean(axis=1))))
        levels = smoothed(np.array([self.seen]), np.ones(age + 1), process.smoothing)[:, -1]
        planes = self.cuts.future(age, nearest_states(process.stages[age].levels, levels).item())
        terms = ObjectiveTerms(
            float((planes[:, 1:] / energy).max()), KEPT_EUR_MWH, ends_horizon=number == self.weeks - 1
        )
        stage = self.known.problem_from(today, week, terms).stage(today)
        planes = np.c_[planes, slopes_of_excess(planes[:, 1:], today)]
        solver = highs.load(with_future(stage, planes, of=("closing", "excess")), presolve="on")
        highs.solve(solver, f"the week from {week.calendar.start.date()}")
        return self.known.dispatch_like(stage, np.array(solver.getSolution().col_value[:-1]), week.calendar)

    def _train(self, today: River, process: Process) -> None:
        settings = self.settings
        closing_eur_mwh = (
            today.net_price(process.mean_price)
            if settings.closing_value == "auto"
            else settings.closing_value
        )
        training = begun(today, process, closing_eur_mwh, settings, NEUTRAL, self.work)
        random = Stream.PASSES.random(self.seed, process.stages[0].period.start.toordinal())
        self.converged &= train(training, today, settings, 0, random)
        self.cuts = training.policy
        self.seen: list[tuple[float, float]] = []  # each week's price and inflow
