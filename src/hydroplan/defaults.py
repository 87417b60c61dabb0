"""The defaults that several commands share. Any other stands in its function's signature, or in its class."""

from typing import Final

SEED = 0
TIMEZONE = "Europe/Stockholm"
RIVER = "skellefte"
PRICE_MODEL = "se1"
INFLOW_MODEL = "skellefte"
GROWTH = 0
MARKET = "nord_pool"
PROBLEM = "day_ahead"
SOLVER = "lshaped"
METHOD = "week_ahead"
WATER_VALUE = "auto"
CONFIDENCE = 0.95

# Of `simulate` and `equivalent`.
WEEKS = 52
CLOSING_VALUE: Final = "auto"
FORECAST_SCENARIOS = 64
FORECAST_EVERY_WEEKS = 4
