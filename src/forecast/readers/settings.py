"""What a user can say where a file does not."""

from typing import Literal

from pydantic import ConfigDict, PositiveFloat

from forecast.base import Schema
from forecast.calendar import Timezone


class Reading(Schema):
    """The keys under `read.`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    timezone: Timezone | None = None
    dates: Literal["day_first", "month_first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    price_unit: str | None = None
    exchange_rate: PositiveFloat | None = None
    inflow_unit: str | None = None


UNAIDED = Reading()
