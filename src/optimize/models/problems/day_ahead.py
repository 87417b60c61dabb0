"""Tomorrow's orders, placed before the price and the inflow are known, and stops for maintenance."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pyomo.environ import Binary, Block, Constraint, Expression, Var, quicksum

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, Indices, InputError
from optimize.engine.lp.highs import is_infeasible
from optimize.engine.lp.program import Data, Tuning, evenly
from optimize.engine.workers import InProcess
from optimize.market.export import Spans, least_blocks_mw
from optimize.market.orders import (
    OfferLimits,
    OrderBook,
    Volumes,
    auto_levels,
    price_levels,
    with_all_blocks,
    with_few_blocks,
)
from optimize.models.parts.limits import Limit
from optimize.models.parts.orders import (
    add_offer_limits,
    add_orders,
    add_room_for_reserves,
    add_settlement,
    add_stress_days,
)
from optimize.models.parts.reserves import Reserves, add_reserves, needs, reserve_limits, shortfall_price
from optimize.models.parts.river import add_river
from optimize.models.parts.units import Availability, reachable_mw
from optimize.models.parts.water_value import WaterValue
from optimize.models.planning import Compiled, Decision, PlanInputs, PlanningProblem
from optimize.models.problems.settings import BiddingSettings, DayAhead, Maintenance, Outage, ReserveOffers
from optimize.models.reserve_room import LeastPower
from optimize.watercourse.physics import available_mw

LEVEL_PRICES = 6144  # scenarios × periods that are solved with foresight to place the levels
SHAPES = 22  # scenarios that lend their shapes to the stress days


@dataclass(frozen=True, eq=False)
class DayAheadModel(PlanningProblem):
    """The bidding problem. `running` has the plants whose stop is decided: 0 in its periods, and else 1.

    With price `shapes`, [day, period], a study plans the stress days, which then limit the orders.
    """

    name: ClassVar[str] = "day_ahead"
    submits: ClassVar[bool] = True  # whether its orders are for the exchange
    improves_steadily: ClassVar[bool] = True  # from fitted curves, so that a stall is near the optimum
    # The search begins at fitted curves, so short steps and many cuts halve its passes.
    tuning: ClassVar[Tuning] = Tuning(cut_groups=256, first_radius=0.05, step_share=0.25, scaled=False)

    book: OrderBook
    water_value: WaterValue
    running: Availability = field(default_factory=dict, kw_only=True)
    reserves: Reserves | None = field(default=None, kw_only=True)
    shapes: Array | None = field(default=None, kw_only=True)
    dear_mw: Array | None = field(default=None, kw_only=True)  # [day, period], the mean scenario's plan first
    cheap_mw: Array | None = field(default=None, kw_only=True)

    def add_first_stage(self, first: Block) -> None:
        add_orders(first, self.book, self.offer_limits({}))
        add_offer_limits(
            first, self.book, self.offer_limits(self.availability(first)), bool(self.river.pumps)
        )
        if self.reserves:
            room = self.room(self.availability(first))
            add_room_for_reserves(first, self.book, room, self.reserves.periods)
        add_stress_days(first, self.book, self.dear_mw, self.cheap_mw)
        first.profit = Expression(expr=0)

    def add_operation(self, second: Block, first: Block, data: Data) -> None:
        """profit = revenue + W(end) − W(start) + heads' gain − starts − limits broken now or later."""
        add_river(second, self.river, self.calendar, data, self.availability(first), linear=self.linear)
        add_settlement(second, first, self.book, data, bool(self.river.pumps))
        self.water_value.add_to(second, self.river)
        costs = second.violation_cost + self.horizon.later_cost(second, data)
        if self.reserves:
            needed, running = needs(self.reserves.mw), self.availability(first)
            slacks = add_reserves(second, self.river, self.calendar, needed, running, self.linear)
            short_mw = quicksum(slacks.values())
            costs = costs + shortfall_price(self.river, self.calendar, data, self.linear) * short_mw
        second.profit = Expression(expr=second.revenue + second.water_gain + second.unit_gain - costs)

    def availability(self, first: Block) -> Availability:
        return self.running

    def limits(self) -> list[Limit]:
        return super().limits() + reserve_limits(needs(self.reserves.mw) if self.reserves else ())

    def offer_limits(self, availability: Availability) -> OfferLimits:
        """The market's limits: what is available, or a multiple of the capacity."""
        river, multiple = self.river, self.book.market.offer_limit
        if multiple == "available":
            return self.available(availability)
        return OfferLimits(
            *([multiple * mw] * self.calendar.periods for mw in (river.capacity_mw, river.pump_capacity_mw))
        )

    def room(self, availability: Availability) -> OfferLimits:
        """The limits within which the reserves can be delivered, all at once."""
        assert self.reserves is not None
        most = zip(self.available(availability).sell_mw, self.reserves.up_mw.tolist(), strict=True)
        return OfferLimits([mw - up_mw for mw, up_mw in most], (-self.reserves.least_mw).tolist())

    def available(self, availability: Availability) -> OfferLimits:
        """The plants' power may be sold, and the pumps' bought. A reversible pump stops with its plant."""
        river, periods = self.river, range(self.calendar.periods)
        stopping = {pump: pair.plant for pair in river.reversibles for pump in pair.pumps}
        power = np.abs(available_mw(river, self.calendar)).tolist()
        if self.linear:
            for way in river.committed:
                power[way] = self.linear.available_mw(way).tolist()

        def total(kind: str, t: int) -> Any:
            return sum(
                power[way][t] * availability[plant][t]
                if (plant := stopping.get(way, way)) in availability
                else power[way][t]
                for way in range(len(power))
                if river.waterways[way].kind == kind
            )

        return OfferLimits(*([total(kind, t) for t in periods] for kind in ("plant", "pump")))

    def decided_limits(self) -> OfferLimits:
        """The tighter of the market's limits and the reserves', as arrays, once any stops are decided."""
        limits = np.array(self.offer_limits(self.running), dtype=float)
        if self.reserves:
            held = self.reserves.periods
            limits[:, held] = np.minimum(limits, self.room(self.running))[:, held]
        return OfferLimits(*limits)

    def reach(self) -> list[Spans] | None:
        """What the machines can make in each period, once any stops are decided. None if it has no gaps."""
        spans = reachable_mw(self.linear, self.running) if self.linear else []
        return spans if any(len(period) > 1 for period in spans) else None

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        price = scenarios.price
        return {
            "price": price,
            "imbalance_cost": self.book.market.imbalance_cost(price, self.calendar),
            **self.book.clear(price),
            "other_sales_mw": np.zeros_like(price),  # by which bids from outside the book are tried
            **self.horizon.data(scenarios, self.water_value.highest_eur_mwh(self.river)),
        }

    def under_certainty(self) -> Self:
        book = OrderBook.at_any_price(self.calendar, self.book.market)
        return replace(self, book=book, shapes=None, dear_mw=None, cheap_mw=None)

    def bidding_alone(self, decision: Decision) -> "DayAheadModel":
        """The problem that remains when all but the orders is as in this decision."""
        return self

    def adopt(self, certain: Decision) -> Decision:
        plans = {"dear_share": self.dear_mw, "cheap_share": self.cheap_mw}
        shares = {name: np.eye(len(mw))[0] for name, mw in plans.items() if mw is not None}
        return self.book.flat_orders(certain["curve"])._asdict() | shares

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        # Clipping removes only the solver's tolerance.
        curve = decision["curve"].clip(min=-max(self.offer_limits({}).buy_mw))
        return self.book.tables(Volumes(curve, decision["blocks"]))


def across_prices(scenarios: Scenarios, most: int) -> tuple[Indices, Scenarios]:
    """The scenarios, or so many from across their prices, after their positions."""
    if len(scenarios) <= most:
        return np.arange(len(scenarios)), scenarios
    chosen = evenly(scenarios.probability, most, scenarios.price.mean(axis=1))
    return chosen, scenarios.take(chosen)


def curve_orders(settings: BiddingSettings, inputs: PlanInputs) -> OrderBook:
    """The curves that may be placed, at the settings' levels. Reserves move volumes, and not those prices."""
    river, market, water_value, pilot, terms, linear, _ = inputs
    market.check_prices(pilot)
    calendar, market = pilot.calendar, market.on(pilot.calendar.last_day)
    if settings.levels != "auto":
        return OrderBook.at_levels(calendar, market, price_levels(settings.levels, pilot, market))
    _, few = across_prices(pilot, LEVEL_PRICES // calendar.periods)
    certain = DayAheadModel(
        river, calendar, OrderBook.at_any_price(calendar, market), water_value, linear=linear
    )
    certain = certain.with_terms(terms, few, strict=False)  # it lacks the stops that they may need
    power_mw = Compiled.from_problem(certain, few, foresight=True).optima(few, InProcess()).power_mw
    levels = auto_levels(few, power_mw, market)
    return OrderBook.at_levels(calendar, market, np.tile(levels, (calendar.periods, 1)))


def day_ahead_model(settings: DayAhead, inputs: PlanInputs) -> DayAheadModel:
    book = curve_orders(settings, inputs)
    if settings.blocks:
        buys = bool(inputs.river.pumps)
        book = (
            with_few_blocks(book, inputs.pilot, buys)
            if settings.levels == "auto"
            else with_all_blocks(book, buys)
        )
    pilot, shapes = inputs.pilot, None
    if inputs.market.offers_what_is_available:  # the paper's market allows any offer
        high = pilot.price_quantiles(0.9)
        shapes = np.vstack([pilot.mean().price, high, across_prices(pilot, SHAPES)[1].price])
    day = DayAheadModel(
        inputs.river,
        pilot.calendar,
        book,
        inputs.water_value,
        reserves=inputs.reserves,
        linear=inputs.linear,
        shapes=shapes,
    )
    day = replace(day, book=book.with_only(np.isfinite(least_blocks_mw(book, day.reach()))))
    if inputs.linear and not leaves_room(day, inputs):
        raise InputError(
            "reserves=: at the heads of the day's plan, too little power is left. Buy some back."
        )
    return day


def leaves_room(day: DayAheadModel, inputs: PlanInputs) -> bool:
    """Whether any first stage leaves room for the reserves."""
    if day.reserves is None:
        return True
    certain = replace(day, linear=inputs.linear).under_certainty()
    return not is_infeasible(Compiled.from_problem(certain, inputs.pilot.mean()).program.first, False)


@dataclass(frozen=True, eq=False)
class BeforeReserves(DayAheadModel):
    """The day before the reserve auctions. Its orders leave no room for the offers, and are not written."""

    name: ClassVar[str] = "reserves"
    submits: ClassVar[bool] = False
    improves_steadily: ClassVar[bool] = False

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        return {}


def model_before_reserves(settings: ReserveOffers, inputs: PlanInputs) -> BeforeReserves:
    day = day_ahead_model(DayAhead(levels=settings.levels, blocks=settings.blocks), inputs)
    return BeforeReserves(day.river, day.calendar, day.book, day.water_value, reserves=day.reserves)


@dataclass(frozen=True, eq=False)
class MaintenanceModel(DayAheadModel):
    name: ClassVar[str] = "maintenance"
    improves_steadily: ClassVar[bool] = False
    tuning: ClassVar[Tuning] = Tuning(first_radius=1, step_share=0.12, scaled=False)

    outages: tuple[Outage, ...]

    def add_first_stage(self, first: Block) -> None:
        """Σ begins[outage, t] = 1 over the periods t in which it may start."""
        outages, periods = range(len(self.outages)), range(self.calendar.periods)
        first.begins = Var(
            outages, periods, within=Binary, bounds=lambda _, o, t: (0, int(self.outages[o].may_start[t]))
        )
        first.once = Constraint(outages, rule=lambda _, o: quicksum(first.begins[o, t] for t in periods) == 1)
        super().add_first_stage(first)

    def availability(self, first: Block) -> Availability:
        """1 − Σ begins[outage, s] over the starts s whose run covers t."""

        def share(number: int, t: int) -> Any:
            starts = range(max(t - self.outages[number].periods + 1, 0), t + 1)
            return 1 - quicksum(first.begins[number, start] for start in starts)

        periods = range(self.calendar.periods)
        return {
            outage.plant: [share(number, t) for t in periods] for number, outage in enumerate(self.outages)
        }

    def bidding_alone(self, decision: Decision) -> DayAheadModel:
        periods = range(self.calendar.periods)
        running = {
            outage.plant: [float(not start <= t < start + outage.periods) for t in periods]
            for outage, start in zip(self.outages, decision["begins"].argmax(axis=1), strict=True)
        }
        reserves = self.reserves and LeastPower(self.river, self.calendar, running).reserves(self.reserves.mw)
        return DayAheadModel(
            self.river,
            self.calendar,
            self.book,
            self.water_value,
            running=running,
            reserves=reserves,
            terms=self.terms,
            linear=self.linear,
        )

    def adopt(self, certain: Decision) -> Decision:
        return super().adopt(certain) | {"begins": certain["begins"].round()}

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        starts, edges = decision["begins"].argmax(axis=1), self.calendar.edges
        table = {
            "plant": [self.river.plants[outage.plant].name for outage in self.outages],
            "start": edges[starts],
            "end": edges[starts + [outage.periods for outage in self.outages]],
        }
        return {"curves": super().tables(decision)["curves"], "maintenance": pd.DataFrame(table)}


def maintenance_model(settings: Maintenance, inputs: PlanInputs) -> MaintenanceModel:
    book = curve_orders(settings, inputs)
    model = MaintenanceModel(
        inputs.river,
        inputs.pilot.calendar,
        book,
        inputs.water_value,
        settings.outages(inputs.river, inputs.pilot.calendar),
        reserves=inputs.reserves,
    )
    if not leaves_room(model, inputs):
        raise InputError(
            "reserves=: wherever the stops lie, too little power is left to hold them. Stop fewer plants "
            "with problem.plants=, or widen problem.hours."
        )
    return model
