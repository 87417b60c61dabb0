"""What a user can say where a file does not."""

from typing import Literal

from pydantic import ConfigDict, PositiveFloat

from forecast.series import Timezone
from hydroplan_base import Schema


class Reading(Schema):
    """What a file does not say itself.

    Args:
        timezone: The zone of times without an offset. None is the local zone.
        dates: day_first or month_first.
        decimal: point or comma.
        sheet: The sheet of a workbook with several tables.
        price_unit: Such as NOK/MWh or öre/kWh.
        exchange_rate: How much of that currency one EUR buys.
        inflow_unit: Such as l/s, cfs or Mm3/day.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    timezone: Timezone | None = None
    dates: Literal["day_first", "month_first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    price_unit: str | None = None
    exchange_rate: PositiveFloat | None = None
    inflow_unit: str | None = None


UNAIDED = Reading()
