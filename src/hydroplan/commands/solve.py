"""`hydroplan solve`"""

import logging
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, PositiveInt

from forecast.calendar import Calendar, parse_step
from forecast.errors import InputError
from forecast.readers.scenarios import read_scenarios
from forecast.sampler import Resampler, Sampler
from forecast.scenarios import Scenarios
from hydroplan.commands import Context, Outcome
from hydroplan.generators import build_sampler
from hydroplan.output.solution import solution_files, solution_summary
from hydroplan.schemas import GeneratorKeys, ScenariosKey
from optimize.engine.extensive import Extensive
from optimize.engine.lshaped import LShaped
from optimize.engine.workers import local_workers
from optimize.market import Market
from optimize.measures.exact import solve_exactly
from optimize.measures.saa import Saa, SaaSettings, pilot_sample
from optimize.measures.study import Study
from optimize.models.day_ahead import DayAheadSettings
from optimize.models.water_value import FlatWaterValue

log = logging.getLogger(__name__)


def _water_value(value: Any) -> str | float:
    try:
        if value == "auto" or 0 <= float(value) < float("inf"):
            return value if value == "auto" else float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"'{value}' is not allowed. Give auto, or a price of 0 or more in EUR/MWh")


class Config(GeneratorKeys):
    days: PositiveInt | None
    step: str | None
    n: PositiveInt | None
    scenarios: ScenariosKey | None
    water_value: Annotated[Literal["auto"] | float, PlainValidator(_water_value)]
    workers: PositiveInt | None
    problem: DayAheadSettings
    solver: LShaped | Extensive = Field(discriminator="name")
    market: Market
    saa: SaaSettings


def run(config: Config, context: Context) -> Outcome:
    sampler = _generated(config) if config.scenarios is None else Resampler(_given_scenarios(config))
    pilot = pilot_sample(sampler, config.seed)
    problem = config.problem.build(config.loaded_river, config.market, _water(config, pilot), pilot)
    with local_workers(config.workers) as workers, context.stoppable() as stop:
        study = Study(problem, pilot.mean())
        stop.within(config.saa.time_limit)
        if config.scenarios is not None and not config.saa.resample:
            result = solve_exactly(study, pilot, config.solver, workers, stop, context.progress)
        else:
            saa = config.saa.model_copy(update={"sizes": (config.n,)}) if config.n else config.saa
            result = Saa(
                study, sampler, config.solver, saa, config.seed, workers, stop, context.progress
            ).run()
    result = replace(result, seed=config.seed)
    subject = f"Bids for {config.loaded_river.name} on {pilot.calendar.start.date()}"
    title = f"{subject}, planned on {result.scenarios:,} scenarios"
    return Outcome(
        result, title, solution_summary(result), lambda: solution_files(result), list, result.converged
    )


def _generated(config: Config) -> Sampler:
    if config.saa.resample:
        raise InputError("saa.resample=true needs a population to sample from. Give scenarios=FILE.")
    if config.price_model is None or config.inflow_model is None:
        raise InputError(
            "solve needs prices and inflows. Give price_model and inflow_model, or scenarios=FILE."
        )
    river, problem = config.loaded_river, config.problem
    step = parse_step(config.step or problem.default_step)
    calendar = Calendar.for_days(config.first_day, config.days or problem.default_days, step, river.timezone)
    sampler = build_sampler(config, calendar, config.saa.sampling, config.market)
    made = {name for source in sampler.sources for name in source.names}
    if missing := [name for name in river.names if name not in made]:
        raise InputError(
            f"inflow_model makes no inflow for {', '.join(missing)} of {config.river}. Train one on this "
            "river with `hydroplan train inflows=FILE`, or use inflow_model=constant."
        )
    return sampler


def _given_scenarios(config: Config) -> Scenarios:
    assert config.scenarios is not None
    river = config.loaded_river
    scenarios = read_scenarios(config.scenarios, river.timezone, river.names)
    calendar = scenarios.calendar
    conflicts = {
        "prices": config.prices is not None,
        "inflows": config.inflows is not None,
        "known": config.known is not None,
        "forward": config.forward is not None,
        "start": config.start not in (None, calendar.start.date()),
        "days": config.days not in (None, round(calendar.hours / 24)),
        "step": config.step is not None and parse_step(config.step) != calendar.step,
        "n": config.n is not None and not config.saa.resample,
    }
    if keys := [f"{key}=" for key, conflict in conflicts.items() if conflict]:
        raise InputError(
            f"{scenarios.source} already sets the scenarios and their calendar. Remove {', '.join(keys)}, "
            "or else scenarios=."
        )
    return scenarios


def _water(config: Config, pilot: Scenarios) -> FlatWaterValue:
    if config.water_value != "auto":
        return FlatWaterValue(config.water_value)
    price = max(float(pilot.mean().price.mean()), 0.0)
    origin = "the generator" if config.scenarios is None else pilot.source
    log.info("Stored water is valued at %.2f EUR/MWh, the mean price of %s.", price, origin)
    return FlatWaterValue(price)
