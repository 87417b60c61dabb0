"""A scenario to dispatch, its program under any linearisation, and what a solution of that truly earns."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pyomo.environ import Block, ConstraintList, NonNegativeReals, Var
from scipy import sparse

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, Indices
from optimize.engine.compiler import compile_problem
from optimize.engine.lp.highs import HighsModel, is_preferred, preferred_solution
from optimize.engine.lp.program import Data, Layout, LinearProgram
from optimize.market.orders import OrderBook
from optimize.market.rules import Market
from optimize.models.parts.limits import operating_limits, spill_reasons, spilling_in
from optimize.models.parts.linearisation import Curve, Linearisation, Loading, Loads, Place
from optimize.models.parts.reserves import Reserves
from optimize.models.parts.units import is_switched, nearest_totals_mw
from optimize.models.parts.water_value import WaterValue, marginal_costs
from optimize.models.planning import operator_preferences
from optimize.models.problems.curves import LIMIT_PRICE, MISS_PRICE
from optimize.models.problems.day_ahead import DayAheadModel
from optimize.models.readout import Dispatch, dispatch_in, modelled_power_mw
from optimize.reserve_products import PRODUCT_NAMES
from optimize.watercourse.physics import (
    Operation,
    available_mw,
    opening_volumes,
    spilling_early,
    without_early_spill,
)
from optimize.watercourse.river import River

DELIVERED_MW = 2e-3  # within which power counts as what is sold

SETTLED_MW = 1e-3  # by which a plan's modelled power may differ from the simulator's, in any waterway
SETTLED_SALES_MW = 5e-5  # and in all of them together, where that is to be what is sold
KEPT_MW = 1e-6
# With heads, no two plans are quite equally good, so moving a set point costs a trifle.
CHANGE_EUR_MW = 0.01
COMMITMENTS = ("on", "pumping_share", "standby")
GATE_MW_PER_M3S = 0.1  # what a gate's flow counts as, beside the machines' power


class _Known(NamedTuple):
    """A problem with one scenario's numbers in place of symbols."""

    problem: DayAheadModel
    numbers: dict[str, Any]
    fixed_m3s: Array

    def add_first_stage(self, first: Block) -> None:
        self.problem.add_first_stage(first)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """Besides the problem's own: |flow − the fixed one| ≤ off_fixed."""
        self.problem.add_second_stage(second, first, self.numbers)
        fixed, ways = self.fixed_m3s.tolist(), len(second.waterways)
        second.off_fixed = Var(*map(range, self.fixed_m3s.shape), within=NonNegativeReals)
        second.as_fixed = ConstraintList()
        for n, t in np.argwhere(~np.isnan(self.fixed_m3s)).tolist():
            flow = second.discharge[n, t] if n < ways else second.spill[n - ways, t]
            for sign in (1, -1):
                second.as_fixed.add(sign * (flow - fixed[n][t]) <= second.off_fixed[n, t])


@dataclass(frozen=True, eq=False)
class DispatchProblem:
    """A scenario to dispatch. `day` is under certainty. `sold_mw` is NaN where power is sold at the price.

    `fixed_m3s` has the discharges and then the spills that a schedule fixes in its first periods, or NaN.
    """

    day: DayAheadModel
    scenario: Scenarios
    sold_mw: Array
    deliver: bool = True
    fixed_m3s: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def at_the_price(
        cls,
        river: River,
        water: WaterValue,
        scenario: Scenarios,
        market: Market | None = None,
        reserves: Reserves | None = None,
    ) -> Self:
        """The problem of selling all power at the price."""
        book = OrderBook.at_any_price(scenario.calendar, market or Market())
        day = DayAheadModel(river, scenario.calendar, book, water, reserves=reserves)
        return cls(day, scenario, np.full(scenario.calendar.periods, np.nan))

    @property
    def river(self) -> River:
        return self.day.river

    @property
    def delivered_periods(self) -> Indices:
        """Those in which the power must be what is sold."""
        return np.flatnonzero(~np.isnan(self.sold_mw) & self.deliver)

    @property
    def turnover_eur(self) -> float:
        """The worth of all that is sold and bought, as a scale of the money at stake."""
        price = np.maximum(np.abs(self.scenario.price[0]), np.abs(self.numbers["power_value"]))
        return float(self.scenario.calendar.step_hours * price @ np.abs(np.nan_to_num(self.sold_mw)))

    @cached_property
    def numbers(self) -> dict[str, Array]:
        data = {name: values[0, ...] for name, values in self.day.data(self.scenario).items()}
        data["other_sales_mw"] = np.nan_to_num(self.sold_mw)
        data["imbalance_cost"] = np.where(np.isnan(self.sold_mw), 0, data["imbalance_cost"])
        # Where the sales are fixed, a higher head sells no more. It saves water.
        costs = marginal_costs(self.river, self.day.water_value)
        data["power_value"] = data["price"].astype(float)
        data["power_value"][self.delivered_periods] = np.median(
            [costs[plant][0] for plant in range(len(self.river.plants))]
        )
        data["power_value"] -= self.river.production_fee
        return data

    def limit_columns(self, layout: Layout) -> Indices:
        """The slacks of the river's limits, now or surely after the plan, and of a user's hard ones."""
        columns, day = layout.places, self.day
        slacks = [
            columns[f"{limit.name}_slack"].ravel() for limit in operating_limits(day.river, day.calendar)
        ]
        if ahead := day.horizon.look_ahead:
            slacks.append(columns["later_slack"][ahead.certain])
        if day.terms:
            slacks.append(columns["user_slack"][np.flatnonzero([limit.hard for limit in day.terms.limits])])
        return np.concatenate(slacks)

    def priorities(self, stage: LinearProgram, limits: Indices) -> Array:
        """What each column costs beyond its money, so that these limits and the sales come first."""
        columns, costs = stage.layout.places, np.zeros(stage.layout.size)
        hours = self.scenario.calendar.step_hours
        markup = max(LIMIT_PRICE / float(self.numbers["violation_price"]) - 1, 0)
        costs[limits] = -stage.profit[limits] * markup
        for name in ("short", "surplus"):
            costs[columns[name][self.delivered_periods]] = MISS_PRICE * hours
        costs[columns["off_fixed"]] = MISS_PRICE * hours * self.river.energy_mwh_per_he().max()
        return costs

    def linearised(self, opening: Array, mw_per_m: Array, **options: Any) -> Linearisation:
        """As `Linearisation.at`, with units loaded evenly while they hold reserves both ways."""
        even = self.day.reserves.is_symmetric if self.day.reserves else None
        return Linearisation.at(self.river, self.scenario.calendar, opening, mw_per_m, even=even, **options)

    def compiled(self, linear: Linearisation) -> LinearProgram:
        numbers = {name: np.asarray(values).astype(object) for name, values in self.numbers.items()}
        known = _Known(replace(self.day, linear=linear), numbers, self.fixed_m3s)
        return compile_problem(known, Layout({})).without_data()

    def stage(self, linear: Linearisation) -> LinearProgram:
        """The same as `compiled`, with whole commitments.

        A search tries dozens of linearisations, and Pyomo would take most of its time. So, unless a curve has
        breaks or units hold reserves, their points are put into a program that is compiled once.
        """
        curves = [loading.curve for loading in linear.loadings.values()]
        if any(curve.breaks for curve in curves) or (curves and self.day.reserves):
            return self.compiled(linear)
        template, periods = self._template, linear.calendar.periods
        columns = template.layout.places
        number, period = np.array(list(linear.loadings), dtype=int).reshape(-1, 2).T
        upper, profit = template.upper.copy(), template.profit.copy()
        upper[columns["on"]] = 0
        upper[columns["on"][number, period]] = 1
        gain_eur_he = (linear.calendar.step_hours * self.numbers["power_value"] * linear.gain_mw_he)[:, 1:]
        profit[columns["volume"][:, :-1]] += gain_eur_he
        offset = template.offset - float((gain_eur_he * linear.opening_he[:, 1:]).sum())
        # Each point is a copy of its curve's one column, with its own discharge and power.
        counts = [len(curve.power_mw) for curve in curves]
        originals = columns["weight"][number * periods + period].repeat(counts)
        points = template.matrix.tocsc()[:, originals].tocoo()
        for rows, values in (
            ("curve_discharges", [c.discharge_m3s for c in curves]),
            ("curve_powers", [c.power_mw for c in curves]),
        ):
            within = np.isin(points.row, template.rows[rows])
            points.data[within] *= np.concatenate([np.zeros(0), *values])[points.col[within]]
        others = np.setdiff1d(np.arange(template.layout.size), columns["weight"])
        kept = np.r_[others, originals]
        shapes = {name: shape for name, shape in template.layout.shapes.items() if name != "weight"}
        return replace(
            template,
            layout=Layout(shapes | {"weight": (len(originals),)}),
            profit=profit[kept],
            offset=offset,
            lower=template.lower[kept],
            upper=upper[kept],
            integer=template.integer[kept],
            matrix=sparse.hstack([template.matrix[:, others], points], format="csr"),
        )

    @cached_property
    def _template(self) -> LinearProgram:
        """The program with no gain from heads, in which every curve is one point of 1 m³/s and 1 MW."""
        river, calendar = self.river, self.scenario.calendar
        one = Loading(Curve(np.ones(1), np.ones(1)), np.zeros(1), *np.ones((3, 1, 1)))
        loadings = {
            (number, t): one for number in range(len(river.combinations)) for t in range(calendar.periods)
        }
        zeros = np.zeros((len(river.storages), calendar.periods))
        return self.compiled(Linearisation(river, calendar, loadings, zeros, zeros, zeros[:0], whole=True))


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
class LinearisedDispatch:
    """The problem's model under one linearisation."""

    problem: DispatchProblem
    linear: Linearisation

    @cached_property
    def _in_money(self) -> LinearProgram:
        return self.problem.stage(self.linear)

    @cached_property
    def _priorities(self) -> Array:
        return self.problem.priorities(self._in_money, self._limit_columns)

    @cached_property
    def _limit_columns(self) -> Indices:
        return self.problem.limit_columns(self._in_money.layout)

    @cached_property
    def stage(self) -> LinearProgram:
        return replace(self._in_money, profit=self._in_money.profit - self._priorities)

    @cached_property
    def columns(self) -> dict[str, Indices]:
        return self.stage.layout.places

    def integers(self, commitments: dict[str, Array]) -> dict[int, float]:
        """These commitments by column."""
        pairs = [
            zip(self.columns[name].ravel().tolist(), values.ravel().tolist(), strict=True)
            for name, values in commitments.items()
        ]
        whole = self.stage.integer
        return {column: value for named in pairs for column, value in named if whole[column] and value >= 0}

    def for_search(self, ruled: set[int]) -> tuple[LinearProgram, list[tuple[Indices, Array]]]:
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
            shares = nearest_mw / distance_mw.clip(min=1e-9)
            rows[np.arange(len(between)), columns[between]] = -shares[between]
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
        if not (model := HighsModel(stage, presolve="on")).solve_if_feasible("a plan for the units"):
            return None
        point, preferences = model.point(), operator_preferences(river, stage.layout)
        if not (river.has_heads and is_preferred(preferences, point, stage.upper)):
            point = preferred_solution(stage, model, preferences)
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


def with_changes(stage: LinearProgram, linear: Linearisation, eur_per_mw: float) -> LinearProgram:
    """change ≥ |set point[t] − set point[t−1]|, in MW at best efficiency, each at this cost."""
    periods, set_points = linear.calendar.periods, _set_points(stage.layout, linear)
    later = np.flatnonzero(np.arange(set_points.shape[0]) % periods)
    moves, count = set_points[later] - set_points[later - 1], len(later)
    change = -sparse.eye_array(count)
    rows = sparse.block_array([[moves, change], [-moves, change]])
    stage = stage.with_columns("change", np.full(count, -eur_per_mw), np.full(count, np.inf))
    return stage.with_rows(rows, np.zeros(2 * count))


def steadiest(stage: LinearProgram, linear: Linearisation, least_eur: float) -> LinearProgram:
    """The program of the least changes, among the plans that earn this much."""
    earning = stage.with_rows(sparse.csr_array(-stage.profit[None]), np.array([stage.offset - least_eur]))
    return with_changes(replace(earning, profit=0 * stage.profit, offset=0.0), linear, 1)


def restarts_for_free(linear: Linearisation, on: Array) -> bool:
    """Whether a unit with no start cost starts twice, by these commitments, [combination, period]."""
    river = linear.river
    for position, machine in enumerate(river.machines):
        runs = on[[position in one.positions for one in river.combinations]].sum(axis=0) > 0.5
        if machine.unit.starts_for_free and (np.diff(np.r_[machine.unit.running, runs] * 1) > 0).sum() > 1:
            return True
    return False


def _set_points(layout: Layout, linear: Linearisation) -> sparse.csr_array:
    """The matrix from a solution to each committed machine's and each other waterway's, period by period."""
    river, periods = linear.river, linear.calendar.periods
    columns = layout.places
    mw_per_m3s = [abs(way.mw_per_m3s[0]) or GATE_MW_PER_M3S for way in river.waterways]
    places: dict[object, int] = {}
    entries, weights = [], iter(columns["weight"].tolist())
    for (number, t), loading in linear.loadings.items():
        combination = river.combinations[number]
        for flows_m3s in (mw_per_m3s[combination.waterway] * loading.flows_m3s).tolist():
            column = next(weights)
            for machine, flow in zip(combination.positions, flows_m3s, strict=True):
                entries.append((places.setdefault(machine, len(places)) * periods + t, column, flow))
    for way, owned in enumerate(river.segment_owners()):
        if way not in river.committed:
            first = places.setdefault(river.waterways[way].name, len(places)) * periods
            for flow in columns["flow"][owned].tolist():
                entries += [(first + t, column, mw_per_m3s[way]) for t, column in enumerate(flow)]
    return _matrix(entries, (len(places) * periods, layout.size))


def _matrix(entries: list[tuple[int, int, float]], shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix of these rows, columns and values."""
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)


MOST_SETS = 128  # in a period. A river with more can deliver nearly anything in many ways.


class _Option(NamedTuple):
    """A range of a waterway's power: while a combination runs, or with None, at no commitment."""

    combination: int | None
    waterway: int
    least_mw: float
    most_mw: float


@dataclass
class _NewRows:
    """Rows of the form Σ coefficient × column ≥ 0, or = a value."""

    entries: list[tuple[int, int, float]] = field(default_factory=list)
    limits: list[tuple[float, float]] = field(default_factory=list)

    def add(self, columns: list[int], coefficients: list[float], equal: float | None = None) -> None:
        pairs = zip(columns, coefficients, strict=True)
        self.entries += [(len(self.limits), column, value) for column, value in pairs if abs(value) > 1e-9]
        self.limits.append((0, np.inf) if equal is None else (equal, equal))


def with_unit_sets(stage: LinearProgram, problem: DispatchProblem, linear: Linearisation) -> LinearProgram:
    """Σ unit_set = 1 in each period, and `on` is the sum of the sets with that combination.

    Under each set, the sales bound the miss, and the power of each plant beside what the others can give.
    These rows cut off no plan. Without them, a relaxation meets any sales with fractions of units, and
    branching takes minutes to learn otherwise.
    """
    named, count, rows = stage.layout.places, stage.layout.size, _NewRows()
    options = _options(linear)
    for t in problem.delivered_periods.tolist():
        if not 1 < prod(map(len, options[t])) <= MOST_SETS:
            continue
        sets, sold_mw = list(product(*options[t])), problem.sold_mw[t]
        shares, count = list(range(count, count + len(sets))), count + len(sets)
        rows.add(shares, [1.0] * len(sets), equal=1)
        for number in [one.combination for group in options[t] for one in group[1:]]:
            runs = [float(any(one.combination == number for one in chosen)) for chosen in sets]
            rows.add([*shares, named["on"][number, t]], [*runs, -1], equal=0)
        ways = np.array([group[0].waterway for group in options[t]])
        ranges = np.array([[(one.least_mw, one.most_mw) for one in chosen] for chosen in sets])
        least, most = ranges.sum(axis=1).T
        short, surplus = named["short"][t], named["surplus"][t]
        rows.add([*shares, short], [*(most - sold_mw).clip(max=0), 1])
        rows.add([*shares, surplus], [*(sold_mw - least).clip(max=0), 1])
        for power, way in zip(named["curve_power"][:, t], linear.river.committed, strict=True):
            own_least, own_most = ranges[:, ways == way].sum(axis=1).T
            rows.add([*shares, power, short], [*-np.maximum(own_least, sold_mw - most + own_most), 1, 1])
            rows.add([*shares, power, surplus], [*np.minimum(own_most, sold_mw - least + own_least), -1, 1])
    if not (added := count - stage.layout.size):
        return stage
    lower, upper = np.transpose(rows.limits)
    stage = stage.with_columns("unit_set", np.zeros(added), np.ones(added))
    return stage.with_rows(_matrix(rows.entries, (len(lower), count)), upper, lower)


def _options(linear: Linearisation) -> list[list[list[_Option]]]:
    """For each period and each group of machines, what it may do."""
    river, free_mw = linear.river, available_mw(linear.river, linear.calendar)
    groups: list[dict[int, list[_Option]]] = [defaultdict(list) for _ in range(linear.calendar.periods)]
    for (number, t), loading in linear.loadings.items():
        combination, power = river.combinations[number], loading.curve.power_mw
        own, way = groups[t][combination.group], combination.waterway
        if is_switched(river, combination):
            own += [] if own else [_Option(None, way, 0, 0)]
            own.append(_Option(number, way, power.min(), power.max()))
        else:
            own.append(_Option(None, way, min(power.min(), 0), max(power.max(), 0)))
    others = [way for way in range(len(river.waterways)) if way not in river.committed]
    return [
        [*own.values(), *([_Option(None, way, *sorted((0, free_mw[way, t])))] for way in others)]
        for t, own in enumerate(groups)
    ]
