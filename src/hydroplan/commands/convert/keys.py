"""The keys of `convert`."""

from typing import ClassVar

from forecast.series import Timezone
from hydroplan.keys.shared import HistoryKeys
from hydroplan.keys.values import HistoryKey


class Config(HistoryKeys):
    writes: ClassVar[tuple[str, ...]] = ("series.csv",)

    imbalance_prices: HistoryKey | None
    reserve_prices: HistoryKey | None
    sold: HistoryKey | None
    reserves: HistoryKey | None
    timezone: Timezone
