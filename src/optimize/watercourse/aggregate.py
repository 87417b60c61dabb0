"""A river as one reservoir of energy, and how flexible its reservoirs are."""

from collections import defaultdict

import numpy as np
import pandas as pd

from hydroplan_base import Array
from optimize.watercourse.plant import Plant, Segment
from optimize.watercourse.river import River

YEAR_HOURS = 8766


def aggregated(river: River, sustained: float = 1.0) -> River:
    """The sum of the plants, in which one HE is one MWh at best efficiency. Dated limits and ramps are lost.

    `sustained` is the share of the power that can be kept up for a week.
    """
    energy, plants = river.energy_mwh_per_he(), river.plants
    by_efficiency: dict[float, float] = defaultdict(float)
    for plant in plants:
        best = plant.curve[0].mw_per_m3s
        for segment in plant.curve:
            by_efficiency[round(segment.mw_per_m3s / best, 9)] += sustained * best * segment.discharge_m3s
    least, most = energy @ river.volume_limits_he()
    station = Plant(
        name=river.name,
        segments=tuple(
            Segment(discharge_m3s=by_efficiency[share], mw_per_m3s=share)
            for share in sorted(by_efficiency, reverse=True)
        ),
        min_volume=least,
        max_volume=most,
        start_volume=float(np.clip(energy @ river.start_stock_he(), least, most)),
        min_flow_m3s=sum(plant.min_flow_m3s * plant.curve[0].mw_per_m3s for plant in plants),
        unstorable_inflow_share=plants[0].unstorable_inflow_share if len(plants) == 1 else 0,
        inflow_from=dict(zip(river.stations, (energy @ river.inflow_weights()).tolist(), strict=True)),
    )
    return River(name=river.name, timezone=river.timezone, volume_unit="HE", plants=(station,))


def flexibility(river: River, mean_inflow_m3s: Array) -> pd.DataFrame:
    """Each reservoir against all the water that reaches it, and against its plant's discharge."""
    through = mean_inflow_m3s.copy()
    below = river.outlets
    for plant in filter(below.__contains__, river.upstream_first()):
        through[below[plant].target] += through[plant]
    room = np.ptp(river.volume_limits_he(), axis=1)
    full = np.array([plant.full_discharge_m3s for plant in river.plants])
    figures = {
        "regulation_years": room / np.where(through > 0, through * YEAR_HOURS, np.nan),
        "utilisation_hours": room / full,
        "load_factor": through / full,
    }
    return pd.DataFrame({"plant": river.names, **figures}).round(6)
