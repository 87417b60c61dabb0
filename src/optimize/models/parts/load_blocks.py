"""The river through one long period, in load blocks: equal shares of its hours, from the dearest down."""

from collections.abc import Sequence
from typing import Any

from pyomo.environ import Block, Constraint, Expression, Var, quicksum

from forecast.series import DAY, Calendar
from optimize.engine import Data
from optimize.models.parts.limits import (
    NEGATIVE_INFLOW,
    add_flow_limits,
    add_slacks,
    add_volume_limits,
    operating_limits,
)
from optimize.models.parts.river import (
    add_indices,
    add_production,
    add_reversibles,
    add_water_balance,
    in_transit_he,
    sales,
    without_transit,
)
from optimize.watercourse import River

FLOW_LIMITS = ("min_flow", "min_release", "max_spill", NEGATIVE_INFLOW)
VOLUME_LIMITS = ("min_volume", "max_volume", "end_volume")


def add_load_blocks(
    model: Block, river: River, period: Calendar, data: Data, start: Sequence[Any], discount: float
) -> None:
    """Give the model `closing[reservoir]`, its stock in HE, and `profit`, at the data's `price[block]`.

    Each block is the river as if it ran in that way all through the period, and the period is their mean.
    The blocks come back every day, so a reservoir need hold only a day's share of what they move between
    them. They are not hours in a row, and so have no ramps.
    """
    river, count = without_transit(river), len(data["price"])
    limits, (least, most) = operating_limits(river, period), river.volume_limits_he().T.tolist()
    add_indices(model, river, period)
    model.load_blocks = Block(range(count))
    blocks = list(model.load_blocks.values())
    so_far: list[Any] = [0] * len(least)
    for block in blocks:
        add_indices(block, river, period)
        add_production(block, river, period, {}, None)
        add_reversibles(block, river, period, {}, None)
        # A block's volume is a running sum of what it and the dearer ones leave above the least volume.
        opening = [so_far[r] + start[r] - least[r] for r in block.reservoirs]
        add_water_balance(block, river, period, data, opening)
        so_far = list(block.volume.values())
        for volume, low, high in zip(so_far, least, most, strict=True):
            swing = count * (period.step / DAY) * (high - low)
            volume.bounds = -swing, swing
        parts = add_slacks(block, river, data, [limit for limit in limits if limit.name in FLOW_LIMITS])
        add_flow_limits(block, river, period, data, parts)

    def mean(terms: Any) -> Any:
        return quicksum(terms) / count

    model.volume = Var(model.reservoirs, model.periods, bounds=lambda _, r, t: (least[r], most[r]))
    model.mean_volume = Constraint(
        model.reservoirs, rule=lambda _, r: model.volume[r, 0] == least[r] + so_far[r] / count
    )
    model.closing = Var(model.reservoirs, bounds=lambda _, r: (least[r], None))
    model.closes = Constraint(
        model.reservoirs,
        rule=lambda _, r: (
            model.closing[r] == model.volume[r, 0] + mean(in_transit_he(b, river, period, r) for b in blocks)
        ),
    )
    parts = add_slacks(model, river, data, [limit for limit in limits if limit.name in VOLUME_LIMITS])
    add_volume_limits(model, river, period, data, parts)
    earned = (
        sales(block, period, data["price"][[number]], discount) - block.violation_cost
        for number, block in enumerate(blocks)
    )
    model.profit = Expression(expr=mean(earned) - model.violation_cost)
