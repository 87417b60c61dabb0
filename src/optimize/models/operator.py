"""The operating model, compiled once for calendars of one shape, and filled with each week's numbers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecast.series.calendar import Calendar
from forecast.series.scenarios import Scenarios
from hydroplan_base.arrays import Array
from optimize.engine.compile import highs
from optimize.engine.compile.compiler import compile_problem
from optimize.engine.compile.preferences import is_preferred, preferred_solution
from optimize.engine.compile.program import Layout, Program, Sample, Stage
from optimize.models.operating import Operating
from optimize.models.parts.river import river_data
from optimize.models.preferences import operator_preferences
from optimize.models.readout import Dispatch, dispatch_in
from optimize.watercourse.physics import in_transit_m3s
from optimize.watercourse.river import River

STOCK_TOLERANCE_HE = 1e-5  # so that a stock which the solver reached is within its reach again


class ObjectiveTerms(NamedTuple):
    """What counts besides sales. A broken limit costs more than `dearest`, and so by default does a floor."""

    dearest_eur_mwh: float = 0.0
    closing_eur_mwh: float = 0.0
    floor_mwh: Array | float = 0.0
    floor_eur_mwh: float | None = None


class LinearProblem(NamedTuple):
    """The compiled model, and the numbers of its scenarios."""

    program: Program
    sample: Sample

    def stage(self, today: River) -> Stage:
        """The first scenario, from today's volumes."""
        return self.program.in_scenario(self.sample.data[0], today.start_volume_he())


class Operator:
    """Plans the river's operation on calendars of one shape, with one compiled model."""

    def __init__(self, model: Operating) -> None:
        self.model = model
        self._program: Program | None = None

    def problem(self, scenarios: Scenarios, terms: ObjectiveTerms, **more: Array) -> LinearProblem:
        river, count = self.model.river, len(scenarios)
        data = river_data(river, scenarios, max(terms.dearest_eur_mwh, terms.closing_eur_mwh))
        data |= {
            "price": scenarios.price,
            "closing_eur_he": np.tile(terms.closing_eur_mwh * river.energy_mwh_per_he(), (count, 1)),
            "floor_mwh": np.broadcast_to(terms.floor_mwh, (count, len(self.model.floors))),
            "floor_price": np.broadcast_to(terms.floor_eur_mwh or data["violation_price"], count),
            **more,
        }
        dated = any(plant.limits for plant in river.plants)
        if self._program is None or (dated and scenarios.calendar != self.model.calendar):
            self.model = replace(self.model, calendar=scenarios.calendar)
            self._program = compile_problem(self.model, Layout.for_data(data))
        return LinearProblem(self._program, self._program.sample(data, scenarios.probability))

    def problem_from(self, today: River, known: Scenarios, terms: ObjectiveTerms) -> LinearProblem:
        """One scenario from today's state, in which water in transit arrives as inflow."""
        return self.problem(
            known,
            terms,
            inflow=today.inflow(known) + in_transit_m3s(today, known.calendar),
            prior_discharge=np.array([[plant.prior_discharge_m3s for plant in today.plants]]),
        )

    def dispatch(self, today: River, known: Scenarios, terms: ObjectiveTerms) -> Dispatch:
        return self._preferred(self.problem_from(today, known, terms).stage(today), known.calendar)

    def dispatch_like(self, stage: Stage, point: Array, calendar: Calendar) -> Dispatch:
        """The dispatch at `point`, or one to the same closing stock that an operator would rather have."""
        if is_preferred(operator_preferences(self.model.river, stage.layout), point, stage.upper):
            return dispatch_in(self.model.river, calendar, stage.layout.unpack(point))
        closing = stage.layout.unpack(np.arange(stage.layout.size))["closing"]
        lower, upper = stage.lower.copy(), stage.upper.copy()
        lower[closing], upper[closing] = (
            point[closing] - STOCK_TOLERANCE_HE,
            point[closing] + STOCK_TOLERANCE_HE,
        )
        return self._preferred(replace(stage, lower=lower.clip(min=stage.lower), upper=upper), calendar)

    def _preferred(self, stage: Stage, calendar: Calendar) -> Dispatch:
        solver = highs.load(stage, presolve="on")
        highs.solve(solver, f"the operation from {calendar.start.date()}")
        point = np.array(solver.getSolution().col_value)
        preferences = operator_preferences(self.model.river, stage.layout)
        if not is_preferred(preferences, point, stage.upper):
            point = preferred_solution(stage, solver, preferences)
        return dispatch_in(self.model.river, calendar, stage.layout.unpack(point))
