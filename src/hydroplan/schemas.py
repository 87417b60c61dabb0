"""The keys that several commands share. Their defaults are in conf/."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import (
    ConfigDict,
    Field,
    NonNegativeInt,
    PlainValidator,
    PositiveInt,
    field_validator,
    model_validator,
)

from forecast.base import Schema
from forecast.errors import InputError, listed
from forecast.generator import Generator
from forecast.readers.files import paths_of
from forecast.readers.series import SeriesInput
from forecast.readers.settings import Reading
from forecast.scenarios import Scenarios
from hydroplan.resources import OWN_INFLOWS, home_path, river_path
from optimize.market import Market
from optimize.river import River
from optimize.river_file import read_river
from optimize.sdp.settings import SdpSettings
from optimize.state_file import with_state
from optimize.water.settings import LdrSettings, WeekAheadSettings

log = logging.getLogger(__name__)


def path_or(*objects: type, names: bool = False) -> PlainValidator:
    """A path, or one of these objects from Python. With `names`, text may be a bundled name."""

    def validate(value: Any) -> Any:
        if isinstance(value, objects) or (names and isinstance(value, str)):
            return value
        if isinstance(value, str | PathLike) and str(value):
            return home_path(value)
        raise ValueError(f"give {' or '.join(['a path', *(f'a {kind.__name__}' for kind in objects)])}")

    return PlainValidator(validate)


def _files(value: Any) -> Any:
    """One path or glob, or several: as a list, or in text as `[a.csv,b.csv]` or `a.csv,b.csv`."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return value
    if isinstance(value, str) and "," in value and not any(_existing(home_path(value))):
        value = [name.strip().strip("'\"") for name in re.sub(r"^\[(.*)\]$", r"\1", value).split(",")]
    elif isinstance(value, str) and re.fullmatch(r"\[.+\]", value) and not home_path(value).exists():
        value = value[1:-1]
    names = value if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(name, str | PathLike) and str(name) for name in names):
        raise ValueError("give a path, a glob, a list of them, a Series or a DataFrame")
    return tuple(map(home_path, names)) if names is value else home_path(value)


def _existing(value: Any) -> Iterator[Path]:
    """The files that a key's value names."""
    for name in value if isinstance(value, tuple) else [value]:
        if isinstance(name, str | Path):
            with suppress(InputError, OSError):
                yield from filter(Path.is_file, paths_of(home_path(name)))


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
HistoryKey = Annotated[SeriesInput, PlainValidator(_files)]
ScenariosKey = Annotated[Path | pd.DataFrame | Scenarios, path_or(pd.DataFrame, Scenarios)]
GeneratorKey = Annotated[str | Path | Generator, path_or(Generator, names=True)]


class OutputKeys(Schema):
    model_config = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True)

    out: Location | None
    overwrite: bool

    def as_run(self) -> dict[str, Any]:
        """The keys with which to repeat the run."""
        return dict(self)

    def input_files(self) -> list[Path]:
        return [path for key in type(self).model_fields for path in _existing(getattr(self, key))]


class HistoryKeys(OutputKeys):
    prices: HistoryKey | None
    area: str | None
    inflows: HistoryKey | None
    read: Reading


class RunKeys(HistoryKeys):
    seed: NonNegativeInt
    known: HistoryKey | None


class ModelKeys(RunKeys):
    price_model: GeneratorKey | None
    inflow_model: GeneratorKey | None
    start: Day | None


class GeneratorKeys(ModelKeys):
    river: Annotated[str | Path, path_or(names=True)]
    market: Market
    reserve_model: GeneratorKey | None
    growth: tuple[Rate, Rate]
    forward: HistoryKey | None

    @model_validator(mode="before")
    @classmethod
    def _with_its_own_inflows(cls, keys: Any) -> Any:
        """A bundled river's inflow generator takes the place of the default one."""
        names = keys.get("river"), keys.get("inflow_model")
        if (
            all(isinstance(name, str) for name in names)
            and names[0] in OWN_INFLOWS
            and names[1] == "skellefte"
        ):
            return keys | {"inflow_model": OWN_INFLOWS[names[0]]}
        return keys

    @field_validator("growth", mode="before")
    @classmethod
    def _as_range(cls, growth: Any) -> Any:
        return growth if isinstance(growth, list | tuple) else (growth, growth)

    @cached_property
    def river_as_filed(self) -> River:
        return read_river(river_path(self.river), self.read)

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
    cluster: str | None

    @property
    def runs_sdp(self) -> bool:
        return False

    @property
    def runs_linear_models(self) -> bool:
        return True

    @cached_property
    def loaded_river(self) -> River:
        """In today's state."""
        river = self.river_as_filed
        if self.runs_linear_models and (names := [plant.name for plant in river.plants if plant.units]):
            log.warning(
                "Linear models run the units of %s on their concave envelope, at the reference head, with no "
                "minimum output and no start cost.",
                listed(names),
            )
        if self.state is None:
            return river if self.fill is None else river.filled(self.fill)
        if self.fill is not None:
            raise InputError("state= and fill= both set the volumes. Remove one.")
        return with_state(river, self.state, self.read)


class ValuingKeys(PlanningKeys):
    method: WeekAheadSettings | LdrSettings | SdpSettings = Field(discriminator="name")

    @property
    def runs_sdp(self) -> bool:
        return isinstance(self.method, SdpSettings)
