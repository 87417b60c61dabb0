"""The Nordic reserve products. Arrays by product have them in this order."""

from typing import Literal, NamedTuple

import numpy as np

ProductName = Literal["fcr_n", "fcr_d_up", "fcr_d_down", "afrr_up", "afrr_down", "mfrr_up", "mfrr_down"]

PRICE_TICK, HIGHEST_PRICE = 0.01, 9999  # of an offer, in EUR/MW per hour
# What one unit may give of an FCR product, and of FCR-N and FCR-D together in one direction.
UNIT_FCR_MW, UNIT_JOINT_FCR_MW = 70, 100


class Product(NamedTuple):
    """Capacity that is sold by the hour, and must last for `endurance_hours` once it is activated."""

    name: ProductName
    title: str
    up: bool
    down: bool
    endurance_hours: float
    lot_mw: float
    lowest_price: float

    @property
    def is_fcr(self) -> bool:
        return self.name.startswith("fcr")


PRODUCTS = (
    Product("fcr_n", "FCR-N", True, True, 1, 0.1, 0.01),
    Product("fcr_d_up", "FCR-D up", True, False, 1 / 3, 0.1, 0.01),
    Product("fcr_d_down", "FCR-D down", False, True, 1 / 3, 0.1, 0.01),
    Product("afrr_up", "aFRR up", True, False, 1, 1, 0),
    Product("afrr_down", "aFRR down", False, True, 1, 1, 0),
    Product("mfrr_up", "mFRR up", True, False, 1, 1, 0),
    Product("mfrr_down", "mFRR down", False, True, 1, 1, 0),
)
PRODUCT_NAMES = tuple(product.name for product in PRODUCTS)
UPWARD = np.array([product.up for product in PRODUCTS], dtype=float)
DOWNWARD = np.array([product.down for product in PRODUCTS], dtype=float)
LOTS_MW = np.array([product.lot_mw for product in PRODUCTS], dtype=float)
