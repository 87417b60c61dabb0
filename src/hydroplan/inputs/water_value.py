"""The water value that a plan gets."""

import logging
from pathlib import Path

from forecast.series.calendar import WEEK, Calendar, Scenarios
from hydroplan.base import InputError, listed
from hydroplan.inputs.case import Case
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.plausibility import check_water_value, is_unlikely_water_value
from hydroplan.keys import WaterKeys
from optimize.engine.workers import Work
from optimize.models.parts.water_value import CutWaterValue, FlatWaterValue, mean_eur_mwh
from optimize.repeating import Journal, Stream
from optimize.water_values.methods import VALUERS
from optimize.water_values.settings import ValuationTask
from optimize.watercourse.river import River

log = logging.getLogger(__name__)

WORTHLESS_EUR_MWH = 0.01
STATE_SCENARIOS = 128


def check_water_value_key(case: Case[WaterKeys]) -> None:
    """Check what `water_value` names, and the river's own values against it, before any long work."""
    river, _ = case.river, case.filed_water_values
    lacking = [storage.name for storage in river.storages if storage.given.end_value_eur is None]
    has_some = len(lacking) < len(river.storages)
    if case.keys.water_value != "river":
        if has_some:
            log.info("The river's end_value_eur is not used. For that, give water_value=river.")
        return
    if not has_some:
        raise InputError(
            f"water_value=river: {case.river_name} gives no end_value_eur. Add it to {listed(lacking)}, or "
            "give another water_value."
        )
    if stores := [
        lake.name for lake in river.storages if lake.name in lacking and lake.max_volume > lake.min_volume
    ]:
        raise InputError(
            f"water_value=river: {case.river_name} has no end_value_eur for {listed(stores)}. Add it, as 0 "
            "if that water is to be worth nothing."
        )
    highest = CutWaterValue.from_end_values(river).highest_eur_mwh(river)
    if is_unlikely_water_value(highest, case.keys.market):
        log.warning(
            "%s: end_value_eur comes to %.4g EUR/MWh at most, which is unlikely. Check that it is in EUR "
            "per %s.",
            *(case.river_name, highest, river.volume_unit),
        )


def water_for_plan(
    case: Case[WaterKeys],
    river: River,
    plan: Calendar,
    source: Forecaster | Scenarios,
    work: Work,
    journal: Journal,
) -> tuple[FlatWaterValue | CutWaterValue, bool]:
    """The water value, and whether a computed one is as exact as was asked."""
    if isinstance(case.keys.water_value, float):
        check_water_value(case.keys.water_value, case.keys.market)
        return FlatWaterValue(case.keys.water_value), True
    if case.keys.water_value == "river":
        return CutWaterValue.from_end_values(river), True
    value, converged = _filed_or_computed(case, river, plan, source, work, journal)
    if (value.slopes_eur_he(river) / river.valued_mwh_per_he()).max() < WORTHLESS_EUR_MWH:
        log.warning(
            "More stored water comes out as worth nothing, so the plan uses it at any price above zero. "
            "Unless the reservoirs must overflow, give its value in EUR/MWh with water_value=."
        )
    return value, converged


def _filed_or_computed(
    case: Case[WaterKeys],
    river: River,
    plan: Calendar,
    source: Forecaster | Scenarios,
    work: Work,
    journal: Journal,
) -> tuple[FlatWaterValue | CutWaterValue, bool]:
    keys = case.keys
    if (filed := case.filed_water_values) is not None:
        name = str(keys.water_value) if isinstance(keys.water_value, Path) else "water_value"
        forecast = _last_week(source, plan, keys.seed) if filed.states else None
        return filed.for_use(river, plan.last_day, name, forecast), True
    if isinstance(source, Scenarios):
        price = river.net_price(source.mean().price.mean())
        less = ", less the production fee" if river.production_fee else ""
        log.info(
            "Stored water is valued at %.2f EUR/MWh, the mean price of %s%s.", price, source.source, less
        )
        return FlatWaterValue(price), True
    keys.method.check(river)
    task = ValuationTask(river, case.river_as_filed, plan, source, keys.seed, work, keys.stage_risk, journal)
    cuts, converged = VALUERS[keys.method.name].cuts(keys.method, task)
    mean = mean_eur_mwh(river, cuts)
    log.info("After %s, more stored water is worth %.2f EUR/MWh on average.", plan.last_day, mean)
    return cuts, converged


def _last_week(source: Forecaster | Scenarios, plan: Calendar, seed: int) -> Scenarios:
    """The forecast that chooses among the states: of the week at the plan's end, since a day says little."""
    if isinstance(source, Scenarios):
        periods = min(max(WEEK // plan.step, 1), plan.periods)
        return source.on(Calendar(plan.times[-periods], plan.step, periods))
    random = Stream.STATE_FORECAST.random(seed, plan.start.toordinal())
    before = round((plan.end - plan.start) / WEEK)
    drawn = source.sampler(Calendar(plan.start, WEEK, before + 1), "sobol").draw(STATE_SCENARIOS, random)
    return drawn.on(Calendar(plan.start + before * WEEK, WEEK, 1))
