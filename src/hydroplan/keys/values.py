"""What a key may hold: a path, a day, or an object from Python."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field, PlainValidator

from forecast.generators.generator import Generator
from forecast.readers.files import paths_of
from forecast.readers.series import SeriesInput
from forecast.series import Scenarios
from hydroplan_base import InputError, home_path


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
    if isinstance(value, str) and "," in value and not any(existing_files(home_path(value))):
        value = [name.strip().strip("'\"") for name in re.sub(r"^\[(.*)\]$", r"\1", value).split(",")]
    elif isinstance(value, str) and re.fullmatch(r"\[.+\]", value) and not home_path(value).exists():
        value = value[1:-1]
    names = value if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(name, str | PathLike) and str(name) for name in names):
        raise ValueError("give a path, a glob, a list of them, a Series or a DataFrame")
    return tuple(map(home_path, names)) if names is value else home_path(value)


def existing_files(value: Any) -> Iterator[Path]:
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


def _moment(value: Any) -> datetime | time:
    if isinstance(value, datetime | time):
        return value
    with suppress(ValueError):
        if re.fullmatch(r"\d?\d:\d\d(:\d\d)?", text := str(value)):
            return time(*map(int, text.split(":")))  # type: ignore[arg-type]
        if ":" in text and 1900 <= (moment := datetime.fromisoformat(text)).year <= 2200:
            return moment
    raise ValueError(f"'{value}' is not a time. Write one such as 11:00, or 2026-03-09T11:00")


def _correlation(value: Any) -> float | str:
    if value != "auto" and not (
        isinstance(value, int | float) and not isinstance(value, bool) and -1 <= value <= 1
    ):
        raise ValueError("give a number from -1 to 1, or auto")
    return value if value == "auto" else float(value)


Correlation = Annotated[float | Literal["auto"], PlainValidator(_correlation)]
Rate = Annotated[float, Field(ge=-0.5, le=0.5)]
Day = Annotated[date, PlainValidator(_day)]
Moment = Annotated[datetime | time, PlainValidator(_moment)]
Location = Annotated[Path, path_or()]
HistoryKey = Annotated[SeriesInput, PlainValidator(_files)]
ScenariosKey = Annotated[Path | pd.DataFrame | Scenarios, path_or(pd.DataFrame, Scenarios)]
GeneratorKey = Annotated[str | Path | Generator, path_or(Generator, names=True)]
