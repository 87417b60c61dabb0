"""What a user can say where a file does not."""

import codecs
from typing import Any, Literal, Self

from pydantic import ConfigDict, NonNegativeInt, PositiveFloat, field_validator

from forecast.series.calendar import Timezone
from hydroplan.base import Items, Schema


class Reading(Schema):
    """What a file does not say itself. A column goes by its header, or by its number from 1."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    time_column: Items[str | int] | str | int | None = None
    """The column of the times, or a list such as [date,hour] or [year,month,day]."""
    value_column: Items[str | int] | str | int | None = None
    """The column of the values, or a list of them."""
    header_row: Items[NonNegativeInt] | NonNegativeInt | None = None
    """The header's line or row, or a list of them. 0 says that there is no header."""
    missing: Items[str | float] | str | float | None = None
    """What stands for a missing value, such as -1, or a list of such. [] says that no number does."""
    encoding: str | None = None
    """That of text which is not in UTF-8, such as cp850."""
    timezone: Timezone | None = None
    """The zone of times without an offset. None is the local zone."""
    dates: Literal["day_first", "month_first"] | None = None
    """day_first or month_first."""
    decimal: Literal["point", "comma"] | None = None
    """point or comma."""
    sheet: str | None = None
    """The sheet of a workbook with several tables."""
    price_unit: str | None = None
    """Such as NOK/MWh or öre/kWh."""
    exchange_rate: PositiveFloat | None = None
    """How much of that currency one EUR buys."""
    inflow_unit: str | None = None
    """Such as l/s, cfs or Mm3/day."""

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
