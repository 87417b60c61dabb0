"""A decision made into orders that are safe to send at any price."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from forecast.series import Scenarios
from hydroplan.base import Array, Stop
from optimize.engine import LinearProgram, LShaped, StoppingRule, Work, nearest_point
from optimize.market import OfferLimits, Orders, Volumes, blocks_by_sway, least_blocks_mw, without_blocks
from optimize.measures.study import Instance, Submission
from optimize.models.planning import Compiled
from optimize.models.problems.curves import SAME_MW, Ladder, SampledCurves, WholeDays
from optimize.models.problems.day_ahead import DayAheadModel, across_prices
from optimize.planning.commitment.problem import DispatchProblem
from optimize.planning.commitment.search import Heads, commit
from optimize.planning.commitment.settings import ROUGH
from optimize.watercourse import overflowing

# Orders that were changed are solved for anew, until the loss is this small or cannot shrink.
SMALL_LOSS = 2e-4
REFIT = LShaped(name="lshaped", gap=SMALL_LOSS, max_iterations=30)
JUDGING_SCENARIOS = 128  # on which each block's gain is measured
STANDARD_ERRORS = 2  # that a block must gain in a sample
LEAST_GAIN_EUR = 1.0
SMALL_CUT = 2e-3  # of the expected sales
UNSAMPLED_WEIGHT = 1e-4  # of a point that no scenario reaches, so that it moves no further than it must
NEARNESS_PENALTY = 0.9  # of the price, by which whole units are kept near the linear plan


@dataclass(frozen=True, eq=False)
class SentOrders(Submission):
    """The `orders` to send, the planner's ladder for the same day, and the decision less its own orders."""

    orders: Orders
    ladder: Ladder
    without_orders: Array
    days: WholeDays
    day: DayAheadModel
    fixed_mw: Array  # the volumes of the plan for the mean scenario

    @classmethod
    def of(
        cls,
        instance: Instance,
        day: DayAheadModel,
        certain: Compiled,
        decision: Array,
        work: Work,
        sampled: bool,
    ) -> Self:
        """The orders of a decision that was made on this instance. `day` has all but the orders decided."""
        study, sample, layout = instance.study, instance.scenarios, instance.recourse.program.first.layout
        editor, days = _Editor(instance, day, decision, work.stop), WholeDays(certain, study.mean)
        work.progress("Keeping the blocks that pay")
        volumes = editor.with_blocks_that_pay(sampled)
        work.progress("Planning the curves' ends for whole days")
        curves = SampledCurves.of(day, volumes, sample)
        least_mw, most_mw = _deliverable_mw(day, days, *curves.span_mw())
        if (refitted := editor.within(volumes, least_mw, most_mw)) is not None:
            curves = SampledCurves.of(day, refitted, sample)
        ended, limits = curves.with_ends(days, least_mw, most_mw), OfferLimits(most_mw, -least_mw)
        orders = Orders.on_ticks(curves.book, ended, limits, sample, day.reach())
        none = layout.unpack(decision) | Volumes(0 * volumes.curve, 0 * volumes.blocks)._asdict()
        fixed_mw = layout.unpack(study.ev_decision)["curve"][:, 0]
        return cls(orders, Ladder.for_forecast(certain, study.mean), layout.pack(none), days, day, fixed_mw)

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return self.orders.tables() | {"stress_days": self.days.table(self.orders)}

    def tables_on(self, scenarios: Scenarios) -> dict[str, pd.DataFrame]:
        return self._tables | {"expected_sales": self.orders.expected_sales(scenarios)}

    def profits(self, instance: Instance) -> list[Array]:
        price, recourse = instance.scenarios.price, instance.recourse
        return [
            recourse.attained_profits(self.without_orders, other_sales_mw=bids.sold(price))
            for bids in (self.orders, self.ladder)
        ]

    def controls(self, scenarios: Scenarios) -> Array:
        """Sums over the day of what the orders sell and earn, and of what fixed volumes earn."""
        price, sold = scenarios.price, self.orders.sold(scenarios.price)
        # The square follows the loss of efficiency, and the price's size the cost of imbalance.
        terms = sold, sold * price, sold**2, self.fixed_mw * price, np.abs(price)
        return np.column_stack([term.sum(axis=1) for term in terms])

    def inflow_controls(self, scenarios: Scenarios) -> Array:
        """The worth of the day's inflow."""
        river = self.day.river
        return (river.inflow(scenarios).sum(axis=2) @ self.day.water_value.slopes_eur_he(river))[:, None]


def nearest_orders(instance: Instance, day: DayAheadModel, box: LinearProgram, decision: Array) -> Array:
    """The decision within `box` whose curves are nearest to this one's, at the sample's prices."""
    sample, weights = instance.scenarios, np.zeros(len(decision))
    chances = np.tensordot(sample.probability, day.book.clear(sample.price)["curve_weight"], 1)
    box.layout.unpack(weights)["curve"][:] = chances + UNSAMPLED_WEIGHT
    box.layout.unpack(weights)["blocks"][:] = day.calendar.periods
    return nearest_point(box, decision, weights)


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
    def stage(self) -> LinearProgram:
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
        judge = self.instance.study.on(few, self.instance.recourse.workers)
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
        rule = StoppingRule(target=whole - SMALL_LOSS * abs(whole))
        return self._refitted(stage.with_bounds(blocks=(kept * lower, kept * upper)), volumes, rule)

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
        return self._refitted(box, volumes, StoppingRule())

    def _refitted(self, box: LinearProgram, volumes: Volumes, rule: StoppingRule) -> Volumes:
        start = nearest_orders(self.instance, self.day, box, self._packed(volumes))
        return self._volumes(
            REFIT.solve_within(box, self.instance.recourse, start, self.stop, rule=rule).decision
        )

    def _volumes(self, decision: Array) -> Volumes:
        values = self.stage.layout.unpack(decision)
        return Volumes(values["curve"], values["blocks"])

    def _packed(self, volumes: Volumes) -> Array:
        layout = self.stage.layout
        return layout.pack(layout.unpack(self.decision) | volumes._asdict())
