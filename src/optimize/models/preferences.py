"""Which of a river model's equally good plans an operator would rather have."""

import numpy as np
from scipy import sparse

from optimize.engine import Layout, Preferences
from optimize.watercourse import River

EARLY_SPILL = 0.1  # by which spill in the first period counts more than in the last
WASTE_FACTOR = 1.2  # so that wasting water in a poor segment is no way round spilling it
NEEDLESS_FLOW = 0.01  # the cost of flow in a gate or a pump, which is thus preferred to spill
MOVED_SET_POINT = 0.005  # the cost of a MW of `change`, in a model that has that


def operator_preferences(river: River, layout: Layout) -> Preferences:
    """Spill as little and as late as possible, move nothing in vain, and fill the best segments first.

    Where power is worth less than nothing, a linear model would send flow through the worst segment.
    """
    columns = layout.unpack(np.arange(layout.size))
    spill, flows = columns["spill"], [columns["flow"][owned] for owned in river.segment_owners()]
    periods, segments = spill.shape[1], max(map(len, flows))
    costs, avoided = np.zeros(layout.size), [spill.ravel()]
    costs[spill] = np.linspace(1 + EARLY_SPILL, 1, periods)
    if "change" in columns:
        costs[columns["change"]] = MOVED_SET_POINT
    ordered = np.full((len(flows), periods, segments), -1)
    for position, (way, flow) in enumerate(zip(river.waterways, flows, strict=True)):
        ordered[position, :, : len(flow)] = flow.T
        if way.kind != "gate":
            costs[flow] = WASTE_FACTOR * np.abs(1 - np.array(way.mw_per_m3s) / way.mw_per_m3s[0])[:, None]
        if way.kind != "plant":
            costs[flow] += NEEDLESS_FLOW
        if way.kind == "gate":
            avoided.append(flow.ravel())
    # While a reversible pair shares a period, each fills all its segments for its part of the time.
    partners = sparse.lil_array((len(flows) * periods, layout.size))
    for pair in river.reversibles:
        for pump in pair.pumps:
            for machine, partner in ((pair.plant, pump), (pump, pair.plant)):
                partners[machine * periods + np.arange(periods), flows[partner]] = 1
    excused = partners.tocsr() if river.reversibles else None
    return Preferences(np.concatenate(avoided), costs, ordered.reshape(-1, segments), excused)
