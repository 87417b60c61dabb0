"""The one description of a river, its files, and the simulator of its physics."""

from optimize.watercourse.aggregate import aggregated, flexibility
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
    segment_flows_m3s,
    segment_power_mw,
    simulate,
    spill_mw,
    unit_discharge_m3s,
)
from optimize.watercourse.plant import SEA, VOLUME_UNITS, Plant, segment_limits_m3s, tightest
from optimize.watercourse.river import River, Route
from optimize.watercourse.state_file import with_state
