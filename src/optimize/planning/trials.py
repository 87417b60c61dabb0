"""One scenario's dispatch under a linearisation: its program, and what a solution of it truly earns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hydroplan_base import Array, Indices
from optimize.engine import Stage, is_preferred, preferred_solution
from optimize.engine.compile import highs
from optimize.models.parts import Linearisation, Loads, Place, spill_reasons, spilling_in
from optimize.models.preferences import operator_preferences
from optimize.models.reach import nearest_totals_mw
from optimize.models.readout import Dispatch, dispatch_in, modelled_power_mw
from optimize.planning.problem import DELIVERED_MW, DispatchProblem
from optimize.planning.set_points import with_changes
from optimize.planning.unit_sets import with_unit_sets
from optimize.reserve_products import PRODUCT_NAMES
from optimize.watercourse import Operation, opening_volumes, spilling_early, without_early_spill

SETTLED_MW = 1e-3  # by which a plan's modelled power may differ from the simulator's, in any waterway
SETTLED_SALES_MW = 5e-5  # and in all of them together, where that is to be what is sold
KEPT_MW = 1e-6
# With heads, no two plans are quite equally good, so moving a set point costs a trifle.
CHANGE_EUR_MW = 0.01
COMMITMENTS = ("on", "pumping_share", "standby")


class Plan(NamedTuple):
    """A solution, run through the simulator.

    Only where it is `settled` do the machines and the spill keep their limits, and is `profit` what it
    truly earns. Plans are ranked by `objective`.
    """

    dispatch: Dispatch
    operation: Operation
    loads: Loads
    commitments: dict[str, Array]  # the model's whole decisions by name, and NaN for those left open
    profit: float
    penalty: float  # of the problem's priorities
    breaks_limits: bool
    settled: bool
    spilled_early: list[int]  # the reservoirs at which the linear program had to be corrected
    broken_later: dict[tuple[str, str], pd.Timestamp]

    @property
    def objective(self) -> float:
        return self.profit - self.penalty


@dataclass(frozen=True, eq=False)
class Trial:
    """The problem's model under one linearisation."""

    problem: DispatchProblem
    linear: Linearisation

    @cached_property
    def _in_money(self) -> Stage:
        return self.problem.stage(self.linear)

    @cached_property
    def _priorities(self) -> Array:
        return self.problem.priorities(self._in_money, self._limit_columns)

    @cached_property
    def _limit_columns(self) -> Indices:
        return self.problem.limit_columns(self._in_money.layout)

    @cached_property
    def stage(self) -> Stage:
        return replace(self._in_money, profit=self._in_money.profit - self._priorities)

    @cached_property
    def columns(self) -> dict[str, Indices]:
        return self.stage.layout.unpack(np.arange(self.stage.layout.size))

    def integers(self, commitments: dict[str, Array]) -> dict[int, float]:
        """These commitments by column."""
        pairs = [
            zip(self.columns[name].ravel().tolist(), values.ravel().tolist(), strict=True)
            for name, values in commitments.items()
        ]
        whole = self.stage.integer
        return {column: value for named in pairs for column, value in named if whole[column] and value >= 0}

    def for_search(self, ruled: set[int]) -> tuple[Stage, list[tuple[Indices, Array]]]:
        """The mixed-integer program, and by priority, the slacks with what they need be at most.

        Only the `ruled` reservoirs choose whole reasons to spill, since most plans need none.
        """
        stage, integer = self.stage, self.stage.integer.copy()
        reasons = spill_reasons(self.linear.river, self.linear.calendar)
        for number, reason in enumerate(reasons):
            integer[self.columns["spilling"][number]] = reason.reservoir in ruled
        limits, periods = self._limit_columns, self.problem.delivered_periods
        stage, avoidable = replace(stage, integer=integer), [(limits, np.zeros(len(limits)))]
        slacks = [
            self.columns[key].ravel() for name in PRODUCT_NAMES if (key := f"{name}_slack") in self.columns
        ]
        if slacks:
            avoidable.append((unheld := np.concatenate(slacks), np.zeros(len(unheld))))
        if not len(periods):
            return stage, avoidable
        sold_mw = self.problem.sold_mw
        below_mw, above_mw = nearest_totals_mw(self.linear, self.problem.day.running, sold_mw)
        under_mw, over_mw = (sold_mw - below_mw)[periods], (above_mw - sold_mw)[periods]
        short, surplus = self.columns["short"][periods], self.columns["surplus"][periods]
        nearest_mw = np.minimum(under_mw, over_mw)
        avoidable.append((np.r_[short, surplus], np.tile(nearest_mw + DELIVERED_MW / 4, 2)))
        # short / under + surplus / over ≥ 1 between two totals, which branching would take long to learn.
        between = np.flatnonzero((nearest_mw > DELIVERED_MW) & np.isfinite(under_mw + over_mw))
        rows = sparse.lil_array((len(between), stage.layout.size))
        for columns, distance_mw in ((short, under_mw), (surplus, over_mw)):
            rows[np.arange(len(between)), columns[between]] = -(nearest_mw / distance_mw.clip(min=1e-9))[
                between
            ]
        stage = stage.with_rows(rows, -nearest_mw[between])
        return with_unit_sets(stage, self.problem, self.linear), avoidable

    def solved(self, fixed: dict[int, float], reach_he: Array | None = None) -> Plan | None:
        """The linear program's best plan with these columns fixed, or None if it has none.

        With `reach_he`, each reservoir stays that near to the volumes of the linearisation. If the simulator
        finds spill from a reservoir that is not full, each is made to overflow when it would by itself.
        """
        plan = self._best(fixed, reach_he)
        if plan is None or not plan.spilled_early or not self.linear.whole:
            return plan
        river, calendar = self.linear.river, self.linear.calendar
        inflow = plan.dispatch.met_inflow_m3s(river, self.problem.scenario)
        natural = without_early_spill(river, calendar, inflow, plan.operation)
        reasons = self.integers({"spilling": spilling_in(river, calendar, inflow, natural)})
        corrected = self._best(fixed | reasons, reach_he)
        return plan if corrected is None else corrected._replace(spilled_early=plan.spilled_early)

    def _best(self, fixed: dict[int, float], reach_he: Array | None) -> Plan | None:
        river, lower, upper = self.problem.river, self.stage.lower.copy(), self.stage.upper.copy()
        columns, values = np.array(list(fixed), dtype=int), np.array(list(fixed.values()))
        lower[columns], upper[columns] = values, np.minimum(values, upper[columns])
        if reach_he is not None:
            volumes, middle = self.columns["volume"][:, :-1], self.linear.opening_he[:, 1:]
            lower[volumes] = (middle - reach_he[:, None]).clip(lower[volumes], upper[volumes])
            upper[volumes] = (middle + reach_he[:, None]).clip(lower[volumes], upper[volumes])
        if (lower > upper).any():
            return None
        stage = replace(self.stage, lower=lower, upper=upper)
        if self.linear.whole:  # the relaxed plans only find the heads
            stage = with_changes(stage, self.linear, CHANGE_EUR_MW if river.has_heads else 0)
        if (solver := highs.solved_if_feasible(stage, "a plan for the units")) is None:
            return None
        point, preferences = (
            np.array(solver.getSolution().col_value),
            operator_preferences(river, stage.layout),
        )
        if not (river.has_heads and is_preferred(preferences, point, stage.upper)):
            point = preferred_solution(stage, solver, preferences)
        return self._plan(point[: len(lower)], fixed)

    def _plan(self, point: Array, fixed: dict[int, float]) -> Plan:
        problem, river, calendar = self.problem, self.problem.river, self.linear.calendar
        values = self.stage.layout.unpack(point)
        dispatch = dispatch_in(river, calendar, values, problem.day.reserves)
        loads = self.linear.loads(values["weight"])
        on, flows = loads.on.round(), loads.discharge_m3s.copy()
        for position, machine in enumerate(river.machines):
            if machine.waterway not in river.committed:
                flows[position] = dispatch.discharge_m3s[machine.waterway]
            if machine.unit.starts_for_free:
                on[position] = flows[position] > 1e-7
        dispatch = replace(dispatch, sold_mw=problem.sold_mw, loads=np.array([on, flows]))
        operation = dispatch.simulated(river, problem.scenario)
        error_mw = operation.power_mw - modelled_power_mw(river, values)
        moved_he = river.he_per_unit * opening_volumes(river, operation.volume) - self.linear.opening_he
        # The model's profit has a first-order gain from the heads, where the simulator has the true one.
        correction_mw = error_mw.sum(axis=0) - (self.linear.gain_mw_he * moved_he).sum(axis=0)
        correction_eur = calendar.step_hours * problem.numbers["power_value"] @ correction_mw
        early = spilling_early(river, calendar, river.inflow(problem.scenario)[0], operation)
        off_mw = np.abs(error_mw.sum(axis=0)[problem.delivered_periods]).max(initial=0)
        agrees = np.abs(error_mw).max() <= SETTLED_MW and off_mw <= SETTLED_SALES_MW
        commitments = {name: values[name] for name in COMMITMENTS if name in values}
        if "spilling" in values:
            chosen = np.isin(self.columns["spilling"], list(fixed))
            commitments["spilling"] = np.where(chosen, values["spilling"].round(), np.nan)
        return Plan(
            dispatch,
            operation,
            loads,
            commitments,
            profit=float(self._in_money.profit @ point + self.stage.offset + correction_eur),
            penalty=float(self._priorities @ point),
            breaks_limits=bool((point[self._limit_columns] > KEPT_MW).any()),
            settled=bool(agrees and self._keeps_limits(operation) and not early),
            spilled_early=early,
            broken_later=problem.day.horizon.broken_later(values),
        )

    def _keeps_limits(self, operation: Operation) -> bool:
        power = np.abs(operation.unit_mw)
        machines = self.problem.river.machines
        least = np.array([[one.unit.min_mw] for one in machines])
        most = np.array([one.available_mw(self.linear.calendar) for one in machines])
        # A unit with a single output has no room for a margin.
        allowed = np.where(least == most, SETTLED_MW, KEPT_MW)
        return bool(((operation.running * least - allowed <= power) & (power <= most + allowed)).all())

    def off_their_curves(self, plan: Plan) -> dict[Place, float]:
        """Where a plan mixes points that are no neighbours, by how many MW its flow gives another power."""
        linear, points, errors = self.linear, plan.loads.points, {}
        opening = linear.opening_he / linear.river.he_per_unit
        exact = self.problem.linearised(opening, linear.mw_per_m, exact=points)
        for place, (flow, power) in points.items():
            too_high = power - np.interp(flow, *exact.loadings[place].curve[:2])
            too_low = np.interp(flow, *linear.loadings[place].curve[:2]) - power
            if (error := max(too_high, too_low)) > KEPT_MW:
                errors[place] = float(error)
        return errors
