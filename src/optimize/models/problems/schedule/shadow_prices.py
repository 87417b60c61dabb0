"""The duals of a river model, in the river's own units and in words."""

import numpy as np
import pandas as pd

from forecast.series import Calendar
from hydroplan_base import Array
from optimize.engine import Duals, Program
from optimize.models.parts import operating_limits
from optimize.models.readout import by_plant_and_time
from optimize.watercourse import River, segment_limits_m3s

RELAXATIONS = {
    "min_volume": "Lowering {plant}'s minimum volume after period {period}",
    "max_volume": "Raising {plant}'s maximum volume after period {period}",
    "max_discharge": "Raising {plant}'s maximum discharge in period {period}",
    "max_spill": "Raising {plant}'s maximum spill in period {period}",
    "min_flow": "Lowering {plant}'s minimum flow in period {period}",
    "ramp": "Allowing {plant} a steeper change of discharge into period {period}",
    "water_balance": "More water at {plant} in period {period}",
}


def shadow_price_table(river: River, calendar: Calendar, program: Program, duals: Duals) -> pd.DataFrame:
    """The limits that bind, dearest first for the same amount of water, and then the water balance."""
    lower, upper = map(program.second.layout.unpack, (duals.lower, duals.upper))
    discharge = _next_segment(river, calendar, upper["flow"])
    fixed = program.first.layout.unpack(duals.first_upper)["fixed_discharge"]
    discharge[:, : fixed.shape[1]] += fixed
    shape = discharge.shape
    per_he: dict[str, Array] = {
        "min_volume": -lower["volume"],
        "max_volume": upper["volume"],
        "water_balance": duals.rows[program.second.rows["water_balance"]].reshape(shape),
    }
    per_flow = {"max_discharge": discharge}
    for limit in operating_limits(river, calendar):
        gains = (per_he if limit.unit == "HE" else per_flow).setdefault(limit.name, np.zeros(shape))
        if limit.plants:
            magnitudes = np.abs(duals.rows[program.second.rows[limit.name]])
            gains[limit.plants] += magnitudes.reshape(-1, len(limit.plants), shape[1]).sum(axis=0)

    def rows(name: str, gains: Array, unit: str, he_per_unit: float) -> pd.DataFrame:
        periods = np.broadcast_to(1.0 + np.arange(shape[1]), shape)
        table = by_plant_and_time(river, calendar.times, {"shadow_price": gains, "period": periods})
        table = table if name == "water_balance" else table[table["shadow_price"] > 0]
        meaning = [
            f"{RELAXATIONS[name].format(plant=row.plant, period=int(row.period))} "
            f"gains {row.shadow_price:,.2f} EUR per {unit}"
            for row in table.itertuples()
        ]
        rank = -table["shadow_price"] / he_per_unit if name != "water_balance" else np.inf
        return table.assign(limit=name, unit=f"EUR per {unit}", meaning=meaning, rank=rank)

    unit = river.he_per_unit
    parts = [rows(name, unit * gains, river.volume_unit, unit) for name, gains in per_he.items()]
    parts += [rows(name, gains, "m3/s", calendar.step_hours) for name, gains in per_flow.items()]
    table = pd.concat([part for part in parts if len(part)]).sort_values(
        "rank", kind="stable", ignore_index=True
    )
    return table[["limit", "plant", "time", "shadow_price", "unit", "meaning"]]


def _next_segment(river: River, calendar: Calendar, gains: Array) -> Array:
    """The gain from more discharge, in the best segment that is not all available, or else the last."""
    chosen, before = [], 0
    for plant in river.plants:
        whole = [segment.discharge_m3s for segment in plant.curve] <= segment_limits_m3s(plant, calendar).T
        chosen.append(before + whole[:, :-1].sum(axis=1))
        before += len(plant.curve)
    return np.take_along_axis(gains, np.array(chosen), axis=0)
