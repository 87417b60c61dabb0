"""`method=week_ahead`"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from forecast.calendar import HOUR, WEEK, YEAR_WEEKS, Calendar
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from hydroplan.inputs.supply import Supply
from hydroplan.keys.shared import PlanningKeys
from hydroplan.streams import Stream
from hydroplan.water import Work
from optimize.rivers.river import River
from optimize.water.result import Valuation
from optimize.water.settings import WeekAheadSettings
from optimize.water.values import WaterValues
from optimize.water.week_ahead import ValueFunction, week_ahead_function

log = logging.getLogger(__name__)


def valuation(
    keys: PlanningKeys, method: WeekAheadSettings, day: Calendar, source: Supply | Scenarios, work: Work
) -> Valuation:
    river = keys.loaded_river
    with tightened(keys, method, river, day, source, work) as (function, error):
        value, slopes = function.at_start(work.stop)
        curves = function.marginal_values(work.stop, work.progress)
    return Valuation.of(
        WaterValues.of(method.name, day.last_day, river, function.cuts),
        river,
        slopes / river.energy_mwh_per_he(),
        converged=error <= method.tolerance and not work.stop.due,
        seed=keys.seed,
        scenarios=len(function.recourse.sample),
        cut_error=error,
        value=value,
        tables={"marginal_values": curves},
    )


@contextmanager
def tightened(
    keys: PlanningKeys,
    method: WeekAheadSettings,
    river: River,
    plan: Calendar,
    source: Supply | Scenarios,
    work: Work,
) -> Iterator[tuple[ValueFunction, float]]:
    """At the end of `plan`, from scenarios that start with it.

    Also how far the cuts lie above the function where plans end, as a share of their profit.
    """
    workers, stop, progress = work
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
        if error > method.tolerance and not stop.requested:
            log.warning(
                "The water values may be off by %.2f%% of the plan's profit. Raise method.max_trials.",
                100 * error,
            )
        yield function, error


def _drawn(
    seed: int, method: WeekAheadSettings, supply: Supply, plan: Calendar
) -> tuple[Scenarios, Scenarios]:
    """The future is drawn from the plan's start, so that it sees no history of the plan's own days."""
    hours = (plan.end - plan.start + YEAR_WEEKS * WEEK) // HOUR
    trial = replace(plan, step=HOUR, periods=round(plan.hours)) if plan.step < HOUR else plan
    trials = supply.sampler(trial, "sobol")
    trials.check(method.max_trials, f"method.max_trials={method.max_trials}")
    try:
        sampler = supply.sampler(Calendar(plan.start, HOUR, hours), "sobol")
        sampler.check(method.scenarios, f"method.scenarios={method.scenarios}")
        future = sampler.draw(method.scenarios, Stream.FUTURE.random(seed))
    except InputError as error:
        raise InputError(
            f"{error} Water values need a year of scenarios; a flat water_value= needs none."
        ) from None
    return future, trials.draw(method.max_trials, Stream.TRIALS.random(seed))
