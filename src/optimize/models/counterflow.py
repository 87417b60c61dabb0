"""Where a pump and a turbine run against each other, in the same period.

A linear model does so to keep a limit, or to use up power at a negative price.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from hydroplan_base import Array, Indices, rounded
from optimize.engine import Layout
from optimize.watercourse import River

LEAST_FLOW_M3S = 1e-3


def opposed_pairs(river: River) -> list[tuple[int, int]]:
    """Each pump with its reversible plant, and with any plant that lets the lifted water run back to it."""
    sea, pairs = (
        len(river.storages),
        {(pump, pair.plant) for pair in river.reversibles for pump in pair.pumps},
    )
    falls = np.zeros((sea + 1, sea + 1))
    for link in river.links():
        if link.kind != "pump":
            falls[link.source, sea if link.target is None else link.target] = 1
    for position, plant in enumerate(river.waterways[: len(river.plants)]):
        below = breadth_first_order(
            falls, sea if plant.target is None else plant.target, return_predecessors=False
        )
        for pump, way in enumerate(river.waterways):
            if (
                way.kind == "pump"
                and way.target == plant.source
                and (sea if way.source is None else way.source) in below
            ):
                pairs.add((pump, position))
    return sorted(pairs)


def counterflow_table(
    river: River, times: pd.DatetimeIndex, flows_m3s: Array, cases: Sequence[str]
) -> pd.DataFrame:
    """A row for each time that a pair runs at once, from flows [scenario, pair, pump or plant, period]."""
    names = np.array([way.name for way in river.waterways], dtype=object)[_positions(river)]
    case, pair, period = np.nonzero(flows_m3s.min(axis=2) > LEAST_FLOW_M3S)
    return pd.DataFrame(
        {
            "pump": names[pair, 0],
            "plant": names[pair, 1],
            "time": times[period],
            "scenario": np.array(cases, dtype=object)[case],
            "pumped_m3s": rounded(flows_m3s[case, pair, 0, period]),
            "discharge_m3s": rounded(flows_m3s[case, pair, 1, period]),
        }
    )


def counterflow_in(river: River, times: pd.DatetimeIndex, discharge_m3s: Array) -> dict[str, pd.DataFrame]:
    """For a river with pumps, the table of one operation."""
    if not river.pumps:
        return {}
    table = counterflow_table(river, times, discharge_m3s[_positions(river)][None], [""])
    return {"counterflow": table.drop(columns="scenario")}


def pair_flows(river: River, layout: Layout) -> sparse.csr_array:
    """The matrix that turns a solution into the flows [pair, pump or plant, period], in one row."""
    flows, every = layout.unpack(np.arange(layout.size))["flow"], sparse.eye_array(layout.size, format="csr")
    owners = river.segment_owners()
    rows = [sum(every[columns] for columns in flows[owners[way]]) for way in _positions(river).ravel()]
    return sparse.vstack([every[:0], *rows], format="csr")


def _positions(river: River) -> Indices:
    return np.array(opposed_pairs(river) if river.pumps else [], dtype=int).reshape(-1, 2)
