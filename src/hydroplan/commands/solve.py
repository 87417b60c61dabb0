"""`hydroplan solve`"""

from contextlib import nullcontext
from dataclasses import replace

import pandas as pd
from pydantic import Field, PositiveInt

from forecast import limits
from forecast.calendar import Calendar, check_horizon, parse_step
from forecast.errors import InputError
from forecast.sampler import Resampler, Sampler
from forecast.scenarios import Scenarios
from hydroplan.commands import Context, Outcome
from hydroplan.inputs.area import area_code
from hydroplan.inputs.given import given_scenarios
from hydroplan.inputs.supply import Supply
from hydroplan.inputs.workers import started_workers
from hydroplan.keys.solving import SolvingKeys
from hydroplan.keys.values import Location
from hydroplan.output.auction import Auction, OrderNames, auction_files
from hydroplan.output.blocks import Block
from hydroplan.output.formats import csv_bytes
from hydroplan.output.solution import haste_remark, solution_files, solution_summary, solution_title
from hydroplan.output.unfinished import journal_for
from hydroplan.plausibility.plans import check_days
from hydroplan.water import Work
from hydroplan.water.plans import water_for_plan
from optimize.journal import NoJournal
from optimize.measures.exact import solve_exactly
from optimize.measures.result import BestPlan
from optimize.measures.saa import Saa, SaaSettings, pilot_sample
from optimize.measures.stopped import measured_in_haste
from optimize.measures.study import Study
from optimize.models.day_ahead import DayAheadSettings
from optimize.models.expansion import ExpansionSettings
from optimize.models.maintenance import MaintenanceSettings
from optimize.models.schedule import ScheduleSettings
from optimize.models.water_value import FlatWaterValue, water_value_of
from optimize.rivers.river import River


class Config(SolvingKeys):
    days: PositiveInt | None
    step: str | None
    n: PositiveInt | None
    problem: DayAheadSettings | MaintenanceSettings | ExpansionSettings | ScheduleSettings = Field(
        discriminator="name"
    )
    orders: OrderNames
    saa: SaaSettings
    resume: Location | None


def run(config: Config, context: Context) -> Outcome:
    river, (source, sampler) = config.loaded_river, _sampler(config)
    exact = config.scenarios is not None and not config.saa.resample
    saa = config.saa.model_copy(update={"sizes": (config.n,)}) if config.n else config.saa
    if not exact:
        saa.check(sampler, config.problem.bids, f"n={config.n}" if config.n else "saa.sizes")
    config.solver.check()
    context.progress("Drawing scenarios")
    pilot = pilot_sample(sampler, config.seed)
    check_days(pilot.calendar, config.problem.bids)
    auction = None
    if config.problem.bids:
        area = area_code(config, config.orders.area_code, source if isinstance(source, Supply) else None)
        auction = Auction.for_plan(config.orders, area, pilot.calendar, config.market)
    with (
        started_workers(config) as workers,
        context.stoppable() as stop,
        nullcontext(NoJournal()) if exact else journal_for(config, config.resume, stop) as journal,
    ):
        if step := journal.recall("water"):
            water_value, tight = water_value_of(step), bool(step["tight"])
        elif config.problem.values_water:
            water_value, tight = water_for_plan(
                config, river, pilot.calendar, source, Work(workers, stop, context.progress)
            )
            journal.record("water", vars(water_value) | {"tight": tight})
        else:
            water_value, tight = FlatWaterValue(0), True
        stop.check()
        context.progress("Planning for the average forecast")
        study = Study(
            config.problem.build(river, config.market, water_value, pilot), pilot.mean(), config.risk
        )
        stop.within(config.saa.time_limit)
        loop = Saa(study, sampler, config.solver, saa, config.seed, workers, stop, context.progress, journal)
        best, found = BestPlan(study.ev_decision), None
        with stop.abandonable():
            if exact:
                found = solve_exactly(
                    study, pilot, config.solver, workers, stop, context.progress, saa, config.seed, best
                )
            else:
                found = loop.run(best)
        remarks: list[Block] = []
        if found is None and (found := measured_in_haste(loop, best)) is not None:
            remarks.append(haste_remark(found, config.problem.bids))
    home = None if exact else config.resume or config.out
    if stop.requested and home:
        remarks.append(f"Continue the run with `hydroplan solve resume={home}`.")
    if found is None:
        return _unmeasured(study.tables(best.decision), river, remarks)
    result = replace(found, seed=config.seed, converged=found.converged and tight)
    if result.export_cost is None:
        auction = None
    if auction:
        result.tables["nord_pool_curves"] = auction.template_table(result.tables["bid_matrix"])

    def details() -> list[Block]:
        from hydroplan.report.solution import solution_details

        return solution_details(result, pilot, study.problem)

    def files() -> dict[str, bytes]:
        return (auction_files(result.tables, auction) if auction else {}) | solution_files(result)

    title = solution_title(result, river, pilot.calendar)
    summary = [*solution_summary(result, auction), *remarks]
    finished = None if stop.requested else home
    return Outcome(result, title, summary, files, details, result.converged, finished=finished)


def _unmeasured(tables: dict[str, pd.DataFrame], river: River, remarks: list[Block]) -> Outcome:
    """The decision alone, where a stop left no time to try it on fresh scenarios."""
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    summary = [f"There was no time to measure it, so the only results are {', '.join(files) or 'none'}."]
    return Outcome(
        None, f"The best plan so far for {river.name}", [*summary, *remarks], lambda: files, None, False
    )


def _sampler(config: Config) -> tuple[Supply | Scenarios, Sampler]:
    river, problem = config.loaded_river, config.problem
    if not problem.values_water and config.water_value not in ("auto", 0):
        raise InputError(f"problem={problem.name} gives stored water no value. Remove water_value=.")
    if config.risk.weight and config.saa.foresight_scenarios:
        raise InputError(
            "A few scenarios cannot measure CVaR with foresight. Add saa.foresight_scenarios=null."
        )
    if (given := given_scenarios(config, config.days, config.step)) is not None:
        if config.n is not None and not config.saa.resample:
            raise InputError(
                f"{given.source} already sets the scenarios. Remove n=, or add saa.resample=true."
            )
        limits.PLANT_PERIODS.check(len(river.plants) * given.calendar.periods, given.source)
        problem.check(river, given.calendar)
        return given, Resampler(given)
    if config.saa.resample:
        raise InputError("saa.resample=true needs a population to sample from. Give scenarios=FILE.")
    step = parse_step(config.step or problem.default_step)
    check_horizon(days := config.days or problem.default_days, step)
    day_zone = config.market.timezone if problem.bids else None
    calendar = Calendar.for_days(config.first_day, days, step, river.timezone, day_zone)
    limits.PLANT_PERIODS.check(len(river.plants) * calendar.periods, f"days={days}")
    problem.check(river, calendar)
    supply = Supply.for_planning(config)
    return supply, supply.sampler(calendar, config.saa.sampling)
