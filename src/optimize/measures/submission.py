"""From a decision to orders that can be submitted, and what they earn."""

from dataclasses import dataclass, replace

import numpy as np

from forecast.base import Array
from forecast.control import Progress, Stop
from optimize.engine.lshaped import LShaped
from optimize.measures.study import Instance
from optimize.models.day_ahead import DayAhead
from optimize.models.export import Orders, without_least_blocks

# The volumes that remain after pruning are solved for anew, until the loss is this small or cannot shrink.
SMALL_LOSS = 2e-4
REFIT = LShaped(name="lshaped", gap=SMALL_LOSS, max_iterations=30)


@dataclass(frozen=True, eq=False)
class Submission:
    """`decision` is the first stage that places the `orders`."""

    orders: Orders
    decision: Array

    def profits(self, instance: Instance) -> Array:
        """In each scenario. Those in which a rounded price changes a block's fate are solved apart."""
        problem, scenarios = instance.study.problem, instance.scenarios
        assert isinstance(problem, DayAhead)
        profits = instance.recourse.profits(self.decision)
        differs = self.orders.book.accepted(scenarios.price) != problem.book.accepted(scenarios.price)
        if len(changed := np.flatnonzero(differs @ self.orders.blocks)):
            compiled = replace(instance.study.stochastic, problem=replace(problem, book=self.orders.book))
            with compiled.recourse(scenarios.take(changed), instance.recourse.workers) as recourse:
                profits[changed] = recourse.profits(self.decision)
        return profits


def submission(instance: Instance, decision: Array, stop: Stop, progress: Progress) -> Submission | None:
    """None for a problem without orders. The instance is the one that the decision was made on."""
    problem, stage = instance.study.problem, instance.recourse.program.first
    if not isinstance(problem, DayAhead):
        return None
    book, values = problem.book, stage.layout.unpack(decision)
    if (values["blocks"] >= book.market.volume_tick / 2).sum() > book.market.max_blocks:
        progress(f"Keeping the best {book.market.max_blocks} blocks")
        whole = instance.recourse.objective(decision)
        values = without_least_blocks(book, values, book.market.max_blocks, instance.scenarios)
        upper = stage.layout.unpack(stage.upper.copy())
        upper["blocks"][values["blocks"] == 0] = 0
        box = replace(stage, upper=stage.layout.pack(upper))
        start = stage.layout.pack(values).clip(box.lower, box.upper)
        refit = REFIT.solve_within(
            box, instance.recourse, start, stop, enough=whole - SMALL_LOSS * abs(whole)
        )
        values = stage.layout.unpack(refit.decision)
    orders = Orders.on_ticks(book, values, problem.river.capacity_mw, instance.scenarios)
    return Submission(orders, stage.layout.pack(values | {"curve": orders.curve, "blocks": orders.blocks}))
