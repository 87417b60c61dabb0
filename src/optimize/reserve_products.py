"""The Nordic reserve products. Arrays by product have them in this order."""

import re
from typing import Literal, NamedTuple

import numpy as np

ProductName = Literal["fcr_n", "fcr_d_up", "fcr_d_down", "afrr_up", "afrr_down", "mfrr_up", "mfrr_down"]

PRICE_TICK, HIGHEST_PRICE = 0.01, 9999  # of an offer, in EUR/MW per hour
# What one unit may give of an FCR product, and of FCR-N and FCR-D together in one direction.
UNIT_FCR_MW, UNIT_JOINT_FCR_MW = 70, 100
# A machine that states no least load is taken to need a fifth of the capacity that runs. So its power is at
# least this share of the FCR and aFRR that it holds upward.
LEAST_LOAD_SHARE = 1 / 4


class Product(NamedTuple):
    """Capacity that is sold by the hour. It is due within `activation_hours`, and lasts `endurance_hours`."""

    name: ProductName
    title: str
    up: bool
    down: bool
    activation_hours: float
    endurance_hours: float
    lot_mw: float
    lowest_price: float

    @property
    def is_fcr(self) -> bool:
        return self.name.startswith("fcr")

    @property
    def is_automatic(self) -> bool:
        """Whether it comes too soon to start a unit or to open a spillway."""
        return not self.name.startswith("mfrr")

    def is_bought_in(self, zone: str | None) -> bool:
        """Whether the zone's system operator buys it. Statnett buys no FCR-D down."""
        return not (self.name == "fcr_d_down" and re.fullmatch(r"NO\d", zone or ""))


PRODUCTS = (
    Product("fcr_n", "FCR-N", True, True, 1 / 60, 1, 0.1, 0.01),
    Product("fcr_d_up", "FCR-D up", True, False, 7.5 / 3600, 1 / 3, 0.1, 0.01),
    Product("fcr_d_down", "FCR-D down", False, True, 7.5 / 3600, 1 / 3, 0.1, 0.01),
    Product("afrr_up", "aFRR up", True, False, 5 / 60, 1, 1, 0),
    Product("afrr_down", "aFRR down", False, True, 5 / 60, 1, 1, 0),
    Product("mfrr_up", "mFRR up", True, False, 12.5 / 60, 1, 1, 0),
    Product("mfrr_down", "mFRR down", False, True, 12.5 / 60, 1, 1, 0),
)
PRODUCT_NAMES = tuple(product.name for product in PRODUCTS)
UPWARD = np.array([product.up for product in PRODUCTS], dtype=float)
DOWNWARD = np.array([product.down for product in PRODUCTS], dtype=float)
AUTOMATIC_UPWARD = UPWARD * [product.is_automatic for product in PRODUCTS]
LOTS_MW = np.array([product.lot_mw for product in PRODUCTS], dtype=float)
