"""What the water left at the end is worth."""

from dataclasses import dataclass
from typing import Protocol

from pyomo.environ import Block, Expression, quicksum

from optimize.river import River


class WaterValue(Protocol):
    def highest_eur_mwh(self, river: River) -> float: ...

    def add_to(self, model: Block, river: River) -> None:
        """Give a river model `water_gain` = W(end) − W(start), in EUR."""


@dataclass(frozen=True)
class FlatWaterValue:
    eur_mwh: float

    def highest_eur_mwh(self, river: River) -> float:
        return self.eur_mwh

    def add_to(self, model: Block, river: River) -> None:
        """water_gain = price × Σ the energy in one HE × (end stock − start stock)."""
        value = (self.eur_mwh * river.energy_mwh_per_he()).tolist()
        start = river.start_stock_he().tolist()
        model.water_gain = Expression(
            expr=quicksum(value[plant] * (model.end_stock[plant] - start[plant]) for plant in model.plants)
        )
