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
    """The keys' zone, with a word where it is a guess. `given` is that of the orders' own key."""
    if given and forecaster:
        check_area(forecaster.generators["price"], zone_in(given), "price_model")
    if keys.zone is None:
        log.info("Nothing names the bidding zone, so the orders say %s. Give it with area=.", UNKNOWN_AREA)
        return UNKNOWN_AREA
    of_river = bundled.area if (bundled := bundled_river(keys.river)) else None
    # A bundled generator may be in use only because it is the default, so it says little about another river.
    if (
        not keys.stated_zone
        and keys.zone != of_river
        and (of_river or is_bundled_generator(keys.price_model))
    ):
        log.log(
            logging.WARNING if of_river else logging.INFO,
            "The orders are for %s, the area of the price generator. If %s is in another, give area=.",
            *(keys.zone, keys.river_as_filed.name),
        )
    return keys.zone
