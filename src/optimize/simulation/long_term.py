"""The policies that run a river week by week through a year, and what they earn."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from forecast.series.calendar import DAY, HOUR, WEEK, Calendar, Scenarios
from hydroplan.base import Array, Reported, Versioned, rounded
from optimize.engine.benders import solve_look_ahead
from optimize.engine.lp.highs import solve_lp
from optimize.engine.lp.program import closing_columns, picking, with_future
from optimize.engine.recourse import NEUTRAL, Recourse
from optimize.engine.workers import Work, Workers
from optimize.measures.result import Interval
from optimize.models.operating import KEPT_EUR_MWH, Floor, LinearProblem, ObjectiveTerms, Operating, Operator
from optimize.models.parts.limits import NEGATIVE_INFLOW_ROW, operating_limits
from optimize.models.parts.river import river_data, slopes_of_excess
from optimize.models.parts.water_value import FlatWaterValue
from optimize.models.readout import (
    Dispatch,
    by_part_and_time,
    counterflow_in,
    of_reservoirs,
    of_waterways,
    violation_table,
)
from optimize.planning.settlement import Step, accounts_of, accounts_table, violation_price
from optimize.repeating import Stream
from optimize.simulation.loop import FixedPlan, Policy, run_policy, stacked, whole_operation
from optimize.simulation.settings import (
    LdrPolicy,
    PerfectPolicy,
    PolicyName,
    RollingPolicy,
    SddpPolicy,
    SdpPolicy,
)
from optimize.water_values.ldr import RuleProblem, driving
from optimize.water_values.sddp import begun, train
from optimize.water_values.sddp_process import Process, smoothed
from optimize.water_values.sdp.chains import Chains
from optimize.water_values.sdp.problem import Week, YearProblem, left_to_release_m3s
from optimize.water_values.sdp.recursion import solve_recursion
from optimize.water_values.values import nearest_states
from optimize.watercourse.aggregate import aggregated, is_aggregated
from optimize.watercourse.parts import Segment
from optimize.watercourse.physics import Operation, spill_mw, unit_discharge_m3s
from optimize.watercourse.river import River

Forecasts = Callable[[int], Scenarios]  # for each week's number: by the day, and beginning no later

SUMMED = (
    *("profit", "energy_sales", "reserve_sales", "start_cost", "stock_gain", "violation_penalty"),
    *("production_fee", "production_mwh", "spill_mwh", "violations"),
)
_ROUNDING = 1e-6


def perfect_policy(river: River, real: Scenarios, settings: PerfectPolicy, closing_eur_mwh: float) -> Policy:
    model, terms = Operating(river, real.calendar), ObjectiveTerms(closing_eur_mwh=closing_eur_mwh)
    if settings.keep_energy:
        energy = river.energy_mwh_per_he()
        model = replace(model, floors=(Floor(real.calendar.periods, energy),))
        terms = ObjectiveTerms(closing_eur_mwh, floor_mwh=energy @ river.start_stock_he())
    return FixedPlan(Operator(model).dispatch(river, real, terms), real.calendar)


class Rolling(Policy):
    """The known week and a future for each scenario, which meet in the week's closing stock."""

    def __init__(
        self,
        river: River,
        week: Calendar,
        weeks: int,
        settings: RollingPolicy,
        workers: Workers,
        forecasts: Forecasts,
    ) -> None:
        self.forecasts = forecasts
        self.river, self.weeks, self.settings, self.workers = river, weeks, settings, workers
        self.energy, detailed = river.energy_mwh_per_he(), settings.future == "detailed"
        summed, step = is_aggregated(river, not detailed), DAY if detailed else WEEK
        coarse = aggregated(river, settings.sustained) if summed else river
        floors = [Floor(n * (WEEK // step), coarse.energy_mwh_per_he()) for n in range(settings.weeks + 1)]
        future = Calendar(week.end, step, settings.weeks * (WEEK // step))
        self.known = Operator(Operating(river, week, runs_on=True))
        self.future = Operator(Operating(coarse, future, tuple(floors)))
        self.merge = self.energy[None] if summed else np.eye(len(river.storages))

    def dispatch(self, number: int, today: River, week: Scenarios) -> Dispatch:
        known, future = self.problems(number, today, week, self.forecasts(number))
        stage = known.stage(today)
        closing = closing_columns(stage)
        handed = sparse.csr_array(self.merge) @ picking(closing, stage.layout.size)
        later = Recourse(*future, self.workers)
        self.latest = solve_look_ahead(
            stage, handed, later, self.merge @ today.start_stock_he(), self.settings.gap
        )
        self.converged &= self.latest.converged
        return self.known.dispatch_like(stage, self.latest.point, week.calendar)

    def problems(
        self, number: int, today: River, week: Scenarios, forecast: Scenarios
    ) -> tuple[LinearProblem, LinearProblem]:
        """The week, and a future that ends with today's energy, or by the constant rule the opening one."""
        future = self.scenarios(forecast).on(replace(self.future.model.calendar, start=week.calendar.end))
        dearest = float(max(np.abs(future.price[future.probability > 0]).max(), np.abs(week.price).max()))
        floors, left = np.zeros(self.settings.weeks + 1), self.weeks - 1 - number
        if self.settings.end == "constant" and left < len(floors):
            floors[left] = self.energy @ self.river.start_stock_he()
            # The end is fixed, so nothing after it counts.
            within = future.calendar.times < week.calendar.end + left * WEEK
            future = replace(future, series=future.series | {"price": np.where(within, future.price, 0)})
        else:
            floors[-1] = self.energy @ today.start_stock_he()
        now = ObjectiveTerms(dearest, KEPT_EUR_MWH, ends_horizon=not left)
        later = ObjectiveTerms(dearest, floor_mwh=floors, ends_horizon=False)
        return self.known.problem_from(today, week, now), self.future.problem(future, later)

    def scenarios(self, forecast: Scenarios) -> Scenarios:
        if self.settings.years:
            return forecast
        return forecast.take(np.arange(min(self.settings.scenarios, len(forecast))))


class Deterministic(Rolling):
    def scenarios(self, forecast: Scenarios) -> Scenarios:
        return forecast.mean()


class LdrController(Policy):
    """The policy of linear decision rules.

    The rules set each week's closing volumes, and the week's best hours get what is left.
    They see a price or inflow outside the box as one on its edge. Water beyond that is added to their
    volumes, or taken from them, within the reservoirs' limits.
    """

    def __init__(
        self, river: River, week: Calendar, weeks: int, settings: LdrPolicy, forecasts: Forecasts
    ) -> None:
        self.settings, self.forecasts, energy = settings, forecasts, river.energy_mwh_per_he()
        self.weeks, self.summed = weeks, is_aggregated(river, settings.aggregate)
        weights = energy[None] if self.summed else np.diag(energy)
        self.known = Operator(
            Operating(river, week, tuple(Floor(week.periods, row) for row in weights), runs_on=True)
        )

    def dispatch(self, number: int, today: River, week: Scenarios) -> Dispatch:
        if not (age := number % self.settings.every_weeks):
            horizon = Calendar(week.calendar.start, WEEK, self.settings.weeks)
            self._solve(today, self.forecasts(number).on(horizon))
        modelled, mean = self.problem.river, self.problem.mean
        real = week.on(Calendar(week.calendar.start, WEEK, 1))
        seen, expected = driving(modelled, real)[0, :, 0], driving(modelled, mean)[0, :, age]
        reach = np.array(self.settings.half_widths) * np.abs(expected)
        self.factors[:, age] = ((seen - expected) / np.where(reach > 0, reach, np.inf)).clip(-1, 1)
        assumed = modelled.inflow(mean)[0, :, age] * (1 + self.settings.half_widths[1] * self.factors[1, age])
        self.surplus_he += week.calendar.hours * (modelled.inflow(real)[0, :, 0] - assumed)
        volumes = self.problem.decided(self.rules, self.factors)["volume"][:, age] + self.surplus_he
        floors = modelled.energy_mwh_per_he() * volumes.clip(*modelled.volume_limits_he().T)
        dearest = max(float(np.abs(week.price).max()), 1.0)
        terms = ObjectiveTerms(0, KEPT_EUR_MWH, floors, 2 * dearest, ends_horizon=number == self.weeks - 1)
        return self.known.dispatch(today, week, terms)

    def _solve(self, today: River, weekly: Scenarios) -> None:
        modelled = aggregated(today, self.settings.sustained) if self.summed else today
        end_eur_mwh = today.net_price(weekly.mean().price.mean())
        self.problem = RuleProblem.build(modelled, weekly, self.settings, end_eur_mwh)
        self.rules = self.problem.primal(modelled.start_stock_he())
        self.factors, self.surplus_he = np.zeros((2, self.settings.weeks)), np.zeros(len(modelled.storages))


class SdpController(Policy):
    """The policy of SDP. Each week is solved by the hour, with a future blended from the nodes around it."""

    def __init__(
        self,
        river: River,
        week: Calendar,
        chains: Chains,
        settings: SdpPolicy,
        random: np.random.Generator,
        work: Work,
    ) -> None:
        modelled = river if settings.units else _linear(river)
        problem = YearProblem.build(modelled, chains, settings, settings.recursion)
        self.recursion, tabulation = solve_recursion(problem, settings, random, work)
        self.converged = self.recursion.converged(tabulation, settings)
        self.commits_units = settings.units
        self.station = replace(problem.station, calendar=week, relaxed=settings.simulation == "lp")

    def dispatch(self, number: int, today: River, week: Scenarios) -> Dispatch:
        station, chains, inflow = self.station, self.recursion.problem.chains, today.inflow(week)[0, 0]
        reserve_price = week.series["reserve_price"][0] if chains.has_reserves else np.zeros(len(inflow))
        known = Week(
            week.price[0], reserve_price, inflow, left_to_release_m3s(station.river, week.calendar, inflow)
        )
        future = self.recursion.future(number)
        for chain, seen in zip(chains.each, (inflow, known.price, reserve_price), strict=True):
            future = np.tensordot(chain.weights(number % chains.weeks, float(seen.mean())), future, 1)
        opening, energy = today.start_volume_he(), today.energy_mwh_per_he()[0]
        # A real hour may be dearer than any of the chain's.
        penalty = energy * river_data(today, week, 0)["violation_price"].item()
        solved = station.solve(known, opening[0], future, penalty)
        self.converged &= station.is_proven(solved)
        head = station.heads[station.levels(opening)[0]]
        flows = unit_discharge_m3s(station.units(head), solved.on, solved.output, station.relaxed)
        discharge, limits = flows.sum(axis=0, keepdims=True), operating_limits(today, week.calendar)
        broken = np.zeros((len(limits), len(today.parts), len(inflow)))
        # The plant's minimum flow and its reservoir's are one limit here.
        for amounts, limit in zip(broken, limits, strict=True):
            if limit.parts and not broken.any():
                amounts[limit.parts] = solved.shortfall
        broken[NEGATIVE_INFLOW_ROW, 0] = solved.unmet_loss
        return Dispatch(
            discharge,
            solved.release - discharge,
            solved.volume[None],
            broken,
            energy * (solved.shortfall + solved.unmet_loss),
            loads=np.array([solved.on, flows]) if self.commits_units else None,
            head_share=head,
            relaxed=station.relaxed,
            reserve_sales=float(reserve_price @ solved.reserve),
            start_cost=solved.start_cost.sum(),
        )


def _linear(river: River) -> River:
    """The river as the other policies see it: with no units, and at one head."""
    plant, way = river.plants[0], river.waterways[0]
    segments = tuple(
        Segment(discharge_m3s=width, mw_per_m3s=slope)
        for width, slope in zip(way.widths_m3s, way.mw_per_m3s, strict=True)
    )
    changes = dict.fromkeys(("capacity_mw", "max_discharge_m3s", "tailwater_m", "reference_head_m"))
    flat = plant.model_copy(update=changes | {"segments": segments, "units": (), "penstocks": ()})
    return river.model_copy(update={"plants": (flat,)})


class SddpController(Policy):
    """Each week is solved by the hour, under the cuts of the state that is nearest to the weeks so far.

    There is one process for each training, made from what was known before it.
    """

    def __init__(
        self,
        river: River,
        week: Calendar,
        weeks: int,
        settings: SddpPolicy,
        processes: Sequence[Process],
        seed: int,
        work: Work,
    ) -> None:
        self.weeks, self.settings, self.processes = weeks, settings, processes
        self.seed, self.work = seed, work
        self.known = Operator(Operating(river, week, runs_on=True, valued_by_cuts=True))

    def dispatch(self, number: int, today: River, week: Scenarios) -> Dispatch:
        trainings, age = divmod(number, self.settings.every_weeks)
        process, energy = self.processes[trainings], today.valued_mwh_per_he()
        if not age:
            self._train(today, process)
        self.seen.append((float(week.price.mean()), float(energy @ today.inflow(week)[0].mean(axis=1))))
        levels = smoothed(np.array([self.seen]), np.ones(age + 1), process.smoothing)[:, -1]
        planes = self.cuts.future(age, nearest_states(process.stages[age].levels, levels).item())
        terms = ObjectiveTerms(
            float((planes[:, 1:] / energy).max()), KEPT_EUR_MWH, ends_horizon=number == self.weeks - 1
        )
        stage = self.known.problem_from(today, week, terms).stage(today)
        planes = np.c_[planes, slopes_of_excess(planes[:, 1:], today)]
        valued = with_future(stage, planes, of=("closing", "excess"))
        point = solve_lp(valued, f"the week from {week.calendar.start.date()}").point()
        return self.known.dispatch_like(stage, point[:-1], week.calendar)

    def _train(self, today: River, process: Process) -> None:
        settings, usual = self.settings, today.net_price(process.mean_price)
        closing_eur_mwh = usual if settings.closing_value == "auto" else settings.closing_value
        training = begun(today, process, closing_eur_mwh, settings, NEUTRAL, self.work)
        random = Stream.PASSES.random(self.seed, process.stages[0].period.start.toordinal())
        self.converged &= train(training, today, settings, 0, random)
        self.cuts = training.policy
        self.seen: list[tuple[float, float]] = []  # each week's price and inflow


@dataclass(frozen=True, eq=False)
class Year:
    """What happens, by the hour, and the forecasts, each made `every` weeks from earlier data alone."""

    real: Scenarios
    forecasts: Sequence[Scenarios]
    every: int
    closing_eur_mwh: float
    chains: Chains | None = None  # for sdp, from what is known at the start
    processes: Sequence[Process] = ()  # for sddp, one for each training

    def forecast(self, week: int) -> Scenarios:
        return _in_row_order(self.forecasts[week // self.every])

    def starts(self, every_weeks: int) -> pd.DatetimeIndex:
        return self.real.calendar.times[:: every_weeks * (WEEK // HOUR)]

    @property
    def weeks(self) -> list[Scenarios]:
        real = _in_row_order(self.real)
        return [real.on(Calendar(start, HOUR, WEEK // HOUR)) for start in self.starts(1)]


def _in_row_order(scenarios: Scenarios) -> Scenarios:
    """A sum's last digit depends on the order in memory, which the trip to a worker can change."""
    series = {name: np.ascontiguousarray(values) for name, values in scenarios.series.items()}
    return replace(scenarios, series=series)


class Run(NamedTuple):
    """A policy's year."""

    weeks: list[Step]
    converged: bool


@dataclass(frozen=True, eq=False)
class Policies:
    """A river, and the settings of each policy that may run it."""

    river: River
    perfect: PerfectPolicy
    rolling: RollingPolicy
    ldr: LdrPolicy
    sdp: SdpPolicy
    sddp: SddpPolicy
    seed: int

    def decomposes(self, name: PolicyName) -> bool:
        """Whether its scenarios are dear enough to spread over the workers."""
        return name == "rolling" and self.rolling.future == "detailed"

    def run(self, name: PolicyName, year: Year, work: Work) -> Run | None:
        """The policy's year, or None if it is stopped."""
        if work.stop.due:
            return None
        policy, reals, weeks = self._policy(name, year, work), year.weeks, []
        for step in run_policy(self.river, policy, reals, work.stop):
            weeks.append(step)
            work.progress(f"{name}: the week from {step.real.calendar.start.date()}")
        return Run(weeks, policy.converged) if len(weeks) == len(reals) else None

    def _policy(self, name: PolicyName, year: Year, work: Work) -> Policy:
        week, weeks = year.weeks[0].calendar, len(year.weeks)
        if name == "perfect":
            return perfect_policy(self.river, year.real, self.perfect, year.closing_eur_mwh)
        if name == "ldr":
            return LdrController(self.river, week, weeks, self.ldr, year.forecast)
        if name == "sdp":
            assert year.chains is not None
            random = np.random.default_rng([self.seed, week.start.year])
            return SdpController(self.river, week, year.chains, self.sdp, random, work)
        if name == "sddp":
            return SddpController(self.river, week, weeks, self.sddp, year.processes, self.seed, work)
        kind = Rolling if name == "rolling" else Deterministic
        return kind(self.river, week, weeks, self.rolling, work.workers, year.forecast)


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Reported, Versioned):
    """What each long-term policy earned through the years. Money is in EUR.

    Attributes:
        years: Where each year's prices and inflows are from.
        totals: The sums over all years, by policy.
        differences: The first policy's mean yearly profit less each other's, given two years or more.
        tables: `years`, `operation`, `reservoirs`, `violations`, and for a river with pumps, `counterflow`.
    """

    weeks: int
    converged: bool
    seed: int
    overlaps_training: bool
    years: list[dict[str, Any]]
    totals: dict[str, dict[str, float | None]]
    confidence: float
    differences: dict[str, dict[str, Interval]]
    inflow_transitions: list[list[float]]
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def __repr__(self) -> str:
        profits = ", ".join(f"{name} {sums['profit']:z,.0f}" for name, sums in self.totals.items())
        return f"<Simulation of {len(self.years)} years, in EUR: {profits}, converged={self.converged}>"


def simulation_tables(
    river: River, years: Sequence[Year], runs: Sequence[Mapping[PolicyName, Run]]
) -> dict[str, pd.DataFrame]:
    """The tables of each year's runs, by policy."""
    tables = {}
    for year, by_policy in zip(years, runs, strict=True):
        for name, run in by_policy.items():
            operation = whole_operation(run.weeks)
            broken = np.dstack([week.dispatch.broken for week in run.weeks])
            violations = violation_table(river, year.real.calendar, broken, None)
            tables[name, year.real.calendar.start.year] = {
                "years": _year(river, year, run, stored_mwh(river, operation), len(violations)),
                "operation": _operation(river, year.real, operation),
                "reservoirs": _reservoirs(river, year.real.calendar, operation),
                "violations": violations,
                **counterflow_in(river, year.real.calendar.times, operation.discharge_m3s),
            }
    return stacked(tables, ["policy", "year"])


def totals(years: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    by_policy = years.groupby("policy", sort=False)
    table = by_policy[[name for name in (*SUMMED, "pumping_mwh") if name in years]].sum()
    table = table.assign(
        price_achieved=table["energy_sales"] / table["production_mwh"].where(table["production_mwh"] > 0),
        mean_fill=by_policy["mean_fill"].mean(),
        lowest_fill=by_policy["lowest_fill"].min(),
    )
    return table.round(4).astype(object).where(table.notna(), None).to_dict("index")


def differences(years: pd.DataFrame, confidence: float) -> dict[str, dict[str, Interval]]:
    """The first policy's lead over each other, paired by the year and taking years as independent."""
    profits = {name: yearly.to_numpy() for name, yearly in years.groupby("policy", sort=False)["profit"]}
    first = profits.pop(next(iter(profits)))
    return {
        name: {"profit": Interval.for_mean(first - yearly, (1 - confidence) / 2)}
        for name, yearly in profits.items()
        if len(yearly) > 1
    }


def inflow_transitions(river: River, years: Sequence[Year]) -> Array:
    """How often a week in the low, middle or high third of inflows is followed by one in each."""
    energy, counts = river.energy_mwh_per_he(), np.zeros((3, 3))
    weekly = np.array([[(energy @ river.inflow(week)).mean() for week in year.weeks] for year in years])
    states = np.digitize(weekly, np.quantile(weekly, [1 / 3, 2 / 3]))
    np.add.at(counts, (states[:, :-1], states[:, 1:]), 1)
    return (counts / counts.sum(axis=1, keepdims=True).clip(min=1)).round(4)


def stored_mwh(river: River, operation: Operation) -> Array:
    return river.he_per_unit * river.energy_mwh_per_he() @ operation.volume


def _year(river: River, year: Year, run: Run, stored: Array, violations: int) -> pd.DataFrame:
    water = FlatWaterValue(year.closing_eur_mwh)
    violation_eur_mwh = violation_price(river, year.real, water)
    weeks = accounts_table([accounts_of(week, water, violation_eur_mwh) for week in run.weeks], river)
    sums, (least, most) = weeks.sum(), river.energy_mwh_per_he() @ river.volume_limits_he()
    fill, produced = (stored - least) / (most - least or 1), sums["production_mwh"]
    row = {
        **sums[list(SUMMED[:-2])],
        "price_achieved": sums["energy_sales"] / produced if produced > _ROUNDING else np.nan,
        "spill_mwh": sums["spill_mwh"],
        "violations": violations,
        "mean_fill": fill.mean(),
        "lowest_fill": fill.min(),
        "opening_he": weeks["opening_he"].iloc[0],
        **sums[["inflow_he", "outflow_he"]],
        "closing_he": weeks["closing_he"].iloc[-1],
        **sums.filter(["pumping_mwh"]),
    }
    return rounded(pd.DataFrame([row]))


def _operation(river: River, real: Scenarios, operation: Operation) -> pd.DataFrame:
    columns = {
        "price": real.price[0],
        "power_mw": operation.power_mw.sum(axis=0),
        "spill_mw": spill_mw(river, operation),
        "stored_mwh": stored_mwh(river, operation),
    }
    return pd.DataFrame({"time": real.calendar.times, **rounded(pd.DataFrame(columns))})


def _reservoirs(river: River, calendar: Calendar, operation: Operation) -> pd.DataFrame:
    """By the week: mean flows and power, and the volume at its end."""
    hours = WEEK // HOUR

    def weekly(values: Array) -> Array:
        return values.reshape(-1, calendar.periods // hours, hours).mean(axis=2)

    columns = {
        "discharge_m3s": of_waterways(river, weekly(operation.discharge_m3s)),
        "spill_m3s": of_reservoirs(river, weekly(operation.spill_m3s)),
        "power_mw": of_waterways(river, weekly(operation.power_mw)),
        "volume": of_reservoirs(river, operation.volume[:, hours - 1 :: hours]),
    }
    return by_part_and_time(river, calendar.times[::hours], columns)
