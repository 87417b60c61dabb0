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

from forecast.base import Array, WithWarnings
from forecast.control import AbandonedError, Progress, Stop
from forecast.scenarios import Scenarios
from forecast.versions import Versioned
from optimize.engine import highs
from optimize.engine.parcels import Resident
from optimize.engine.program import Stage
from optimize.engine.workers import Workers
from optimize.long_term.aggregate import aggregated
from optimize.long_term.operator import Aims, Operation, Operator
from optimize.long_term.settings import FitSettings
from optimize.long_term.simulator import Run, Year
from optimize.models.operating import Floor, Operating
from optimize.rivers.plant import Plant
from optimize.rivers.river import River

# Shares of the summed plant's own, in the order of `_station`.
RANGES = np.array(
    [(0, 1), (0, 1.1), (0, 0.8), (0.1, 1), (0, 0.6), (0, 0.6), (0.85, 1.05), (0.3, 1), (0.3, 1)]
)
SUMMED = np.array([0, 1, 0, 0.75, 0.25, 0, 1, 0.95, 1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Equivalent(WithWarnings, Versioned):
    """`years` has each one's root mean square error, for the fitted station and for the summed plants."""

    policy: str
    converged: bool
    seed: int
    evaluations: int
    station: dict[str, float]
    years: list[dict[str, Any]]
    river: River = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)


class Target(NamedTuple):
    """What the river did in a year. A station must close with at least as much energy."""

    real: Scenarios
    power_mw: Array
    closing_mwh: float

    @classmethod
    def of(cls, year: Year, run: Run) -> Self:
        closing = run.closing.energy_mwh_per_he() @ run.closing.start_stock_he()
        return cls(year.real, run.operation["power_mw"].sum(axis=0), float(closing))

    def followed_by(self, station: River) -> Operation:
        return self._operator(station).run(station, self.real, Aims(floor_mwh=self.closing_mwh))

    def stage(self, station: River) -> Stage:
        return (
            self._operator(station)
            .posed_from(station, self.real, Aims(floor_mwh=self.closing_mwh))
            .stage(station)
        )

    def _operator(self, station: River) -> Operator:
        calendar = self.real.calendar
        return Operator(Operating(station, calendar, (Floor(calendar.periods, np.ones(1)),)))


class Trials(Resident):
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
    columns, rows = stage.layout.unpack(np.arange(stage.layout.size, dtype=np.int32)), stage.rows["min_flow"]
    flows, volumes, hours = columns["flow"].ravel(), columns["volume"].ravel(), np.ones(len(target.power_mw))
    limits, efficiency = np.array([(own.discharge_m3s, own.mw_per_m3s) for own in station.curve]).T
    highs.check(solver.changeColsCost(len(flows), flows, np.outer(efficiency, target.real.price).ravel()))
    highs.check(solver.changeColsBounds(len(flows), flows, 0.0 * flows, np.outer(limits, hours).ravel()))
    highs.check(
        solver.changeColsBounds(len(volumes), volumes, station.min_volume * hours, station.max_volume * hours)
    )
    highs.check(
        solver.changeRowsBounds(
            len(rows), rows.astype(np.int32), station.min_flow_m3s * hours, np.inf * hours
        )
    )
    highs.solve(solver, "a trial station")
    return efficiency @ np.array(solver.getSolution().col_value)[columns["flow"]] - target.power_mw


def fitted_station(
    river: River,
    targets: Sequence[Target],
    settings: FitSettings,
    seed: int,
    workers: Workers,
    stop: Stop,
    progress: Progress,
) -> tuple[River, int]:
    """By differential evolution from the summed plants. Also returns the number of stations tried."""
    summed, random = aggregated(river), np.random.default_rng(seed)
    inflow = float(np.mean([summed.inflow(target.real) for target in targets]))
    template = _station(summed, inflow, RANGES[:, 1]).plants[0].model_copy(update={"min_flow_m3s": 1})
    stages = [target.stage(summed.model_copy(update={"plants": (template,)})) for target in targets]
    trials = [Trials(stages, targets) for _ in range(workers.count)]
    tried: list[tuple[float, Array]] = []  # each station's mean square error, and its shares

    def mean_squares(shares: Array) -> Array:
        stations = [_station(summed, inflow, own).plants[0] for own in shares.T]
        parts = np.array_split(np.arange(len(stations)), len(trials))
        tasks = [(own, [stations[n] for n in part]) for own, part in zip(trials, parts, strict=True)]
        answers = dict(workers.map(Trials.mean_squares, tasks))
        errors = np.concatenate([answers[number] for number in range(len(tasks))])
        tried.extend(zip(errors, shares.T.copy(), strict=True))
        least = min(error for error, _ in tried)
        progress(f"Fitting: {len(tried)} stations tried, the best {least**0.5:,.1f} MW off")
        return errors

    with stop.abandonable():
        found = optimize.differential_evolution(
            mean_squares,
            RANGES,
            maxiter=settings.generations,
            init=qmc.scale(
                qmc.LatinHypercube(len(RANGES), rng=random).random(settings.population), *RANGES.T
            ),
            x0=SUMMED,
            rng=random,
            callback=lambda intermediate_result: stop.due,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return _station(summed, inflow, found.x), len(tried)
    if not tried:
        raise AbandonedError
    return _station(summed, inflow, min(tried, key=lambda trial: trial[0])[1]), len(tried)


def _station(summed: River, inflow_mw: float, shares: Array) -> River:
    """The volume limits lie on either side of the start. Each efficiency is a share of the one before."""
    plant, (low, high, flow), (discharges, efficiencies) = (
        summed.plants[0],
        shares[:3],
        np.split(shares[3:], 2),
    )
    segments = [
        {"discharge_m3s": max(round(share * plant.full_discharge_m3s, 3), 1e-3), "mw_per_m3s": round(own, 6)}
        for share, own in zip(discharges.tolist(), efficiencies.cumprod().tolist(), strict=True)
    ]
    changes = {
        "segments": segments,
        "min_volume": plant.min_volume + low * (plant.start_volume - plant.min_volume) * (1 - 1e-9),
        "max_volume": plant.start_volume + high * (plant.max_volume - plant.start_volume),
        "min_flow_m3s": round(flow * inflow_mw, 3),
    }
    return River.model_validate(summed.model_dump() | {"plants": [plant.model_dump() | changes]})
