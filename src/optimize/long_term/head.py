"""The linear head correction (after Gjelsvik and Haugstad, 2005, as the decision-rule thesis has it)."""

import numpy as np

from forecast.base import Array
from optimize.models.operating import HeadGain
from optimize.rivers.level_curve import level_and_slope
from optimize.rivers.river import River


def head_gain(river: River, eur_mw: Array, plan: dict[str, Array]) -> HeadGain:
    """price × (dlevel / dvolume) × (own power / own head − Σ power / head of the plants that run into it).

    It is taken along a `plan` made without it, whose mean volumes are where the stated efficiencies hold.
    An outlet lies at the plant's tailwater, or at the level of the reservoir below while that is higher.
    """
    volume, gain = plan["volume"], np.zeros(plan["volume"].shape)
    surface = {
        position: level_and_slope(plant.level_curve, volume[position])
        for position, plant in enumerate(river.plants)
        if plant.level_curve
    }
    below = {source: route.target for source, route in river.outlets.items()}
    for position, (level, slope) in surface.items():
        tailwater, outlet = river.plants[position].tailwater_m or 0.0, below.get(position, -1)
        under, under_slope = surface.get(outlet, (np.full(len(level), tailwater), 0.0))
        head = level - np.maximum(under, tailwater)
        eur_m = eur_mw * plan["power_mw"][position] / np.where(head > 0, head, np.inf)
        gain[position] += eur_m * slope
        gain[outlet] -= eur_m * under_slope * (under > tailwater)
    return HeadGain(gain / river.he_per_unit, volume.mean(axis=1) * river.he_per_unit)
