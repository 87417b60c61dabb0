"""The keys under `model.` for the recurrent network."""

from typing import Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from forecast import limits
from forecast.base import Schema
from forecast.features import holiday_dates
from forecast.generator import Generator, Job, Recipe
from forecast.history import History, Quantity


class SeriesKeys(Schema):
    """What differs between prices and inflows."""

    horizon_days: PositiveInt
    half_life_years: PositiveFloat | None
    climate_half_life_years: PositiveFloat | None
    knee: PositiveFloat
    harmonics: int = Field(ge=0, le=12)
    dropout: float = Field(ge=0, lt=1)
    batch_size: PositiveInt


class SeriesSettings(SeriesKeys):
    """With what belongs to the network's design, and so is no key."""

    ridge: float  # penalty on the linear path,
    seasonal_ridge: float  # and on its change with the season
    adaptive_share: float  # of the linear forecast that is scaled to the last week's level and volatility
    volatility_power: float  # to which the noise follows recent volatility, before any training
    tail: float  # spread of the logarithm of a factor on each day's noise
    local_size: int  # of the layer that the channels share
    stretch: float  # training also sees history scaled by up to this factor, or its inverse,
    shift_days: int  # and moved by up to this many days
    climate_window_days: int  # to each side of a date, that count as its season


_DESIGN: dict[str, tuple[Any, Any]] = {  # for prices, and for inflows
    "ridge": (200, 30_000),
    "seasonal_ridge": (3000, 10),
    "adaptive_share": (0.5, 0),
    "volatility_power": (0, 0.4),
    "tail": (0.4, 0.7),
    "local_size": (16, 8),
    "stretch": (2, 1.35),
    "shift_days": (0, 8),
    "climate_window_days": (30, 8),
}


class RnnRecipe(Recipe):
    name: Literal["rnn"]
    members: PositiveInt
    hidden_size: PositiveInt
    learning_rate: PositiveFloat
    weight_decay: NonNegativeFloat
    max_epochs: PositiveInt
    patience: PositiveInt
    holidays: str | None
    price: SeriesKeys
    inflow: SeriesKeys

    @field_validator("holidays")
    @classmethod
    def _known_country(cls, country: str | None) -> str | None:
        holiday_dates(country, 2000)
        return country

    def of(self, quantity: Quantity) -> SeriesSettings:
        design = {name: values[quantity == "inflow"] for name, values in _DESIGN.items()}
        return SeriesSettings(**dict(getattr(self, quantity)), **design)

    def train(self, history: History, job: Job) -> tuple[Generator, Generator]:
        self._check_size(history.quantity)
        from forecast.rnn.training import train_rnn  # Lightning takes seconds to load

        return train_rnn(history, self, job)

    def _check_size(self, quantity: Quantity) -> None:
        series, units = self.of(quantity), self.members * self.hidden_size
        network = f"model.members={self.members}, model.hidden_size={self.hidden_size}"
        limits.NETWORK_WEIGHTS.check(units * self.hidden_size, network)
        limits.BATCH_VALUES.check(
            units * series.batch_size * series.horizon_days,
            f"model.{quantity}.batch_size={series.batch_size}, model.{quantity}.horizon_days="
            f"{series.horizon_days}, {network}",
        )
