"""The keys of the commands that value water, and of those that plan with its value."""

import logging
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from hydroplan.keys.shared import PlanningKeys
from hydroplan.keys.values import HistoryKey, Moment
from hydroplan_base import OR_ONE, Items, OneOf, choices_in, home_path
from optimize.engine import NEUTRAL, Extensive, LShaped, Risk, Solver
from optimize.water_values.interface import Method

if TYPE_CHECKING:
    from optimize.water_values.values import WaterValues

log = logging.getLogger(__name__)

METHODS = choices_in("optimize.water_values")


def _water_value(value: Any) -> Any:
    if isinstance(value, str) and value == "auto":
        return value
    try:
        if 0 <= float(value) < float("inf") and not isinstance(value, bool | np.bool_):
            return float(value)
    except (TypeError, ValueError):
        from optimize.water_values.values import Valuation, WaterValues

        if isinstance(value, WaterValues):
            return value
        if isinstance(value, Valuation):
            if not value.converged:
                log.warning("water_value: its run did not converge.")
            return value.values
        if isinstance(value, str | PathLike) and home_path(value).is_file():
            return home_path(value)
    if isinstance(value, str) and value == "river":  # after the files, since one may have that name
        return value
    raise ValueError(
        f"'{value}' is not auto, river, a price of 0 or more in EUR/MWh, or an existing file. Give one of "
        "them"
    )


class ValuingKeys(PlanningKeys):
    method: Annotated[Method, OneOf(METHODS)]

    @property
    def runs_sdp(self) -> bool:
        return self.method.commits_units


class WaterKeys(ValuingKeys):
    water_value: Annotated[
        Any, PlainValidator(_water_value)
    ]  # "auto", "river", a float, a Path or WaterValues

    @cached_property
    def filed_water_values(self) -> "WaterValues | None":
        """Those that `water_value` names or holds."""
        from optimize.water_values.values import WaterValues, read_water_values

        if isinstance(self.water_value, Path):
            return read_water_values(self.water_value)
        return self.water_value if isinstance(self.water_value, WaterValues) else None

    @property
    def stage_risk(self) -> Risk:
        """What a multi-stage method weighs at each stage."""
        return NEUTRAL


class SoldKeys(WaterKeys):
    """The keys of what is sold already."""

    sold: HistoryKey | None
    state_time: Moment | None
    cleared: HistoryKey | None
    accepted_blocks: Annotated[Items[str], OR_ONE] | None
    reserves: HistoryKey | None

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        if self.accepted_blocks is not None and not (isinstance(self.sold, Path) and self.sold.is_dir()):
            raise ValueError(
                "accepted_blocks= names blocks of the orders in sold=FOLDER. Give that folder, or remove it"
            )
        return self

    def as_run(self) -> dict[str, Any]:
        return super().as_run() | {"state_time": self.state_time and self.state_time.isoformat()}

    def input_files(self) -> list[Path]:
        of_a_solve = [self.sold / "config.yaml"] if isinstance(self.sold, Path) and self.sold.is_dir() else []
        return super().input_files() + [path for path in of_a_solve if path.is_file()]


class SolvingKeys(WaterKeys):
    solver: Annotated[Solver, OneOf([LShaped, Extensive])]
    risk: Risk

    @property
    def stage_risk(self) -> Risk:
        return self.risk
