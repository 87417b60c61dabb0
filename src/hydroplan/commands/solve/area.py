"""The bidding zone for which orders are written."""

import logging

from forecast.readers.prices import zone_in
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.keys.shared import PlanningKeys
from hydroplan.plausibility.generators import check_area
from hydroplan.resources import bundled_river
from hydroplan_base import is_bundled_generator

log = logging.getLogger(__name__)

UNKNOWN_AREA = "AREA"


def area_code(keys: PlanningKeys, given: str | None, forecaster: Forecaster | None) -> str:
    """The zone: `given`, or that of `area=`, the price history, the price generator or the river."""
    history = forecaster.histories["price"] if forecaster else None
    learned = forecaster.generators["price"].description.area if forecaster else None
    stated = given or zone_in(keys.area or "") or (history.area if history else None)
    of_river = bundled.area if (bundled := bundled_river(keys.river)) else None
    if given and forecaster:
        check_area(forecaster.generators["price"], zone_in(given), "price_model")
    if stated:
        return stated
    # A bundled generator may be in use only because it is the default, so it says little about another river.
    if learned and learned != of_river and (of_river or is_bundled_generator(keys.price_model)):
        log.log(
            logging.WARNING if of_river else logging.INFO,
            "The orders are for %s, the area of the price generator. If %s is in another, give area=.",
            *(learned, keys.river_as_filed.name),
        )
    if known := learned or of_river:
        return known
    log.info("Nothing names the bidding zone, so the orders say %s. Give it with area=.", UNKNOWN_AREA)
    return UNKNOWN_AREA
