"""Water values from a recursion: their surface, the cuts of their concave envelope, and simulated years."""

import logging
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, Indices, home_path, rounded
from optimize.engine.workers import Work
from optimize.measures.result import Interval
from optimize.models.parts.water_value import CutWaterValue
from optimize.repeating import Stream
from optimize.water_values.sdp.chains import Chains, chain_record, chain_sampler, read_chains
from optimize.water_values.sdp.problem import Decisions, ModelWeeks, States, WeekSolver, YearProblem
from optimize.water_values.sdp.recursion import (
    ROUND_SOLVES,
    PlanTable,
    Recursion,
    Tabulation,
    solve_recursion,
)
from optimize.water_values.settings import Sdp, ValuationTask
from optimize.water_values.values import CONFIDENCE, Valuation, WaterValues
from optimize.watercourse.parts import concave_envelope
from optimize.watercourse.river import River

log = logging.getLogger(__name__)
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
        weekly_m3s = np.take_along_axis(chains.inflow.values, self.nodes[:, 0], 1)
        inflow = station.calendar.hours * weekly_m3s.sum(axis=0)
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


@dataclass(frozen=True, eq=False)
class SdpValuation:
    """The values at each week's start, in the mean over its nodes: a plan does not know which will come."""

    recursion: Recursion

    @property
    def river(self) -> River:
        return self.recursion.problem.station.river

    @property
    def volumes_he(self) -> Array:
        return self.recursion.problem.station.volumes_he

    @cached_property
    def values(self) -> Array:
        """The values in EUR above an empty reservoir, [week, volume]."""
        means = self.recursion.problem.chains.mean(self.recursion.values)
        return means - means[:, :1]

    @cached_property
    def envelope(self) -> Array:
        return np.array([concave_envelope(self.volumes_he, week) for week in self.values])

    @property
    def envelope_error_eur(self) -> float:
        """The most that the cuts overstate."""
        return round(float((self.envelope - self.values).max()), 2)

    def water_values(self) -> WaterValues:
        slopes = np.diff(self.envelope) / np.diff(self.volumes_he)
        intercepts = self.envelope[:, :-1] - slopes * self.volumes_he[:-1]
        weeks = [CutWaterValue(a, b[:, None]) for a, b in zip(intercepts, slopes, strict=True)]
        day = self.recursion.problem.chains.year.start.date()
        return WaterValues.from_cuts("sdp", day, self.river, *weeks)

    def today_eur_mwh(self) -> Array:
        piece = np.searchsorted(self.volumes_he[1:-1], self.river.start_volume_he())
        return self._eur_mwh(self.values[0])[piece]

    def surface(self) -> pd.DataFrame:
        """The table of surface.csv, midway between the grid's volumes."""
        middles = (self.volumes_he[1:] + self.volumes_he[:-1]) / 2
        times = self.recursion.problem.chains.year.times
        by_node = self._eur_mwh(self.recursion.values).reshape(len(times), -1, len(middles))
        columns = {
            "fill": np.tile(self.river.fills(middles)[0], len(times)),
            "volume": np.tile(middles / self.river.he_per_unit, len(times)),
            "eur_mwh": self._eur_mwh(self.values),
            "lowest_eur_mwh": by_node.min(axis=1),
            "highest_eur_mwh": by_node.max(axis=1),
        }
        flat = {name: rounded(values.ravel()) for name, values in columns.items()}
        return pd.DataFrame({"time": times.repeat(len(middles)), **flat})

    def marginal_values(self) -> pd.DataFrame:
        first = self.surface()[: len(self.volumes_he) - 1].assign(plant=self.river.names[0])
        return first[["plant", "fill", "volume", "eur_mwh"]]

    def _eur_mwh(self, values: Array) -> Array:
        return np.diff(values) / np.diff(self.volumes_he) / self.river.energy_mwh_per_he()[0]


def cuts(method: Sdp, task: ValuationTask) -> tuple[CutWaterValue, bool]:
    recursion, tabulation = solved_recursion(method, task)
    found, converged = SdpValuation(recursion), recursion.converged(tabulation, method)
    log.info("The water values' concave envelope is at most %.0f EUR above them.", found.envelope_error_eur)
    if not converged:
        log.warning("The water values have not converged. Raise method.max_passes or method.max_solves.")
    return found.water_values().for_use(task.river, task.plan.last_day, "method.chain"), converged


def valuation(method: Sdp, task: ValuationTask) -> Valuation:
    recursion, table = solved_recursion(method, task)
    chains, work = recursion.problem.chains, task.work
    operated = simulated = None
    with work.stop.abandonable():
        work.stop.check()
        random = Stream.CHAIN_YEARS.random(task.seed)
        operated, simulated = simulate_years(recursion, table, method, random, work)
    found, income = SdpValuation(recursion), None
    tables = {"marginal_values": found.marginal_values(), "surface": found.surface()}
    if operated:
        years = operated.years()
        tables |= {"years": years, "percentiles": operated.percentiles(), "durations": operated.durations()}
        income = {name: Interval.for_mean(years[name].to_numpy(), (1 - CONFIDENCE) / 2) for name in INCOMES}
    return Valuation.from_values(
        found.water_values(),
        task.river,
        found.today_eur_mwh(),
        converged=bool(operated) and all(recursion.converged(each, method) for each in (table, simulated)),
        seed=task.seed,
        recursion=method.recursion,
        simulation=method.simulation,
        reserves=chains.has_reserves,
        passes=recursion.passes,
        change=_measured(recursion.change),
        table_error=table and _measured(table.error),
        simulation_error=simulated and _measured(simulated.error),
        envelope_error_eur=found.envelope_error_eur,
        years=income and method.years,
        confidence=income and CONFIDENCE,
        income=income,
        chain=chain_record(chains),
        tables=tables,
    )


def solved_recursion(method: Sdp, task: ValuationTask) -> tuple[Recursion, Tabulation | None]:
    problem = YearProblem.build(task.river, chains_for(method, task), method, method.recursion)
    return solve_recursion(problem, method, Stream.TABLE.random(task.seed), task.work, method.tabulate)


def chains_for(method: Sdp, task: ValuationTask) -> Chains:
    """The chains in the method's file, which begins where it says, or else fitted to the future."""
    if method.chain is not None:
        return read_chains(home_path(method.chain), task.river.timezone, method)
    if isinstance(task.future, Scenarios):
        return Chains.fit(task.river, task.future, method)
    task.work.progress("Drawing scenarios")
    sampler = chain_sampler(task.future, task.plan.start, method, "method")
    return Chains.fit(task.river, sampler.draw(method.scenarios, Stream.CHAIN.random(task.seed)), method)


def _measured(figure: float) -> float | None:
    """The figure, or None where a run was stopped before it had any."""
    return figure if np.isfinite(figure) else None


def first_day(method: Sdp, river: River) -> date:
    assert method.chain is not None
    return read_chains(home_path(method.chain), river.timezone, method).year.start.date()
