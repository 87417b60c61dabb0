"""A station under Markov chains: its week's model, compiled for each head, and how weeks are decided."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from pyomo.environ import (
    Binary,
    Block,
    Constraint,
    ConstraintList,
    Expression,
    NonNegativeReals,
    Set,
    Var,
    quicksum,
)

from forecast.series.calendar import Calendar
from hydroplan.base import Array, Indices, InputError, SolverError
from optimize.engine.compiler import compile_problem
from optimize.engine.lp.highs import HighsModel, solve_mip
from optimize.engine.lp.program import Data, Layout, TwoStageProgram
from optimize.engine.solvers import ABSOLUTE_GAP
from optimize.engine.workers import Cached, Workers
from optimize.models.parts.linearisation import Curve, add_curves
from optimize.models.parts.river import LEAST_VIOLATION_PRICE, VIOLATION_FACTOR, add_water_balance, sales
from optimize.water_values.sdp.chains import Chains
from optimize.water_values.settings import Formulation, RecursionSettings, check_one_reservoir
from optimize.watercourse.limits import Limited, tightest
from optimize.watercourse.parts import concave_envelope
from optimize.watercourse.physics import heads_m, unit_discharge_m3s
from optimize.watercourse.river import River
from optimize.watercourse.units import Unit

FIRST_WEEKEND_DAY = 5
GAP_SHARE = 0.1  # of the tolerance, that the solver aims for


@dataclass(frozen=True, eq=False)
class UnitWeek:
    """A known week, and so with no first stage. The `units` have their curves at the week's head.

    Its numbers are, by the period, `price`, `reserve_price`, `inflow` and `min_flow`, and besides them
    `opening_he`, `violation_eur_he`, and the future value's `slopes_eur_he` between the `volumes_he`.
    """

    river: River
    calendar: Calendar
    blocks: Indices  # the reserve block of each period
    max_reserve_mw: float
    volumes_he: Array
    units: Sequence[Unit]

    def add_first_stage(self, first: Block) -> None:
        first.profit = Expression(expr=0)

    def add_second_stage(self, model: Block, first: Block, data: Data) -> None:
        """profit = energy sales + reserve sales − start costs − the cost of shortfalls + the future value."""
        units, hours = self.units, self.calendar.step_hours
        model.reservoirs, model.waterways = Set(initialize=[0]), Set(initialize=[0])
        model.units = Set(initialize=range(len(units)))
        model.periods = Set(initialize=range(self.calendar.periods))
        model.on = Var(model.units, model.periods, within=Binary)
        model.spill = Var(model.reservoirs, model.periods, within=NonNegativeReals)
        add_outputs(model, units)
        model.production_fee = Expression(
            model.periods, rule=lambda _, t: self.river.production_fee * model.power[t]
        )
        flows = {key: data[key][None] for key in ("inflow", "loss") if key in data}
        add_water_balance(model, self.river, self.calendar, flows, [data["opening_he"].item()])
        add_min_flow(model, data["min_flow"])
        add_reserves(model, units, self.blocks.tolist(), self.max_reserve_mw)
        add_weekly_starts(model, units)
        add_future_value(model, self.volumes_he, data["slopes_eur_he"])
        reserves = quicksum(data["reserve_price"][t] * model.reserve[b] for t, b in enumerate(self.blocks))
        lacking = quicksum([*model.shortfall.values(), *model.negative_inflow_slack.values()])
        shortfalls = data["violation_eur_he"].item() * lacking
        model.profit = Expression(
            expr=sales(model, self.calendar, data["price"])
            + hours * (reserves - shortfalls)
            - model.start_cost
            + model.future_value
        )


def add_outputs(model: Block, units: Sequence[Unit]) -> None:
    """Each unit runs on its curve, with on × least ≤ output ≤ on × most.

    A curve needs a break only where its slope rises. Elsewhere, mixing points only wastes water, as spill
    does.
    """
    curves = []
    for unit in units:
        discharge, power = unit.points
        rises = np.flatnonzero(np.diff(np.diff(power) / np.diff(discharge)) > 1e-12)
        curves.append(Curve(discharge, power, tuple((rises + 1).tolist())))
    sums = add_curves(model, {(g, t): curves[g] for g, t in model.on}, model.on)
    model.output, model.outputs = Var(model.units, model.periods, within=NonNegativeReals), ConstraintList()
    for (g, t), output in model.output.items():
        least, most = units[g].range_mw()
        model.outputs.add(output == sums[g, t][1])
        model.outputs.add(output >= least * model.on[g, t])
        model.outputs.add(output <= most * model.on[g, t])
    model.discharge = Expression(
        model.waterways, model.periods, rule=lambda _, way, t: quicksum(sums[g, t][0] for g in model.units)
    )
    model.power = Expression(model.periods, rule=lambda _, t: quicksum(model.output[:, t]))


def add_min_flow(model: Block, least_m3s: Any) -> None:
    """discharge + spill + shortfall ≥ the minimum flow, less the inflow that cannot be stored."""
    model.shortfall = Var(model.periods, within=NonNegativeReals)
    model.min_flow = Constraint(
        model.periods,
        rule=lambda _, t: model.discharge[0, t] + model.spill[0, t] + model.shortfall[t] - least_m3s[t] >= 0,
    )


def add_reserves(model: Block, units: Sequence[Unit], blocks: list[int], most_mw: float) -> None:
    """A block's reserve ≤ power − Σ on × least, and ≤ Σ on × most − power, in each of its periods."""
    model.reserve = Var(range(max(blocks) + 1), bounds=(0, most_mw))

    def margin(_: Block, upward: bool, t: int) -> Any:
        limit = quicksum(unit.range_mw()[upward] * model.on[g, t] for g, unit in enumerate(units))
        return model.reserve[blocks[t]] <= (limit - model.power[t] if upward else model.power[t] - limit)

    model.margin = Constraint([False, True], model.periods, rule=margin)


def add_weekly_starts(model: Block, units: Sequence[Unit]) -> None:
    """start[t] ≥ on[t] − on[t−1], where the week's last period comes before its first."""
    last = len(model.periods) - 1
    model.start = Var(model.units, model.periods, within=NonNegativeReals)
    model.starts = Constraint(
        model.units,
        model.periods,
        rule=lambda _, g, t: model.start[g, t] >= model.on[g, t] - model.on[g, t - 1 if t else last],
    )
    model.start_cost = Expression(
        expr=quicksum(units[g].start_cost_eur * start for (g, _), start in model.start.items())
    )


def add_future_value(model: Block, volumes_he: Array, slopes_eur_he: Any) -> None:
    """The last volume = the grid's first + Σ piece, and future value = Σ slope × piece.

    The value need not be concave, so a piece can begin only once the one before it is full, by a binary.
    """
    widths, closing = np.diff(volumes_he).tolist(), model.volume[0, len(model.periods) - 1]
    later = range(1, len(widths))
    model.piece = Var(range(len(widths)), bounds=lambda _, n: (0, widths[n]))
    model.reached = Var(later, within=Binary)
    model.begins = Constraint(later, rule=lambda _, n: model.piece[n] <= widths[n] * model.reached[n])
    model.fills = Constraint(later, rule=lambda _, n: model.piece[n - 1] >= widths[n - 1] * model.reached[n])
    model.closes = Constraint(expr=closing == float(volumes_he[0]) + quicksum(model.piece.values()))
    model.future_value = Expression(
        expr=quicksum(slopes_eur_he[n] * piece for n, piece in model.piece.items())
    )


class Week(NamedTuple):
    """A week's numbers by the period. `min_flow` is what unstorable inflow leaves to the plant, in m³/s."""

    price: Array
    reserve_price: Array
    inflow: Array
    min_flow: Array


class WeekSolution(NamedTuple):
    """A solved week. `value` includes the future's, and `bound` is the most that it can be."""

    value: float
    bound: float
    on: Array
    output: Array
    reserve: Array  # [period]
    release: Array
    volume: Array
    shortfall: Array
    unmet_loss: Array  # what an empty reservoir could not give to a negative inflow
    start_cost: Array


@dataclass(frozen=True, eq=False)
class Station(Cached):
    """The plant and its grid. A week has the head of the grid's volume that is nearest to its opening one."""

    river: River
    calendar: Calendar
    block_hours: int
    max_reserve_mw: float
    volumes_he: Array
    relaxed: bool
    violation_eur_he: float
    gap_eur: float
    _programs: dict[tuple[float, bool], TwoStageProgram] = field(default_factory=dict, init=False)

    def units(self, head: float = 1.0) -> list[Unit]:
        """The units, with their curves at this share of the reference head."""
        return [machine.as_curve(head) for machine in self.river.machines]

    @cached_property
    def heads(self) -> Array:
        """The head at each volume of the grid, as a share of the reference head."""
        if (reference_m := self.river.machines[0].reference_head_m) is None:
            return np.ones(len(self.volumes_he))
        return heads_m(self.river, self.volumes_he[None] / self.river.he_per_unit)[0] / reference_m

    @cached_property
    def blocks(self) -> Indices:
        """The same hours of all working days form one block, and those of the weekend another."""
        hours = np.arange(self.calendar.periods) * self.calendar.step_hours
        weekend = (self.calendar.start.weekday() + hours // 24) % 7 >= FIRST_WEEKEND_DAY
        return np.unique(np.where(weekend, 24, 0) + hours % 24 // self.block_hours, return_inverse=True)[1]

    def is_proven(self, solved: WeekSolution) -> bool:
        """Whether a week is within the tolerance, though the solver may have reached its limit."""
        return solved.bound - solved.value <= self.gap_eur / GAP_SHARE + ABSOLUTE_GAP

    def levels(self, volume_he: Array) -> Indices:
        return np.searchsorted((self.volumes_he[1:] + self.volumes_he[:-1]) / 2, volume_he)

    def as_seen(self, future: Array) -> Array:
        """Values on the grid, which the relaxation sees as their concave envelope."""
        if not self.relaxed:
            return future
        return np.apply_along_axis(lambda values: concave_envelope(self.volumes_he, values), -1, future)

    def start_costs(self, on: Array) -> Array:
        """The cost of starts, from [..., unit, period] to [..., period]."""
        costs = np.array([machine.unit.start_cost_eur for machine in self.river.machines])
        return costs @ (on - np.roll(on, 1, axis=-1)).clip(min=0)

    def discharge_m3s(self, on: Array, output: Array, head: float) -> Array:
        """The least that gives this output: from [..., unit, period] to [..., period]."""
        return unit_discharge_m3s(self.units(head), on, output, self.relaxed).sum(axis=-2)

    def solve(
        self, week: Week, opening_he: float, future: Array, violation_eur_he: float = 0
    ) -> WeekSolution:
        slopes = np.diff(future) / np.diff(self.volumes_he)
        scalars = {"opening_he": opening_he, "violation_eur_he": max(self.violation_eur_he, violation_eur_he)}
        given = week._asdict() | scalars | {"slopes_eur_he": slopes}
        if is_losing := bool(week.inflow.min() < 0):
            given["loss"] = (-week.inflow).clip(min=0)
        data = {name: np.asarray(values)[None] for name, values in given.items()}
        head = float(self.heads[self.levels(np.array(opening_he))])
        if (head, is_losing) not in self._programs:
            model = UnitWeek(
                self.river, self.calendar, self.blocks, self.max_reserve_mw, self.volumes_he, self.units(head)
            )
            self._programs[head, is_losing] = compile_problem(model, Layout.for_data(data))
        program = self._programs[head, is_losing]
        stage = program.in_scenario(program.sample(data, np.ones(1)).data[0], np.zeros(0))
        what = "a week's commitment of the units"
        if self.relaxed:
            relaxation = HighsModel(stage)
            value = bound = relaxation.solve(what)
            point = relaxation.point()
        else:
            point, value, bound = solve_mip(stage, self.gap_eur, what)
        values = stage.layout.unpack(point)
        on, volume = values["on"].clip(0, 1).round(9 if self.relaxed else 0), values["volume"][0]
        unmet_loss = values["negative_inflow_slack"].reshape(-1, len(volume)).sum(axis=0)
        return WeekSolution(
            value + future[0],
            bound + future[0],
            on,
            np.where(on > 0, values["output"].clip(min=0), 0),
            values["reserve"][self.blocks],
            week.inflow + unmet_loss - np.diff(volume, prepend=opening_he) / self.calendar.step_hours,
            volume.clip(self.volumes_he[0], self.volumes_he[-1]),
            values["shortfall"],
            unmet_loss,
            self.start_costs(on),
        )


def left_to_release_m3s(river: River, calendar: Calendar, inflow: Array) -> Array:
    """The minimum flow less the unstorable inflow, from inflows that end with the period."""
    parts: list[Limited] = [*river.reservoirs, *river.plants]
    least = np.max([tightest(part, "min_flow_m3s", calendar).mean(axis=1) for part in parts], axis=0)
    return (least - river.storages[0].given.unstorable_inflow_share * inflow.clip(min=0)).clip(min=0)


class States(NamedTuple):
    weeks: Indices
    nodes: Indices  # [chain, state]
    opening_he: Array


class Decisions(NamedTuple):
    """A week's decisions in each state. `value` is the week's profit and the future's."""

    value: Array
    closing_he: Array
    energy_sales: Array
    reserve_sales: Array
    start_cost: Array
    shortfall_he: Array
    discharge_he: Array
    output_mw: Array  # [state, unit, period]


class WeekSolver(Protocol):
    """Decides weeks. `future` is the worth of each closing volume, by this week's nodes: [*nodes, volume]."""

    def values(self, week: int, future: Array) -> Array:
        """The value of opening with each volume on the grid, in each node."""

    def decide(self, week: int, nodes: Indices, opening_he: Array, future: Array) -> Decisions: ...


@dataclass(frozen=True, eq=False)
class YearProblem:
    """A station under chains. `week_eur`, a week's income at mean prices, scales the tolerances."""

    station: Station
    chains: Chains
    week_eur: float

    @classmethod
    def build(
        cls, river: River, chains: Chains, settings: RecursionSettings, formulation: Formulation
    ) -> Self:
        check_one_reservoir(river)
        if settings.reserves and not chains.has_reserves:
            raise InputError(
                "reserves=true needs reserve prices. Give reserve_model=, or a file that has `reserve_price`."
            )
        most_m3s, energy = river.waterways[0].max_flow_m3s, float(river.energy_mwh_per_he()[0])
        # A unit can offer no more reserve than its output, so this bounds what an MWh earns.
        dearest = np.abs(chains.price.values).max() * np.abs(chains.price_profile).max()
        dearest += chains.reserve_price.values.max() * chains.reserve_profile.max()
        flow = np.clip(chains.inflow.values.mean(), 0.1 * most_m3s, most_m3s)
        price = max(np.abs(chains.price.values).mean(), LEAST_VIOLATION_PRICE)
        week_eur = float(chains.first_week.hours * flow * energy * price)
        least, most = river.volume_limits_he()[0]
        station = Station(
            river,
            chains.first_week,
            settings.block_hours,
            (settings.max_reserve_mw or np.inf) if chains.has_reserves else 0.0,
            np.linspace(least, most, settings.volumes),
            relaxed=formulation == "lp",
            violation_eur_he=VIOLATION_FACTOR * max(float(dearest), LEAST_VIOLATION_PRICE) * energy,
            gap_eur=GAP_SHARE * settings.tolerance * week_eur,
        )
        return cls(station, chains, week_eur)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a week's values."""
        return *self.chains.nodes, len(self.station.volumes_he)

    @cached_property
    def min_flow(self) -> Array:
        """What is left to release, in m³/s, [week, inflow node]."""
        return left_to_release_m3s(self.station.river, self.chains.year, self.chains.inflow.values.T).T

    def week(self, week: int, nodes: Indices) -> Week:
        chains, steady = self.chains, np.ones(self.station.calendar.periods)
        inflow, price, reserve = (chain.values[week, n] for chain, n in zip(chains.each, nodes, strict=True))
        return Week(
            price * chains.price_profile,
            reserve * chains.reserve_profile,
            inflow * steady,
            self.min_flow[week, nodes[0]] * steady,
        )

    def solved(self, states: States, futures: Array, workers: Workers) -> list[WeekSolution]:
        """Each state's week, with its own future, [state, volume]."""
        rows = zip(states.weeks, states.nodes.T, states.opening_he, futures, strict=True)
        tasks = ((self.week(week, nodes), opening, future) for week, nodes, opening, future in rows)
        return [solved for _, solved in sorted(workers.map(self.station.solve, tasks))]


@dataclass(frozen=True, eq=False)
class ModelWeeks(WeekSolver):
    """The plain way, which solves the week's model for every state."""

    problem: YearProblem
    workers: Workers

    def values(self, week: int, future: Array) -> Array:
        grid = np.indices(future.shape).reshape(future.ndim, -1)
        opening = self.problem.station.volumes_he[grid[-1]]
        return self.decide(week, grid[:-1], opening, future).value.reshape(future.shape)

    def decide(self, week: int, nodes: Indices, opening_he: Array, future: Array) -> Decisions:
        problem, station = self.problem, self.problem.station
        states = States(np.full(len(opening_he), week), nodes, opening_he)
        hours, heads, rows = station.calendar.step_hours, station.heads[station.levels(opening_he)], []
        for n, solved in enumerate(problem.solved(states, future[*nodes], self.workers)):
            if not station.is_proven(solved):
                raise SolverError(f"Week {week + 1} could not be solved within method.tolerance. Raise it.")
            known = problem.week(week, nodes[:, n])
            rows.append(
                (
                    solved.value,
                    solved.volume[-1],
                    hours * known.price @ solved.output.sum(axis=0),
                    hours * known.reserve_price @ solved.reserve,
                    solved.start_cost.sum(),
                    hours * (solved.shortfall + solved.unmet_loss).sum(),
                    hours * station.discharge_m3s(solved.on, solved.output, heads[n]).sum(),
                    solved.output,
                )
            )
        return Decisions(*map(np.array, zip(*rows, strict=True)))
