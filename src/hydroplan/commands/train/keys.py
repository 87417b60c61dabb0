"""The keys of `train`."""

from typing import Annotated, ClassVar

from pydantic import PositiveInt

from forecast.generators.generator import Recipe
from forecast.kinds import RECIPES
from forecast.series import Timezone
from hydroplan.keys.shared import RunKeys
from hydroplan.keys.values import Day, GeneratorKey, HistoryKey, Location
from hydroplan_base import OneOf


class Config(RunKeys):
    writes: ClassVar[tuple[str, ...]] = ("model.ckpt", "scores.json")

    model: Annotated[Recipe, OneOf(list(RECIPES))]
    until: Day | None
    timezone: Timezone
    quarters: HistoryKey | None
    other_prices: HistoryKey | None
    init: GeneratorKey | None
    validation_days: PositiveInt | None
    resume: Location | None
