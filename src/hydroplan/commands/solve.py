"""`hydroplan solve`"""

import logging
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, PositiveInt

from forecast import limits
from forecast.calendar import Calendar, check_horizon, parse_step
from forecast.control import Progress, Stop
from forecast.errors import InputError
from forecast.sampler import Resampler, Sampler
from forecast.scenarios import Scenarios
from hydroplan.commands import Context, Outcome
from hydroplan.generators import given_scenarios, planning_sampler
from hydroplan.output.blocks import Block
from hydroplan.output.solution import solution_files, solution_summary, solution_title
from hydroplan.resources import home_path
from hydroplan.schemas import PlanningKeys
from hydroplan.water import value_the_water
from optimize.engine.extensive import Extensive
from optimize.engine.lshaped import LShaped
from optimize.engine.workers import Workers, local_workers
from optimize.measures.exact import solve_exactly
from optimize.measures.saa import Saa, SaaSettings, pilot_sample
from optimize.measures.study import Study
from optimize.models.day_ahead import DayAheadSettings
from optimize.models.expansion import ExpansionSettings
from optimize.models.maintenance import MaintenanceSettings
from optimize.models.schedule import ScheduleSettings
from optimize.models.water_value import FlatWaterValue, WaterValue
from optimize.water.values import WaterValues, read_water_values

log = logging.getLogger(__name__)


def _water_value(value: Any) -> Any:
    if isinstance(value, WaterValues) or value == "auto":
        return value
    try:
        if 0 <= float(value) < float("inf"):
            return float(value)
    except (TypeError, ValueError):
        if isinstance(value, str | PathLike) and home_path(value).is_file():
            return home_path(value)
    raise ValueError(
        f"'{value}' is not auto, a price of 0 or more in EUR/MWh, or an existing file. Give one of them"
    )


class Config(PlanningKeys):
    days: PositiveInt | None
    step: str | None
    n: PositiveInt | None
    water_value: Annotated[Literal["auto"] | float | Path | WaterValues, PlainValidator(_water_value)]
    problem: DayAheadSettings | MaintenanceSettings | ExpansionSettings | ScheduleSettings = Field(
        discriminator="name"
    )
    solver: LShaped | Extensive = Field(discriminator="name")
    saa: SaaSettings


def run(config: Config, context: Context) -> Outcome:
    river, sampler = config.loaded_river, _sampler(config)
    context.progress("Drawing scenarios")
    pilot = pilot_sample(sampler, config.seed)
    with local_workers(config.workers) as workers, context.stoppable() as stop:
        water_value, tight = _water(config, pilot, workers, stop, context.progress)
        context.progress("Planning for the average forecast")
        study = Study(config.problem.build(river, config.market, water_value, pilot), pilot.mean())
        stop.within(config.saa.time_limit)
        if config.scenarios is not None and not config.saa.resample:
            result = solve_exactly(
                study, pilot, config.solver, workers, stop, context.progress, config.saa, config.seed
            )
        else:
            saa = config.saa.model_copy(update={"sizes": (config.n,)}) if config.n else config.saa
            result = Saa(
                study, sampler, config.solver, saa, config.seed, workers, stop, context.progress
            ).run()
    result = replace(result, seed=config.seed, converged=result.converged and tight)

    def details() -> list[Block]:
        from hydroplan.report.solution import solution_details

        return solution_details(result, pilot)

    title = solution_title(result, river, pilot.calendar)
    return Outcome(
        result, title, solution_summary(result), lambda: solution_files(result), details, result.converged
    )


def _sampler(config: Config) -> Sampler:
    river, problem = config.loaded_river, config.problem
    if not problem.values_water and config.water_value not in ("auto", 0):
        raise InputError(f"problem={problem.name} gives stored water no value. Remove water_value=.")
    if (given := given_scenarios(config, config.days, config.step)) is not None:
        if config.n is not None and not config.saa.resample:
            raise InputError(
                f"{given.source} already sets the scenarios. Remove n=, or add saa.resample=true."
            )
        limits.PLANT_PERIODS.check(len(river.plants) * given.calendar.periods, given.source)
        problem.check(river, given.calendar)
        return Resampler(given)
    if config.saa.resample:
        raise InputError("saa.resample=true needs a population to sample from. Give scenarios=FILE.")
    step = parse_step(config.step or problem.default_step)
    check_horizon(days := config.days or problem.default_days, step)
    calendar = Calendar.for_days(config.first_day, days, step, river.timezone)
    limits.PLANT_PERIODS.check(len(river.plants) * calendar.periods, f"days={days}")
    problem.check(river, calendar)
    return planning_sampler(config, calendar, config.saa.sampling)


def _water(
    config: Config, pilot: Scenarios, workers: Workers, stop: Stop, progress: Progress
) -> tuple[WaterValue, bool]:
    """Also whether a computed value is as tight as was asked."""
    given, river, last_day = config.water_value, config.loaded_river, pilot.calendar.last_day
    if isinstance(given, Path):
        return read_water_values(given).for_use(river, last_day, str(given)), True
    if isinstance(given, WaterValues):
        return given.for_use(river, last_day, "water_value"), True
    if given != "auto" or not config.problem.values_water:
        return FlatWaterValue(0 if given == "auto" else given), True
    if config.scenarios is not None:
        price = max(float(pilot.mean().price.mean()), 0.0)
        log.info("Stored water is valued at %.2f EUR/MWh, the mean price of %s.", price, pilot.source)
        return FlatWaterValue(price), True
    with value_the_water(config, pilot.calendar, None, workers, stop, progress) as (function, _, converged):
        stock, energy = river.start_stock_he() + 1e-9, river.energy_mwh_per_he()
        mean = function.slopes[0] @ stock / (energy @ stock)
        log.info("More stored water is worth %.2f EUR/MWh on average, by the week-ahead method.", mean)
        return function.cuts, converged
