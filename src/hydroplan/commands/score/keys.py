"""The keys of `score`."""

from typing import Annotated, ClassVar

from pydantic import Field, NonNegativeInt, PositiveInt

from hydroplan.keys.shared import ModelKeys


class Config(ModelKeys):
    writes: ClassVar[tuple[str, ...]] = ("scores.json",)

    days: PositiveInt | None
    horizon_days: Annotated[int, Field(ge=1, le=60)] | None
    every_days: PositiveInt | None
    known_days: NonNegativeInt | None
    n: int = Field(ge=20, le=2000)
