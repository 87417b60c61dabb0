"""What the water left at the end is worth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from pyomo.environ import Block, Constraint, Expression, Var, quicksum

from hydroplan_base import Array
from optimize.journal import Journal
from optimize.watercourse import River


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
        return float(self.slopes_eur_he(river) @ river.start_stock_he())

    def slopes_eur_he(self, river: River) -> Array:
        return self.eur_mwh * river.energy_mwh_per_he()

    def add_to(self, model: Block, river: River) -> None:
        """water_gain = price × Σ the energy in one HE × (end stock − start stock)."""
        value = self.slopes_eur_he(river).tolist()
        start = river.start_stock_he().tolist()
        model.water_gain = Expression(
            expr=quicksum(value[plant] * (model.end_stock[plant] - start[plant]) for plant in model.plants)
        )


@dataclass(frozen=True, eq=False)
class CutWaterValue:
    """W = the least of intercept + slopes · stock, in EUR, with the stock in HE."""

    intercepts: Array  # [cut]
    slopes: Array  # [cut, plant]

    def at(self, stock_he: Array) -> float:
        return float((self.intercepts + self.slopes @ stock_he).min())

    def at_start(self, river: River) -> float:
        return self.at(river.start_stock_he())

    def slopes_eur_he(self, river: River) -> Array:
        return self.slopes[(self.intercepts + self.slopes @ river.start_stock_he()).argmin()]

    def highest_eur_mwh(self, river: River) -> float:
        return float((self.slopes / river.energy_mwh_per_he()).max())

    def add_to(self, model: Block, river: River) -> None:
        """water_gain ≤ each cut at the start − W(start) + slopes · (end stock − start stock)."""
        start = river.start_stock_he()
        # In changes, since the stock's whole value would drown a day's profit in rounding.
        heights = (self.intercepts + self.slopes @ start - self.at(start)).tolist()
        slopes = self.slopes.tolist()
        model.stock_change = Var(model.plants)
        model.water_gain = Var()
        model.stock_changes = Constraint(
            model.plants, rule=lambda _, p: model.stock_change[p] == model.end_stock[p] - float(start[p])
        )

        def cut(_: Block, number: int) -> Any:
            change = quicksum(slopes[number][plant] * model.stock_change[plant] for plant in model.plants)
            return model.water_gain - change <= heights[number]

        model.water_cuts = Constraint(range(len(heights)), rule=cut)


def marginal_costs(river: River, water: WaterValue) -> list[Array]:
    """By plant and segment, in EUR/MWh: what today's water is worth above the plant less below it."""
    values, below = water.slopes_eur_he(river), river.outlets
    return [
        (values[position] - (values[below[position].target] if position in below else 0))
        / np.array([segment.mw_per_m3s for segment in plant.curve])
        for position, plant in enumerate(river.plants)
    ]


def recalled_water_value(
    journal: Journal, name: str, compute: Callable[[], tuple[WaterValue, bool]]
) -> tuple[WaterValue, bool]:
    """A water value and whether it is as exact as was asked: from the journal, or else computed."""
    if not (record := journal.recall(name)):
        value, tight = compute()
        journal.record(name, vars(value) | {"tight": tight})
        return value, tight
    if "eur_mwh" in record:
        return FlatWaterValue(float(record["eur_mwh"])), bool(record["tight"])
    return CutWaterValue(record["intercepts"], record["slopes"]), bool(record["tight"])
