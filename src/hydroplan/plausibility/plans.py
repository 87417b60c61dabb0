"""A plan's days, scenarios and water value."""

import logging

import pandas as pd

from forecast.series import Calendar, Scenarios
from hydroplan.plausibility.rivers import check_flow
from hydroplan.plausibility.series import USUAL_PRICES_EUR_MWH, check_prices
from optimize.market import Market
from optimize.watercourse import River

log = logging.getLogger(__name__)


def now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def check_days(calendar: Calendar, bids: bool) -> None:
    if calendar.end <= now():
        log.warning("The plan starts on %s, and its last day has passed.", calendar.first_day)
    elif bids and calendar.start <= now():
        log.warning("The orders are for %s, whose auction has passed.", calendar.first_day)


def check_scenarios(scenarios: Scenarios, river: River) -> None:
    """Check a file's prices and inflows. The market's limits are checked where a model takes them."""
    check_prices(pd.Series(scenarios.price.ravel()), scenarios.source, None)
    means = river.inflow(scenarios.mean())[0].mean(axis=1)
    for plant, mean in zip(river.plants, means, strict=True):
        check_flow(mean, plant, f"{scenarios.source}: the mean inflow to {plant.name}")


def check_water_value(water_value: float, market: Market) -> None:
    if water_value > market.cap or 0 < water_value < USUAL_PRICES_EUR_MWH[0]:
        log.warning("water_value=%g is unlikely. Check that it is in EUR/MWh.", water_value)
