"""The duals of a river model, in the river's own units and in words."""

import numpy as np
import pandas as pd

from forecast.series import Calendar
from hydroplan_base import Array, Indices, Mask
from optimize.engine import Duals, Program
from optimize.models.parts import Linearisation, operating_limits, shared_waterways
from optimize.models.tables import by_part_and_time, of_reservoirs, of_waterways
from optimize.watercourse import River

RELAXATIONS = {
    "min_volume": "Lowering {plant}'s minimum volume after period {period}",
    "max_volume": "Raising {plant}'s maximum volume after period {period}",
    "max_discharge": "Raising {plant}'s maximum discharge in period {period}",
    "max_spill": "Raising {plant}'s maximum spill in period {period}",
    "min_flow": "Lowering {plant}'s minimum flow in period {period}",
    "min_release": "Lowering {plant}'s minimum flow in period {period}",
    "end_volume": "Lowering {plant}'s end volume",
    "ramp": "Allowing {plant} a steeper change of discharge into period {period}",
    "water_balance": "More water at {plant} in period {period}",
}


def shadow_price_table(
    river: River, calendar: Calendar, linear: Linearisation | None, program: Program, duals: Duals
) -> pd.DataFrame:
    """The limits that bind, dearest first for the same amount of water, and then the water balance."""
    lower, upper = map(program.second.layout.unpack, (duals.lower, duals.upper))
    discharge = _next_segment(
        river, calendar, upper["flow"] + _of_shared_time(river, calendar, linear, duals.earnings)
    )
    if linear:
        discharge[list(river.committed)] = _of_larger_units(linear, program, duals)[list(river.committed)]
    fixed = program.first.layout.unpack(duals.first_upper)["fixed_discharge"]
    discharge[:, : fixed.shape[1]] += fixed
    shape = len(river.parts), calendar.periods
    balance = duals.rows[program.second.rows["water_balance"]].reshape(upper["volume"].shape)
    per_he = {
        "min_volume": of_reservoirs(river, -lower["volume"], 0),
        "max_volume": of_reservoirs(river, upper["volume"], 0),
        "water_balance": balance,
    }
    per_flow = {"max_discharge": of_waterways(river, discharge, 0)}
    for limit in operating_limits(river, calendar)[:-1]:  # the water balance prices a negative inflow
        gains = (per_he if limit.unit == "HE" else per_flow).setdefault(limit.name, np.zeros(shape))
        if limit.parts:
            magnitudes = np.abs(duals.rows[program.second.rows[limit.name]])
            by_part = magnitudes.reshape(-1, len(limit.parts), len(limit.periods)).sum(axis=0)
            gains[limit.parts, limit.periods[0] :] += by_part

    def rows(name: str, gains: Array, unit: str, he_per_unit: float) -> pd.DataFrame:
        periods = np.broadcast_to(1.0 + np.arange(shape[1]), gains.shape)
        table = by_part_and_time(river, calendar.times, {"shadow_price": gains, "period": periods})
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


def shared_time_entries(river: River, linear: Linearisation | None, program: Program) -> Indices:
    """The rows of `shared_time`, and the flow that each limits, [row or column, entry]."""
    second = program.second
    flows = second.layout.unpack(np.arange(second.layout.size))["flow"][_shared_segments(river, linear)]
    return np.array([second.rows.get("shared_time", []), flows.ravel()], dtype=int)


def _shared_segments(river: River, linear: Linearisation | None) -> Mask:
    return np.isin(river.segment_owners().argmax(axis=0), shared_waterways(river, linear))


def _of_shared_time(river: River, calendar: Calendar, linear: Linearisation | None, earnings: Array) -> Array:
    """[segment, period]: a wider segment gains its row's dual for the share of the time that it has."""
    limits, shared = river.segment_limits_m3s(calendar), _shared_segments(river, linear)
    gains = np.zeros(limits.shape)
    gains[shared] = earnings.reshape(-1, calendar.periods) / np.where(limits > 0, limits, np.inf)[shared]
    return gains


def _of_larger_units(linear: Linearisation, program: Program, duals: Duals) -> Array:
    """[waterway, period]: the gain per m³/s from making all its units larger in proportion."""
    combinations, most = linear.river.combinations, linear.greatest("discharge_m3s")
    groups = list({one.group: one.waterway for one in combinations}.values())
    gains = np.zeros(most.shape)
    np.add.at(gains, groups, duals.rows[program.second.rows["one_at_a_time"]].reshape(len(groups), -1))
    # The bound on being on says the same as that row, so either may have the dual.
    np.add.at(gains, [one.waterway for one in combinations], program.second.layout.unpack(duals.upper)["on"])
    return gains / np.where(most > 0, most, np.inf)


def _next_segment(river: River, calendar: Calendar, gains: Array) -> Array:
    """The gain from more discharge, in the best segment that is not all available, or else the last."""
    chosen, before = [], 0
    for way in river.waterways:
        whole = way.widths_m3s <= way.segment_limits_m3s(calendar).T
        chosen.append(before + whole[:, :-1].sum(axis=1))
        before += len(way.widths_m3s)
    return np.take_along_axis(gains, np.array(chosen), axis=0)
