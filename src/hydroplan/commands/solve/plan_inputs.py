"""Copies of what orders were planned on, which a later run takes from their folder."""

import pandas as pd

from forecast.series import Scenarios
from hydroplan import inheritance
from hydroplan.commands.solve.keys import Config
from hydroplan.output.formats import csv_bytes, json_bytes
from optimize.models.parts import CutWaterValue, FlatWaterValue
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.reserve_products import PRODUCT_NAMES
from optimize.water_values.values import WaterValues
from optimize.watercourse import RiverState, state_table


def plan_input_files(config: Config, day: DayAheadModel, mean: Scenarios) -> dict[str, bytes]:
    river, calendar, water = day.river, day.calendar, day.water_value
    files = {
        inheritance.RIVER: config.river_as_filed.to_yaml().encode(),
        inheritance.STATE: csv_bytes(state_table(river, RiverState.of(river, calendar.start))),
        inheritance.SCENARIO: csv_bytes(mean.to_frame()),
    }
    if not isinstance(config.water_value, float) and config.water_value != "river":
        if isinstance(water, FlatWaterValue):
            water = CutWaterValue.through_zero(water.slopes_eur_he(river))
        assert isinstance(water, CutWaterValue)
        values = WaterValues.from_cuts(config.method.name, calendar.last_day, river, water)
        files[inheritance.WATER_VALUE] = json_bytes(values.model_dump(mode="json", exclude_defaults=True))
    if config.reserves is not None:
        held_mw = day.reserves.mw.T if day.reserves else 0.0
        table = pd.DataFrame(held_mw, calendar.times.rename("time"), PRODUCT_NAMES)
        files[inheritance.RESERVES] = csv_bytes(table.reset_index())
    return files
