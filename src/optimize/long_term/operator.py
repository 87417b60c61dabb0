"""The operating model, compiled once for calendars of one shape, and filled with each week's numbers."""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from forecast.base import Array
from forecast.calendar import Calendar
from forecast.scenarios import Scenarios
from optimize.engine import highs
from optimize.engine.compiler import compile_problem
from optimize.engine.preferences import is_preferred, preferred_solution
from optimize.engine.program import Layout, Program, Sample, Stage
from optimize.models.limits import broken_limits, violation_mwh
from optimize.models.operating import Operating
from optimize.models.preferences import operator_preferences
from optimize.models.readout import by_plant
from optimize.models.river_model import river_data
from optimize.rivers.river import River

# The columns of a schedule, [plant, period], `violation_mwh`, [period], and `broken`, [limit, plant, period].
# A policy that runs units adds `reserve_sales` and `start_cost`, [period], in EUR.
Operation: TypeAlias = dict[str, Array]

STOCK_TOLERANCE_HE = 1e-5  # so that a stock which the solver reached is within its reach again


class Aims(NamedTuple):
    """What counts besides sales. A broken limit costs more than `dearest`, and so by default does a floor."""

    dearest_eur_mwh: float = 0.0
    closing_eur_mwh: float = 0.0
    floor_mwh: Array | float = 0.0
    floor_eur_mwh: float | None = None


class Posed(NamedTuple):
    program: Program
    sample: Sample

    def stage(self, today: River) -> Stage:
        """The first scenario, from today's volumes."""
        return self.program.in_scenario(self.sample.data[0], today.start_volume_he())


class Operator:
    def __init__(self, model: Operating) -> None:
        self.model = model
        self._program: Program | None = None

    def posed(self, scenarios: Scenarios, aims: Aims, **more: Array) -> Posed:
        river, count = self.model.river, len(scenarios)
        data = river_data(river, scenarios, max(aims.dearest_eur_mwh, aims.closing_eur_mwh))
        data |= {
            "price": scenarios.price,
            "closing_eur_he": np.tile(aims.closing_eur_mwh * river.energy_mwh_per_he(), (count, 1)),
            "floor_mwh": np.broadcast_to(aims.floor_mwh, (count, len(self.model.floors))),
            "floor_price": np.broadcast_to(aims.floor_eur_mwh or data["violation_price"], count),
            **more,
        }
        dated = any(plant.limits for plant in river.plants)
        if self._program is None or (dated and scenarios.calendar != self.model.calendar):
            self.model = replace(self.model, calendar=scenarios.calendar)
            self._program = compile_problem(self.model, Layout.of(data))
        return Posed(self._program, self._program.sample(data, scenarios.probability))

    def posed_from(self, today: River, known: Scenarios, aims: Aims) -> Posed:
        """One scenario from today's state, in which water in transit arrives as inflow."""
        return self.posed(
            known,
            aims,
            inflow=today.inflow(known) + _arriving_m3s(today, known.calendar),
            prior_discharge=np.array([[plant.prior_discharge_m3s for plant in today.plants]]),
        )

    def run(self, today: River, known: Scenarios, aims: Aims) -> Operation:
        return self._preferred(self.posed_from(today, known, aims).stage(today), known.calendar)

    def run_like(self, stage: Stage, point: Array, calendar: Calendar) -> Operation:
        """The operation at `point`, or one to the same closing stock that an operator would rather have."""
        if is_preferred(operator_preferences(self.model.river, stage.layout), point, stage.upper):
            return self.operation(stage, point)
        closing = stage.layout.unpack(np.arange(stage.layout.size))["closing"]
        lower, upper = stage.lower.copy(), stage.upper.copy()
        lower[closing], upper[closing] = (
            point[closing] - STOCK_TOLERANCE_HE,
            point[closing] + STOCK_TOLERANCE_HE,
        )
        return self._preferred(replace(stage, lower=lower.clip(min=stage.lower), upper=upper), calendar)

    def _preferred(self, stage: Stage, calendar: Calendar) -> Operation:
        solver = highs.load(stage, presolve="on")
        highs.solve(solver, f"the operation from {calendar.start.date()}")
        point = np.array(solver.getSolution().col_value)
        preferences = operator_preferences(self.model.river, stage.layout)
        if not is_preferred(preferences, point, stage.upper):
            point = preferred_solution(stage, solver, preferences)
        return self.operation(stage, point)

    def operation(self, stage: Stage, point: Array) -> Operation:
        river, calendar, values = self.model.river, self.model.calendar, stage.layout.unpack(point)
        return by_plant(river, values) | {
            "violation_mwh": violation_mwh(river, calendar, values),
            "broken": broken_limits(river, calendar, values),
        }


def _arriving_m3s(river: River, calendar: Calendar) -> Array:
    arriving, hours = np.zeros((len(river.plants), calendar.periods)), calendar.step_hours
    for route in river.routes:
        periods = min(int(route.delay_hours // hours) + 1, calendar.periods)
        left = [route.on_its_way_he(period * hours) for period in range(periods + 1)]
        arriving[route.target, :periods] -= np.diff(left) / hours
    return arriving
