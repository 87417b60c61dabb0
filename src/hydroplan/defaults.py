"""The defaults that several commands share. Any other stands in its function's signature, or in its class."""

from typing import Final

SEED = 0
TIMEZONE = "Europe/Stockholm"
RIVER = "skellefte"
PRICE_MODEL = "se1"
AREA_MODELS = ("se1", "se2", "se3", "se4", "no2", "fi")  # each takes the place of that for its `area`
INFLOW_MODEL = "skellefte"
GROWTH = 0
CORRELATION: Final = "auto"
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
