"""A decision made into orders that are safe to send at any price."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hydroplan_base import Array, Progress, Stop
from optimize.engine import Enough, LShaped, Stage
from optimize.market import OfferLimits, Orders, Volumes, blocks_by_sway, least_blocks_mw, without_blocks
from optimize.measures.study import Instance
from optimize.models.problems.day_ahead.curves import Ladder, SampledCurves
from optimize.models.problems.day_ahead.model import DayAheadModel, across_prices
from optimize.models.problems.day_ahead.stress import SAME_MW, WholeDays
from optimize.planning.problem import DispatchProblem
from optimize.planning.search import commit
from optimize.planning.settings import ROUGH
from optimize.planning.settling import Heads
from optimize.watercourse import overflowing

# Orders that were changed are solved for anew, until the loss is this small or cannot shrink.
SMALL_LOSS = 2e-4
REFIT = LShaped(name="lshaped", gap=SMALL_LOSS, max_iterations=30)
JUDGING_SCENARIOS = 128  # on which each block's gain is measured
STANDARD_ERRORS = 2  # that a block must gain in a sample
LEAST_GAIN_EUR = 1.0
SMALL_CUT = 2e-3  # of the expected sales
NEARNESS_PENALTY = 0.9  # of the price, by which whole units are kept near the linear plan


@dataclass(frozen=True, eq=False)
class Submission:
    """The `orders` to send, the planner's ladder for the same day, and the decision less its own orders."""

    orders: Orders
    ladder: Ladder
    without_orders: Array
    days: WholeDays

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        return self.orders.tables() | {"stress_days": self.days.table(self.orders)}

    def profits(self, instance: Instance) -> list[Array]:
        """The profits of the orders and of the ladder, in each scenario."""
        price, recourse = instance.scenarios.price, instance.recourse
        return [
            recourse.attained_profits(self.without_orders, other_sales_mw=bids.sold(price))
            for bids in (self.orders, self.ladder)
        ]


def submission(
    instance: Instance, decision: Array, stop: Stop, progress: Progress, sampled: bool = True
) -> Submission | None:
    """The orders of a decision that was made on this instance, or None for a problem without any.

    Scenarios that are not `sampled` are all that can happen, so no gain in them is noise.
    """
    study, sample, layout = instance.study, instance.scenarios, instance.recourse.program.first.layout
    if not isinstance(study.problem, DayAheadModel) or not study.problem.submits:
        return None
    day, certain = study.bidding_alone(decision)
    editor, days = _Editor(instance, day, decision, stop), WholeDays(certain, study.mean)
    progress("Keeping the blocks that pay")
    volumes = editor.with_blocks_that_pay(sampled)
    progress("Planning the curves' ends for whole days")
    curves = SampledCurves.of(day, volumes, sample)
    least_mw, most_mw = _deliverable_mw(day, days, *curves.span_mw())
    if (refitted := editor.within(volumes, least_mw, most_mw)) is not None:
        curves = SampledCurves.of(day, refitted, sample)
    ended, limits = curves.with_ends(days, least_mw, most_mw), OfferLimits(most_mw, -least_mw)
    orders = Orders.on_ticks(curves.book, ended, limits, sample, day.reach())
    none = layout.unpack(decision) | Volumes(0 * volumes.curve, 0 * volumes.blocks)._asdict()
    return Submission(orders, Ladder.for_forecast(certain, study.mean), layout.pack(none), days)


def _deliverable_mw(
    day: DayAheadModel, days: WholeDays, low_mw: Array, high_mw: Array
) -> tuple[Array, Array]:
    """The river's plans for whole days at the floor and at the cap, which enclose these sales if they can."""
    market, (sell_mw, buy_mw), river = day.book.market, day.decided_limits(), day.river
    low_mw, high_mw = low_mw.clip(-buy_mw, sell_mw), high_mw.clip(-buy_mw, sell_mw)
    is_exact = day.linear is None and all(
        river.spillways[r].target is None for r in overflowing(river, day.calendar)
    )

    def made_mw(price: float, least_mw: Array, most_mw: Array) -> Array:
        power_mw = days.plan(flat := days.flat(price), least_mw, most_mw)[1].clip(-buy_mw, sell_mw)
        if is_exact or np.abs(power_mw).max() < SAME_MW:
            return power_mw
        near = market.changed(peak_penalty=NEARNESS_PENALTY, offpeak_penalty=NEARNESS_PENALTY)
        certain = day.under_certainty()
        problem = DispatchProblem(
            replace(certain, book=replace(certain.book, market=near)), flat, power_mw, False
        )
        plan = commit(problem, ROUGH, start=Heads.of_linear(day.linear)).plan
        return plan.operation.power_mw.sum(axis=0).clip(-buy_mw, sell_mw)

    most_mw = made_mw(market.cap, high_mw, sell_mw)
    least_mw = made_mw(market.floor, -buy_mw, np.minimum(low_mw, most_mw))
    return np.minimum(least_mw, most_mw), most_mw


@dataclass(frozen=True, eq=False)
class _Editor:
    """Changes the orders of a decision, and keeps the rest of it."""

    instance: Instance
    day: DayAheadModel
    decision: Array
    stop: Stop

    @property
    def stage(self) -> Stage:
        stage = self.instance.recourse.program.first
        lower, upper = (
            np.where(stage.integer, self.decision, bounds) for bounds in (stage.lower, stage.upper)
        )
        return replace(stage, lower=lower, upper=upper)

    def with_blocks_that_pay(self, sampled: bool) -> Volumes:
        """The orders without the blocks that are too small or too many, or that gain no more than noise.

        A block's gain is over the same volume on the curves.
        """
        book, sample, planned = self.day.book, self.instance.scenarios, self._volumes(self.decision)
        least_mw, order = (
            least_blocks_mw(book, self.day.reach()),
            blocks_by_sway(book, planned.blocks, sample),
        )
        large = order[np.abs(planned.blocks[order]) >= least_mw[order] - book.market.volume_tick / 2]
        large = large[max(len(large) - book.market.max_blocks, 0) :]
        volumes = without_blocks(book, planned, np.setdiff1d(order, large))
        if not len(large) and (np.abs(planned.blocks) < book.market.volume_tick).all():
            return volumes
        few = across_prices(sample, JUDGING_SCENARIOS)[1] if sampled else sample
        with self.instance.study.on(few, self.instance.recourse.workers) as judge:
            risk, weights = self.instance.study.risk, few.probability
            whole = risk.objective(judge.recourse.profits(self.decision), weights)
            profits = judge.recourse.profits(self._packed(volumes))
            for block in large:
                self.stop.check()
                fewer = without_blocks(book, volumes, np.array([block]))
                gains = profits - (others := judge.recourse.profits(self._packed(fewer)))
                error = np.sqrt(weights**2 @ (gains - weights @ gains) ** 2) if sampled else 0
                gain = risk.objective(profits, weights) - risk.objective(others, weights)
                if gain <= max(STANDARD_ERRORS * error, LEAST_GAIN_EUR):
                    volumes, profits = fewer, others
        if whole - risk.objective(profits, weights) <= SMALL_LOSS * abs(whole):
            return volumes
        stage, kept = self.stage, volumes.blocks != 0
        lower, upper = (stage.layout.unpack(bounds)["blocks"] for bounds in (stage.lower, stage.upper))
        least_mw = np.minimum(least_mw, np.abs(volumes.blocks))
        lower, upper = np.where(book.block_buys, (lower, -least_mw), (least_mw, upper))
        whole = self.instance.recourse.objective(self.decision)
        enough = Enough(profit=whole - SMALL_LOSS * abs(whole))
        return self._refitted(stage.with_bounds(blocks=(kept * lower, kept * upper)), volumes, enough)

    def within(self, volumes: Volumes, least_mw: Array, most_mw: Array) -> Volumes | None:
        """The best orders within these limits, or None if these orders nearly keep them as they are.

        The limits may be news where units, heads or stops make the river differ from the stress days' model.
        """
        book, sample = self.day.book, self.instance.scenarios
        sold_mw, crowded = book.sold(volumes, sample.price), sum(book.block_totals(volumes.blocks))
        cut_mw, all_mw = (
            sample.probability @ np.abs(mw) for mw in (sold_mw - sold_mw.clip(least_mw, most_mw), sold_mw)
        )
        unfit = np.flatnonzero(book.coverage() @ (crowded > most_mw - least_mw + SAME_MW))
        if not len(unfit) and cut_mw.sum() <= SMALL_CUT * all_mw.sum():
            return None
        volumes = without_blocks(book, volumes, unfit)
        selling, buying = book.block_totals(volumes.blocks)
        highest = (most_mw - selling)[:, None]
        box = self.stage.without_rows("dear_day", "cheap_day").with_bounds(
            curve=(np.minimum((least_mw + buying)[:, None], highest), highest),
            blocks=(volumes.blocks, volumes.blocks),
        )
        return self._refitted(box, volumes, Enough())

    def _refitted(self, box: Stage, volumes: Volumes, enough: Enough) -> Volumes:
        start = self.instance.nearest_orders(box, self._packed(volumes))
        return self._volumes(
            REFIT.solve_within(box, self.instance.recourse, start, self.stop, enough=enough).decision
        )

    def _volumes(self, decision: Array) -> Volumes:
        values = self.stage.layout.unpack(decision)
        return Volumes(values["curve"], values["blocks"])

    def _packed(self, volumes: Volumes) -> Array:
        layout = self.stage.layout
        return layout.pack(layout.unpack(self.decision) | volumes._asdict())
