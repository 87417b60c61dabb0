"""One scenario's dispatch under a linearisation: its program, and what a solution of it truly earns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.environ import Block

from forecast.series import Scenarios
from hydroplan_base import Array, Indices
from optimize.engine import Data, Layout, Stage, is_preferred, preferred_solution
from optimize.engine.compile import highs
from optimize.engine.compile.compiler import compile_problem
from optimize.models.parts import Linearisation, Loads, Place
from optimize.models.preferences import operator_preferences
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.models.readout import Dispatch, dispatch_in, modelled_power_mw
from optimize.watercourse import Operation, River, opening_volumes

SETTLED_MW = 1e-3  # by which a plan's modelled power may differ from the simulator's, in any waterway
KEPT_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Task:
    """A scenario to dispatch. `day` is under certainty. `sold_mw` is NaN where power is sold at the price."""

    day: DayAheadModel
    scenario: Scenarios
    sold_mw: Array

    @property
    def river(self) -> River:
        return self.day.river

    @cached_property
    def numbers(self) -> dict[str, Any]:
        data = {name: values[0, ...] for name, values in self.day.data(self.scenario).items()}
        data["other_sales_mw"] = np.nan_to_num(self.sold_mw)
        data["imbalance_cost"] = np.where(np.isnan(self.sold_mw), 0, data["imbalance_cost"])
        return {name: values.astype(object) for name, values in data.items()}


class Plan(NamedTuple):
    """A solution, run through the simulator.

    Only where it is `settled` do the machines keep their limits, and is `profit` what it truly earns.
    """

    dispatch: Dispatch
    operation: Operation
    loads: Loads
    commitments: dict[str, Array]  # the model's whole decisions by name, apart from those within a curve
    profit: float
    settled: bool


@dataclass(frozen=True, eq=False)
class Trial:
    """The task's model under one linearisation. It is used once, and so compiled with its numbers."""

    task: Task
    linear: Linearisation

    def add_first_stage(self, first: Block) -> None:
        self._problem.add_first_stage(first)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        self._problem.add_second_stage(second, first, self.task.numbers)

    @cached_property
    def _problem(self) -> DayAheadModel:
        return replace(self.task.day, linear=self.linear)

    @cached_property
    def stage(self) -> Stage:
        with PauseGC():  # which would scan the growing model again and again
            program = compile_problem(self, Layout({}))
        return program.in_scenario(np.ones(1), np.zeros(program.first.layout.size))

    @cached_property
    def columns(self) -> dict[str, Indices]:
        return self.stage.layout.unpack(np.arange(self.stage.layout.size))

    def integers(self, commitments: dict[str, Array]) -> dict[int, float]:
        """These commitments by column."""
        pairs = [
            zip(self.columns[name].ravel().tolist(), values.ravel().tolist(), strict=True)
            for name, values in commitments.items()
        ]
        return {column: value for named in pairs for column, value in named if self.stage.integer[column]}

    def solved(self, fixed: dict[int, float], reach_he: Array | None = None) -> Plan | None:
        """The linear program's best plan with these columns fixed, or None if it has none.

        With `reach_he`, each reservoir stays that near to the volumes of the linearisation.
        """
        lower, upper = self.stage.lower.copy(), self.stage.upper.copy()
        columns, values = np.array(list(fixed), dtype=int), np.array(list(fixed.values()))
        lower[columns], upper[columns] = values, np.minimum(values, upper[columns])
        if reach_he is not None:
            volumes, middle = self.columns["volume"][:, :-1], self.linear.opening_he[:, 1:]
            lower[volumes] = (middle - reach_he[:, None]).clip(lower[volumes], upper[volumes])
            upper[volumes] = (middle + reach_he[:, None]).clip(lower[volumes], upper[volumes])
        stage = replace(self.stage, lower=lower, upper=upper)
        if (lower > upper).any() or (
            solver := highs.solved_if_feasible(stage, "a plan for the units")
        ) is None:
            return None
        point, preferences = (
            np.array(solver.getSolution().col_value),
            operator_preferences(self.task.river, stage.layout),
        )
        if not is_preferred(preferences, point, upper):
            point = preferred_solution(stage, solver, preferences)
        return self._plan(point)

    def _plan(self, point: Array) -> Plan:
        river, calendar, price = self.task.river, self.linear.calendar, self.task.scenario.price[0]
        values = self.stage.layout.unpack(point)
        dispatch, loads = dispatch_in(river, calendar, values), self.linear.loads(values["weight"])
        on, flows = loads.on.round(), loads.discharge_m3s.copy()
        for position, machine in enumerate(river.machines):
            if machine.waterway not in river.committed:
                flows[position] = dispatch.discharge_m3s[machine.waterway]
            if machine.unit.starts_for_free or machine.waterway not in river.committed:
                on[position] = flows[position] > 1e-7
        dispatch = replace(dispatch, sold_mw=self.task.sold_mw, loads=np.array([on, flows]))
        operation = dispatch.simulated(river, self.task.scenario)
        error_mw = operation.power_mw - modelled_power_mw(river, values)
        moved_he = river.he_per_unit * opening_volumes(river, operation.volume) - self.linear.opening_he
        # The model's profit has a first-order gain from the heads, where the simulator has the true one.
        correction_mw = error_mw.sum(axis=0) - (self.linear.gain_mw_he * moved_he).sum(axis=0)
        profit = self.stage.profit @ point + self.stage.offset + calendar.step_hours * price @ correction_mw
        settled = np.abs(error_mw).max() <= SETTLED_MW and self._keeps_limits(operation)
        commitments: dict[str, Array] = {
            name: values[name] for name in ("on", "pumping_share") if name in values
        }
        return Plan(dispatch, operation, loads, commitments, float(profit), bool(settled))

    def _keeps_limits(self, operation: Operation) -> bool:
        power = np.abs(operation.unit_mw)
        least, most = np.array([(one.unit.min_mw, one.unit.max_mw) for one in self.task.river.machines]).T[
            ..., None
        ]
        # A unit with a single output has no room for a margin.
        allowed = np.where(least == most, SETTLED_MW, KEPT_MW)
        return bool(((operation.running * least - allowed <= power) & (power <= most + allowed)).all())

    def off_their_curves(self, plan: Plan) -> set[Place]:
        """Where a plan mixes points that are no neighbours, and so has another power than its flow gives."""
        whole = Linearisation.at(
            self.linear.river,
            self.linear.calendar,
            self.linear.opening_he / self.linear.river.he_per_unit,
            plan.loads.mw_per_m,
            exact=plan.loads.points,
        )
        curves = {place: whole.loadings[place].curve for place in plan.loads.points}
        return {
            place
            for place, (flow, power) in plan.loads.points.items()
            if power > np.interp(flow, curves[place].discharge_m3s, curves[place].power_mw) + KEPT_MW
            or power < np.interp(flow, *self.linear.loadings[place].curve[:2]) - KEPT_MW
        }
