"""The one simulation loop: a policy decides each step, and the simulator runs the river through it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from forecast.series import Calendar, Scenarios
from hydroplan.base import Stop
from optimize.models.readout import Dispatch
from optimize.planning.settlement import Step, take_step
from optimize.watercourse import Operation, River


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


def run_policy(river: River, policy: Policy, reals: Sequence[Scenarios], stop: Stop) -> Iterator[Step]:
    """Yield each step, with volumes and water in transit carried over, until they end or a stop is due."""
    today = river
    for number, real in enumerate(reals):
        if stop.due:
            return
        step = take_step(today, policy.dispatch(number, today, real), real)
        yield step
        today = step.closing


def whole_operation(steps: Sequence[Step]) -> Operation:
    """The steps' operations, end to end."""
    names = vars(steps[0].operation)
    return Operation(**{name: np.hstack([getattr(step.operation, name) for step in steps]) for name in names})


def stacked(tables: Mapping[Any, dict[str, pd.DataFrame]], columns: list[str]) -> dict[str, pd.DataFrame]:
    """Several runs' tables as one of each name, with the runs' keys in these first columns."""
    return {
        name: pd.concat({key: run[name] for key, run in tables.items()}, names=columns)
        .reset_index(columns)
        .reset_index(drop=True)
        for name in next(iter(tables.values()))
    }
