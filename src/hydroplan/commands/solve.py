"""`hydroplan solve`"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pickle import PicklingError
from typing import Any, NamedTuple

import cloudpickle

from forecast.readers.quantities import zone_in
from forecast.sampling import Resampler, Sampler
from forecast.series.calendar import Calendar, Scenarios, check_horizon, parse_step
from hydroplan.base import InputError, Progress, limits
from hydroplan.commands.execution import command
from hydroplan.commands.keys import SolveKeys
from hydroplan.commands.long_run import LongRun, long_run
from hydroplan.commands.outcome import Context, Outcome, Plots
from hydroplan.inputs.case import Case, given_scenarios
from hydroplan.inputs.exchange import area_code, blind_forecast, plan_input_files, study_remark
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.noon import RestOfToday
from hydroplan.inputs.plausibility import check_days, check_lapsed_limits
from hydroplan.inputs.sales import Sales, SoldReserves
from hydroplan.inputs.water_value import check_water_value_key, water_for_plan
from hydroplan.reports.blocks import Block, block_remarks, miss_blocks
from hydroplan.reports.files import csv_bytes, json_bytes
from hydroplan.reports.solve import solution_files, solution_title, solve_summary, stop_remark
from optimize.market.export import Auction, auction_records
from optimize.market.position import Position
from optimize.measures.result import Result
from optimize.measures.saa import Optimiser, pilot_sample
from optimize.measures.settings import Saa
from optimize.measures.study import StochasticPlan
from optimize.models.parts.water_value import FlatWaterValue, WaterValue, recalled_water_value
from optimize.models.problems.settings import ProblemSettings
from optimize.planning.dispatch import DispatchPlan
from optimize.planning.problems import PLANNERS, Situation
from optimize.watercourse.state import RiverState, state_table


class _Task(NamedTuple):
    """All that is read and checked before any long work."""

    case: Case[SolveKeys]
    source: Forecaster | Scenarios
    sampler: Sampler | None  # None if the given scenarios are all that there are
    pilot: Scenarios
    today: RestOfToday | None
    position: Callable[[RiverState], Position]  # refused if that state cannot hold it
    problem: ProblemSettings
    auction: Auction | None
    blind: str | None  # why its orders may not be sent


def run_solve(keys: SolveKeys, context: Context) -> Outcome[Result]:
    task = _read(Case(keys, context.now), context.progress)
    is_resumable = task.sampler is not None and keys.terms is None
    with long_run(keys, context, task.case.as_run() if is_resumable else None) as run:
        water, water_converged = _value_water(task, run)
        situation, carried = _carry_to_start(task, water, run.work.progress)
        optimiser = Optimiser(
            keys.solver, keys.risk, run.work, _saa(keys), task.sampler, keys.seed, run.journal
        )
        context.progress("Planning for the average forecast")
        plan = PLANNERS[task.problem.name].plan(situation, task.problem, optimiser, keys.terms)
        result = optimiser.measure(plan, task.pilot)
    if result is None:
        return _unmeasured(task.case, plan, run)
    result = replace(result, converged=result.converged and water_converged, is_study=bool(task.blind))
    models = _model_file(keys, optimiser, plan, task.pilot)
    return _outcome(task, situation, carried, plan, result, run, models)


solve = command(SolveKeys, run_solve)


def _read(case: Case[SolveKeys], progress: Progress) -> _Task:
    sales = Sales.from_case(case)
    source, sampler, pilot = _future(case, progress)
    _check_terms(case, pilot)
    today, position = _commitments(case, source, pilot, sales)
    problem, auction, blind = _exchange(case, source, pilot.calendar)
    return _Task(case, source, sampler, pilot, today, position, problem, auction, blind)


def _saa(keys: SolveKeys) -> Saa:
    return keys.saa.model_copy(update={"sizes": (keys.n,)}) if keys.n else keys.saa


def _future(
    case: Case[SolveKeys], progress: Progress
) -> tuple[Forecaster | Scenarios, Sampler | None, Scenarios]:
    """The scenarios' source, their sampler unless the given ones are all there are, and a pilot sample."""
    keys, river, problem = case.keys, case.river, case.keys.problem
    if problem.values_water:
        check_water_value_key(case)
    if (given := given_scenarios(case, keys.days, keys.step)) is None:
        step = parse_step(keys.step or problem.default_step)
        check_horizon(days := keys.days or problem.default_days, step)
        day_zone = keys.market.timezone if problem.bids else None
        calendar = Calendar.for_days(case.first_day, days, step, river.timezone, day_zone)
        place = f"days={days}"
    elif keys.n is not None and not keys.saa.resample:
        raise InputError(f"{given.source} already sets the scenarios. Remove n=, or add saa.resample=true.")
    else:
        calendar, place = given.calendar, given.source
    limits.PLANT_PERIODS.check(len(river.parts) * calendar.periods, place)
    problem.check(river, calendar)
    source = Forecaster.for_planning(case) if given is None else given
    sampler = (
        Resampler(source) if isinstance(source, Scenarios) else source.sampler(calendar, keys.saa.sampling)
    )
    if is_sampled := given is None or keys.saa.resample:
        _saa(keys).check(sampler, problem.bids, f"n={keys.n}" if keys.n else "saa.sizes")
    keys.solver.check()
    progress("Drawing scenarios")
    pilot = pilot_sample(sampler, keys.seed)
    check_days(calendar, problem.bids, case.now)
    check_lapsed_limits(river, calendar.first_day, case.river_name)
    return source, sampler if is_sampled else None, pilot


def _check_terms(case: Case[SolveKeys], pilot: Scenarios) -> None:
    if (keys := case.keys).terms is None:
        return
    try:
        if keys.workers != 1:
            cloudpickle.dumps(keys.terms)
    except (PicklingError, TypeError) as error:
        raise InputError(
            f"terms: the function cannot be sent to the workers ({error}). Let it use plain data, "
            "or add workers=1."
        ) from None
    PLANNERS[keys.problem.name].check_terms(case.river, keys.market, pilot.mean(), keys.problem, keys.terms)


def _commitments(
    case: Case[SolveKeys], source: Forecaster | Scenarios, pilot: Scenarios, sales: Sales | None
) -> tuple[RestOfToday | None, Callable[[RiverState], Position]]:
    """What is sold for the rest of today, and the plan's own position, which its opening state must hold."""
    reserves = SoldReserves.read(case.keys.reserves, case, pilot.calendar)
    today = RestOfToday.from_case(case, source, pilot, sales, reserves)

    def position(state: RiverState) -> Position:
        if reserves is None:
            return Position()
        return Position.by_period(
            pilot.calendar, None, reserves.held_by(state.applied_to(case.river), pilot.mean())
        )

    if today:
        return today, position
    held = position(case.state)  # so that it is refused before the water is valued
    return None, lambda _: held


def _exchange(
    case: Case[SolveKeys], source: Forecaster | Scenarios, calendar: Calendar
) -> tuple[ProblemSettings, Auction | None, str | None]:
    """The problem in its zone, the auction of any orders, and why those may not be sent."""
    keys = case.keys
    if not keys.problem.bids:
        return keys.problem, None, None
    area = area_code(case, keys.orders.area_code, source if isinstance(source, Forecaster) else None)
    auction = (
        Auction.for_plan(keys.orders, area, calendar, keys.market) if keys.problem.sends_orders else None
    )
    return (
        keys.problem.in_zone(case.river, zone_in(area)),
        auction,
        blind_forecast(source, calendar.first_day),
    )


def _value_water(task: _Task, run: LongRun) -> tuple[WaterValue, bool]:
    if not task.problem.values_water:
        return FlatWaterValue(0), True
    case, calendar = task.case, task.pilot.calendar
    compute = partial(water_for_plan, case, case.river, calendar, task.source, run.work, run.journal)
    valued = recalled_water_value(run.journal, "water", compute)
    run.work.stop.check()
    return valued


def _carry_to_start(
    task: _Task, water: WaterValue, progress: Progress
) -> tuple[Situation, DispatchPlan | None]:
    """The situation at the plan's start, and any plan for the rest of today that leads there."""
    case = task.case
    carried = task.today.dispatched(water, progress) if task.today else None
    state = carried.closing_state if carried else replace(case.state, time=None)
    return Situation(case.river, state, task.position(state), task.pilot, water, case.keys.market), carried


def _outcome(
    task: _Task,
    situation: Situation,
    carried: DispatchPlan | None,
    plan: StochasticPlan,
    result: Result,
    run: LongRun,
    models: dict[str, bytes],
) -> Outcome[Result]:
    problem, calendar = plan.study.problem, task.pilot.calendar
    auction = task.auction if "expected_sales" in result.tables else None
    if problem.terms and not run.work.stop.due:
        problem.terms.check_kept(result.tables["violations"], calendar)
    summary: list[Block] = [study_remark(task.blind, calendar.first_day)] if task.blind else []
    summary += [] if plan.finished else [stop_remark(result, task.problem.sends_orders)]
    summary += [*run.advice("solve"), *_add_today(result, task.today, carried, situation)]
    summary += solve_summary(result, problem, situation.water, auction)
    # Today's misses have their own remark, and so are in no caveat of the summary.
    result = replace(result, converged=result.converged and (carried is None or carried.misses.empty))
    orders = _add_orders(result, auction)

    def files() -> dict[str, bytes]:
        inputs = plan_input_files(task.case, situation) if auction else {}
        return orders | inputs | models | solution_files(result)

    title = solution_title(task.problem.subject, result, problem.river, calendar)
    water = situation.water if task.problem.values_water else None
    plots = Plots(
        "hydroplan.reports.plots.solve:solve_plots", (result, task.pilot, problem.river, bool(auction), water)
    )
    return Outcome(result, title, summary, files, plots, result.converged, task.case.as_run(), run.finished)


def _add_today(
    result: Result, today: RestOfToday | None, carried: DispatchPlan | None, situation: Situation
) -> list[Block]:
    """Add the tables of the rest of today, and return the remarks on them."""
    if today is None or carried is None:
        return []
    result.tables["midnight_state"] = state_table(
        situation.state.applied_to(situation.river), situation.state
    )
    result.tables["misses"] = carried.misses
    if len(today.blocks):
        result.tables["cleared_blocks"] = today.blocks
    return [*miss_blocks(carried.misses, today.path.calendar.step), *block_remarks(result.tables)]


def _add_orders(result: Result, auction: Auction | None) -> dict[str, bytes]:
    """Add the exchange's tables, and return its other files. A study has neither."""
    if auction is None or result.is_study:
        return {}
    result.tables["nord_pool_curves"] = auction.template_table(result.tables["bid_matrix"])
    result.tables["nord_pool_blocks"] = auction.block_table(result.tables["block_orders"])
    return {
        name: json_bytes(record, versioned=False)
        for name, record in auction_records(result.tables, auction).items()
    }


def _model_file(
    keys: SolveKeys, optimiser: Optimiser, plan: StochasticPlan, pilot: Scenarios
) -> dict[str, bytes]:
    if not keys.write_model or optimiser.work.stop.requested:
        return {}
    optimiser.work.progress("Writing the model")
    planned = optimiser.planning_sample(plan.scenarios) if optimiser.sampler else pilot
    return {f"model.{keys.write_model}": plan.study.model_file(planned, keys.write_model)}


def _unmeasured(case: Case[SolveKeys], plan: StochasticPlan, run: LongRun) -> Outcome[Any]:
    """The decision alone, where a stop left no time to try it on fresh scenarios."""
    tables = plan.tables | plan.study.tables(plan.decision)
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    summary = [f"There was no time to measure it, so the only results are {', '.join(files) or 'none'}."]
    title = f"The best plan so far for {case.river.name}"
    return Outcome(None, title, [*summary, *run.advice("solve")], lambda: files, None, False, case.as_run())
