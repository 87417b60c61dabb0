"""The model of running the river from a given stock, which is behind all long-term methods."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Var, quicksum

from forecast.series.calendar import Calendar, Scenarios
from hydroplan.base import Array
from optimize.engine.compiler import compile_problem
from optimize.engine.lp.highs import is_preferred, preferred_solution, solve_lp
from optimize.engine.lp.program import Data, Layout, LinearProgram, Sample, TwoStageProgram, closing_columns
from optimize.models.parts.look_ahead import LookAhead
from optimize.models.parts.river import (
    FromOpeningStock,
    add_river,
    inflow_data,
    limit_end_stock,
    river_data,
    sales,
    without_transit,
)
from optimize.models.planning import operator_preferences
from optimize.models.readout import Dispatch, dispatch_in
from optimize.watercourse.physics import in_transit_m3s
from optimize.watercourse.river import River

KEPT_EUR_MWH = 0.01  # makes storing better than spilling, where nothing else values the water
STOCK_TOLERANCE_HE = 1e-5  # so that a stock which the solver reached is within its reach again


class Floor(NamedTuple):
    """A least amount of energy after so many periods, with each reservoir's MWh per HE in it."""

    periods: int
    weights: Array


class HeadGain(NamedTuple):
    """What an HE above the reference earns through the head, [reservoir, period]."""

    eur_he: Array
    reference_he: Array


@dataclass(frozen=True, eq=False)
class Operating(FromOpeningStock):
    """The model of running the river from an opening stock.

    Its numbers are `price`, `inflow`, `violation_price`, `closing_eur_he[reservoir]`, `floor_mwh[floor]`,
    `floor_price`, any `end_volume[reservoir]`, and where a ramp starts from it, `prior_discharge[waterway]`.
    """

    calendar: Calendar
    floors: tuple[Floor, ...] = ()
    head: HeadGain | None = None
    runs_on: bool = False  # after the calendar, so that the limits there count
    valued_by_cuts: bool = False  # that join as rows, so that the closing stock needs its limit
    discount: Array | float = 1.0  # that is in the prices

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """profit = Σ hours × price × power + the closing stock's value + the head's gain − what is broken."""
        add_river(second, self.river, self.calendar, data, start_stock=list(first.stock.values()))
        if self.valued_by_cuts:
            limit_end_stock(second, self.river)
        second.closing = Var(second.reservoirs, within=NonNegativeReals)
        second.closes = Constraint(
            second.reservoirs, rule=lambda _, p: second.closing[p] == second.end_stock[p]
        )
        kept = quicksum(data["closing_eur_he"][p] * second.closing[p] for p in second.reservoirs)
        costs = second.violation_cost + self._add_floors(second, first, data)
        if self.runs_on and (ahead := LookAhead.after(without_transit(self.river), self.calendar, False)):
            costs += data["violation_price"].item() * ahead.add_to(second, data)
        income = sales(second, self.calendar, data["price"], self.discount)
        second.profit = Expression(expr=income + kept + self._head_gain(second) - costs)

    def _add_floors(self, second: Block, first: Block, data: Data) -> Any:
        """weights · stock + shortfall ≥ floor, in MWh. Returns the cost of the shortfalls."""
        second.shortfall = Var(range(len(self.floors)), within=NonNegativeReals)

        def floor(_: Block, number: int) -> Any:
            periods, weights = self.floors[number]
            at_edge = {0: first.stock, self.calendar.periods: second.closing}.get(periods)
            energy = quicksum(
                float(weights[p]) * (second.volume[p, periods - 1] if at_edge is None else at_edge[p])
                for p in np.flatnonzero(weights).tolist()
            )
            return energy + second.shortfall[number] - data["floor_mwh"][number] >= 0

        second.floor = Constraint(range(len(self.floors)), rule=floor)
        return data["floor_price"].item() * quicksum(second.shortfall.values())

    def _head_gain(self, second: Block) -> Any:
        """Σ eur_he × (volume − reference)."""
        if self.head is None:
            return 0
        eur_he, reference = self.head.eur_he.tolist(), self.head.reference_he.tolist()
        return quicksum(eur_he[p][t] * (volume - reference[p]) for (p, t), volume in second.volume.items())


class ObjectiveTerms(NamedTuple):
    """What counts besides sales. A broken limit costs more than `dearest`, and so by default does a floor."""

    dearest_eur_mwh: float = 0.0
    closing_eur_mwh: float = 0.0
    floor_mwh: Array | float = 0.0
    floor_eur_mwh: float | None = None
    ends_horizon: bool = True  # and so must reach the reservoirs' end volumes


class LinearProblem(NamedTuple):
    """The compiled model, and the numbers of its scenarios."""

    program: TwoStageProgram
    sample: Sample

    def stage(self, today: River) -> LinearProgram:
        """The first scenario, from today's volumes."""
        return self.program.in_scenario(self.sample.data[0], today.start_volume_he())


class Operator:
    """Plans the river's operation on calendars of one shape, with one compiled model."""

    def __init__(self, model: Operating) -> None:
        self.model = model
        self._program: TwoStageProgram | None = None

    def problem(self, scenarios: Scenarios, terms: ObjectiveTerms, **more: Array) -> LinearProblem:
        river, count = self.model.river, len(scenarios)
        data = river_data(river, scenarios, max(terms.dearest_eur_mwh, terms.closing_eur_mwh))
        data |= {
            "price": scenarios.price,
            "closing_eur_he": np.tile(
                terms.closing_eur_mwh * river.energy_mwh_per_he() + _kept_eur_he(river), (count, 1)
            ),
            "floor_mwh": np.broadcast_to(terms.floor_mwh, (count, len(self.model.floors))),
            "floor_price": np.broadcast_to(terms.floor_eur_mwh or data["violation_price"], count),
            **more,
        }
        if "end_volume" in data and not terms.ends_horizon:
            data["end_volume"] = np.zeros_like(data["end_volume"])
        dated = river.has_dated_limits
        if self._program is None or (dated and scenarios.calendar != self.model.calendar):
            self.model = replace(self.model, calendar=scenarios.calendar)
            self._program = compile_problem(self.model, Layout.for_data(data))
        return LinearProblem(self._program, self._program.sample(data, scenarios.probability))

    def problem_from(self, today: River, known: Scenarios, terms: ObjectiveTerms) -> LinearProblem:
        """One scenario from today's state, in which water in transit arrives as inflow."""
        return self.problem(
            known,
            terms,
            **inflow_data(today, today.inflow(known) + in_transit_m3s(today, known.calendar)),
            prior_discharge=np.array([[way.prior_m3s for way in today.waterways]]),
        )

    def dispatch(self, today: River, known: Scenarios, terms: ObjectiveTerms) -> Dispatch:
        return self._preferred(self.problem_from(today, known, terms).stage(today), known.calendar)

    def dispatch_like(self, stage: LinearProgram, point: Array, calendar: Calendar) -> Dispatch:
        """The dispatch at `point`, or one to the same closing stock that an operator would rather have."""
        if is_preferred(operator_preferences(self.model.river, stage.layout), point, stage.upper):
            return dispatch_in(self.model.river, calendar, stage.layout.unpack(point))
        closing = closing_columns(stage)
        lower, upper = stage.lower.copy(), stage.upper.copy()
        lower[closing] = point[closing] - STOCK_TOLERANCE_HE
        upper[closing] = point[closing] + STOCK_TOLERANCE_HE
        if (excess := stage.layout.places.get("excess")) is not None:
            upper[excess] = point[excess] + STOCK_TOLERANCE_HE  # or more water could stay uncounted
        return self._preferred(replace(stage, lower=lower.clip(min=stage.lower), upper=upper), calendar)

    def _preferred(self, stage: LinearProgram, calendar: Calendar) -> Dispatch:
        model = solve_lp(stage, f"the operation from {calendar.start.date()}")
        point = model.point()
        preferences = operator_preferences(self.model.river, stage.layout)
        if not is_preferred(preferences, point, stage.upper):
            point = preferred_solution(stage, model, preferences)
        return dispatch_in(self.model.river, calendar, stage.layout.unpack(point))


def _kept_eur_he(river: River) -> Array:
    """A trifle for each lake without a plant that water has yet to leave, since leaving loses no energy."""
    lakes = np.zeros(len(river.storages))
    for position in reversed(river.upstream_first()):
        way = river.best_ways[position][0]
        lakes[position] = (way.kind != "plant") + (0 if way.target is None else lakes[way.target])
    return 0.1 * KEPT_EUR_MWH * river.energy_mwh_per_he().max() * lakes
