"""The keys of the commands that value water, and those that `solve` and `backtest` share."""

import logging
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, PlainValidator

from hydroplan.keys.shared import PlanningKeys
from hydroplan_base import choices_in, home_path, one_of
from optimize.engine import Extensive, LShaped, Risk
from optimize.water_values.interface import Method

log = logging.getLogger(__name__)

METHODS = choices_in("optimize.water_values")
if TYPE_CHECKING:
    AnyMethod = Method
else:
    AnyMethod = one_of(METHODS)


def _water_value(value: Any) -> Any:
    if isinstance(value, str) and value == "auto":
        return value
    try:
        if 0 <= float(value) < float("inf"):
            return float(value)
    except (TypeError, ValueError):
        from optimize.water_values.valuation import Valuation
        from optimize.water_values.values import WaterValues

        if isinstance(value, WaterValues):
            return value
        if isinstance(value, Valuation):
            if not value.converged:
                log.warning("water_value: its run did not converge.")
            return value.values
        if isinstance(value, str | PathLike) and home_path(value).is_file():
            return home_path(value)
    raise ValueError(
        f"'{value}' is not auto, a price of 0 or more in EUR/MWh, or an existing file. Give one of them"
    )


class ValuingKeys(PlanningKeys):
    method: AnyMethod

    @property
    def runs_sdp(self) -> bool:
        return self.method.commits_units


class SolvingKeys(ValuingKeys):
    water_value: Annotated[Any, PlainValidator(_water_value)]  # "auto", a float, a Path or WaterValues
    solver: LShaped | Extensive = Field(discriminator="name")
    risk: Risk
