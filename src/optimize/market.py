"""The rules and fees of the day-ahead market."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from forecast.base import Array, Schema
from forecast.calendar import Calendar, Timezone
from forecast.errors import InputError
from forecast.scenarios import Scenarios

PEAK_HOURS = range(8, 20)


class Market(Schema):
    """Prices and fees are in EUR/MWh; penalties are shares of the price."""

    floor: float
    cap: float
    fee: NonNegativeFloat
    imbalance_fee: NonNegativeFloat
    peak_penalty: NonNegativeFloat
    offpeak_penalty: NonNegativeFloat
    block_max_mw: NonNegativeFloat
    block_min_hours: PositiveInt
    max_blocks: int = Field(ge=0)
    price_tick: PositiveFloat
    volume_tick: PositiveFloat
    max_points: int = Field(ge=2)
    # The defaults are the paper's, so that a user's market file from release 1.0.0 keeps its meaning.
    offer_limit: Annotated[float, Field(ge=1)] | Literal["available"] = 2.0
    timezone: Timezone | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.floor >= self.cap:
            raise ValueError(f"the floor, {self.floor:g}, must be below the cap, {self.cap:g}")
        for name, price in (("floor", self.floor), ("cap", self.cap)):
            if abs(price / self.price_tick - round(price / self.price_tick)) > 1e-6:
                raise ValueError(f"the {name}, {price:g}, must be a multiple of price_tick")
        return self

    @property
    def offers_what_is_available(self) -> bool:
        return self.offer_limit == "available"

    def on_price_ticks(self, prices: Array) -> Array:
        """Rising and distinct, and strictly between the floor and the cap."""
        rounded = np.unique((self.price_tick * np.round(prices / self.price_tick)).round(9)) + 0.0
        return rounded[(self.floor < rounded) & (rounded < self.cap)]

    def check_prices(self, scenarios: Scenarios) -> None:
        outside = np.argwhere((scenarios.price < self.floor) | (scenarios.price > self.cap))
        if len(outside):
            scenario, period = outside[0]
            raise InputError(
                f"{scenarios.source}: scenario {scenarios.label(scenario)} has the price "
                f"{scenarios.price[scenario, period]:g} at {scenarios.calendar.times[period].isoformat()}, "
                f"outside the market's {self.floor:g} to {self.cap:g} EUR/MWh. Check its unit, or set "
                "market.floor and market.cap."
            )

    def imbalance_cost(self, price: Array, calendar: Calendar) -> Array:
        """penalty × |price| + imbalance fee, per MWh short or in surplus. Never negative, unlike a price."""
        penalty = np.where(calendar.times.hour.isin(PEAK_HOURS), self.peak_penalty, self.offpeak_penalty)
        return penalty * np.abs(price) + self.imbalance_fee
