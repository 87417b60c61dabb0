"""The keys of `water-value`."""

from typing import ClassVar

from hydroplan.keys.solving import METHODS, ValuingKeys
from hydroplan.keys.values import Location
from optimize.engine import Risk


class Config(ValuingKeys):
    writes: ClassVar[tuple[str, ...]] = (
        *("water_value.json", "result.json", "marginal_values.csv"),
        *(file for method in METHODS for file in method.files),
    )

    risk: Risk
    resume: Location | None

    @property
    def runs_on_segments(self) -> bool:
        return not self.runs_sdp
