"""Backward passes over the year until the water values repeat, and a table that grows until it serves."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hydroplan_base import Array
from optimize.engine import Work
from optimize.water_values.sdp.problem import ModelWeeks, States, WeekSolver, YearProblem
from optimize.water_values.sdp.settings import RecursionSettings
from optimize.water_values.sdp.table import PlanTable

ROUND_SOLVES = 128
AT_A_LIMIT = 0.25  # the share of fresh states that are moved to one, since those weeks need other plans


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
                known[chosen] = table.decide(
                    week, states.nodes[:, chosen], states.opening_he[chosen], future
                ).value
                futures[chosen] = future[*states.nodes[:, chosen]]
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
        levels = np.where(
            random.random(ROUND_SOLVES) < AT_A_LIMIT, -random.integers(2, size=ROUND_SOLVES), levels
        )
        return States(weeks, np.array(nodes), problem.station.volumes_he[levels])

    with work.stop.abandonable():
        tabulation.grow(recursion, fresh_states, settings, work)
        recursion.settle(tabulation.table, settings, work)
    return recursion, tabulation
