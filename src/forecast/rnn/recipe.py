"""The keys under `model.` for the recurrent network."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from forecast.base import Schema
from forecast.features import holiday_dates
from forecast.generator import Generator, Job, Recipe
from forecast.history import History, Quantity


class SeriesSettings(Schema):
    """What differs between prices and inflows."""

    horizon_days: PositiveInt
    half_life_years: PositiveFloat | None
    knee: PositiveFloat
    harmonics: int = Field(ge=0, le=12)
    ridge: PositiveFloat
    seasonal_ridge: PositiveFloat
    adaptive_share: float = Field(ge=0, le=1)
    volatility_power: float = Field(ge=0, lt=1)
    tail: float = Field(ge=0, le=1)
    local_size: NonNegativeInt
    dropout: float = Field(ge=0, lt=1)
    batch_size: PositiveInt
    stretch: float = Field(ge=1)
    shift_days: NonNegativeInt
    climate_half_life_years: PositiveFloat | None
    climate_window_days: PositiveInt


class RnnRecipe(Recipe):
    name: Literal["rnn"]
    members: PositiveInt
    hidden_size: PositiveInt
    learning_rate: PositiveFloat
    weight_decay: NonNegativeFloat
    max_epochs: PositiveInt
    patience: PositiveInt
    holidays: str | None
    price: SeriesSettings
    inflow: SeriesSettings

    @field_validator("holidays")
    @classmethod
    def _known_country(cls, country: str | None) -> str | None:
        holiday_dates(country, 2000)
        return country

    def of(self, quantity: Quantity) -> SeriesSettings:
        return self.price if quantity == "price" else self.inflow

    def train(self, history: History, job: Job) -> tuple[Generator, Generator]:
        from forecast.rnn.training import train_rnn  # Lightning takes seconds to load

        return train_rnn(history, self, job)
