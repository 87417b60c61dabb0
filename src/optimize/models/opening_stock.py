"""The first stage of every model that values water."""

from dataclasses import dataclass

from pyomo.environ import Block, Expression, Var

from optimize.watercourse import River


@dataclass(frozen=True, eq=False)
class FromOpeningStock:
    """A model whose first stage is the opening stock in HE, so that its cuts are the water's value."""

    river: River

    def add_first_stage(self, first: Block) -> None:
        first.stock = Var(range(len(self.river.storages)))
        first.profit = Expression(expr=0)
