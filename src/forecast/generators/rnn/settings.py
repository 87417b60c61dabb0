"""The keys under `model.` for the recurrent network."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from forecast.generators.features import holiday_dates
from forecast.generators.generator import Recipe
from forecast.series.history import Quantity
from hydroplan.base import Schema, limits

Harmonics = Annotated[int, Field(ge=0, le=12)]
Dropout = Annotated[float, Field(ge=0, lt=1)]


class RnnPrices(Schema):
    """How the network is trained on prices."""

    horizon_days: PositiveInt = 4
    """The length of the paths that training scores."""
    half_life_years: PositiveFloat | None = 4
    """A day this much older counts half. None weighs all days alike."""
    climate_half_life_years: PositiveFloat | None = 3
    """The same, for the history that long paths resemble."""
    knee: PositiveFloat = 2
    """The share of the mean magnitude above which the scale is logarithmic."""
    harmonics: Harmonics = 1
    """How many the seasonal mean has."""
    dropout: Dropout = 0.2
    """The share of the units that each step of training leaves out."""
    batch_size: PositiveInt = 48
    """The examples in a batch, for each member."""


class RnnInflows(RnnPrices):
    """How the network is trained on inflows, with the arguments of `RnnPrices`."""

    horizon_days: PositiveInt = 7
    half_life_years: PositiveFloat | None = 20
    climate_half_life_years: PositiveFloat | None = None
    knee: PositiveFloat = 1
    harmonics: Harmonics = 3
    dropout: Dropout = 0.03
    batch_size: PositiveInt = 40


class RnnSettings(Recipe):
    """The settings of the recurrent network."""

    name: Literal["rnn"] = "rnn"
    members: PositiveInt = 4
    """The networks that are trained side by side. Each scenario comes from one of them."""
    hidden_size: PositiveInt = 32
    """The size of the recurrent unit, and of the layers beside it."""
    learning_rate: PositiveFloat = 0.003
    """That of the optimiser, AdamW."""
    weight_decay: NonNegativeFloat = 0.1
    """Likewise."""
    max_epochs: PositiveInt = 60
    """The most epochs, of 20 batches each."""
    patience: PositiveInt = 20
    """The epochs without a better validation score before training stops."""
    holidays: str | None = "SE"
    """The code of the country whose holidays count, or None."""
    price: RnnPrices = RnnPrices()
    """The settings for prices alone."""
    inflow: RnnInflows = RnnInflows()
    """Those for inflows."""

    @field_validator("holidays")
    @classmethod
    def _known_country(cls, country: str | None) -> str | None:
        holiday_dates(country, 2000)
        return country

    def for_series(self, quantity: Quantity) -> RnnPrices:
        return self.price if quantity == "price" else self.inflow

    def check_size(self, quantity: Quantity) -> None:
        series, units = self.for_series(quantity), self.members * self.hidden_size
        network = f"model.members={self.members}, model.hidden_size={self.hidden_size}"
        limits.NETWORK_WEIGHTS.check(units * self.hidden_size, network)
        limits.BATCH_VALUES.check(
            units * series.batch_size * series.horizon_days,
            f"model.{quantity}.batch_size={series.batch_size}, model.{quantity}.horizon_days="
            f"{series.horizon_days}, {network}",
        )
