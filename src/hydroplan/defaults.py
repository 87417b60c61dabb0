"""The defaults that several commands share. Any other stands in its function's signature, or in its class."""

from typing import Final

SEED = 0
TIMEZONE = "Europe/Stockholm"
RIVER = "skellefte"
PRICE_MODEL = INFLOW_MODEL = "auto"  # the bundled one of the area or the river, or else se1 and skellefte
AREA_MODELS = ("se1", "se2", "se3", "se4", "no2", "fi")
RIVER_MODEL = "skellefte"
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
