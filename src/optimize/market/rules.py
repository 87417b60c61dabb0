"""The rules and fees of the day-ahead market."""

from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from forecast.series import Calendar, Scenarios, Timezone
from hydroplan_base import Array, InputError, Schema

PEAK_HOURS = range(8, 20)
FIRST_DAY_OF_QUARTERS = date(2025, 10, 1)  # the market traded hours before it


class Market(Schema):
    """The rules and fees of the day-ahead market. The defaults are Nord Pool's.

    Args:
        floor: The lowest price, in EUR/MWh.
        cap: The highest price, in EUR/MWh.
        fee: The fee on sales and purchases, in EUR/MWh.
        imbalance_fee: The fee on being short or in surplus, in EUR/MWh.
        peak_penalty: The penalty on imbalance from 08:00 to 20:00 local time, as a share of the price.
        offpeak_penalty: The same at other times.
        block_max_mw: The largest block order, in MW.
        block_min_hours: The shortest block that is considered, in hours.
        max_blocks: The most blocks in the exported orders.
        price_tick: The step of prices, in EUR/MWh.
        volume_tick: The step of volumes, in MW.
        max_points: The most prices that a day's exported curves share.
        offer_limit: The most to offer in a period: what is available, or a multiple of the capacity.
        timezone: The zone of the market day, which is CET. None is the river's own.
    """

    floor: float = -600
    cap: float = 4000
    fee: NonNegativeFloat = 0.04
    imbalance_fee: NonNegativeFloat = 1.15
    peak_penalty: NonNegativeFloat = 0.15
    offpeak_penalty: NonNegativeFloat = 0.10
    block_max_mw: NonNegativeFloat = 900
    block_min_hours: PositiveInt = 3
    max_blocks: int = Field(default=100, ge=0)
    price_tick: PositiveFloat = 0.01
    volume_tick: PositiveFloat = 0.1
    max_points: int = Field(default=200, ge=2)
    offer_limit: Annotated[float, Field(ge=1)] | Literal["available"] = "available"
    timezone: Timezone | None = "Europe/Stockholm"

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
        """The prices on the tick: rising, distinct, and strictly between the floor and the cap."""
        rounded = np.unique((self.price_tick * np.round(prices / self.price_tick)).round(9)) + 0.0
        return rounded[(self.floor < rounded) & (rounded < self.cap)]

    def on_volume_ticks(self, volume_mw: Array) -> Array:
        return self.volume_tick * np.round(volume_mw / self.volume_tick)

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
