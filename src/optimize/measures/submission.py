"""From a decision to orders that can be submitted, and what they earn."""

from dataclasses import dataclass, replace

import numpy as np

from hydroplan_base import Array, Progress, Stop
from optimize.engine import LShaped
from optimize.market import Orders, Volumes, without_least_blocks
from optimize.measures.study import Instance
from optimize.models.problems.day_ahead.curves import Ladder, with_tails
from optimize.models.problems.day_ahead.model import DayAheadModel

# The volumes that remain after pruning are solved for anew, until the loss is this small or cannot shrink.
SMALL_LOSS = 2e-4
REFIT = LShaped(name="lshaped", gap=SMALL_LOSS, max_iterations=30)


@dataclass(frozen=True, eq=False)
class Submission:
    """The `orders` to send, the planner's ladder for the same day, and the decision less its own orders."""

    orders: Orders
    ladder: Ladder
    without_orders: Array

    def profits(self, instance: Instance) -> list[Array]:
        """The profits of the orders and of the ladder, in each scenario."""
        price, recourse = instance.scenarios.price, instance.recourse
        return [
            recourse.attained_profits(self.without_orders, other_sales_mw=bids.sold(price))
            for bids in (self.orders, self.ladder)
        ]


def submission(instance: Instance, decision: Array, stop: Stop, progress: Progress) -> Submission | None:
    """The orders of a decision that was made on this instance, or None for a problem without any."""
    problem, stage = instance.study.problem, instance.recourse.program.first
    if not isinstance(problem, DayAheadModel):
        return None
    book, values = problem.book, stage.layout.unpack(decision)
    volumes = Volumes(values["curve"], values["blocks"])
    if (volumes.blocks >= book.market.volume_tick / 2).sum() > book.market.max_blocks:
        progress(f"Keeping the best {book.market.max_blocks} blocks")
        whole = instance.recourse.objective(decision)
        volumes = without_least_blocks(book, volumes, book.market.max_blocks, instance.scenarios)
        upper = stage.layout.unpack(stage.upper.copy())
        upper["blocks"][volumes.blocks == 0] = 0
        box = replace(stage, upper=stage.layout.pack(upper))
        start = stage.layout.pack(values | volumes._asdict()).clip(box.lower, box.upper)
        refit = REFIT.solve_within(
            box, instance.recourse, start, stop, enough=whole - SMALL_LOSS * abs(whole)
        )
        values = stage.layout.unpack(refit.decision)
        volumes = Volumes(values["curve"], values["blocks"])
    progress("Completing the curves beyond the sampled prices")
    (day, certain), sample = instance.study.bidding_alone(decision), instance.scenarios
    book, curve = with_tails(day, volumes, certain, sample, instance.recourse.workers)
    limit_mw = np.array(day.offer_limit_mw(day.running))
    orders = Orders.on_ticks(book, Volumes(curve, volumes.blocks), limit_mw, sample)
    ladder = Ladder.for_forecast(certain, instance.study.mean, book.market)
    none = Volumes(0 * volumes.curve, 0 * volumes.blocks)
    return Submission(orders, ladder, stage.layout.pack(values | none._asdict()))
