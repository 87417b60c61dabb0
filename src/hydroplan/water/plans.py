"""The water value that a plan gets."""

import logging
from pathlib import Path

from forecast.calendar import Calendar
from forecast.scenarios import Scenarios
from hydroplan.inputs.chains import chains_for
from hydroplan.inputs.supply import Supply
from hydroplan.keys.solving import SolvingKeys
from hydroplan.plausibility.plans import check_water_value
from hydroplan.water import Work
from hydroplan.water.ldr import solved_rules
from hydroplan.water.sdp import solved_recursion
from hydroplan.water.week_ahead import tightened
from optimize.models.water_value import FlatWaterValue, WaterValue
from optimize.rivers.river import River
from optimize.sdp.settings import SdpSettings
from optimize.water.sdp import SdpValuation
from optimize.water.settings import LdrSettings
from optimize.water.values import WaterValues, read_water_values

log = logging.getLogger(__name__)

WORTHLESS_EUR_MWH = 0.01


def water_for_plan(
    keys: SolvingKeys,
    river: River,
    plan: Calendar,
    source: Supply | Scenarios,
    work: Work,
) -> tuple[WaterValue, bool]:
    """Also whether a computed value is as tight as was asked."""
    if isinstance(keys.water_value, float):
        check_water_value(keys.water_value, keys.market)
        return FlatWaterValue(keys.water_value), True
    value, tight = _filed_or_computed(keys, river, plan, source, work)
    if (value.slopes_eur_he(river) / river.energy_mwh_per_he()).max() < WORTHLESS_EUR_MWH:
        log.warning(
            "More stored water comes out as worth nothing, so the plan uses it at any price above zero. "
            "Unless the reservoirs must overflow, give its value in EUR/MWh with water_value=."
        )
    return value, tight


def _filed_or_computed(
    keys: SolvingKeys, river: River, plan: Calendar, source: Supply | Scenarios, work: Work
) -> tuple[WaterValue, bool]:
    given = keys.water_value
    if isinstance(given, Path):
        return read_water_values(given).for_use(river, plan.last_day, str(given)), True
    if isinstance(given, WaterValues):
        return given.for_use(river, plan.last_day, "water_value"), True
    if isinstance(source, Scenarios):
        price = max(float(source.mean().price.mean()), 0.0)
        log.info("Stored water is valued at %.2f EUR/MWh, the mean price of %s.", price, source.source)
        return FlatWaterValue(price), True
    if isinstance(method := keys.method, LdrSettings):
        cuts = solved_rules(keys, method, river, plan, source, False, work).cuts
        converged = not work.stop.due
    elif isinstance(method, SdpSettings):
        chains = chains_for(keys, method, plan.start, source, work.progress)
        recursion, tabulation = solved_recursion(keys, method, river, chains, work)
        found, converged = SdpValuation(recursion), recursion.converged(tabulation, method)
        cuts = found.water_values().for_use(river, plan.last_day, "method.chain")
        log.info(
            "The water values' concave envelope is at most %.0f EUR above them.", found.envelope_error_eur
        )
        if not converged:
            log.warning("The water values have not converged. Raise method.max_passes or method.max_solves.")
    else:
        with tightened(keys, method, river, plan, source, work) as (function, error):
            cuts, converged = function.cuts, error <= method.tolerance
    stock, energy = river.start_stock_he() + 1e-9, river.energy_mwh_per_he()
    mean = cuts.slopes_eur_he(river) @ stock / (energy @ stock)
    log.info("After %s, more stored water is worth %.2f EUR/MWh on average.", plan.last_day, mean)
    return cuts, converged
