"""A river as one reservoir of energy, and how flexible its reservoirs are."""

from collections import defaultdict

import numpy as np
import pandas as pd

from hydroplan.base import Array, InputError
from optimize.watercourse.parts import Gate, Plant, Segment
from optimize.watercourse.physics import energy_falls
from optimize.watercourse.river import River

MEAN_YEAR_HOURS = 8766


def aggregated(river: River, sustained: float = 1.0) -> River:
    """The sum of the plants, in which one HE is one MWh at best efficiency.

    `sustained` is the share of the power that can be kept up for a week. The energy that minimum flows lose
    in gates and in weaker plants leaves by one gate. Dated limits, ramps and the gates' greatest flows are
    lost.
    """
    if river.pumps:
        raise InputError(
            f"{river.name}, pump '{river.pumps[0].name}': one station cannot stand for a river with pumps, "
            "since what they can lift depends on the reservoir below. Use the whole river, or a copy "
            "without them."
        )
    energy, plants = river.energy_mwh_per_he(), river.waterways[: len(river.plants)]
    # The energy content that each m³/s takes from the river, and what it gives at best.
    falls = energy_falls(river)
    gives = np.array([way.mw_per_m3s[0] for way in river.waterways])
    by_efficiency: dict[float, float] = defaultdict(float)
    for position, plant in enumerate(plants):
        drop = float(falls[position])
        for width, slope in zip(plant.widths_m3s, plant.mw_per_m3s, strict=True):
            by_efficiency[round(slope / drop, 9)] += sustained * drop * width
    least, most = energy @ river.volume_limits_he()
    end = energy @ np.maximum(river.end_volume_he(), river.volume_limits_he()[:, 0])
    station = Plant(
        name=river.name,
        segments=tuple(
            Segment(discharge_m3s=by_efficiency[share], mw_per_m3s=share)
            for share in sorted(by_efficiency, reverse=True)
        ),
        min_volume=least,
        max_volume=most,
        start_volume=float(np.clip(energy @ river.start_stock_he(), least, most)),
        end_volume=float(np.clip(end, least, most)) if river.end_volume_he().any() else None,
        min_flow_m3s=_forced_mw(river),
        unstorable_inflow_share=river.storages[0].given.unstorable_inflow_share if len(energy) == 1 else 0,
        inflow_from=dict(zip(river.stations, (energy @ river.inflow_weights()).tolist(), strict=True)),
    )
    lost_mw = float((falls - gives).round(9).clip(min=0) @ [way.min_flow_m3s for way in river.waterways])
    bypass = Gate(
        name=f"{river.name} bypass", reservoir=station.name, min_flow_m3s=lost_mw, max_flow_m3s=lost_mw
    )
    return River(
        name=river.name,
        timezone=river.timezone,
        volume_unit="HE",
        plants=[station],
        gates=[bypass] if lost_mw else [],
    ).in_the_run_of(river)


def _forced_mw(river: River) -> float:
    """The power of the minimum flows that turbines can supply."""
    forced = sum(way.min_flow_m3s * way.mw_per_m3s[0] for way in river.waterways)
    for position, reservoir in enumerate(river.reservoirs):
        supplied = sum(river.waterways[way].min_flow_m3s for way in river.outlets(position))
        forced += max(reservoir.min_flow_m3s - supplied, 0) * river.best_ways[position][0].mw_per_m3s
    return forced


def natural_flows_m3s(river: River, inflow_m3s: Array) -> Array:
    """All the water that reaches each reservoir, if every local inflow takes its best way down."""
    through = inflow_m3s.copy()
    for position in river.upstream_first():
        if (below := river.best_ways[position][0].target) is not None:
            through[below] += through[position]
    return through


def flexibility(river: River, mean_inflow_m3s: Array) -> pd.DataFrame:
    """Each reservoir against all the water that reaches it, and against its plants, or else its gates."""
    through, full = natural_flows_m3s(river, mean_inflow_m3s), np.full(len(river.storages), np.nan)
    for position in range(len(river.storages)):
        outlets = [river.waterways[way] for way in river.outlets(position)]
        flow = sum(way.max_flow_m3s for way in outlets if way.kind == outlets[0].kind)
        full[position] = flow if 0 < flow < np.inf else np.nan
    room = np.ptp(river.volume_limits_he(), axis=1)
    figures = {
        "regulation_years": room / np.where(through > 0, through * MEAN_YEAR_HOURS, np.nan),
        "utilisation_hours": room / full,
        "load_factor": through / full,
    }
    return pd.DataFrame({"plant": river.names, **figures}).round(6)


def is_aggregated(river: River, wanted: bool) -> bool:
    """Whether a method takes the river as one reservoir.

    It is taken whole if it has pumps, or a gate that limits a best way down or has dated limits.
    """
    on_best_ways = {way.name for way, _ in river.best_ways if way.kind == "gate"}
    narrow = any(
        gate.limits or (gate.name in on_best_ways and gate.max_flow_m3s is not None) for gate in river.gates
    )
    return wanted and not river.pumps and not narrow
