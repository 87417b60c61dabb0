"""The one description of a river, its files, and the simulator of its physics."""

from optimize.watercourse.aggregate import aggregated, flexibility, is_aggregated, natural_flows_m3s
from optimize.watercourse.checks import described
from optimize.watercourse.combinations import Combination, Points, alike, corners, groups_of
from optimize.watercourse.limits import Limited, tightest
from optimize.watercourse.network import Link, Route
from optimize.watercourse.parts import Segment, concave_envelope
from optimize.watercourse.physics import (
    Operation,
    UnitLoads,
    available_mw,
    head_gain_mw,
    heads_m,
    in_transit_m3s,
    least_flows_m3s,
    levels_m,
    machine_owners,
    opening_volumes,
    outflow_m3s,
    segment_flows_m3s,
    segment_power_mw,
    simulate,
    spill_mw,
    start_cost_eur,
    starts,
    unit_discharge_m3s,
)
from optimize.watercourse.plant import Plant
from optimize.watercourse.positions import Part
from optimize.watercourse.reservoir import SEA, VOLUME_UNITS, Storage
from optimize.watercourse.river import River, position_in
from optimize.watercourse.spill import (
    MinimumFlow,
    greatest_flow_m3s,
    lacking_m3s,
    minimum_flows,
    most_overflow_m3s,
    overflowing,
    spilling_early,
    start_spills_m3s,
    volume_range_he,
    without_early_spill,
)
from optimize.watercourse.state import RiverState
from optimize.watercourse.state_file import read_state, state_table
from optimize.watercourse.units import MW_PER_M3S_AND_M, Unit
from optimize.watercourse.waterway import Waterway, by_end
