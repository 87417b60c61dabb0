"""The keys under `model.` for the recurrent network."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from forecast.generators.features import holiday_dates
from forecast.generators.generator import Recipe
from forecast.series import Quantity
from hydroplan_base import Schema, limits

Harmonics = Annotated[int, Field(ge=0, le=12)]
Dropout = Annotated[float, Field(ge=0, lt=1)]


class RnnPrices(Schema):
    """How the network is trained on prices.

    Args:
        horizon_days: The length of the paths that training scores.
        half_life_years: A day this much older counts half. None weighs all days alike.
        climate_half_life_years: The same, for the history that long paths resemble.
        knee: The share of the mean magnitude above which the scale is logarithmic.
        harmonics: How many the seasonal mean has.
        dropout: The share of the units that each step of training leaves out.
        batch_size: The examples in a batch, for each member.
    """

    horizon_days: PositiveInt = 2
    half_life_years: PositiveFloat | None = 4
    climate_half_life_years: PositiveFloat | None = 3
    knee: PositiveFloat = 1
    harmonics: Harmonics = 1
    dropout: Dropout = 0.1
    batch_size: PositiveInt = 40


class RnnInflows(RnnPrices):
    """How the network is trained on inflows, with the arguments of `RnnPrices`."""

    horizon_days: PositiveInt = 10
    half_life_years: PositiveFloat | None = None
    climate_half_life_years: PositiveFloat | None = None
    harmonics: Harmonics = 3
    dropout: Dropout = 0.03
    batch_size: PositiveInt = 20


class SeriesSettings(RnnPrices):
    """The keys for a series, and what belongs to the network's design, and so is no key."""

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


class RnnSettings(Recipe):
    """The settings of the recurrent network."""

    name: Literal["rnn"] = "rnn"
    members: PositiveInt = 4
    hidden_size: PositiveInt = 32
    learning_rate: PositiveFloat = 0.003
    weight_decay: NonNegativeFloat = 0.1
    max_epochs: PositiveInt = 30
    patience: PositiveInt = 8
    holidays: str | None = "SE"
    price: RnnPrices = RnnPrices()
    inflow: RnnInflows = RnnInflows()

    @field_validator("holidays")
    @classmethod
    def _known_country(cls, country: str | None) -> str | None:
        holiday_dates(country, 2000)
        return country

    def for_series(self, quantity: Quantity) -> SeriesSettings:
        design = {name: values[quantity == "inflow"] for name, values in _DESIGN.items()}
        return SeriesSettings(**dict(getattr(self, quantity)), **design)

    def check_size(self, quantity: Quantity) -> None:
        series, units = self.for_series(quantity), self.members * self.hidden_size
        network = f"model.members={self.members}, model.hidden_size={self.hidden_size}"
        limits.NETWORK_WEIGHTS.check(units * self.hidden_size, network)
        limits.BATCH_VALUES.check(
            units * series.batch_size * series.horizon_days,
            f"model.{quantity}.batch_size={series.batch_size}, model.{quantity}.horizon_days="
            f"{series.horizon_days}, {network}",
        )
