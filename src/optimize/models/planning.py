"""What all planning problems share: the horizon, an operator's preferences, the base class, and compiling."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from pyomo.environ import Block, ConcreteModel, Expression
from scipy import sparse

from forecast.series.calendar import Calendar, Scenarios
from hydroplan.base import Array
from optimize.engine.compiler import compile_problem
from optimize.engine.lp.program import Data, Layout, Preferences, Problem, Sample, Tuning, TwoStageProgram
from optimize.engine.recourse import NEUTRAL, Recourse, Risk
from optimize.engine.workers import InProcess, Workers
from optimize.market.rules import Market
from optimize.models.parts.limits import Limit, operating_limits, spill_data
from optimize.models.parts.linearisation import Linearisation
from optimize.models.parts.look_ahead import LookAhead
from optimize.models.parts.reserves import Reserves
from optimize.models.parts.river import add_river, inflow_data, river_data
from optimize.models.parts.units import Availability
from optimize.models.parts.water_value import WaterValue
from optimize.models.readout import power_matrix
from optimize.models.user_terms import Model, UserTerms
from optimize.watercourse.river import River

log = logging.getLogger(__name__)
NEGLIGIBLE_MWH = 1e-6

Decision: TypeAlias = dict[str, Array]  # the first stage's variables, by name
NO_DECISION = np.zeros(0)


@dataclass(frozen=True, eq=False)
class PlanHorizon:
    """A river through a plan's calendar, and through any steps after it that the plan must see.

    What no plan could avoid after the end is given back, so that it is no part of the day's profit.
    """

    river: River
    calendar: Calendar
    look_ahead: LookAhead | None
    _latest: dict[bytes, Array] = field(default_factory=dict, repr=False)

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
        if not self.look_ahead or "later_slack" not in values:
            return {}
        return self.look_ahead.broken(values["later_slack"])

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
        """The latest answer is kept, since many plans in a row have the mean inflow."""
        if (key := inflow_m3s.tobytes()) not in self._latest:
            self._latest.clear()
            self._latest[key] = self._solve_for_limits(inflow_m3s)
        return self._latest[key]

    def _solve_for_limits(self, inflow_m3s: Array) -> Array:
        assert self.look_ahead is not None
        program, count = self._program, len(inflow_m3s)
        sample = program.sample(self._limits_data(inflow_m3s), np.full(count, 1 / count))
        slacks = program.second.layout.picking("later_slack")
        lost = sparse.csr_array(self.look_ahead.slack_mwh[None]) @ slacks
        recourse = Recourse(program, sample, InProcess())
        return recourse.report(NO_DECISION, tracked=lost, tidy=False).tracked[:, 0]

    def _limits_data(self, inflow_m3s: Array) -> dict[str, Array]:
        count = len(inflow_m3s)
        ends = np.tile(self.river.end_volume_he(), (count, 1))
        data = inflow_data(self.river, inflow_m3s) | {"violation_price": np.ones(count), "end_volume": ends}
        return data | self._overflow_data(inflow_m3s)

    @cached_property
    def _program(self) -> TwoStageProgram:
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


EARLY_SPILL = 0.1  # by which spill in the first period counts more than in the last
WASTE_FACTOR = 1.2  # so that wasting water in a poor segment is no way round spilling it
NEEDLESS_FLOW = 0.01  # the cost of flow in a gate or a pump, which is thus preferred to spill
MOVED_SET_POINT = 0.005  # the cost of a MW of `change`, in a model that has that


def operator_preferences(river: River, layout: Layout) -> Preferences:
    """Spill as little and as late as possible, move nothing in vain, and fill the best segments first.

    Where power is worth less than nothing, a linear model would send flow through the worst segment.
    """
    columns = layout.places
    spill, flows = columns["spill"], [columns["flow"][owned] for owned in river.segment_owners()]
    periods, segments = spill.shape[1], max(map(len, flows))
    costs, avoided = np.zeros(layout.size), [spill.ravel()]
    costs[spill] = np.linspace(1 + EARLY_SPILL, 1, periods)
    if "change" in columns:
        costs[columns["change"]] = MOVED_SET_POINT
    ordered = np.full((len(flows), periods, segments), -1)
    for position, (way, flow) in enumerate(zip(river.waterways, flows, strict=True)):
        ordered[position, :, : len(flow)] = flow.T
        if way.kind != "gate":
            costs[flow] = WASTE_FACTOR * np.abs(1 - np.array(way.mw_per_m3s) / way.mw_per_m3s[0])[:, None]
        if way.kind != "plant":
            costs[flow] += NEEDLESS_FLOW
        if way.kind == "gate":
            avoided.append(flow.ravel())
    # While a reversible pair shares a period, each fills all its segments for its part of the time.
    partners = sparse.lil_array((len(flows) * periods, layout.size))
    for pair in river.reversibles:
        for pump in pair.pumps:
            for machine, partner in ((pair.plant, pump), (pump, pair.plant)):
                partners[machine * periods + np.arange(periods), flows[partner]] = 1
    excused = partners.tocsr() if river.reversibles else None
    return Preferences(np.concatenate(avoided), costs, ordered.reshape(-1, segments), excused)


@dataclass(frozen=True, eq=False)
class PlanningProblem(Problem):
    """A two-stage problem whose second stage holds the river. A user's `terms` may add to it."""

    name: ClassVar[str]
    tuning: ClassVar[Tuning] = Tuning()

    river: River
    calendar: Calendar
    terms: UserTerms | None = field(default=None, kw_only=True)
    linear: Linearisation | None = field(default=None, kw_only=True)  # None runs all waterways on segments

    @property
    def horizon(self) -> PlanHorizon:
        return plan_horizon(self.river, self.calendar)

    @abstractmethod
    def add_operation(self, second: Block, first: Block, data: Data) -> None:
        """The second stage, without the user's terms."""

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        self.add_operation(second, first, data)
        if self.terms is not None:
            self.terms.add_to(Model(self.river, self.calendar, first, second, data, self.availability(first)))

    def with_terms(
        self, function: Callable[[Model], None] | None, pilot: Scenarios, strict: bool = True
    ) -> Self:
        """The problem with a user's terms, which are tried in the mean scenario."""
        if function is None:
            return self
        trial = ConcreteModel()
        first = trial.first = Block()
        second = trial.second = Block()
        data = {name: values.astype(object)[0, ...] for name, values in self.data(pilot.mean()).items()}
        self.add_first_stage(first)
        self.add_operation(second, first, data)
        model = Model(self.river, self.calendar, first, second, data, self.availability(first))
        return replace(self, terms=UserTerms(function).tried_on(model, strict))

    def availability(self, first: Block) -> Availability:
        """For the plants that may stand still: 1 in the periods in which each runs, and else 0."""
        return {}

    @abstractmethod
    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        """The numbers that the second stage reads, each leading with the scenario."""

    @abstractmethod
    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        """The decision as users read it, by file name."""

    def limits(self) -> list[Limit]:
        """The limits that may be broken at a price."""
        return operating_limits(self.river, self.calendar)

    def under_certainty(self) -> Self:
        """The problem of one who knows the scenario: the same optimum, without the needless choices."""
        return self

    def adopt(self, certain: Decision) -> Decision:
        """A first stage of `under_certainty()`, as a first stage of this problem."""
        return certain

    def doing_nothing(self) -> Decision | None:
        """For an investment, the first stage that its gain is measured against."""
        return None

    def preferred(self, decision: Array, recourse: Recourse) -> Array:
        """A first stage that earns as much on this sample, and that an operator would rather have."""
        return decision

    def sensitivity(self, recourse: Recourse) -> dict[str, pd.DataFrame]:
        """Further tables, on how the optimum over a sample depends on the limits."""
        return {}


P = TypeVar("P", bound=PlanningProblem)


class PlanInputs(NamedTuple):
    """What a problem is built from. The `pilot` sample sets its calendar and its price levels."""

    river: River
    market: Market
    water_value: WaterValue
    pilot: Scenarios
    terms: Callable[[Model], None] | None = None
    linear: Linearisation | None = None
    reserves: Reserves | None = None

    def completed(self, problem: P) -> P:
        """The problem with the linearisation and the user's terms."""
        return replace(problem, linear=self.linear).with_terms(self.terms, self.pilot)


class Optima(NamedTuple):
    """Each scenario's own best plan."""

    profits: Array
    power_mw: Array  # [scenario, period]


@dataclass(frozen=True, eq=False)
class Compiled:
    problem: PlanningProblem
    program: TwoStageProgram

    @classmethod
    def from_problem(cls, problem: PlanningProblem, example: Scenarios, foresight: bool = False) -> Self:
        program = compile_problem(problem, Layout.for_data(problem.data(example)), foresight)
        preferences = operator_preferences(problem.river, program.second.layout)
        # Reserves add many columns, but a neighbour's basis still beats solving anew.
        tuning = replace(problem.tuning, light_columns=program.second.layout.shapes.get("held", (0,))[0])
        return cls(problem, replace(program, preferences=preferences, tuning=tuning))

    def relaxed(self) -> Self:
        return replace(self, program=replace(self.program, second=self.program.second.relaxed()))

    def sample(self, scenarios: Scenarios) -> Sample:
        return self.program.sample(self.problem.data(scenarios), scenarios.probability)

    def recourse(self, scenarios: Scenarios, workers: Workers, risk: Risk = NEUTRAL) -> Recourse:
        return Recourse(self.program, self.sample(scenarios), workers, risk)

    def optima(self, scenarios: Scenarios, workers: Workers) -> Optima:
        """Each scenario's own optimum, for a problem compiled with foresight."""
        power = power_matrix(self.problem.river, self.program.second.layout)
        recourse = self.recourse(scenarios, workers)
        reported = recourse.report(NO_DECISION, tracked=power, tidy=False)
        return Optima(reported.profits, reported.tracked)

    def alone(self, scenario: Scenarios, decision: Array = NO_DECISION) -> tuple[float, dict[str, Array]]:
        """The profit and the second stage's variables in one scenario."""
        recourse = self.recourse(scenario, InProcess())
        reported = recourse.report(decision)
        return float(reported.profits[0]), self.program.second.layout.unpack(reported.mean)
