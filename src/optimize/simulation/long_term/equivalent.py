"""One station whose most profitable production is closest to a river's: a bilevel fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from highspy import Highs
from scipy import optimize
from scipy.stats import qmc

from forecast.series import Scenarios
from hydroplan_base import AbandonedError, Array, Reported, Versioned
from optimize.engine import Cached, Stage, Work
from optimize.engine.compile import highs
from optimize.models.operating import Floor, ObjectiveTerms, Operating, Operator
from optimize.simulation.long_term.policies import Run, Year
from optimize.simulation.long_term.settings import StationFit
from optimize.simulation.loop import whole_operation
from optimize.watercourse import Operation, Plant, River, aggregated

# Shares of the summed plant's own, in the order of `_station`.
RANGES = np.array(
    [(0, 1), (0, 1.1), (0, 0.8), (0.1, 1), (0, 0.6), (0, 0.6), (0.85, 1.05), (0.3, 1), (0.3, 1)]
)
SUMMED = np.array([0, 1, 0, 0.75, 0.25, 0, 1, 0.95, 1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Equivalent(Reported, Versioned):
    """One station that produces as a whole river does.

    Attributes:
        years: Each one's root mean square error in MW, for the fitted station and for the summed plants.
        river: The station, as a river in which one HE is one MWh.
        tables: `tracking`.
    """

    policy: str
    converged: bool
    seed: int
    evaluations: int
    station: dict[str, float]
    years: list[dict[str, Any]]
    river: River = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def __repr__(self) -> str:
        error = f"{self.years[-1]['equivalent_error_mw']:,.1f} MW off in its last year"
        return f"<Equivalent of {self.river.name}: {error}, converged={self.converged}>"


class Target(NamedTuple):
    """What the river did in a year. A station must close with at least as much energy."""

    real: Scenarios
    power_mw: Array
    closing_mwh: float
    production_fee: float

    @classmethod
    def from_run(cls, year: Year, run: Run) -> Self:
        closing, power = run.weeks[-1].closing, whole_operation(run.weeks).power_mw.sum(axis=0)
        closing_mwh = float(closing.energy_mwh_per_he() @ closing.start_stock_he())
        return cls(year.real, power, closing_mwh, closing.production_fee)

    def followed_by(self, station: River) -> Operation:
        terms = ObjectiveTerms(floor_mwh=self.closing_mwh, ends_horizon=False)
        return self._operator(station).dispatch(station, self.real, terms).simulated(station, self.real)

    def stage(self, station: River) -> Stage:
        return (
            self._operator(station)
            .problem_from(station, self.real, ObjectiveTerms(floor_mwh=self.closing_mwh, ends_horizon=False))
            .stage(station)
        )

    def _operator(self, station: River) -> Operator:
        calendar = self.real.calendar
        return Operator(Operating(station, calendar, (Floor(calendar.periods, np.ones(1)),)))


class Trials(Cached):
    """Each year's linear program, changed in place for each station that is tried."""

    def __init__(self, stages: Sequence[Stage], targets: Sequence[Target]) -> None:
        self.stages, self.targets = stages, targets

    @cached_property
    def solvers(self) -> list[Highs]:
        return [highs.load(stage) for stage in self.stages]

    def mean_squares(self, stations: Sequence[Plant]) -> list[float]:
        years = list(zip(self.stages, self.solvers, self.targets, strict=True))
        return [float(np.mean([_error_mw(station, *year) ** 2 for year in years])) for station in stations]


def _error_mw(station: Plant, stage: Stage, solver: Highs, target: Target) -> Array:
    columns = stage.layout.unpack(np.arange(stage.layout.size, dtype=np.int32))
    # The station's come before those of any bypass.
    segments, rows = columns["flow"][: len(station.curve)], stage.rows["min_flow"][: len(target.power_mw)]
    flows, volumes, hours = segments.ravel(), columns["volume"].ravel(), np.ones(len(target.power_mw))
    limits, efficiency = np.array([(part.discharge_m3s, part.mw_per_m3s) for part in station.curve]).T
    earned = np.outer(efficiency, target.real.price - target.production_fee)
    highs.check(solver.changeColsCost(len(flows), flows, earned.ravel()))
    highs.check(solver.changeColsBounds(len(flows), flows, 0.0 * flows, np.outer(limits, hours).ravel()))
    storage = station.as_storage()
    highs.check(
        solver.changeColsBounds(len(volumes), volumes, storage.min_volume * hours, storage.max_volume * hours)
    )
    highs.check(
        solver.changeRowsBounds(
            len(rows), rows.astype(np.int32), station.min_flow_m3s * hours, np.inf * hours
        )
    )
    highs.solve(solver, "a trial station")
    return efficiency @ np.array(solver.getSolution().col_value)[segments] - target.power_mw


def fitted_station(
    river: River, targets: Sequence[Target], settings: StationFit, seed: int, work: Work
) -> tuple[River, int]:
    """The best station by differential evolution from the summed plants, and how many were tried."""
    summed, random = aggregated(river), np.random.default_rng(seed)
    inflow = float(np.mean([summed.inflow(target.real) for target in targets]))
    template = _station(summed, inflow, RANGES[:, 1]).plants[0].model_copy(update={"min_flow_m3s": 1})
    stages = [target.stage(summed.model_copy(update={"plants": (template,)})) for target in targets]
    trials = [Trials(stages, targets) for _ in range(work.workers.count)]
    tried: list[tuple[float, Array]] = []  # each station's mean square error, and its shares

    def mean_squares(shares: Array) -> Array:
        stations = [_station(summed, inflow, column).plants[0] for column in shares.T]
        parts = np.array_split(np.arange(len(stations)), len(trials))
        tasks = [(trial, [stations[n] for n in part]) for trial, part in zip(trials, parts, strict=True)]
        answers = dict(work.workers.map(Trials.mean_squares, tasks))
        errors = np.concatenate([answers[number] for number in range(len(tasks))])
        tried.extend(zip(errors, shares.T.copy(), strict=True))
        least = min(error for error, _ in tried)
        work.progress(f"Fitting: {len(tried)} stations tried, the best {least**0.5:,.1f} MW off")
        return errors

    with work.stop.abandonable():
        found = optimize.differential_evolution(
            mean_squares,
            RANGES,
            maxiter=settings.generations,
            init=qmc.scale(
                qmc.LatinHypercube(len(RANGES), rng=random).random(settings.population), *RANGES.T
            ),
            x0=SUMMED,
            rng=random,
            callback=lambda intermediate_result: work.stop.due,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return _station(summed, inflow, found.x), len(tried)
    if not tried:
        raise AbandonedError
    return _station(summed, inflow, min(tried, key=lambda trial: trial[0])[1]), len(tried)


def _station(summed: River, inflow_mw: float, shares: Array) -> River:
    """The station with these shares of the summed plants' figures.

    The volume limits lie on either side of the start. Each efficiency is a share of the one before.
    """
    plant, storage = summed.plants[0], summed.storages[0]
    low, high, flow = shares[:3]
    discharges, efficiencies = np.split(shares[3:], 2)
    segments = [
        {
            "discharge_m3s": max(round(share * plant.full_discharge_m3s, 3), 1e-3),
            "mw_per_m3s": round(slope, 6),
        }
        for share, slope in zip(discharges.tolist(), efficiencies.cumprod().tolist(), strict=True)
    ]
    changes: dict[str, Any] = {
        "segments": segments,
        "min_volume": storage.min_volume + low * (storage.start_volume - storage.min_volume) * (1 - 1e-9),
        "max_volume": storage.start_volume + high * (storage.max_volume - storage.start_volume),
        "min_flow_m3s": round(flow * max(inflow_mw, 0), 3),
    }
    if storage.end_volume:
        changes["end_volume"] = float(
            np.clip(storage.end_volume, changes["min_volume"], changes["max_volume"])
        )
    return summed.with_plant(plant.name, **changes)
