"""What a user can say where a file does not."""

import codecs
from typing import Any, Literal, Self

from pydantic import ConfigDict, NonNegativeInt, PositiveFloat, field_validator

from forecast.series import Timezone
from hydroplan_base import Items, Schema


class Reading(Schema):
    """What a file does not say itself. A column goes by its header, or by its number from 1.

    Args:
        time_column: The column of the times, or a list such as [date,hour] or [year,month,day].
        value_column: The column of the values, or a list of them.
        header_row: The header's line or row, or a list of them. 0 says that there is no header.
        missing: What stands for a missing value, such as -1, or a list of such. [] says that no number does.
        encoding: That of text which is not in UTF-8, such as cp850.
        timezone: The zone of times without an offset. None is the local zone.
        dates: day_first or month_first.
        decimal: point or comma.
        sheet: The sheet of a workbook with several tables.
        price_unit: Such as NOK/MWh or öre/kWh.
        exchange_rate: How much of that currency one EUR buys.
        inflow_unit: Such as l/s, cfs or Mm3/day.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    time_column: Items[str | int] | str | int | None = None
    value_column: Items[str | int] | str | int | None = None
    header_row: Items[NonNegativeInt] | NonNegativeInt | None = None
    missing: Items[str | float] | str | float | None = None
    encoding: str | None = None
    timezone: Timezone | None = None
    dates: Literal["day_first", "month_first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    price_unit: str | None = None
    exchange_rate: PositiveFloat | None = None
    inflow_unit: str | None = None

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"'{name}' is no encoding. Give one such as cp850 or mac-roman") from None

    def items(self, key: str) -> list[str]:
        """A key's values as text. The command line gives a list as one text, such as `[year,week]`."""
        given: Any = getattr(self, key)
        if isinstance(given, str) and given.startswith("[") and given.endswith("]"):
            return [item.strip(" '\"") for item in given[1:-1].split(",") if item.strip()]
        return [] if given is None else list(map(str, given if isinstance(given, tuple) else [given]))

    def without_layout(self) -> Self:
        return self.changed(time_column=None, value_column=None, header_row=None)


UNAIDED = Reading()
