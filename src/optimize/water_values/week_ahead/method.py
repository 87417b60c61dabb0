"""Water values from the week-ahead problem."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from forecast.series import HOUR, WEEK, YEAR_WEEKS, Calendar, Scenarios
from hydroplan_base import Array, InputError
from optimize.models.parts import CutWaterValue
from optimize.streams import Stream
from optimize.water_values.interface import ScenarioSource, ValuationTask
from optimize.water_values.values import Valuation, WaterValues
from optimize.water_values.week_ahead.model import ValueFunction, week_ahead_function
from optimize.water_values.week_ahead.season import seasonal_volumes_he
from optimize.water_values.week_ahead.settings import WeekAhead

log = logging.getLogger(__name__)


def cuts(method: WeekAhead, task: ValuationTask) -> tuple[CutWaterValue, bool]:
    with tightened(method, task) as (function, error):
        return function.cuts, error <= method.tolerance


def valuation(method: WeekAhead, task: ValuationTask) -> Valuation:
    river, work = task.river, task.work
    with tightened(method, task) as (function, error):
        value, slopes = function.at_start(work.stop)
        curves = function.marginal_values(work.stop, work.progress)
    return Valuation.from_values(
        WaterValues.from_cuts(method.name, task.plan.last_day, river, function.cuts),
        river,
        slopes / river.valued_mwh_per_he(),
        converged=error <= method.tolerance and not work.stop.due,
        seed=task.seed,
        scenarios=len(function.recourse.sample),
        cut_error=error,
        value=value,
        tables={"marginal_values": curves},
    )


@contextmanager
def tightened(method: WeekAhead, task: ValuationTask) -> Iterator[tuple[ValueFunction, float]]:
    """The value function at the end of the plan.

    Also how far the cuts lie above the function where plans end, as a share of their profit.
    """
    river, plan, source, work = task.river, task.plan, task.future, task.work
    work.progress("Valuing the water")
    future, days = (
        (source, source.on(plan))
        if isinstance(source, Scenarios)
        else _drawn(task.seed, method, source, plan)
    )
    target_he = _target_he(method, task, future)
    with week_ahead_function(river, target_he, future, plan.end, method, work.workers) as function:
        if broken := function.scenarios_that_break_a_limit():
            log.warning(
                "In %d of %d scenarios the river cannot keep its flow limits and reach its end target, and "
                "the penalty counts in the water values. Lower method.target_fill, or check the limits.",
                *(broken, len(future)),
            )
        error = function.tighten(days, method, work.stop, work.progress)
        if error > method.tolerance and not work.stop.requested:
            log.warning(
                "The water values may be off by %.2f%% of the plan's profit. Raise method.max_trials.",
                100 * error,
            )
        yield function, error


def _target_he(method: WeekAhead, task: ValuationTask, future: Scenarios) -> Array:
    """The least volumes at the future's end. Less than a year cannot show what suits the season."""
    if method.target_fill is not None:
        return task.river.filled(method.target_fill).start_volume_he()
    if (weeks := (future.calendar.end - task.plan.end) // WEEK) < YEAR_WEEKS or WEEK % future.calendar.step:
        return task.river_as_filed.start_volume_he()
    last_year = Calendar(task.plan.end + (weeks - YEAR_WEEKS) * WEEK, WEEK, YEAR_WEEKS)
    return seasonal_volumes_he(task.river, future.on(last_year), task.work.workers)


def _drawn(
    seed: int, method: WeekAhead, forecaster: ScenarioSource, plan: Calendar
) -> tuple[Scenarios, Scenarios]:
    """The future years, and the trial days.

    The future is drawn from the plan's start, so that it sees no history of the plan's own days.
    """
    hours = (plan.end - plan.start + YEAR_WEEKS * WEEK) // HOUR
    trial = replace(plan, step=HOUR, periods=round(plan.hours)) if plan.step < HOUR else plan
    trials = forecaster.sampler(trial, "sobol")
    trials.check(method.max_trials, f"method.max_trials={method.max_trials}")
    try:
        sampler = forecaster.sampler(Calendar(plan.start, HOUR, hours), "sobol")
        sampler.check(method.scenarios, f"method.scenarios={method.scenarios}")
        future = sampler.draw(method.scenarios, Stream.FUTURE.random(seed))
    except InputError as error:
        raise InputError(
            f"{error} Water values need a year of scenarios; a flat water_value= needs none."
        ) from None
    return future, trials.draw(method.max_trials, Stream.TRIALS.random(seed))
