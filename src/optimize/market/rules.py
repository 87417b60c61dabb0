"""The rules and fees of the day-ahead market."""

from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from forecast.series.calendar import Calendar, Scenarios, Timezone
from hydroplan.base import Array, InputError, Schema

PEAK_HOURS = range(8, 20)
FIRST_DAY_OF_QUARTERS = date(2025, 10, 1)  # the market traded hours before it
# The floor and the cap in EUR/MWh, by their first day of delivery.
PRICE_LIMITS = {date.min: (-500, 3000), date(2022, 5, 11): (-500, 4000), date(2026, 5, 29): (-600, 4000)}
PRODUCTION_FEES = {"SE": 2.0}  # in EUR/MWh, by the first letters of a zone
TICK_ROUNDING = 1e-6  # of a tick


def ticks_below(amount: float | Array, tick: float) -> Array:
    """The amount in whole ticks, rounded down."""
    return np.floor(np.asarray(amount) / tick + TICK_ROUNDING)


def ticks_above(amount: float | Array, tick: float) -> Array:
    """The amount in whole ticks, rounded up."""
    return np.ceil(np.asarray(amount) / tick - TICK_ROUNDING)


def is_off_tick(amount: float, tick: float) -> bool:
    return abs(amount / tick - round(amount / tick)) > TICK_ROUNDING


class Market(Schema):
    """The rules and fees of the day-ahead market. The defaults are Nord Pool's."""

    floor: float | None = None
    """The lowest price, in EUR/MWh. None is that of the delivery day."""
    cap: float | None = None
    """The highest price, likewise."""
    fee: NonNegativeFloat = 0.04
    """The fee on sales and purchases, in EUR/MWh."""
    production_fee: NonNegativeFloat | None = None
    """The fee on all production, in EUR/MWh. None is 2.00 in a Swedish zone, and else 0."""
    imbalance_fee: NonNegativeFloat = 1.15
    """The fee on being short or in surplus, in EUR/MWh."""
    peak_penalty: NonNegativeFloat = 0.15
    """The penalty on imbalance from 08:00 to 20:00 local time, as a share of the price."""
    offpeak_penalty: NonNegativeFloat = 0.10
    """The same at other times."""
    least_penalty: NonNegativeFloat = 10
    """The least that either penalty comes to, in EUR/MWh."""
    block_max_mw: NonNegativeFloat = 900
    """The largest block order, in MW."""
    block_min_hours: PositiveInt = 3
    """The shortest block that is considered, in hours."""
    max_blocks: int = Field(default=100, ge=0)
    """The most blocks in the exported orders."""
    price_tick: PositiveFloat = 0.01
    """The step of prices, in EUR/MWh."""
    volume_tick: PositiveFloat = 0.1
    """The step of volumes, in MW."""
    max_points: int = Field(default=200, ge=2)
    """The most prices that a day's exported curves share."""
    offer_limit: Annotated[float, Field(ge=1)] | Literal["available"] = "available"
    """The most to offer in a period: what is available, or a multiple of the capacity."""
    timezone: Timezone | None = "Europe/Stockholm"
    """The zone of the market day, which is CET. None is the river's own."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        floor, cap = self._limits(date.max)
        if floor >= cap:
            raise ValueError(f"the floor, {floor:g}, must be below the cap, {cap:g}")
        for name, price in (("floor", floor), ("cap", cap)):
            if is_off_tick(price, self.price_tick):
                raise ValueError(f"the {name}, {price:g}, must be a multiple of price_tick")
        return self

    @classmethod
    def default_name(cls) -> str:
        return "nord_pool"

    def _limits(self, day: date) -> tuple[float, float]:
        floor, cap = PRICE_LIMITS[max(first for first in PRICE_LIMITS if first <= day)]
        return floor if self.floor is None else self.floor, cap if self.cap is None else self.cap

    def on(self, day: date = date.max) -> "DatedMarket":
        """The market of a delivery day. The latest has the widest limits."""
        floor, cap = self._limits(day)
        return DatedMarket.model_validate(dict(self) | {"floor": floor, "cap": cap})

    def production_fee_in(self, zone: str | None) -> float:
        usual = PRODUCTION_FEES.get((zone or "")[:2].upper(), 0.0)
        return usual if self.production_fee is None else self.production_fee

    @property
    def offers_what_is_available(self) -> bool:
        return self.offer_limit == "available"

    def on_volume_ticks(self, volume_mw: Array) -> Array:
        return self.volume_tick * np.round(volume_mw / self.volume_tick)

    def check_prices(self, scenarios: Scenarios) -> None:
        floor, cap = self._limits(scenarios.calendar.last_day)
        outside = np.argwhere((scenarios.price < floor) | (scenarios.price > cap))
        if len(outside):
            scenario, period = outside[0]
            raise InputError(
                f"{scenarios.source}: scenario {scenarios.label(scenario)} has the price "
                f"{scenarios.price[scenario, period]:g} at {scenarios.calendar.times[period].isoformat()}, "
                f"outside the market's {floor:g} to {cap:g} EUR/MWh. Check its unit, or set "
                "market.floor and market.cap."
            )

    def imbalance_cost(self, price: Array, calendar: Calendar) -> Array:
        """max(penalty × |price|, the least penalty) + imbalance fee, per MWh short or in surplus."""
        penalty = np.where(calendar.times.hour.isin(PEAK_HOURS), self.peak_penalty, self.offpeak_penalty)
        return np.maximum(penalty * np.abs(price), self.least_penalty) + self.imbalance_fee


class DatedMarket(Market):
    """The market of one delivery day, whose floor and cap are known."""

    floor: float
    cap: float

    def on_price_ticks(self, prices: Array) -> Array:
        """The prices on the tick: rising, distinct, and strictly between the floor and the cap."""
        rounded = np.unique((self.price_tick * np.round(prices / self.price_tick)).round(9)) + 0.0
        return rounded[(self.floor < rounded) & (rounded < self.cap)]
