"""The keys of `problem=reserves`."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from forecast.series import Calendar
from hydroplan_base import OR_ONE, Array, InputError, Items, Schema, listed
from optimize.market import whole_hours
from optimize.models.problems.settings import BiddingSettings
from optimize.reserve_products import LOTS_MW, PRODUCT_NAMES, PRODUCTS, ProductName
from optimize.watercourse import River

USUAL_SHARE = 0.1  # of the capacity, for each product


class Offering(Schema):
    """The reserve capacity to offer.

    Args:
        products: Any of fcr_n, fcr_d_up, fcr_d_down, afrr_up, afrr_down, mfrr_up and mfrr_down. None is
            those that `max_mw` names, or else all that a plant is qualified for and the zone's
            operator buys.
        max_mw: The most to offer of each product, or of some, as in {fcr_n:10,mfrr_up:50}. None is a tenth
            of the river's capacity.
        steps: The most steps in each hour's curve.
        pricing_scenarios: The most scenarios on which the steps are priced with foresight.
    """

    products: Annotated[Items[ProductName], OR_ONE, Field(min_length=1)] | None = None
    max_mw: PositiveFloat | dict[ProductName, PositiveFloat] | None = None
    steps: int = Field(default=4, ge=1, le=100)
    pricing_scenarios: PositiveInt = 64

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
    """The problem of what to ask for reserve capacity: the day-ahead profit that holding it would lose.

    Args:
        levels: The prices of the day-ahead orders. auto follows the marginal costs and the forecast.
            Or quantiles, sigma, or a list of prices in EUR/MWh.
        blocks: Whether those orders include blocks.
    """

    subject: ClassVar[str] = "Reserve offers"
    tables: ClassVar[tuple[str, ...]] = ("reserve_offers", "reserve_bids", "offer_cuts")
    # The loop measures only the profit without the offers, which need not be as exact as for orders.
    other_defaults: ClassVar[dict[str, Any]] = {
        "saa": {"sizes": [128, 512], "replications": 6, "tolerance": 0.01}
    }

    name: Literal["reserves"] = "reserves"
    blocks: bool = True

    def check(self, river: River, calendar: Calendar) -> None:
        super().check(river, calendar)
        self.wanted_mw(river, "problem")
        if not whole_hours(calendar):
            raise InputError(
                "Reserves are sold by the hour, and the scenarios cover no whole one. Add periods."
            )
