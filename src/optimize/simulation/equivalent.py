"""One station whose most profitable production is closest to a river's: a bilevel fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy
from scipy import optimize
from scipy.stats import qmc

from forecast.series.calendar import Scenarios
from hydroplan.base import AbandonedError, Array, Indices, Reported, Versioned
from optimize.engine.lp import load_batch
from optimize.engine.lp.program import Layout, LinearProgram, TwoStageProgram, picking
from optimize.engine.workers import Work, Workers
from optimize.models.operating import Floor, ObjectiveTerms, Operating, Operator
from optimize.models.planning import NO_DECISION
from optimize.simulation.long_term import Run, Year
from optimize.simulation.loop import whole_operation
from optimize.simulation.settings import StationFit
from optimize.watercourse.aggregate import aggregated
from optimize.watercourse.parts import Plant
from optimize.watercourse.physics import Operation
from optimize.watercourse.river import River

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
        return self._operator(station).dispatch(station, self.real, self._terms).simulated(station, self.real)

    def stage(self, station: River) -> LinearProgram:
        return self._operator(station).problem_from(station, self.real, self._terms).stage(station)

    @property
    def _terms(self) -> ObjectiveTerms:
        return ObjectiveTerms(floor_mwh=self.closing_mwh, ends_horizon=False)

    def _operator(self, station: River) -> Operator:
        calendar = self.real.calendar
        return Operator(Operating(station, calendar, (Floor(calendar.periods, np.ones(1)),)))


class StationTrials:
    """A batch for each year, with a row for each station of a generation."""

    def __init__(self, template: River, targets: Sequence[Target], count: int, workers: Workers) -> None:
        self.targets, self.years = targets, []
        groups = np.array_split(np.arange(count), min(workers.count, count))
        for target in targets:
            program, flows = _for_any_station(target.stage(template), len(template.plants[0].curve), target)
            data = np.ones((count, 1 + program.data_layout.size))
            batch = load_batch(program, data, workers, groups, False, "a trial station")
            self.years.append((batch, picking(flows.ravel(), program.second.layout.size)))

    def mean_squares(self, stations: Sequence[Plant]) -> Array:
        """Each station's mean square error against the river's power, over all the years."""
        storages = [station.as_storage() for station in stations]
        numbers = {
            "mw_per_m3s": np.array([[part.mw_per_m3s for part in one.curve] for one in stations]),
            "discharge_m3s": np.array([[part.discharge_m3s for part in one.curve] for one in stations]),
            "min_flow_m3s": np.array([station.min_flow_m3s for station in stations]),
            "min_volume": np.array([storage.min_volume for storage in storages]),
            "max_volume": np.array([storage.max_volume for storage in storages]),
        }
        squares = []
        for (batch, flows), target in zip(self.years, self.targets, strict=True):
            solved = batch.solve(NO_DECISION, track=flows, numbers=numbers)
            flows_m3s = solved.tracked.reshape(len(stations), -1, len(target.power_mw))
            power_mw = np.array(list(map(np.matmul, numbers["mw_per_m3s"], flows_m3s)))
            squares.append((power_mw - target.power_mw) ** 2)
        return np.hstack(squares).mean(axis=1)


def _for_any_station(stage: LinearProgram, segments: int, target: Target) -> tuple[TwoStageProgram, Indices]:
    """The year with a station's figures as its numbers, and the columns of its flows, [segment, hour]."""
    curve, hours = dict.fromkeys(("mw_per_m3s", "discharge_m3s"), (segments,)), len(target.power_mw)
    layout = Layout({**curve, "min_flow_m3s": (), "min_volume": (), "max_volume": ()})
    places, columns = layout.unpack(1 + np.arange(layout.size)), stage.layout.places
    volumes = columns["volume"].ravel()
    # The station's come before those of any bypass.
    flows, rows = columns["flow"][:segments], stage.rows["min_flow"][:hours]
    limited = np.r_[flows.ravel(), volumes]
    profit, lower, upper = stage.profit.copy(), stage.lower.copy(), stage.upper.copy()
    row_lower, row_upper = stage.row_lower.copy(), stage.row_upper.copy()
    profit[flows], lower[limited], upper[limited], row_lower[rows], row_upper[rows] = 0, 0, 0, 0, np.inf
    stage = replace(stage, profit=profit, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)

    def each_hour(*names: str) -> scipy.sparse.csr_array:
        return picking(np.hstack([places[name] for name in names]).repeat(hours), 1 + layout.size)

    net_price = np.tile(target.real.price[0] - target.production_fee, segments)
    return replace(
        TwoStageProgram.around(stage, layout),
        priced_columns=flows.ravel(),
        data_to_profit=scipy.sparse.csr_array(each_hour("mw_per_m3s") * net_price[:, None]),
        moved_rows=rows,
        moved_columns=limited,
        data_to_move=each_hour("min_flow_m3s", "discharge_m3s", "max_volume"),
        link_to_move=scipy.sparse.csr_array((len(rows) + len(limited), 0)),
        raised_columns=volumes,
        data_to_lower=each_hour("min_volume"),
    ), flows


def fitted_station(
    river: River, targets: Sequence[Target], settings: StationFit, seed: int, work: Work
) -> tuple[River, int]:
    """The best station by differential evolution from the summed plants, and how many were tried."""
    summed, random = aggregated(river), np.random.default_rng(seed)
    inflow = float(np.mean([summed.inflow(target.real) for target in targets]))
    template = _station(summed, inflow, RANGES[:, 1]).plants[0].model_copy(update={"min_flow_m3s": 1})
    trials = StationTrials(
        summed.model_copy(update={"plants": (template,)}), targets, settings.population, work.workers
    )
    tried: list[tuple[float, Array]] = []  # each station's mean square error, and its shares

    def mean_squares(shares: Array) -> Array:
        errors = trials.mean_squares([_station(summed, inflow, column).plants[0] for column in shares.T])
        tried.extend(zip(errors, shares.T.copy(), strict=True))
        least = min(error for error, _ in tried)
        work.progress(f"Fitting: {len(tried)} stations tried, the best {least**0.5:,.1f} MW off")
        return errors

    with work.stop.abandonable():
        first = qmc.LatinHypercube(len(RANGES), rng=random).random(settings.population)
        found = optimize.differential_evolution(
            mean_squares,
            RANGES,
            maxiter=settings.generations,
            init=qmc.scale(first, *RANGES.T),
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
