"""The keys under `model.` for the recurrent network."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from forecast.base import Schema
from forecast.history import Quantity


class SeriesSettings(Schema):
    """What differs between prices and inflows."""

    horizon_days: PositiveInt
    validation_days: PositiveInt
    half_life_years: PositiveFloat | None
    knee: PositiveFloat
    harmonics: NonNegativeInt
    ridge: PositiveFloat
    batch_size: PositiveInt


class RnnSettings(Schema):
    name: Literal["rnn"]
    members: PositiveInt
    hidden_size: PositiveInt
    dropout: float = Field(ge=0, lt=1)
    learning_rate: PositiveFloat
    weight_decay: NonNegativeFloat
    max_epochs: PositiveInt
    patience: PositiveInt
    price: SeriesSettings
    inflow: SeriesSettings

    def of(self, quantity: Quantity) -> SeriesSettings:
        return self.price if quantity == "price" else self.inflow
