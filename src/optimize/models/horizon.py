"""What a plan pays for the limits that it leaves unable to be kept after its end."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pyomo.environ import Block, Expression
from scipy import sparse

from forecast.series import Calendar, Scenarios
from hydroplan_base import Array
from optimize.engine import Data, InProcess, Layout, Program, Recourse
from optimize.engine.compile.compiler import compile_problem
from optimize.models.parts import LookAhead, add_river, inflow_data, river_data, spill_data
from optimize.watercourse import River

log = logging.getLogger(__name__)

NEGLIGIBLE_MWH = 1e-6


@dataclass(frozen=True, eq=False)
class PlanHorizon:
    """A river through a plan's calendar, and through any steps after it that the plan must see.

    What no plan could avoid after the end is given back, so that it is no part of the day's profit.
    """

    river: River
    calendar: Calendar
    look_ahead: LookAhead | None

    def data(self, scenarios: Scenarios, water_value_eur_mwh: float) -> dict[str, Array]:
        """The numbers of `add_river` and of `later_cost`."""
        data = river_data(self.river, scenarios, water_value_eur_mwh)
        data |= self._overflow_data(data["inflow"])
        if self.look_ahead:
            data["unavoidable_eur"] = data["violation_price"] * self._unavoidable_mwh(data["inflow"])
        return data

    def later_cost(self, model: Block, data: Data) -> Any:
        """Add the steps after the plan to a river model, and return the cost of their broken limits."""
        if not self.look_ahead:
            return 0
        lost_mwh = self.look_ahead.add_to(model, data)
        return data["violation_price"].item() * lost_mwh - data["unavoidable_eur"].item()

    def broken_later(self, values: dict[str, Array]) -> dict[tuple[str, str], pd.Timestamp]:
        """When a solved model first breaks each limit after its end, by the limit's name and its part's."""
        return (
            self.look_ahead.broken(values["later_slack"])
            if self.look_ahead and "later_slack" in values
            else {}
        )

    def add_first_stage(self, first: Block) -> None:
        first.profit = Expression(expr=0)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """The plan that cares for nothing but the limits."""
        assert self.look_ahead is not None
        add_river(second, self.river, self.calendar, data)
        second.profit = Expression(expr=-second.violation_cost - self.look_ahead.add_to(second, data))

    def _overflow_data(self, inflow_m3s: Array) -> dict[str, Array]:
        later = self.look_ahead.data(inflow_m3s) if self.look_ahead else {}
        return spill_data(self.river, self.calendar, inflow_m3s) | later

    def _unavoidable_mwh(self, inflow_m3s: Array) -> Array:
        """By scenario. The driest and the wettest inflows mostly show that there is none."""
        distinct, copies = np.unique(inflow_m3s, axis=0, return_inverse=True)
        extremes = np.array([distinct.min(axis=0), distinct.max(axis=0)])
        if len(distinct) > 2 and self._least_lost_mwh(extremes).max() < NEGLIGIBLE_MWH:
            return np.zeros(len(inflow_m3s))
        return self._least_lost_mwh(distinct)[copies.ravel()]

    def _least_lost_mwh(self, inflow_m3s: Array) -> Array:
        assert self.look_ahead is not None
        program, count = self._program, len(inflow_m3s)
        sample = program.sample(self._limits_data(inflow_m3s), np.full(count, 1 / count))
        lost = sparse.csr_array(self.look_ahead.slack_mwh[None]) @ program.second.layout.picking(
            "later_slack"
        )
        with Recourse(program, sample, InProcess()) as recourse:
            return recourse.detail(np.zeros(0), tracked=lost, tidy=False).tracked[:, 0]

    def _limits_data(self, inflow_m3s: Array) -> dict[str, Array]:
        count = len(inflow_m3s)
        ends = np.tile(self.river.end_volume_he(), (count, 1))
        data = inflow_data(self.river, inflow_m3s) | {"violation_price": np.ones(count), "end_volume": ends}
        return data | self._overflow_data(inflow_m3s)

    @cached_property
    def _program(self) -> Program:
        example = np.zeros((1, len(self.river.storages), self.calendar.periods))
        return compile_problem(self, Layout.for_data(self._limits_data(example)))


def warn_of_later_limits(broken: Mapping[tuple[str, str], pd.Timestamp]) -> None:
    for (limit, part), time in broken.items():
        log.warning(
            "If the inflow stays as it is, %s at %s may be broken after the plan's end, from about %s.",
            *(limit, part, f"{time:%Y-%m-%d %H:%M}"),
        )


@lru_cache(maxsize=4)  # the models of one run share it
def plan_horizon(river: River, calendar: Calendar) -> PlanHorizon:
    return PlanHorizon(river, calendar, LookAhead.after(river, calendar))
