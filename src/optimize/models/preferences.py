"""How an operator runs the river, where a linear model would as soon do otherwise."""

import numpy as np

from optimize.engine import Layout, Preferences
from optimize.watercourse import River

EARLY_SPILL = 0.1  # by which spill in the first period counts more than in the last

WASTE_FACTOR = 1.2  # so that wasting water in a poor segment is no way round spilling it


def operator_preferences(river: River, layout: Layout) -> Preferences:
    """Spill as little and as late as possible, and fill each plant's best segment first.

    Where power is worth less than nothing, a linear model would send forced flow through the worst segment.
    """
    columns = layout.unpack(np.arange(layout.size))
    spill, flow, owners = columns["spill"], columns["flow"], river.segment_owners()
    periods, segments = spill.shape[1], max(len(plant.curve) for plant in river.plants)
    costs = np.zeros(layout.size)
    costs[spill] = np.linspace(1 + EARLY_SPILL, 1, periods)
    ordered = np.full((len(river.plants), periods, segments), -1)
    for position, plant in enumerate(river.plants):
        efficiency = np.array([segment.mw_per_m3s for segment in plant.curve])
        costs[flow[owners[position]]] = WASTE_FACTOR * (1 - efficiency / efficiency[0])[:, None]
        ordered[position, :, : len(efficiency)] = flow[owners[position]].T
    return Preferences(spill.ravel(), costs, ordered.reshape(-1, segments))
