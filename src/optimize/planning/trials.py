"""One scenario's dispatch under a linearisation: its program, and what a solution of it truly earns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydroplan_base import Array, Indices
from optimize.engine import Stage, is_preferred, preferred_solution
from optimize.engine.compile import highs
from optimize.models.parts import Linearisation, Loads, Place
from optimize.models.preferences import operator_preferences
from optimize.models.readout import Dispatch, dispatch_in, modelled_power_mw
from optimize.planning.task import Task
from optimize.watercourse import Operation, opening_volumes

SETTLED_MW = 1e-3  # by which a plan's modelled power may differ from the simulator's, in any waterway
KEPT_MW = 1e-6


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
    """The task's model under one linearisation."""

    task: Task
    linear: Linearisation

    @cached_property
    def stage(self) -> Stage:
        return self.task.stage(self.linear)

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
        dispatch = dispatch_in(river, calendar, values, self.task.day.reserves)
        loads = self.linear.loads(values["weight"])
        on, flows = loads.on.round(), loads.discharge_m3s.copy()
        for position, machine in enumerate(river.machines):
            if machine.waterway not in river.committed:
                flows[position] = dispatch.discharge_m3s[machine.waterway]
            if machine.unit.starts_for_free:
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
            name: values[name] for name in ("on", "pumping_share", "standby") if name in values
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

    def off_their_curves(self, plan: Plan) -> dict[Place, float]:
        """Where a plan mixes points that are no neighbours, by how many MW its flow gives another power."""
        linear, points, errors = self.linear, plan.loads.points, {}
        opening = linear.opening_he / linear.river.he_per_unit
        exact = self.task.linearised(opening, linear.mw_per_m, exact=points)
        for place, (flow, power) in points.items():
            too_high = power - np.interp(flow, *exact.loadings[place].curve[:2])
            too_low = np.interp(flow, *linear.loadings[place].curve[:2]) - power
            if (error := max(too_high, too_low)) > KEPT_MW:
                errors[place] = float(error)
        return errors
