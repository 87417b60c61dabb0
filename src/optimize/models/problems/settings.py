"""The keys under `problem.`, which load no Pyomo."""

import logging
from math import ceil
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from forecast.series.calendar import HOUR, Calendar
from hydroplan.base import OR_ONE, Array, Choice, InputError, Items, Mask, Schema, listed
from optimize.market.orders import LevelRule
from optimize.market.reserve_offers import whole_hours
from optimize.reserve_products import LOTS_MW, PRODUCT_NAMES, PRODUCTS, ProductName
from optimize.watercourse.river import River

log = logging.getLogger(__name__)

LONGEST_DAY_HOURS = 25
YEAR_HOURS = 365 * 24
USUAL_SHARE = 0.1  # of the river's capacity, which is offered of each reserve product
ClockHour = Annotated[float, Field(ge=0, le=24)]
Window = tuple[ClockHour, ClockHour]


class ProblemSettings(Choice):
    """The keys under `problem.`."""

    subject: ClassVar[str]  # of its plans, for their title
    tables: ClassVar[tuple[str, ...]]  # that its plans may have, besides those of all problems
    other_defaults: ClassVar[dict[str, Any]] = {}  # that it changes, of other keys
    default_days: ClassVar[int] = 1
    default_step: ClassVar[str] = "1h"
    values_water: ClassVar[bool] = True
    bids: ClassVar[bool] = False
    sends_orders: ClassVar[bool] = False
    weighs_risk: ClassVar[bool] = True
    has_units: ClassVar[bool] = False  # whether its model takes a linearisation of heads and units

    def check(self, river: River, calendar: Calendar) -> None:
        """Refuse what can be refused before any long work."""

    def in_zone(self, river: River, zone: str | None) -> Self:
        """The settings for a river in this bidding zone."""
        return self


class BiddingSettings(ProblemSettings):
    """The keys of a problem with orders."""

    bids: ClassVar[bool] = True
    sends_orders: ClassVar[bool] = True
    has_units: ClassVar[bool] = True
    levels: LevelRule | Items[float] = "auto"
    """The prices at which day-ahead orders are placed. auto follows the marginal costs and the forecast. Or
    quantiles, sigma, or a list of prices in EUR/MWh."""

    def check(self, river: River, calendar: Calendar) -> None:
        if calendar.step > HOUR or calendar.hours > LONGEST_DAY_HOURS:
            raise InputError(
                f"problem={self.name} plans one market day in hours or quarters, but the scenarios cover "
                f"{calendar.hours:g} hours in steps of {calendar.step_hours:g} h. Use days=1 with step=1h or "
                "step=15min, or a scenario file of one day."
            )


class DayAhead(BiddingSettings):
    """The problem of tomorrow's orders, placed before the price and the inflow are known."""

    subject: ClassVar[str] = "Bids"
    tables: ClassVar[tuple[str, ...]] = ("curves", "blocks")

    name: Literal["day_ahead"] = "day_ahead"
    blocks: bool = True
    """Whether to place block orders besides the curves."""


class Offering(Schema):
    """The reserve capacity to offer."""

    products: Annotated[Items[ProductName], OR_ONE, Field(min_length=1)] | None = None
    """Any of fcr_n, fcr_d_up, fcr_d_down, afrr_up, afrr_down, mfrr_up and mfrr_down. None is those that
    `max_mw` names, or else all that a plant is qualified for and the zone's operator buys."""
    max_mw: PositiveFloat | dict[ProductName, PositiveFloat] | None = None
    """The most to offer of each product, or of some, as in {fcr_n:10,mfrr_up:50}. None is a tenth of the
    river's capacity."""
    steps: int = Field(default=4, ge=1, le=100)
    """The most steps in each hour's curve."""
    pricing_scenarios: PositiveInt = 64
    """The most scenarios on which the steps are priced with foresight."""

    def wanted_mw(self, river: River, section: str, zone: str | None = None) -> Array:
        """By product, the most to offer in an hour. `section` is where the user gave these keys."""
        named = self.max_mw if isinstance(self.max_mw, dict) else {}
        usual = self.max_mw if isinstance(self.max_mw, float) else USUAL_SHARE * river.capacity_mw
        bought = [product.name for product in PRODUCTS if product.is_bought_in(zone)]
        if unbought := [name for name in self.products or named if name not in bought]:
            raise InputError(
                f"{section}: the system operator buys no {listed(unbought)} in {zone}. Remove it from "
                f"{section}.{'products' if self.products else 'max_mw'}, or give the right zone with area=."
            )
        chosen = np.isin(PRODUCT_NAMES, list(self.products or named or bought))
        wanted = np.where(chosen, [named.get(name, usual) for name in PRODUCT_NAMES], 0)
        lacking = chosen & (np.minimum(wanted, river.qualified_mw().sum(axis=1)) < LOTS_MW)
        if lacking[chosen].all() or (lacking.any() and (self.products or named)):
            raise InputError(
                f"{section}: not one lot of {listed(np.array(PRODUCT_NAMES)[lacking])} can be offered. Raise "
                f"{section}.max_mw or a plant's qualified_mw, or choose other {section}.products."
            )
        return np.where(lacking, 0, wanted)


class ReserveOffers(Offering, BiddingSettings):
    """The problem of what to ask for reserve capacity: the day-ahead profit that holding it would lose."""

    subject: ClassVar[str] = "Reserve offers"
    tables: ClassVar[tuple[str, ...]] = ("reserve_offers", "reserve_bids", "offer_cuts")
    # The loop measures only the profit without the offers, which need not be as exact as for orders.
    other_defaults: ClassVar[dict[str, Any]] = {
        "saa": {"sizes": [128, 512], "replications": 6, "tolerance": 0.01}
    }

    sends_orders: ClassVar[bool] = False
    weighs_risk: ClassVar[bool] = False

    name: Literal["reserves"] = "reserves"
    blocks: bool = True
    """Whether those orders include blocks."""

    def check(self, river: River, calendar: Calendar) -> None:
        super().check(river, calendar)
        self.wanted_mw(river, "problem")
        if not whole_hours(calendar):
            raise InputError(
                "Reserves are sold by the hour, and the scenarios cover no whole one. Add periods."
            )

    def in_zone(self, river: River, zone: str | None) -> Self:
        """What the zone's operator does not buy is left out, or refused."""
        wanted_mw = self.wanted_mw(river, "problem", zone)
        return self.changed(products=[name for name, mw in zip(PRODUCT_NAMES, wanted_mw, strict=True) if mw])


class Outage(NamedTuple):
    """A plant's stop, of so many periods."""

    plant: int
    periods: int
    may_start: Mask  # [period]


class Maintenance(BiddingSettings):
    """The problem of tomorrow's orders, and of when each plant should stand still."""

    subject: ClassVar[str] = "Maintenance and bids"
    tables: ClassVar[tuple[str, ...]] = ("curves", "maintenance")
    other_defaults: ClassVar[dict[str, Any]] = {
        "solver": {"gap": 0.005},
        "saa": {
            "sizes": [128, 256, 512, 1024, 2048],
            "replications": 6,
            "evaluation": 2048,
            "tolerance": 0.01,
        },
    }

    name: Literal["maintenance"] = "maintenance"
    plants: Items[str] | None = None
    """The plants to stop. None is all that have `maintenance_hours`."""
    hours: Window | dict[str, Window] | None = None
    """The local hours [from, to] within which all stops lie, or such a pair for each of some plants."""

    def check(self, river: River, calendar: Calendar) -> None:
        super().check(river, calendar)
        for plant, periods, _ in self.outages(river, calendar):
            name, hours = river.plants[plant].name, river.plants[plant].maintenance_hours
            if periods * calendar.step_hours > hours + 1e-9:
                log.warning("%s's %g hours of maintenance are rounded up to whole periods.", name, hours)

    def outages(self, river: River, calendar: Calendar) -> tuple[Outage, ...]:
        chosen = [position for position, plant in enumerate(river.plants) if plant.maintenance_hours]
        if self.plants is not None:
            named = sorted({river.plant_position(name, "problem.plants") for name in self.plants})
            if idle := [river.plants[plant].name for plant in named if plant not in chosen]:
                raise InputError(
                    f"problem.plants: {idle[0]} has no maintenance_hours. Add them to the river file."
                )
            chosen = named
        if not chosen:
            raise InputError(
                f"No plant of {river.name} is to be maintained. Give maintenance_hours in the river file."
            )
        windows = (
            dict.fromkeys(chosen, self.hours)
            if isinstance(self.hours, tuple)
            else river.by_plant_position(self.hours, "problem.hours")
        )
        return tuple(_outage(river, plant, calendar, windows.get(plant)) for plant in chosen)


def _outage(river: River, plant: int, calendar: Calendar, window: Window | None) -> Outage:
    hours = river.plants[plant].maintenance_hours
    periods = ceil(hours / calendar.step_hours - 1e-9)
    wall = calendar.times.tz_localize(None)
    clock = ((wall - wall.normalize()) / HOUR).to_numpy()
    earliest, latest = window or (0, 24)
    allowed = (clock >= earliest) & (clock + calendar.step_hours <= latest)
    may_start = np.array([allowed[start : start + periods].sum() == periods for start in range(len(allowed))])
    if not may_start.any():
        room = (
            f"problem.hours, {earliest:g} to {latest:g}" if window else f"a day of {calendar.hours:g} hours"
        )
        raise InputError(
            f"{river.name}, plant '{river.plants[plant].name}': maintenance_hours, {hours:g}, do not fit in "
            f"{room}. Shorten them, {'widen the hours, ' if window else ''}or leave the plant out with "
            "problem.plants."
        )
    return Outage(plant, periods, may_start)


class Expansion(ProblemSettings):
    """The problem of how much capacity to add at each plant, before years of prices and inflows are known."""

    subject: ClassVar[str] = "Added capacity"
    tables: ClassVar[tuple[str, ...]] = ("expansion",)
    other_defaults: ClassVar[dict[str, Any]] = {
        "growth": [0, 0.04],
        "solver": {"gap": 0.0005},
        "saa": {"sizes": [16, 32, 64], "replications": 4, "tolerance": 0.02, "evaluation": 64},
    }
    default_days: ClassVar[int] = 365
    default_step: ClassVar[str] = "1d"
    values_water: ClassVar[bool] = False

    name: Literal["expansion"] = "expansion"
    max_total_mw: NonNegativeFloat = 1000
    """The most to add in all plants, in MW."""
    plant_max_mw: dict[str, NonNegativeFloat] | None = None
    """The most to add at some plants, in MW by name."""
    cost_eur_mw: NonNegativeFloat = 790_000
    """The cost of added capacity, in EUR/MW."""
    plant_cost_eur_mw: dict[str, NonNegativeFloat] | None = None
    """The same by name, for plants that differ."""
    life_years: PositiveFloat = 40
    """The years over which that cost is spread."""
    discount_rate: float = Field(default=0.05, ge=0, lt=1)
    """The rate per year."""
    discounting: bool = True
    """Whether to discount income. False is the paper's accounting."""
    keep_water: bool = True
    """Whether each reservoir ends at or above its start."""

    def check(self, river: River, calendar: Calendar) -> None:
        self.by_plant(river)
        if calendar.hours / YEAR_HOURS > self.life_years:
            raise InputError(
                f"The horizon is longer than problem.life_years, {self.life_years:g}. Shorten days=."
            )

    def cost_share(self, years: float) -> float:
        """The annuity over `years`: its present value, or without discounting its value at their end."""
        if self.discount_rate == 0:
            return years / self.life_years
        growth = 1 + self.discount_rate
        over_the_years = 1 - growth**-years if self.discounting else growth**years - 1
        return over_the_years / (1 - growth**-self.life_years)

    def by_plant(self, river: River) -> tuple[Array, Array]:
        """Each plant's limit in MW, and its cost in EUR/MW."""
        plants = range(len(river.plants))
        limits = river.by_plant_position(self.plant_max_mw, "problem.plant_max_mw")
        costs = river.by_plant_position(self.plant_cost_eur_mw, "problem.plant_cost_eur_mw")
        return (
            np.minimum([limits.get(plant, np.inf) for plant in plants], self.max_total_mw),
            np.array([costs.get(plant, self.cost_eur_mw) for plant in plants], dtype=float),
        )


class Schedule(ProblemSettings):
    """The problem of a production plan without orders."""

    subject: ClassVar[str] = "Production"
    tables: ClassVar[tuple[str, ...]] = ("fixed", "shadow_prices")
    has_units: ClassVar[bool] = True
    other_defaults: ClassVar[dict[str, Any]] = {
        "solver": {"gap": 0.00001},
        "saa": {"sizes": [128, 256, 512, 1024, 2048], "replications": 6, "evaluation": 4096},
    }

    name: Literal["schedule"] = "schedule"
    fixed_hours: NonNegativeFloat = 0
    """The first hours, whose discharge and spill are the same in all scenarios."""

    def check(self, river: River, calendar: Calendar) -> None:
        if self.fixed_hours > calendar.hours or self.fixed_hours % calendar.step_hours:
            raise InputError(
                f"problem.fixed_hours={self.fixed_hours:g}: give a multiple of the step, "
                f"{calendar.step_hours:g} h, up to the horizon's {calendar.hours:g} hours."
            )


PROBLEMS = (DayAhead, ReserveOffers, Maintenance, Expansion, Schedule)
