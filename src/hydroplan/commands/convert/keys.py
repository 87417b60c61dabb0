"""The keys of `convert`."""

from typing import ClassVar

from forecast.series import Timezone
from hydroplan.keys.shared import HistoryKeys


class Config(HistoryKeys):
    writes: ClassVar[tuple[str, ...]] = ("series.csv",)

    timezone: Timezone
