"""What the water left at the end is worth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from pyomo.environ import Block, Constraint, Expression, Var, quicksum

from hydroplan.base import Array
from optimize.models.parts.river import limit_end_stock, slopes_of_excess
from optimize.repeating import Journal
from optimize.watercourse.positions import by_end
from optimize.watercourse.river import River


class WaterValue(Protocol):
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

    def highest_eur_mwh(self, river: River) -> float:
        return self.eur_mwh

    def at_start(self, river: River) -> float:
        return float(_at_start(self.slopes_eur_he(river)[None], river)[0])

    def slopes_eur_he(self, river: River) -> Array:
        return self.eur_mwh * river.energy_mwh_per_he()

    def add_to(self, model: Block, river: River) -> None:
        """water_gain = price × Σ the energy in one HE × (end stock − start stock)."""
        slopes = self.slopes_eur_he(river)
        worth = quicksum(slope * model.end_stock[r] for r, slope in enumerate(slopes.tolist()))
        if river.may_gain_by_overfilling:
            pairs = zip(slopes_of_excess(slopes[None], river)[0].tolist(), model.excess.values(), strict=True)
            worth += quicksum(slope * excess for slope, excess in pairs)
        model.water_gain = Expression(expr=worth - self.at_start(river))


@dataclass(frozen=True, eq=False)
class CutWaterValue:
    """W = the least of intercept + slopes · stock, in EUR, with the stock in HE."""

    intercepts: Array  # [cut]
    slopes: Array  # [cut, reservoir]

    @classmethod
    def from_end_values(cls, river: River) -> Self:
        """One cut, with each reservoir's `end_value_eur` as its slope, or else zero."""
        values = [storage.given.end_value_eur or 0.0 for storage in river.storages]
        return cls.through_zero(np.array(values) / river.he_per_unit)

    @classmethod
    def through_zero(cls, slopes_eur_he: Array) -> Self:
        return cls(np.zeros(1), slopes_eur_he[None])

    def at(self, stock_he: Array) -> float:
        return float((self.intercepts + self.slopes @ stock_he).min())

    def at_start(self, river: River) -> float:
        return float((self.intercepts + _at_start(self.slopes, river)).min())

    def slopes_eur_he(self, river: River) -> Array:
        return self.slopes[(self.intercepts + self.slopes @ river.valued_stock_he()).argmin()]

    def highest_eur_mwh(self, river: River) -> float:
        return float((self.slopes / river.valued_mwh_per_he()).max())

    def gains_at_start(self, river: River) -> Array:
        """How far each cut lies above W at the river's stock."""
        return self.intercepts + self.slopes @ river.valued_stock_he() - self.at_start(river)

    def add_to(self, model: Block, river: River) -> None:
        """water_gain ≤ each cut at the start − W(start) + slopes · (end stock − start stock)."""
        # A plane does not know that a pond overflows. If it values the pond above the lake that feeds it,
        # a plan could otherwise spill the whole lake for the difference.
        limit_end_stock(model, river)
        start = river.valued_stock_he()
        # In changes, since the stock's whole value would drown a day's profit in rounding.
        heights, slopes = self.gains_at_start(river).tolist(), self.slopes.tolist()
        harms, excess = slopes_of_excess(self.slopes, river).tolist(), list(model.excess.values())
        model.stock_change = Var(model.reservoirs)
        model.water_gain = Var()
        model.stock_changes = Constraint(
            model.reservoirs, rule=lambda _, r: model.stock_change[r] == model.end_stock[r] - float(start[r])
        )

        def cut(_: Block, number: int) -> Any:
            change = quicksum(slopes[number][r] * model.stock_change[r] for r in model.reservoirs)
            harm = quicksum(slope * amount for slope, amount in zip(harms[number], excess, strict=True))
            return model.water_gain - change - harm <= heights[number]

        model.water_cuts = Constraint(range(len(heights)), rule=cut)


def _at_start(slopes: Array, river: River) -> Array:
    """What the river's stock is worth at each row of these slopes."""
    if not river.may_gain_by_overfilling:
        return slopes @ river.start_stock_he()
    stock_he, excess_he = river.within_room(river.start_stock_he())
    return slopes @ stock_he + slopes_of_excess(slopes, river) @ excess_he


def mean_eur_mwh(river: River, water: WaterValue) -> float:
    """What one more MWh would be worth, if it were spread like today's stock."""
    stock = river.start_stock_he() + 1e-9
    return float(water.slopes_eur_he(river) @ stock / (river.energy_mwh_per_he() @ stock))


def marginal_costs(river: River, water: WaterValue) -> dict[int, Array]:
    """By waterway and segment, in EUR/MWh: what today's water is worth above a plant or a pump less below it.

    A plant gains at a higher price, and a pump at a lower one. A gate has none. A plant's includes the
    production fee.
    """
    values = by_end(water.slopes_eur_he(river))
    return {
        position: (values[way.source] - values[way.target]) / np.array(way.mw_per_m3s)
        + (river.production_fee if way.kind == "plant" else 0)
        for position, way in enumerate(river.waterways)
        if way.kind != "gate"
    }


def recalled_water_value(
    journal: Journal, name: str, compute: Callable[[], tuple[WaterValue, bool]]
) -> tuple[WaterValue, bool]:
    """A water value and whether it is as exact as was asked: from the journal, or else computed."""
    if not (record := journal.recall(name)):
        value, converged = compute()
        journal.record(name, vars(value) | {"tight": converged})
        return value, converged
    converged = bool(record["tight"])
    if "eur_mwh" in record:
        return FlatWaterValue(float(record["eur_mwh"])), converged
    return CutWaterValue(record["intercepts"], record["slopes"]), converged
