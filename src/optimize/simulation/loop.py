"""The one simulation loop: a policy decides each step, and the simulator runs the river through it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecast.series import Calendar, Scenarios
from hydroplan_base import SolverError, Stop
from optimize.models.readout import Dispatch
from optimize.watercourse import Operation, River, RiverState

ROUNDING_HE = 0.01  # by which a solver's volumes may differ from the simulator's


class Policy(ABC):
    """A way to run a river. It serves one run, whose steps it gets in order."""

    converged = True

    @abstractmethod
    def dispatch(self, number: int, today: River, real: Scenarios, /) -> Dispatch:
        """The releases in one step, a day or a week, from the river's state and what happens in that step."""


class FixedPlan(Policy):
    """Follows one plan for all the steps, made knowing them all."""

    def __init__(self, plan: Dispatch, calendar: Calendar) -> None:
        self.plan, self.calendar = plan, calendar

    def dispatch(self, number: int, today: River, real: Scenarios) -> Dispatch:
        first = (real.calendar.start - self.calendar.start) // self.calendar.step
        periods = slice(first, first + real.calendar.periods)
        return replace(self.plan, **{name: array[..., periods] for name, array in self.plan.arrays().items()})


class Step(NamedTuple):
    """A day or a week as it was run."""

    real: Scenarios
    opening: River
    dispatch: Dispatch
    operation: Operation
    closing: River


def run_policy(river: River, policy: Policy, reals: Sequence[Scenarios], stop: Stop) -> Iterator[Step]:
    """Yield each step, with volumes and water in transit carried over, until they end or a stop is due."""
    today = river
    for number, real in enumerate(reals):
        if stop.due:
            return
        step = take_step(today, policy.dispatch(number, today, real), real)
        yield step
        today = step.closing


def take_step(today: River, dispatch: Dispatch, real: Scenarios) -> Step:
    operation = dispatch.simulated(today, real)
    _check_agreement(today, dispatch, operation, real.calendar)
    # They differ by rounding alone, and only the solver's volumes lie exactly on the limits.
    on_limits = replace(operation, volume=dispatch.planned_he / today.he_per_unit)
    tomorrow = RiverState.after(today, real.calendar, on_limits).applied_to(today)
    return Step(real, today, dispatch, operation, tomorrow)


def whole_operation(steps: Sequence[Step]) -> Operation:
    """The steps' operations, end to end."""
    names = vars(steps[0].operation)
    return Operation(**{name: np.hstack([getattr(step.operation, name) for step in steps]) for name in names})


def _check_agreement(river: River, dispatch: Dispatch, operation: Operation, calendar: Calendar) -> None:
    """Refuse a plan whose releases do not give its volumes, since it would make or lose water."""
    apart = np.abs(river.he_per_unit * operation.volume - dispatch.planned_he) > ROUNDING_HE
    for reservoir, period in np.argwhere(apart):
        raise SolverError(
            f"The plan's water does not balance at {river.names[reservoir]}, {calendar.times[period]}."
        )
