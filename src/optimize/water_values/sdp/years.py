"""Years drawn from the chains, run week by week on a recursion's values."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from hydroplan_base import Array, Indices
from optimize.engine import Work
from optimize.water_values.sdp.problem import Decisions, ModelWeeks, States, WeekSolver, YearProblem
from optimize.water_values.sdp.recursion import ROUND_SOLVES, Recursion, Tabulation
from optimize.water_values.sdp.settings import Sdp
from optimize.water_values.sdp.table import PlanTable

INCOMES = (
    "profit",
    "energy_sales",
    "reserve_sales",
    "production_fee",
    "start_cost",
    "violation_penalty",
    "stock_gain",
)
PERCENTILES = (0, 25, 50, 75, 100)
DURATION_POINTS = 501


@dataclass(frozen=True, eq=False)
class SimulatedYears:
    """Simulated years. Everything leads with [week, year], but `nodes` is [week, chain, year]."""

    problem: YearProblem
    nodes: Indices
    opening_he: Array
    decisions: Decisions

    @classmethod
    def run(
        cls,
        problem: YearProblem,
        recursion: Recursion,
        solver: WeekSolver,
        years: int,
        random: np.random.Generator,
        work: Work,
    ) -> Self | None:
        """Run so many years.

        Each year follows one that is not counted, so that it opens as the policy leaves the reservoir.
        None if it is stopped.
        """
        weeks, station = problem.chains.weeks, problem.station
        nodes = problem.chains.sample(years, 2 * weeks, random)
        volumes, decided = [np.full(years, station.river.start_volume_he()[0])], []
        for number, week_nodes in enumerate(nodes):
            if work.stop.due:
                return None
            work.progress(f"Running {years:,} years: week {number + 1} of {len(nodes)}")
            future = station.as_seen(recursion.future(number))
            decided.append(solver.decide(number % weeks, week_nodes, volumes[-1], future))
            volumes.append(decided[-1].closing_he)
        decisions = Decisions(*map(np.array, zip(*decided[weeks:], strict=True)))
        return cls(problem, nodes[weeks:], np.array(volumes[weeks:-1]), decisions)

    def years(self) -> pd.DataFrame:
        station, chains, decided = self.problem.station, self.problem.chains, self.decisions
        energy = station.river.energy_mwh_per_he()[0]
        opening = self.opening_he[0]
        closing = decided.closing_he[-1]
        production_mwh = station.calendar.step_hours * decided.output_mw.sum(axis=(0, 2, 3))
        money = {
            "energy_sales": decided.energy_sales.sum(axis=0),
            "reserve_sales": decided.reserve_sales.sum(axis=0),
            "production_fee": -station.river.production_fee * production_mwh,
            "start_cost": -decided.start_cost.sum(axis=0),
            "violation_penalty": -station.violation_eur_he * decided.shortfall_he.sum(axis=0),
            "stock_gain": station.river.net_price(chains.mean_price) * energy * (closing - opening),
        }
        inflow = station.calendar.hours * np.take_along_axis(chains.inflow.values, self.nodes[:, 0], 1).sum(
            axis=0
        )
        amounts = {
            "production_mwh": production_mwh,
            "spill_mwh": energy * (opening + inflow - decided.discharge_he.sum(axis=0) - closing).clip(min=0),
            "shortfall_he": decided.shortfall_he.sum(axis=0),
        }
        table = pd.DataFrame({"profit": sum(money.values()), **money, **amounts}).round(4) + 0
        return table.set_axis(table.index + 1).reset_index(names="year")

    def percentiles(self) -> pd.DataFrame:
        """The percentiles of the filling at each week's start."""
        fills = self.problem.station.river.fills(np.percentile(self.opening_he, PERCENTILES, axis=1)).round(6)
        columns = {f"q{share:02}": fill for share, fill in zip(PERCENTILES, fills, strict=True)}
        return pd.DataFrame({"time": self.problem.chains.year.times, **columns})

    def durations(self) -> pd.DataFrame:
        """The output that each unit reaches in a share of the time."""
        shares, outputs = np.linspace(0, 1, DURATION_POINTS), np.moveaxis(self.decisions.output_mw, 2, 0)
        curves = [
            pd.DataFrame({"unit": unit.name, "share": shares, "power_mw": np.quantile(output, 1 - shares)})
            for unit, output in zip(self.problem.station.units(), outputs, strict=True)
        ]
        return pd.concat(curves, ignore_index=True).round(6)


def simulate_years(
    recursion: Recursion,
    recursions_table: Tabulation | None,
    settings: Sdp,
    random: np.random.Generator,
    work: Work,
) -> tuple[SimulatedYears | None, Tabulation | None]:
    """First the table grows, in the states that other years than the counted ones come to."""
    counted, trials = random.spawn(2)
    problem = recursion.problem
    if settings.simulation != settings.recursion:
        problem = YearProblem.build(problem.station.river, problem.chains, settings, settings.simulation)
    if recursions_table is None:
        solving = ModelWeeks(problem, work.workers)
        return SimulatedYears.run(problem, recursion, solving, settings.years, counted, work), None
    table = recursions_table.table if problem is recursion.problem else PlanTable(problem)

    def fresh_states() -> States:
        run = SimulatedYears.run(problem, recursion, table, ROUND_SOLVES, trials, Work())
        assert run is not None
        weeks, years = trials.integers(problem.chains.weeks, size=ROUND_SOLVES), np.arange(ROUND_SOLVES)
        return States(weeks, run.nodes[weeks, :, years].T, run.opening_he[weeks, years])

    tabulation = Tabulation(table)
    tabulation.grow(recursion, fresh_states, settings, work)
    return SimulatedYears.run(problem, recursion, table, settings.years, counted, work), tabulation
