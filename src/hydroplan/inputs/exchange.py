"""Where tomorrow's orders go, whether they may be sent, and the copies of what they were planned on."""

import logging
from datetime import date, timedelta

import pandas as pd

from forecast.readers.quantities import zone_in
from forecast.series.calendar import Scenarios
from hydroplan.base import is_bundled_generator
from hydroplan.inputs.case import Case
from hydroplan.inputs.folders import RESERVES_FILE, RIVER_FILE, SCENARIO_FILE, STATE_FILE, WATER_VALUE_FILE
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.plausibility import check_area
from hydroplan.keys import PlanningKeys, SoldKeys
from hydroplan.reports.files import csv_bytes
from hydroplan.reports.water_value import water_value_bytes
from optimize.models.parts.water_value import CutWaterValue, FlatWaterValue
from optimize.planning.problems import Situation
from optimize.reserve_products import PRODUCT_NAMES
from optimize.water_values.values import WaterValues
from optimize.watercourse.state import RiverState, state_table

log = logging.getLogger(__name__)
UNKNOWN_AREA = "AREA"
RECENT = timedelta(days=2)  # how near to the plan its prices must reach


def area_code(case: Case[PlanningKeys], given: str | None, forecaster: Forecaster | None) -> str:
    """The keys' zone, with a word where it is a guess. `given` is that of the orders' own key."""
    if given and forecaster:
        check_area(forecaster.generators["price"], zone_in(given), "price_model")
    if case.zone is None:
        log.info("Nothing names the bidding zone, so the orders say %s. Give it with area=.", UNKNOWN_AREA)
        return UNKNOWN_AREA
    of_river = case.bundled_zone
    # A bundled generator may be in use only because it is the default, so it says little about another river.
    if (
        not case.stated_zone
        and case.zone != of_river
        and (of_river or is_bundled_generator(case.keys.price_model))
    ):
        log.log(
            logging.WARNING if of_river else logging.INFO,
            "The orders are for %s, the area of the price generator. If %s is in another, give area=.",
            *(case.zone, case.river_as_filed.name),
        )
    return case.zone


def blind_forecast(source: Forecaster | Scenarios, first_day: date) -> str | None:
    """Why the forecast knows too little of today's prices to bid on, or None if it knows enough."""
    if isinstance(source, Scenarios):
        return None
    if (history := source.histories["price"]) is None or not len(known := history.before(first_day)):
        return "the forecast has no recent prices"
    return None if known.last_day >= first_day - RECENT else f"the prices end on {known.last_day}"


def study_remark(cause: str, first_day: date) -> str:
    return (
        f"This is a study, and not for sending: {cause}. To get the files for the exchange, give prices=FILE "
        f"with prices up to {first_day - RECENT} or later, or else your own scenarios=FILE."
    )


def plan_input_files(case: Case[SoldKeys], situation: Situation) -> dict[str, bytes]:
    river = situation.state.applied_to(situation.river)
    mean, water = situation.scenarios.mean(), situation.water
    calendar = mean.calendar
    files = {
        RIVER_FILE: case.river_as_filed.to_yaml().encode(),
        STATE_FILE: csv_bytes(state_table(river, RiverState.of(river, calendar.start))),
        SCENARIO_FILE: csv_bytes(mean.to_frame()),
    }
    if not isinstance(case.keys.water_value, float) and case.keys.water_value != "river":
        if isinstance(water, FlatWaterValue):
            water = CutWaterValue.through_zero(water.slopes_eur_he(river))
        assert isinstance(water, CutWaterValue)
        values = WaterValues.from_cuts(case.keys.method.name, calendar.last_day, river, water)
        files[WATER_VALUE_FILE] = water_value_bytes(values)
    if case.keys.reserves is not None:
        held_mw = situation.position.reserves_mw(calendar).T
        table = pd.DataFrame(held_mw, calendar.times.rename("time"), PRODUCT_NAMES)
        files[RESERVES_FILE] = csv_bytes(table.reset_index())
    return files
