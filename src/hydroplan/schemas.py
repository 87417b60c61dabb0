"""The keys that several commands share. Their defaults are in conf/."""

from datetime import date, datetime, timedelta
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import ConfigDict, Field, NonNegativeInt, PlainValidator, PositiveInt, field_validator

from forecast.base import Schema
from forecast.errors import InputError
from forecast.generator import Generator
from forecast.scenarios import Scenarios
from hydroplan.resources import river_path
from optimize.market import Market
from optimize.river import River
from optimize.river_file import read_river
from optimize.state_file import with_state
from optimize.water.settings import WeekAheadSettings


def path_or(*objects: type, names: bool = False) -> PlainValidator:
    """A path, or one of these objects from Python. With `names`, text may be a bundled name."""

    def validate(value: Any) -> Any:
        if isinstance(value, objects) or (names and isinstance(value, str)):
            return value
        if isinstance(value, str | PathLike) and str(value):
            return Path(value).expanduser()
        raise ValueError(f"give {' or '.join(['a path', *(f'a {kind.__name__}' for kind in objects)])}")

    return PlainValidator(validate)


def _day(value: Any) -> date:
    try:
        day = value if isinstance(value, date) else date.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"'{value}' is not a date. Write one such as 2026-03-10") from None
    if not 1900 <= day.year <= 2200:
        raise ValueError(f"{day} is outside the years 1900 to 2200. Check the year")
    return day.date() if isinstance(day, datetime) else day


Rate = Annotated[float, Field(ge=-0.5, le=0.5)]
Day = Annotated[date, PlainValidator(_day)]
Location = Annotated[Path, path_or()]
HistoryKey = Annotated[Path | pd.Series | pd.DataFrame, path_or(pd.Series, pd.DataFrame)]
ScenariosKey = Annotated[Path | pd.DataFrame | Scenarios, path_or(pd.DataFrame, Scenarios)]
GeneratorKey = Annotated[str | Path | Generator, path_or(Generator, names=True)]


class RunKeys(Schema):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    out: Location | None
    seed: NonNegativeInt
    prices: HistoryKey | None
    area: str | None
    inflows: HistoryKey | None
    known: HistoryKey | None

    def as_run(self) -> dict[str, Any]:
        """The keys with which to repeat the run."""
        return dict(self)


class ModelKeys(RunKeys):
    price_model: GeneratorKey | None
    inflow_model: GeneratorKey | None
    start: Day | None


class GeneratorKeys(ModelKeys):
    river: Annotated[str | Path, path_or(names=True)]
    market: Market
    growth: tuple[Rate, Rate]
    forward: HistoryKey | None

    @field_validator("growth", mode="before")
    @classmethod
    def _as_range(cls, growth: Any) -> Any:
        return growth if isinstance(growth, list | tuple) else (growth, growth)

    @cached_property
    def river_as_filed(self) -> River:
        return read_river(river_path(self.river))

    @cached_property
    def first_day(self) -> date:
        return self.start or datetime.now(ZoneInfo(self.river_as_filed.timezone)).date() + timedelta(1)

    def as_run(self) -> dict[str, Any]:
        keys = {key: getattr(self, key) for key in type(self).model_fields}
        return keys if keys.get("scenarios") is not None else keys | {"start": self.first_day}


class PlanningKeys(GeneratorKeys):
    state: Annotated[Path | pd.DataFrame, path_or(pd.DataFrame)] | None
    fill: Annotated[float, Field(ge=0, le=1)] | None
    scenarios: ScenariosKey | None
    workers: PositiveInt | None
    method: WeekAheadSettings

    @cached_property
    def loaded_river(self) -> River:
        """In today's state."""
        river = self.river_as_filed
        if self.state is None:
            return river if self.fill is None else river.filled(self.fill)
        if self.fill is not None:
            raise InputError("state= and fill= both set the volumes. Remove one.")
        return with_state(river, self.state)
