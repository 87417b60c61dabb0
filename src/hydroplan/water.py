"""From the keys `water_value` and `method.*` to the value of stored water."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecast.calendar import HOUR, WEEK, YEAR_WEEKS, Calendar
from forecast.control import Progress, Stop
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from hydroplan.schemas import PlanningKeys
from hydroplan.supply import Supply
from optimize.engine.workers import Workers
from optimize.river import River
from optimize.water.ldr import RuleValuation
from optimize.water.settings import LdrSettings, WeekAheadSettings
from optimize.water.week_ahead import ValueFunction, week_ahead_function

log = logging.getLogger(__name__)

# Streams of random numbers, apart from those of the SAA loop.
FUTURE, TRIALS = 10, 11


class Valuation(NamedTuple):
    """`error` is how far the cuts lie above the function where plans end, as a share of their profit."""

    function: ValueFunction
    error: float
    converged: bool


@contextmanager
def value_the_water(
    keys: PlanningKeys,
    method: WeekAheadSettings,
    river: River,
    plan: Calendar,
    source: Supply | Scenarios,
    workers: Workers,
    stop: Stop,
    progress: Progress,
) -> Iterator[Valuation]:
    """At the end of `plan`, from scenarios that start with it."""
    progress("Valuing the water")
    future, days = (
        (source, source.on(plan))
        if isinstance(source, Scenarios)
        else _drawn(keys.seed, method, source, plan)
    )
    target = keys.river_as_filed if method.target_fill is None else river.filled(method.target_fill)
    with week_ahead_function(river, target.start_volume_he(), future, plan.end, method, workers) as function:
        if broken := function.scenarios_that_break_a_limit():
            log.warning(
                "In %d of %d scenarios the river cannot keep its flow limits and reach its end target, and "
                "the penalty counts in the water values. Lower method.target_fill, or check the limits.",
                *(broken, len(future)),
            )
        error = function.tighten(days, method, stop, progress)
        if error > method.tolerance:
            log.warning(
                "The water values may be off by %.2f%% of the plan's profit. Raise method.max_trials.",
                100 * error,
            )
        yield Valuation(function, error, error <= method.tolerance)


def value_by_rules(
    keys: PlanningKeys,
    method: LdrSettings,
    river: River,
    plan: Calendar,
    source: Supply | Scenarios,
    with_dual: bool,
    workers: Workers,
    stop: Stop,
    progress: Progress,
) -> RuleValuation:
    """From the start of `plan`, so that the forecast sees no history of the plan's own days."""
    if isinstance(source, Scenarios):
        given = source.calendar
        weeks = (given.end - given.start) // WEEK
        if WEEK % given.step or weeks < (method.weeks or 1):
            raise InputError(
                f"{source.source}: method=ldr needs {method.weeks or 'whole'} weeks, in steps that divide a "
                "week. Give a longer file, or lower method.weeks."
            )
        weekly, usual = source.on(Calendar(given.start, WEEK, method.weeks or weeks)), 0.0
    else:
        progress("Drawing scenarios")
        calendar = Calendar(plan.start, WEEK, method.weeks or YEAR_WEEKS)
        sampler = source.sampler(calendar, "sobol")
        weekly = sampler.draw(method.scenarios, np.random.default_rng([keys.seed, FUTURE]))
        usual = max(float(weekly.price.mean()), 0.0)
    end_eur_mwh = usual if method.end_value == "auto" else method.end_value
    return RuleValuation.of(river, weekly, method, end_eur_mwh, with_dual, workers, stop, progress)


def _drawn(
    seed: int, method: WeekAheadSettings, supply: Supply, plan: Calendar
) -> tuple[Scenarios, Scenarios]:
    """The future is drawn from the plan's start, so that it sees no history of the plan's own days."""
    hours = (plan.end - plan.start + YEAR_WEEKS * WEEK) // HOUR
    trial = replace(plan, step=HOUR, periods=round(plan.hours)) if plan.step < HOUR else plan
    days = supply.sampler(trial, "sobol").draw(method.max_trials, np.random.default_rng([seed, TRIALS]))
    try:
        sampler = supply.sampler(Calendar(plan.start, HOUR, hours), "sobol")
        return sampler.draw(method.scenarios, np.random.default_rng([seed, FUTURE])), days
    except InputError as error:
        raise InputError(
            f"{error} Water values need a year of scenarios; a flat water_value= needs none."
        ) from None
