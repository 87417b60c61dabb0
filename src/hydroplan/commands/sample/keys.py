"""The keys of `sample`."""

from typing import ClassVar, Literal

from pydantic import PositiveInt

from forecast.generators.noise import Sampling
from hydroplan.keys.shared import GeneratorKeys


class Config(GeneratorKeys):
    writes: ClassVar[tuple[str, ...]] = ("scenarios.csv", "scenarios.parquet")

    days: PositiveInt
    step: str
    n: PositiveInt
    sampling: Sampling
    format: Literal["csv", "parquet"]
