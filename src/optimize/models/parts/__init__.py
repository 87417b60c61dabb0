"""The Pyomo parts that the models share."""

from optimize.models.parts.limits import (
    WHOLE_RIVER,
    Limit,
    Steps,
    add_end_target,
    add_operating_limits,
    operating_limits,
    slack_energy,
)
from optimize.models.parts.linearisation import (
    Curve,
    Linearisation,
    Loading,
    Loads,
    Neighbourhood,
    Place,
    add_curves,
)
from optimize.models.parts.look_ahead import LookAhead
from optimize.models.parts.orders import (
    add_offer_limits,
    add_orders,
    add_room_for_reserves,
    add_settlement,
    add_stress_days,
)
from optimize.models.parts.reserves import (
    Reserves,
    add_reserves,
    held_and_short_mw,
    holdings,
    needs,
    reserve_limits,
    shortfall_price,
)
from optimize.models.parts.river import (
    LEAST_VIOLATION_PRICE,
    VIOLATION_FACTOR,
    add_indices,
    add_load_blocks,
    add_river,
    add_water_balance,
    arrivals_m3s,
    inflow_data,
    limit_end_stock,
    river_data,
    sales,
    shared_waterways,
    slopes_of_excess,
    unpriced_data,
    without_transit,
)
from optimize.models.parts.spill import (
    add_spill_bounds,
    add_spill_rule,
    spill_data,
    spill_reasons,
    spilling_in,
)
from optimize.models.parts.units import Availability, beyond_the_ramp_m3s, is_switched
from optimize.models.parts.water_value import (
    CutWaterValue,
    FlatWaterValue,
    WaterValue,
    marginal_costs,
    mean_eur_mwh,
    recalled_water_value,
)
