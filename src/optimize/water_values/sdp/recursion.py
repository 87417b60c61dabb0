"""Backward passes over the year until the water values repeat, and a table that grows until it serves.

The table holds weekly plans, each with every unit's state and output by the period. What a plan earns is
linear in the week's two mean prices, and the water that it takes follows from the head. Neither depends on
the future value, so array operations pick the best plan for any state.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hydroplan.base import Array, Indices
from optimize.engine.workers import Work
from optimize.water_values.sdp.problem import (
    Decisions,
    ModelWeeks,
    States,
    WeekSolution,
    WeekSolver,
    YearProblem,
)
from optimize.water_values.settings import RecursionSettings

ROUNDING_HE = 1e-5
CHUNK_VALUES = 200_000  # states × plans, few enough for the processor's cache
ROUND_SOLVES = 128
AT_A_LIMIT = 0.25  # the share of fresh states that are moved to one, since those weeks need other plans


class PlanTable(WeekSolver):
    """The plans so far. Each is refitted to each head and checked against the limits, so all are feasible."""

    def __init__(self, problem: YearProblem) -> None:
        self.problem, self.station = problem, problem.station
        idle = np.zeros((1, len(self.station.river.machines), self.station.calendar.periods))
        self._fill(idle, idle)

    def __len__(self) -> int:
        return len(self.on)

    def add(self, weeks: Sequence[WeekSolution]) -> None:
        plans = np.array(
            [*zip(self.on, self.output, strict=True), *((week.on, week.output) for week in weeks)]
        )
        first = np.sort(np.unique(plans.round(6), axis=0, return_index=True)[1])
        self._fill(plans[first, 0], plans[first, 1])

    def values(self, week: int, future: Array) -> Array:
        volumes, best = self.station.volumes_he, np.empty(future.shape)
        prices = np.stack(np.meshgrid(*(c.values[week] for c in self.problem.chains.each[1:]), indexing="ij"))
        for level in range(len(volumes)):
            sales = np.tensordot(prices, self.sales[:, level], (0, 0))
            for node, worth in enumerate(future):
                closing, cost, _ = self._outcomes(week, node, level, volumes[level, None])
                below, share = self._on_grid(closing[0])
                totals = sales - cost + worth[..., below] + share * np.diff(worth)[..., below]
                best[node, ..., level] = totals.max(axis=-1)
        return best

    def decide(self, week: int, nodes: Indices, opening_he: Array, future: Array) -> Decisions:
        levels, chains, count = self.station.levels(opening_he), self.problem.chains, len(opening_he)
        prices = np.array([chains.price.values[week, nodes[1]], chains.reserve_price.values[week, nodes[2]]])
        plans, found = np.zeros(count, dtype=int), np.zeros((3, count))
        for node, level in np.unique([nodes[0], levels], axis=1).T:
            alike = np.flatnonzero((nodes[0] == node) & (levels == level))
            for chunk in np.array_split(alike, -(-len(alike) * len(self) // CHUNK_VALUES)):
                closing, cost, shortfall = self._outcomes(week, node, level, opening_he[chunk])
                below, share = self._on_grid(closing)
                row = np.arange(len(chunk))
                kept = future[*nodes[:, chunk]]
                totals = prices[:, chunk].T @ self.sales[:, level] - cost
                totals += kept[row[:, None], below] + share * np.diff(kept)[row[:, None], below]
                plans[chunk] = totals.argmax(axis=1)
                found[:, chunk] = [values[row, plans[chunk]] for values in (totals, closing, shortfall)]
        energy_sales, reserve_sales = prices * self.sales[:, levels, plans]
        return Decisions(
            found[0],
            found[1],
            energy_sales,
            reserve_sales,
            self.start_cost[levels, plans],
            found[2],
            self.discharged_he[levels, -1, plans],
            self._refitted(self.on[plans], self.output[plans], self.ranges[levels])[1],
        )

    def _fill(self, on: Array, output: Array) -> None:
        station, chains, hours = self.station, self.problem.chains, self.station.calendar.step_hours
        self.on, self.output = on, output
        self.ranges = np.array([[unit.range_mw() for unit in station.units(head)] for head in station.heads])
        sales, start_cost, produced_mwh, discharge = [], [], [], []
        for head, ranges in zip(station.heads, self.ranges, strict=True):
            running, power = self._refitted(on, output, ranges)
            total, (least, most) = power.sum(axis=1), np.moveaxis(ranges.T @ running, 1, 0)
            margin = np.minimum(total - least, most - total).clip(0, station.max_reserve_mw)
            reserve = np.array([margin[:, station.blocks == block].min(axis=1) for block in station.blocks])
            sales.append([hours * total @ chains.price_profile, hours * chains.reserve_profile @ reserve])
            start_cost.append(station.start_costs(running).sum(axis=1))
            produced_mwh.append(hours * total.sum(axis=1))
            discharge.append(station.discharge_m3s(running, power, head).T)
        self.sales = np.moveaxis(np.array(sales), 0, 1)  # [market, level, plan], at a mean price of 1
        self.start_cost = np.array(start_cost)
        self.running_cost = self.start_cost + station.river.production_fee * np.array(produced_mwh)
        self.discharge_m3s = np.ascontiguousarray(discharge)  # [level, period, plan]
        self.discharged_he = hours * self.discharge_m3s.cumsum(axis=1)

    @staticmethod
    def _refitted(on: Array, output: Array, ranges: Array) -> tuple[Array, Array]:
        least, most = ranges[..., :1], ranges[..., 1:]
        running = np.where(least <= most, on, 0)
        return running, output.clip(running * least, running * most)

    def _outcomes(self, week: int, node: int, level: int, opening_he: Array) -> tuple[Array, Array, Array]:
        """Each plan's closing volume, cost and shortfall, [state, plan]. Spill makes up the minimum flow."""
        station, opening = self.station, opening_he[:, None]
        (least, most), hours = station.volumes_he[[0, -1]], station.calendar.step_hours
        inflow, min_flow = self.problem.chains.inflow.values[week, node], self.problem.min_flow[week, node]
        release = np.maximum(self.discharge_m3s[level], min_flow)
        reach = station.calendar.hours * (inflow - np.array([release.max(), min_flow]))
        if opening.min() + reach[0] >= least and opening.max() + reach[1] <= most:
            closing = opening + station.calendar.hours * (inflow - release.mean(axis=0))
            return closing, self.running_cost[level], np.zeros(closing.shape)
        change = hours * (inflow - release).cumsum(axis=0)
        inflow_he = hours * max(inflow, 0) * np.arange(1, len(change) + 1)[:, None]
        overflow = (opening + change.max(axis=0) - most).clip(min=0)
        shortfall = (least - opening - change.min(axis=0)).clip(min=0)
        dry = opening + (inflow_he - self.discharged_he[level]).min(axis=0) < least - ROUNDING_HE
        # A small reservoir can both overflow and run dry in one week.
        drawdown = (np.maximum.accumulate(change) - change).max(axis=0)
        dry |= (overflow > ROUNDING_HE) & (
            (shortfall > ROUNDING_HE) | (drawdown > most - least + ROUNDING_HE)
        )
        cost = np.where(dry, np.inf, self.running_cost[level] + station.violation_eur_he * shortfall)
        return (opening + change[-1] - overflow + shortfall).clip(least, most), cost, shortfall

    def _on_grid(self, volume_he: Array) -> tuple[Indices, Array]:
        """The grid's volume below each, and how far it is towards the next."""
        volumes = self.station.volumes_he
        place = (volume_he - volumes[0]) / (volumes[1] - volumes[0])
        below = np.minimum(place.astype(int), len(volumes) - 2)
        return below, place - below


@dataclass(eq=False)
class Recursion:
    """The recursion. `values` is [week, *nodes, volume]: the profit from that week on, less a constant.

    `change` is the most that a water value moved in the last year, as a share of their mean.
    """

    problem: YearProblem
    values: Array = field(repr=False)
    passes: int = 0
    change: float = np.inf
    yearly_profit: float = np.nan

    @classmethod
    def begun(cls, problem: YearProblem) -> Self:
        """A recursion that starts with all water worth the mean price."""
        station, chains = problem.station, problem.chains
        worth = max(chains.mean_price, 0) * station.river.energy_mwh_per_he()[0] * station.volumes_he
        return cls(problem, np.broadcast_to(worth, (chains.weeks, *problem.shape)).copy())

    def future(self, week: int) -> Array:
        chains = self.problem.chains
        return chains.expected(week % chains.weeks, self.values[(week + 1) % chains.weeks])

    def step_back(self, solver: WeekSolver, work: Work) -> None:
        """value[week] = max (the week's profit + the expected value[week + 1]), once round the year."""
        chains, before = self.problem.chains, self.values[0].copy()
        for week in reversed(range(chains.weeks)):
            if work.stop.due:
                return
            work.progress(f"Pass {self.passes + 1}, week {week + 1}")
            self.values[week] = solver.values(week, self.problem.station.as_seen(self.future(week)))
        gained, slopes = self.values[0] - before, np.abs(np.diff(self.values)).mean()
        self.yearly_profit = float(gained.mean())
        self.values -= self.yearly_profit
        self.change = float(np.abs(np.diff(gained)).max() / max(slopes, 1e-6 * self.problem.week_eur))
        self.passes += 1

    def settle(self, solver: WeekSolver, settings: RecursionSettings, work: Work) -> None:
        for _ in range(settings.max_passes):
            self.step_back(solver, work)
            if self.change <= settings.tolerance or work.stop.due:
                return

    def converged(self, tabulation: "Tabulation | None", settings: RecursionSettings) -> bool:
        return max(self.change, tabulation.error if tabulation else 0) <= settings.tolerance


@dataclass(eq=False)
class Tabulation:
    """A growing table. `error` is how far it lately fell short of the model, as a share of a week."""

    table: PlanTable
    solves: int = 0
    error: float = np.inf

    def grow(
        self,
        recursion: Recursion,
        fresh_states: Callable[[], States],
        settings: RecursionSettings,
        work: Work,
    ) -> None:
        """Solve the week in fresh states, and keep the plans, until the table was nearly as good already."""
        problem, table, errors = self.table.problem, self.table, []
        while not work.stop.due and self.solves < settings.max_solves:
            states = fresh_states()
            work.progress(f"Tabulating the week: {len(table):,} plans")
            known, futures = np.empty(len(states.weeks)), np.empty((len(states.weeks), problem.shape[-1]))
            for week in np.unique(states.weeks):
                chosen, future = states.weeks == week, problem.station.as_seen(recursion.future(week))
                nodes = states.nodes[:, chosen]
                known[chosen] = table.decide(week, nodes, states.opening_he[chosen], future).value
                futures[chosen] = future[*nodes]
            solved = problem.solved(states, futures, work.workers)
            table.add([plan for plan, value in zip(solved, known, strict=True) if plan.value > value + 1e-6])
            self.solves += len(solved)
            errors.append(np.mean([plan.bound for plan in solved] - known) / problem.week_eur)
            self.error = max(float(np.mean(errors[-2:])), 0.0)
            if len(errors) > 1 and self.error <= settings.tolerance:
                return


def solve_recursion(
    problem: YearProblem,
    settings: RecursionSettings,
    random: np.random.Generator,
    work: Work,
    tabulate: bool = True,
) -> tuple[Recursion, Tabulation | None]:
    recursion = Recursion.begun(problem)
    if not tabulate:
        with work.stop.abandonable():
            recursion.settle(ModelWeeks(problem, work.workers), settings, work)
        return recursion, None
    tabulation = Tabulation(PlanTable(problem))

    def fresh_states() -> States:
        if tabulation.solves:
            recursion.step_back(tabulation.table, work)
        weeks, *nodes, levels = (random.integers(size, size=ROUND_SOLVES) for size in recursion.values.shape)
        at_a_limit = random.random(ROUND_SOLVES) < AT_A_LIMIT
        levels = np.where(at_a_limit, -random.integers(2, size=ROUND_SOLVES), levels)
        return States(weeks, np.array(nodes), problem.station.volumes_he[levels])

    with work.stop.abandonable():
        tabulation.grow(recursion, fresh_states, settings, work)
        recursion.settle(tabulation.table, settings, work)
    return recursion, tabulation
