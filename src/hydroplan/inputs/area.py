"""The bidding zone for which orders are written."""

import logging

from forecast.readers.prices import zone_in
from hydroplan.inputs.supply import Supply
from hydroplan.keys.shared import PlanningKeys
from hydroplan.resources import BUNDLED_AREAS, RIVER_AREAS

log = logging.getLogger(__name__)

UNKNOWN_AREA = "AREA"


def area_code(keys: PlanningKeys, given: str | None, supply: Supply | None) -> str:
    """`given`, or else the zone of `area=`, of the price history, of the price generator or of the river."""
    history = supply.histories["price"] if supply else None
    learned = supply.generators["price"].description.area if supply else None
    stated = given or zone_in(keys.area or "") or (history.area if history else None)
    of_river = RIVER_AREAS.get(str(keys.river))
    if stated and learned and (zone_in(stated) or learned) != learned:
        log.warning(
            "The orders are for %s, but the price generator learned the prices of %s. "
            "Train one for %s, and give it as price_model=.",
            *(stated, learned, stated),
        )
    if stated:
        return stated
    # A bundled generator may be in use only because it is the default, so it says little about another river.
    if learned and learned != of_river and (of_river or keys.price_model in BUNDLED_AREAS):
        log.warning(
            "The orders are for %s, the area of the price generator. If %s is in another, give area=.",
            *(learned, keys.river_as_filed.name),
        )
    if known := learned or of_river:
        return known
    log.warning("Nothing names the bidding zone, so the orders say %s. Give it with area=.", UNKNOWN_AREA)
    return UNKNOWN_AREA
