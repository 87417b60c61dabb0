"""What the water left at the end is worth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Var, quicksum

from hydroplan_base import Array
from optimize.journal import Journal
from optimize.watercourse import River, by_end

LAKE_HOURS = 168  # of its full discharge, which a reservoir holds if it counts as a lake
EQUAL_SLOPES_EUR_HE = 1e-6


class WaterValue(Protocol):
    @property
    def counts_late_water(self) -> bool:
        """Whether a plan also pays for water that would come too late for a minimum flow."""

    def highest_eur_mwh(self, river: River) -> float: ...

    def at_start(self, river: River) -> float:
        """W of the river's stock, in EUR."""

    def slopes_eur_he(self, river: River) -> Array:
        """What one more HE in each reservoir would add to that."""

    def add_to(self, model: Block, river: River) -> None:
        """Give a river model `water_gain` = W(end) − W(start), in EUR."""


@dataclass(frozen=True)
class FlatWaterValue:
    eur_mwh: float
    counts_late_water: bool = False

    def highest_eur_mwh(self, river: River) -> float:
        return self.eur_mwh

    def at_start(self, river: River) -> float:
        return float(self.slopes_eur_he(river) @ river.valued_stock_he())

    def slopes_eur_he(self, river: River) -> Array:
        return self.eur_mwh * river.energy_mwh_per_he()

    def add_to(self, model: Block, river: River) -> None:
        """water_gain = price × Σ the energy in one HE × (end stock − start stock)."""
        value = self.slopes_eur_he(river).tolist()
        start = river.valued_stock_he().tolist()
        model.water_gain = Expression(
            expr=quicksum(value[r] * (model.end_stock[r] - start[r]) for r in model.reservoirs)
        )


@dataclass(frozen=True, eq=False)
class CutWaterValue:
    """W = the least of intercept + slopes · stock, in EUR, with the stock in HE."""

    intercepts: Array  # [cut]
    slopes: Array  # [cut, reservoir]
    counts_late_water: bool = False

    @classmethod
    def from_end_values(cls, river: River) -> Self:
        """One cut, with each reservoir's `end_value_eur` as its slope, or else zero."""
        values = [storage.given.end_value_eur or 0.0 for storage in river.storages]
        return cls(np.zeros(1), np.array([values]) / river.he_per_unit)

    def at(self, stock_he: Array) -> float:
        return float((self.intercepts + self.slopes @ stock_he).min())

    def at_start(self, river: River) -> float:
        return self.at(river.valued_stock_he())

    def slopes_eur_he(self, river: River) -> Array:
        return self.slopes[(self.intercepts + self.slopes @ river.valued_stock_he()).argmin()]

    def highest_eur_mwh(self, river: River) -> float:
        return float((self.slopes / river.valued_mwh_per_he()).max())

    def gains_at_start(self, river: River) -> Array:
        """How far each cut lies above W at the river's stock."""
        return self.intercepts + self.slopes @ river.valued_stock_he() - self.at_start(river)

    def room_for_stock_he(self, river: River) -> dict[int, float]:
        """The most stock that counts, where a cut values water above that of a lake which can spill to it.

        A cut is a plane, and does not know that the reservoir would overflow. Without this limit, a plan
        could spill the whole lake for the difference.
        """
        if river.room_for_stock_he():
            return {}  # the river's own model has the limits
        cheapest_above = np.full_like(self.slopes, np.inf)
        storage_he = np.ptp(river.volume_limits_he(), axis=1)
        for source in river.upstream_first():
            if (target := river.spillways[source].target) is None:
                continue
            cheapest = cheapest_above[:, source]
            if storage_he[source] > LAKE_HOURS * sum(way.max_flow_m3s for way in river.drawing_from(source)):
                cheapest = np.minimum(cheapest, self.slopes[:, source])
            cheapest_above[:, target] = np.minimum(cheapest_above[:, target], cheapest)
        dearer = (self.slopes - cheapest_above).max(axis=0) > EQUAL_SLOPES_EUR_HE
        return {position: most for position, most in river.usable_stock_he().items() if dearer[position]}

    def add_to(self, model: Block, river: River) -> None:
        """water_gain ≤ each cut at the start − W(start) + slopes · (end stock − start stock)."""
        start = river.valued_stock_he()
        # In changes, since the stock's whole value would drown a day's profit in rounding.
        heights, slopes = self.gains_at_start(river).tolist(), self.slopes.tolist()
        model.stock_change = Var(model.reservoirs)
        model.water_gain = Var()
        room = self.room_for_stock_he(river)
        model.overflow = Var(list(room), within=NonNegativeReals)
        for reservoir, most in room.items():
            model.stock_change[reservoir].setub(most - float(start[reservoir]))

        def stock_change(_: Block, r: int) -> Any:
            lost = model.overflow[r] if r in room else 0
            return model.stock_change[r] == model.end_stock[r] - lost - float(start[r])

        model.stock_changes = Constraint(model.reservoirs, rule=stock_change)

        def cut(_: Block, number: int) -> Any:
            change = quicksum(slopes[number][r] * model.stock_change[r] for r in model.reservoirs)
            return model.water_gain - change <= heights[number]

        model.water_cuts = Constraint(range(len(heights)), rule=cut)


def marginal_costs(river: River, water: WaterValue) -> dict[int, Array]:
    """By waterway and segment, in EUR/MWh: what today's water is worth above a plant or a pump less below it.

    A plant gains at a higher price, and a pump at a lower one. A gate has none.
    """
    values = by_end(water.slopes_eur_he(river))
    return {
        position: (values[way.source] - values[way.target]) / np.array(way.mw_per_m3s)
        for position, way in enumerate(river.waterways)
        if way.kind != "gate"
    }


def recalled_water_value(
    journal: Journal, name: str, compute: Callable[[], tuple[WaterValue, bool]]
) -> tuple[WaterValue, bool]:
    """A water value and whether it is as exact as was asked: from the journal, or else computed."""
    if not (record := journal.recall(name)):
        value, tight = compute()
        journal.record(name, vars(value) | {"tight": tight})
        return value, tight
    late, tight = bool(record.get("counts_late_water")), bool(record["tight"])
    if "eur_mwh" in record:
        return FlatWaterValue(float(record["eur_mwh"]), late), tight
    return CutWaterValue(record["intercepts"], record["slopes"], late), tight
