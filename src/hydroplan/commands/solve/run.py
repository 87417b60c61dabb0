"""The run of `solve`."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pickle import PicklingError

import cloudpickle
import pandas as pd

from forecast.sampling.sampler import Resampler, Sampler
from forecast.series import Calendar, Scenarios, check_horizon, parse_step
from hydroplan.commands.solve.area import area_code
from hydroplan.commands.solve.keys import Config
from hydroplan.commands.solve.noon import RestOfToday
from hydroplan.commands.solve.offers import Offers, offers_summary, wanted_in
from hydroplan.commands.solve.orders import blind_forecast, on_reserves, orders_summary, study_remark
from hydroplan.commands.solve.plan_inputs import plan_input_files
from hydroplan.commands.solve.summary import (
    caveats,
    on_dispatch,
    solution_files,
    solution_summary,
    solution_title,
    stop_remark,
)
from hydroplan.inputs.balancing import SoldReserves
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.given import given_scenarios
from hydroplan.inputs.sales import Sales
from hydroplan.inputs.water_value import check_end_values, water_for_plan
from hydroplan.inputs.workers import started_work
from hydroplan.outcome import Context, Outcome
from hydroplan.output.blocks import Block
from hydroplan.output.cleared_blocks import block_remarks
from hydroplan.output.formats import csv_bytes, json_bytes
from hydroplan.output.shortfalls import miss_blocks
from hydroplan.output.unfinished import journal_for
from hydroplan.plausibility.rivers import check_lapsed_limits
from hydroplan.plausibility.series import check_days
from hydroplan_base import InputError, limits
from optimize.journal import Journal
from optimize.market.auction import Auction, auction_records
from optimize.measures.exact import solve_exactly
from optimize.measures.result import BestPlan
from optimize.measures.saa import SaaLoop, pilot_sample
from optimize.measures.stopped import measured_after_stop
from optimize.measures.study import Study
from optimize.models.compiled import Compiled
from optimize.models.parts import FlatWaterValue, WaterValue, recalled_water_value
from optimize.models.planning import PlanInputs
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.models.problems.reserves.settings import ReserveOffers
from optimize.models.user_terms import check_user_constraints
from optimize.planning.search import linearisation_for
from optimize.watercourse import River, state_table


def run(config: Config, context: Context) -> Outcome:
    sales = Sales.from_keys(config)
    river, (source, sampler) = config.loaded_river, _sampler(config)
    exact = config.scenarios is not None and not config.saa.resample
    saa = config.saa.model_copy(update={"sizes": (config.n,)}) if config.n else config.saa
    if not exact:
        saa.check(sampler, config.problem.bids, f"n={config.n}" if config.n else "saa.sizes")
    config.solver.check()
    context.progress("Drawing scenarios")
    pilot = pilot_sample(sampler, config.seed)
    check_days(pilot.calendar, config.problem.bids)
    check_lapsed_limits(river, pilot.calendar.first_day, config.river_name)
    if config.terms is not None:
        _check_terms(config, pilot)
    sold_reserves = SoldReserves.read(config.reserves, config, pilot.calendar)
    today = RestOfToday.from_keys(config, source, pilot, sales, sold_reserves)
    # Refused before the water is valued, unless that must come first, to carry the river to midnight.
    reserves = sold_reserves.held_by(river, pilot.mean()) if sold_reserves and not today else None
    auction = blind = None
    if config.problem.bids:
        blind = blind_forecast(source, pilot.calendar.first_day)
        area = area_code(config, config.orders.area_code, source if isinstance(source, Forecaster) else None)
        if isinstance(config.problem, ReserveOffers):
            wanted_mw = wanted_in(area, config.problem, river)
        else:
            auction = Auction.for_plan(config.orders, area, pilot.calendar, config.market)
    resumable = not exact and config.terms is None
    with (
        started_work(config, context) as work,
        journal_for(config, config.resume, work.stop) if resumable else nullcontext(Journal()) as journal,
    ):
        water_value: WaterValue = FlatWaterValue(0)
        tight = True
        if config.problem.values_water:
            compute = partial(water_for_plan, config, river, pilot.calendar, source, work, journal)
            water_value, tight = recalled_water_value(journal, "water", compute)
        work.stop.check()
        carried = None
        if today:
            context.progress("Running the river through the rest of today")
            carried = today.dispatched(water_value)
            river = carried.closing_state.applied_to(river)
            reserves = sold_reserves.held_by(river, pilot.mean()) if sold_reserves else None
        context.progress("Planning for the average forecast")
        linear = linearisation_for(river, water_value, pilot.mean()) if config.problem.has_units else None
        problem = config.problem.build(
            PlanInputs(river, config.market, water_value, pilot, config.terms, linear, reserves)
        )
        study = Study(problem, pilot.mean(), config.risk)
        loop = SaaLoop(study, sampler, config.solver, saa, config.seed, work, journal)
        offers = None
        if isinstance(config.problem, ReserveOffers):
            offers = Offers.priced(config.problem, wanted_mw, loop, pilot, exact)
        work.stop.within(config.saa.time_limit)
        best, found = BestPlan(study.ev_decision), None
        with work.stop.abandonable():
            found = solve_exactly(loop, pilot, best) if exact else loop.run(best)
        remarks: list[Block] = []
        if found is None and (found := measured_after_stop(loop, best)) is not None:
            remarks.append(stop_remark(found, auction is not None))
    home = (config.resume or config.out) if resumable else None
    if work.stop.requested and home:
        remarks.append(f"Continue the run with `hydroplan solve resume={home}`.")
    if found is None:
        tables = offers.tables if offers else study.tables(best.decision)
        return _unmeasured(tables, river, remarks)
    if problem.terms and not work.stop.due:
        problem.terms.check_kept(found.tables["violations"], pilot.calendar)
    delivered = carried is None or carried.misses.empty
    stress = found.tables.get("stress_days")
    result = replace(
        found,
        seed=config.seed,
        converged=found.converged and tight and delivered,
        stress_imbalance_mwh=None if stress is None else float(stress["imbalance_mwh"].max()),
        is_study=blind is not None,
        production_fee_eur_mwh=river.production_fee,
    )
    if offers:
        result = offers.added_to(result)
    if today and carried:
        result.tables["midnight_state"] = state_table(river, carried.closing_state)
        result.tables["misses"] = carried.misses
        remarks += miss_blocks(carried.misses, carried.problem.scenario.calendar.step)
        if len(today.blocks):
            result.tables["cleared_blocks"] = today.blocks
            remarks += block_remarks(result.tables)
    if result.export_cost is None:
        auction = None
    if auction and not blind:
        result.tables["nord_pool_curves"] = auction.template_table(result.tables["bid_matrix"])
        result.tables["nord_pool_blocks"] = auction.block_table(result.tables["block_orders"])
    if blind:
        remarks.insert(0, study_remark(blind, pilot.calendar.first_day))

    models = {}
    if config.write_model and not work.stop.requested:
        context.progress("Writing the model")
        planned = pilot if exact else loop.planning_sample(result.scenarios)
        models[f"model.{config.write_model}"] = study.model_file(planned, config.write_model)

    def files() -> dict[str, bytes]:
        records = auction_records(result.tables, auction) if auction and not blind else {}
        orders = {name: json_bytes(record, versioned=False) for name, record in records.items()}
        inputs = (
            plan_input_files(config, problem, pilot.mean())
            if isinstance(problem, DayAheadModel) and auction
            else {}
        )
        return orders | inputs | models | solution_files(result)

    title = solution_title(config.problem.subject, result, river, pilot.calendar)
    told = replace(result, converged=found.converged and tight)  # today's misses have their own remark
    if offers:
        summary = [*remarks, *offers_summary(result), *caveats(told)]
        summary += on_reserves(reserves)
    else:
        tomorrow = orders_summary(told, auction, river, water_value, reserves) if auction else []
        summary = [*remarks, *tomorrow, *solution_summary(told, bool(auction))]
        summary += on_dispatch(result, linear is not None)
    finished = None if work.stop.requested else home
    plotted = (
        result,
        pilot,
        river,
        auction is not None,
        water_value if config.problem.values_water else None,
    )
    return Outcome(result, title, summary, files, plotted, result.converged, finished=finished)


def _check_terms(config: Config, pilot: Scenarios) -> None:
    """Refuse a user's terms before the water is valued, which takes long."""
    try:
        if config.workers != 1:
            cloudpickle.dumps(config.terms)
    except (PicklingError, TypeError) as error:
        raise InputError(
            f"terms: the function cannot be sent to the workers ({error}). Let it use plain data, "
            "or add workers=1."
        ) from None
    mean = pilot.mean()
    problem = config.problem.build(
        PlanInputs(config.loaded_river, config.market, FlatWaterValue(0), mean, config.terms)
    )
    check_user_constraints(Compiled.from_problem(problem, mean).program.first)


def _unmeasured(tables: dict[str, pd.DataFrame], river: River, remarks: list[Block]) -> Outcome:
    """The decision alone, where a stop left no time to try it on fresh scenarios."""
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    summary = [f"There was no time to measure it, so the only results are {', '.join(files) or 'none'}."]
    return Outcome(
        None, f"The best plan so far for {river.name}", [*summary, *remarks], lambda: files, None, False
    )


def _sampler(config: Config) -> tuple[Forecaster | Scenarios, Sampler]:
    river, problem = config.loaded_river, config.problem
    if not problem.values_water and config.water_value not in ("auto", 0):
        raise InputError(f"problem={problem.name} gives stored water no value. Remove water_value=.")
    if problem.values_water:
        check_end_values(config)
    if config.risk.weight and config.saa.foresight_scenarios:
        raise InputError(
            "A few scenarios cannot measure CVaR with foresight. Add saa.foresight_scenarios=null."
        )
    if (given := given_scenarios(config, config.days, config.step)) is not None:
        if config.n is not None and not config.saa.resample:
            raise InputError(
                f"{given.source} already sets the scenarios. Remove n=, or add saa.resample=true."
            )
        limits.PLANT_PERIODS.check(len(river.parts) * given.calendar.periods, given.source)
        problem.check(river, given.calendar)
        return given, Resampler(given)
    if config.saa.resample:
        raise InputError("saa.resample=true needs a population to sample from. Give scenarios=FILE.")
    step = parse_step(config.step or problem.default_step)
    check_horizon(days := config.days or problem.default_days, step)
    day_zone = config.market.timezone if problem.bids else None
    calendar = Calendar.for_days(config.first_day, days, step, river.timezone, day_zone)
    limits.PLANT_PERIODS.check(len(river.parts) * calendar.periods, f"days={days}")
    problem.check(river, calendar)
    forecaster = Forecaster.for_planning(config)
    return forecaster, forecaster.sampler(calendar, config.saa.sampling)
