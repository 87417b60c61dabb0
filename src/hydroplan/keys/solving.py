"""The keys that `solve` and `backtest` share."""

import logging
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from hydroplan.keys.shared import ValuingKeys
from hydroplan.resources import home_path
from optimize.engine.extensive import Extensive
from optimize.engine.lshaped import LShaped
from optimize.engine.risk import Risk
from optimize.water.result import Valuation
from optimize.water.values import WaterValues

log = logging.getLogger(__name__)


def _water_value(value: Any) -> Any:
    if isinstance(value, Valuation):
        if not value.converged:
            log.warning("water_value: its run did not converge.")
        return value.values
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
