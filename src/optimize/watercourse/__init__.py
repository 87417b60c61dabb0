"""The one description of a river, its files, and the simulator of its physics."""

from optimize.watercourse.aggregate import aggregated, flexibility, is_aggregated, natural_flows_m3s
from optimize.watercourse.checks import described
from optimize.watercourse.limits import Limited, tightest
from optimize.watercourse.machines import Combination, Points, alike, corners, groups_of
from optimize.watercourse.network import Link, Route
from optimize.watercourse.parts import SEA, VOLUME_UNITS, Plant, Segment, Storage, concave_envelope
from optimize.watercourse.physics import (
    MinimumFlow,
    Operation,
    UnitLoads,
    available_mw,
    greatest_flow_m3s,
    head_gain_mw,
    heads_m,
    in_transit_m3s,
    lacking_m3s,
    least_flows_m3s,
    levels_m,
    machine_owners,
    minimum_flows,
    most_overflow_m3s,
    opening_volumes,
    outflow_m3s,
    overflowing,
    segment_flows_m3s,
    segment_power_mw,
    simulate,
    spill_mw,
    spilling_early,
    start_cost_eur,
    start_spills_m3s,
    starts,
    unit_discharge_m3s,
    volume_range_he,
    without_early_spill,
)
from optimize.watercourse.positions import Part, Waterway, by_end
from optimize.watercourse.river import River, position_in
from optimize.watercourse.state import RiverState, read_state, state_table
from optimize.watercourse.units import MW_PER_M3S_AND_M, Unit
