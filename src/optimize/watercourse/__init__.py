"""The one description of a river, its files, and the simulator of its physics."""

from optimize.watercourse.aggregate import aggregated, flexibility, is_aggregated
from optimize.watercourse.checks import described
from optimize.watercourse.limits import Limited, tightest
from optimize.watercourse.network import Link, Part, Route
from optimize.watercourse.parts import Unit, concave_envelope
from optimize.watercourse.physics import (
    CarriedRiver,
    Operation,
    UnitLoads,
    available_mw,
    heads_m,
    in_transit_m3s,
    levels_m,
    outflow_m3s,
    reference_head_m,
    segment_flows_m3s,
    segment_power_mw,
    simulate,
    spill_mw,
    unit_discharge_m3s,
)
from optimize.watercourse.plant import Plant
from optimize.watercourse.reservoir import SEA, VOLUME_UNITS, Storage
from optimize.watercourse.river import River, position_in
from optimize.watercourse.state_file import with_state
from optimize.watercourse.waterway import Waterway, by_end
