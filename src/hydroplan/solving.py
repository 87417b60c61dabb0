"""What `solve` and `backtest` share: the solver's keys, and the water value that a plan gets."""

import logging
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from forecast.calendar import Calendar
from forecast.control import Progress, Stop
from forecast.scenarios import Scenarios
from hydroplan.recursion import chains_for, value_by_recursion
from hydroplan.resources import home_path
from hydroplan.schemas import ValuingKeys
from hydroplan.supply import Supply
from hydroplan.water import value_by_rules, value_the_water
from optimize.engine.extensive import Extensive
from optimize.engine.lshaped import LShaped
from optimize.engine.risk import Risk
from optimize.engine.workers import Workers
from optimize.models.water_value import FlatWaterValue, WaterValue
from optimize.river import River
from optimize.sdp.settings import SdpSettings
from optimize.water.sdp import SdpValuation
from optimize.water.settings import LdrSettings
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


class SolvingKeys(ValuingKeys):
    water_value: Annotated[Literal["auto"] | float | Path | WaterValues, PlainValidator(_water_value)]
    solver: LShaped | Extensive = Field(discriminator="name")
    risk: Risk


def water_for_plan(
    keys: SolvingKeys,
    river: River,
    plan: Calendar,
    source: Supply | Scenarios,
    workers: Workers,
    stop: Stop,
    progress: Progress,
) -> tuple[WaterValue, bool]:
    """Also whether a computed value is as tight as was asked."""
    given = keys.water_value
    if isinstance(given, Path):
        return read_water_values(given).for_use(river, plan.last_day, str(given)), True
    if isinstance(given, WaterValues):
        return given.for_use(river, plan.last_day, "water_value"), True
    if given != "auto":
        return FlatWaterValue(given), True
    if isinstance(source, Scenarios):
        price = max(float(source.mean().price.mean()), 0.0)
        log.info("Stored water is valued at %.2f EUR/MWh, the mean price of %s.", price, source.source)
        return FlatWaterValue(price), True
    if isinstance(method := keys.method, LdrSettings):
        cuts = value_by_rules(keys, method, river, plan, source, False, workers, stop, progress).cuts
        converged = not stop.due
    elif isinstance(method, SdpSettings):
        chains = chains_for(keys, method, plan.start, source, progress)
        recursion, tabulation = value_by_recursion(keys, method, river, chains, workers, stop, progress)
        found, converged = SdpValuation(recursion), recursion.converged(tabulation, method)
        cuts = found.water_values().for_use(river, plan.last_day, "method.chain")
        log.info(
            "The water values' concave envelope is at most %.0f EUR above them.", found.envelope_error_eur
        )
        if not converged:
            log.warning("The water values have not converged. Raise method.max_passes or method.max_solves.")
    else:
        with value_the_water(keys, method, river, plan, source, workers, stop, progress) as valuation:
            cuts, converged = valuation.function.cuts, valuation.converged
    stock, energy = river.start_stock_he() + 1e-9, river.energy_mwh_per_he()
    mean = cuts.slopes_eur_he(river) @ stock / (energy @ stock)
    log.info("After %s, more stored water is worth %.2f EUR/MWh on average.", plan.last_day, mean)
    return cuts, converged
