"""Bidding day after day against what really happened: the strategies, their trading and their accounts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from math import isqrt
from typing import Literal, NamedTuple, Protocol, Self, get_args

import numpy as np
import pandas as pd

from forecast.series.calendar import HOUR, Calendar, Scenarios
from hydroplan.base import AbandonedError, Array, Reported, Stop, Versioned, rounded
from optimize.engine.recourse import Risk
from optimize.engine.solvers import Solver
from optimize.engine.workers import InProcess, Work, Workers
from optimize.market.export import Orders
from optimize.market.orders import OrderBook
from optimize.market.position import Position
from optimize.market.reserve_offers import ReserveResults
from optimize.market.rules import Market
from optimize.measures.result import Interval
from optimize.measures.saa import Optimiser
from optimize.models.parts.water_value import WaterValue, marginal_costs, recalled_water_value
from optimize.models.planning import Compiled
from optimize.models.problems.curves import Ladder
from optimize.models.problems.settings import DayAhead, Offering
from optimize.models.readout import Dispatch, counterflow_in, level_tables, schedule_table, unit_table
from optimize.planning.bidding import bid, day_at_any_price, plan_inputs
from optimize.planning.commitment.settings import BRIEF
from optimize.planning.dispatch import dispatch
from optimize.planning.offers import offer_reserves
from optimize.planning.problems import Situation
from optimize.planning.settlement import (
    Accounts,
    Step,
    accounts_table,
    mean_imbalance_price,
    settle,
    take_step,
    violation_price,
)
from optimize.planning.studies import SentOrders
from optimize.repeating import Journal, Record
from optimize.reserve_products import PRODUCT_NAMES
from optimize.simulation.loop import FixedPlan, followed, run_policy, stacked, whole_operation
from optimize.simulation.settings import Strategy
from optimize.watercourse.physics import in_transit_m3s, segment_flows_m3s
from optimize.watercourse.positions import by_end
from optimize.watercourse.river import River
from optimize.watercourse.state import RiverState

UNINFORMED = "without_known"  # the stochastic bids, from the same generators without their known inputs
WITH_RESERVES = "with_reserves"  # the stochastic bids, after selling reserves
PERFECT = "perfect"
STOCHASTIC = ("stochastic", UNINFORMED, WITH_RESERVES)
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
COMPARED = ("profit", "assumed_profit", "imbalance_mwh", "spill_mwh")
LEAST_DAYS = 4  # for an interval


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest(Reported, Versioned):
    """What each way to bid earned on real prices. Money is in EUR.

    Attributes:
        settlement: Whether imbalance is booked at real prices, or at the assumed penalty.
        totals: The sums over all days, by strategy.
        differences: The stochastic bids less each other strategy, in sum, with intervals.
        tables: `days`, `leads`, `schedule`, `trades`, and where the river has use for them, `levels`, `units`
            and `counterflow`. With reserves, also `reserve_trades`.
    """

    first_day: date
    last_day: date
    days: int
    converged: bool
    seed: int
    confidence: float
    inflows: str
    overlaps_training: bool
    settlement: Literal["real", "assumed"]
    totals: dict[str, dict[str, float]]
    differences: dict[str, dict[str, Interval]]
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def __repr__(self) -> str:
        profits = ", ".join(f"{name} {sums['profit']:z,.0f}" for name, sums in self.totals.items())
        return f"<Backtest of {self.days} days, in EUR: {profits}, converged={self.converged}>"


def totals(days: pd.DataFrame) -> dict[str, dict[str, float]]:
    summed = [name for name in days.select_dtypes("number") if not name.endswith("_he")]
    return days.groupby("strategy", sort=False)[summed].sum().round(2).to_dict("index")


def daily_leads(days: pd.DataFrame) -> pd.DataFrame:
    """The stochastic bids' figures less each other strategy's, by date.

    Profits include `revaluation`, so that water that one has left over another counts at that day's value.
    """
    figures = days.set_index(["date", "strategy"])
    compared = figures[[name for name in COMPARED if name in days]].copy()
    for name in compared.filter(like="profit"):
        compared[name] += figures["revaluation"]
    ours = compared.xs("stochastic", level="strategy")
    others = compared.drop("stochastic", level="strategy")
    return (ours.loc[others.index.get_level_values("date")].to_numpy() - others).round(6).reset_index()


def differences(leads: pd.DataFrame, confidence: float) -> dict[str, dict[str, Interval]]:
    """The stochastic bids' lead over each other strategy.

    By batch means: days in a row depend on each other, so the units are runs of about √n days.
    """
    if leads["date"].nunique() < LEAST_DAYS:
        return {}

    def interval(lead: pd.Series) -> Interval:
        batches = np.array_split(lead.to_numpy(), isqrt(len(lead)))
        sums = np.array([batch.sum() for batch in batches])
        return Interval.for_mean(len(batches) * sums, (1 - confidence) / 2)

    return {
        str(other): {name: interval(days[name]) for name in COMPARED if name in days}
        for other, days in leads.groupby("strategy", sort=False)
    }


def sold_by_rule(river: River, market: Market, water: WaterValue, expected: Scenarios, price: Array) -> Array:
    """The rule's MW in each period, from step curves that are fixed before `price` is known.

    A segment is offered at the water value of its reservoir less that of the next, per MWh, and a pump's is
    bid for likewise. No plant offers more than it can expect to have water for all day, after the gates'
    minimum flows. No pump bids for more than it has water and room for all day.
    """
    calendar, ways, costs = expected.calendar, river.waterways, marginal_costs(river, water)
    hours, (least, most), start = calendar.hours, river.volume_limits_he().T, river.start_volume_he()
    arriving_m3s = (river.inflow(expected)[0] + in_transit_m3s(river, calendar)).mean(axis=1)
    supply_m3s = arriving_m3s + (start - least) / hours
    lifts = by_end(supply_m3s) | {None: np.inf}
    room_m3s = ((most - start) / hours - arriving_m3s).clip(min=0)
    sold = np.zeros(calendar.periods)

    def release(position: int, flow_m3s: float) -> Array:
        way = ways[position]
        flows = segment_flows_m3s(
            way.segment_limits_m3s(calendar), min(flow_m3s, max(supply_m3s[way.source], 0))
        )
        supply_m3s[way.source] -= (released := flows.sum(axis=0).mean())
        if way.target is not None:
            supply_m3s[way.target] += released * max(1 - way.delay_hours / hours, 0)
        return flows

    for reservoir in river.upstream_first():
        outlets = river.outlets(reservoir)
        gates = [position for position in outlets if position not in costs]
        forced = {gate: release(gate, ways[gate].min_flow_m3s).mean() for gate in gates}
        for plant in sorted(costs.keys() & set(outlets), key=lambda plant: costs[plant][0]):
            offered = np.array(ways[plant].mw_per_m3s)[:, None] * release(plant, np.inf)
            sold += np.where(price >= costs[plant][:, None] + market.fee, offered, 0).sum(axis=0)
        for gate in gates:
            # Only a gate on the best way down brings the plants below more than its minimum.
            if ways[gate].name == river.best_ways[reservoir][0].name:
                release(gate, ways[gate].max_flow_m3s - forced[gate])
    for position, way in enumerate(ways):
        if way.kind == "pump":
            flows = segment_flows_m3s(
                way.segment_limits_m3s(calendar), min(lifts[way.source], room_m3s[way.target])
            )
            lifted = flows.sum(axis=0).mean()
            lifts[way.source] -= lifted
            room_m3s[way.target] -= lifted
            wanted = np.array(way.mw_per_m3s)[:, None] * flows
            sold += np.where(price <= costs[position][:, None] - market.fee, wanted, 0).sum(axis=0)
    return market.on_volume_ticks(sold)


class AtNoon(NamedTuple):
    """All that a bidder knows on the eve of a day. `river` is in the state that it expects at midnight."""

    river: River
    water: WaterValue
    forecast: Scenarios

    def holding(self, position: Position, market: Market) -> Situation:
        return Situation(self.river, RiverState.of(self.river), position, self.forecast, self.water, market)


class Day(NamedTuple):
    """A day as it came. `expected` has its cleared prices, and the inflows as forecast at midnight."""

    real: Scenarios
    expected: Scenarios
    reserves: ReserveResults | None


class Traded(NamedTuple):
    """The plan for the expected inflows, and the same as it was followed under the real ones."""

    planned: Dispatch
    followed: Dispatch
    converged: bool  # whether the orders reached the solver's gap

    def as_record(self) -> Record:
        record: Record = {"converged": self.converged, "reserve_sales": self.followed.reserve_sales}
        for kind in ("planned", "followed"):
            record |= {f"{kind}.{name}": array for name, array in getattr(self, kind).arrays().items()}
        return record

    @classmethod
    def from_record(cls, record: Record) -> Self:
        def recalled(kind: str) -> Dispatch:
            arrays = {name.removeprefix(kind): record[name] for name in record if name.startswith(kind)}
            return Dispatch(**arrays, reserve_sales=float(record["reserve_sales"]))

        return cls(recalled("planned."), recalled("followed."), bool(record["converged"]))


@dataclass(frozen=True, eq=False)
class Bidding:
    """The ways to bid, with what stays the same from day to day."""

    market: Market
    settings: DayAhead
    solver: Solver
    risk: Risk
    work: Work
    offering: Offering | None = None
    deliver: bool = True

    def trade(self, strategy: str, noon: AtNoon, today: River, day: Day) -> Traded:
        """Bid on what is known at noon, and dispatch the river from its true state at midnight."""
        reserves_mw, income_eur = None, 0.0
        if strategy == WITH_RESERVES:
            assert day.reserves is not None
            reserves_mw, income_eur = self._sold_reserves(noon, day.reserves)
        sold_mw, converged = self.sold_mw(strategy, noon, reserves_mw, day.real.price)
        plan = self.dispatch(today, noon.water, day.expected, sold_mw, reserves_mw)
        plan = replace(plan, reserve_sales=income_eur)
        as_expected = np.allclose(today.inflow(day.expected), today.inflow(day.real), rtol=0, atol=1e-9)
        return Traded(plan, plan if as_expected else followed(plan, today, day.real), converged)

    def sold_mw(
        self, strategy: str, noon: AtNoon, reserves_mw: Array | None, price: Array
    ) -> tuple[Array, bool]:
        """What a strategy's orders sell at the real `price`, and whether they reached the solver's gap."""
        calendar = noon.forecast.calendar
        situation = noon.holding(Position.by_period(calendar, None, reserves_mw), self.market)
        if strategy in STOCHASTIC:
            work = self.work.telling(str(calendar.first_day))
            optimiser = Optimiser(self.solver, self.risk, work, is_sample=True)
            plan = bid(*situation, self.settings, optimiser)
            self.work.stop.check()  # a day that was cut short is not kept
            assert isinstance(plan.sent, SentOrders)
            return plan.sent.orders.sold(price)[0], plan.converged
        mean = noon.forecast.mean()
        if strategy == "rule":
            return sold_by_rule(noon.river, self.market, noon.water, mean, price[0]), True
        problem = day_at_any_price(plan_inputs(*situation))
        certain = Compiled.from_problem(problem, mean, foresight=True)
        if strategy == "ladder":
            ladder = Ladder.for_forecast(certain, mean)
            return self.market.on_volume_ticks(ladder.sold(price)[0]), True
        book = OrderBook.at_levels(mean.calendar, self.market, np.zeros((mean.calendar.periods, 0)))
        flat = book.flat_orders(certain.alone(mean)[1]["curve"])
        orders = Orders.on_ticks(book, flat, problem.decided_limits(), mean, problem.reach())
        return orders.sold(price)[0], True

    def dispatch(
        self,
        river: River,
        water: WaterValue,
        path: Scenarios,
        sold_mw: Array | None,
        reserves_mw: Array | None = None,
    ) -> Dispatch:
        """The best way to meet these sales on a path. With None, the sales too are chosen knowing it."""
        market, deliver, calendar = self.market, self.deliver, path.calendar
        if sold_mw is None:  # as if nothing were sold, and imbalance cost just the fee on a sale
            market = market.changed(
                imbalance_fee=market.fee, peak_penalty=0, offpeak_penalty=0, least_penalty=0
            )
            deliver = False
        sales_mw = np.zeros(calendar.periods) if sold_mw is None else sold_mw
        state, position = RiverState.of(river), Position.by_period(calendar, sales_mw, reserves_mw)
        plan = dispatch(river, state, position, path, water, market, BRIEF, deliver=deliver).plan
        if sold_mw is None:
            return replace(plan.dispatch, sold_mw=plan.operation.power_mw.sum(axis=0))
        return plan.dispatch

    def _sold_reserves(self, noon: AtNoon, results: ReserveResults) -> tuple[Array, float]:
        """Offer the products that have a market, and clear the offers. Returns their income too."""
        assert self.offering is not None
        day, offering = noon.forecast.calendar, self.offering.changed(products=list(results.price.columns))
        # Reserves are sold by the hour, and pricing them on its means is much faster.
        quarters = HOUR // day.step
        hourly = noon.forecast.on(replace(day, step=HOUR, periods=day.periods // quarters))
        situation = noon._replace(forecast=hourly).holding(Position(), self.market)
        sold_mw, income_eur = results.cleared(offer_reserves(*situation, offering, self.work))
        return sold_mw.repeat(quarters, axis=1), income_eur


class Forecasts(Protocol):
    """What could be known of a day before it came."""

    def at_noon(self, day: Calendar, informed: bool) -> Scenarios:
        """The scenarios on its eve. Those that are not `informed` are denied the known inputs."""

    def water_value(self, river: River, day: Calendar) -> tuple[WaterValue, bool]:
        """That at its end, as known on its eve, and whether it is as exact as was asked."""

    def at_midnight(self, real: Scenarios) -> Scenarios:
        """The day with its cleared prices, and its inflows as forecast when it begins."""


@dataclass(eq=False)
class Trading:
    """The bidders of one stretch of days. They share each day's forecast, and the first one's water value."""

    bidding: Bidding
    bidders: Sequence[str]
    forecasts: Forecasts
    reserves: ReserveResults | None
    revalue_days: int
    journal: Journal
    days: list[dict[str, Step]] = field(default_factory=list)  # those that all bidders have finished
    water_values: list[WaterValue] = field(default_factory=list)  # one for each of them, or more
    converged: bool = True

    def run(self, river: River, reals: Sequence[Scenarios]) -> None:
        """Trade until the days end, or a stop is due."""
        stop = self.bidding.work.stop
        # At noon a bidder knows its plan for the rest of the day, but not yet the day's inflow.
        true, expected = dict.fromkeys(self.bidders, river), dict.fromkeys(self.bidders, river)
        with stop.abandonable():
            for real in reals:
                if stop.due:
                    break
                self.bidding.work.progress(f"{real.calendar.first_day}: bidding")
                self._value_water(expected[self.bidders[0]], real.calendar)
                reserves = None if self.reserves is None else self.reserves.on(real.calendar)
                day = Day(real, self.forecasts.at_midnight(real), reserves)
                steps = {}
                for name, traded in dict(self._traded(day, expected, true)).items():
                    steps[name] = take_step(true[name], traded.followed, real)
                    expected[name] = take_step(true[name], traded.planned, day.expected).closing
                    true[name] = steps[name].closing
                    self.converged &= traded.converged
                self.days.append(steps)
        self.converged &= len(self.days) == len(reals)

    def _value_water(self, river: River, day: Calendar) -> None:
        if len(self.days) % self.revalue_days:
            self.water_values.append(self.water_values[-1])
            return
        water, converged = recalled_water_value(
            self.journal, f"{day.first_day}-water", lambda: self.forecasts.water_value(river, day)
        )
        self.bidding.work.stop.check()
        self.water_values.append(water)
        self.converged &= converged

    def _traded(
        self, day: Day, expected: dict[str, River], true: dict[str, River]
    ) -> Iterator[tuple[str, Traded]]:
        """Each bidder's day, from the journal or else anew."""
        calendar, work, left = day.real.calendar, self.bidding.work, []
        for name in self.bidders:
            if record := self.journal.recall(f"{calendar.first_day}-{name}"):
                yield name, Traded.from_record(record)
            else:
                left.append(name)
        kinds = {name != UNINFORMED for name in left}
        forecasts = {informed: self.forecasts.at_noon(calendar, informed) for informed in kinds}
        # Where each worker can have a stochastic bidder, that beats sharing out one bidder's scenarios.
        bidding = self.bidding
        workers: Workers = InProcess()
        if 1 < work.workers.count <= len(set(self.bidders) & set(STOCHASTIC)):
            bidding, workers = replace(bidding, work=Work(stop=work.stop)), work.workers
        left.sort(key=lambda name: name not in STOCHASTIC)
        water = self.water_values[-1]
        tasks = [
            (bidding, name, AtNoon(expected[name], water, forecasts[name != UNINFORMED]), true[name], day)
            for name in left
        ]
        for number, traded in workers.map(Bidding.trade, tasks):
            work.stop.check()  # or its bids may have been cut short
            self.journal.record(f"{calendar.first_day}-{left[number]}", traded.as_record())
            yield left[number], traded


def trade_stretches(
    new_trading: Callable[[], Trading],
    river: River,
    stretches: Sequence[Sequence[Scenarios]],
    imbalance_prices: pd.Series | None,
    with_foresight: bool,
) -> tuple[dict[str, pd.DataFrame], bool]:
    """The tables of stretches of days, each from the same state, and whether all are as exact as asked."""
    parts, converged = [], True
    for days in stretches:
        trading = new_trading()
        trading.run(river, days)
        converged, stop = converged and trading.converged, trading.bidding.work.stop
        with stop.abandonable():
            if trading.days:
                parts.append(trading_tables(trading, river, imbalance_prices, with_foresight))
        if stop.requested:
            break
    if not parts:
        raise AbandonedError
    tables = {name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]}
    table = tables["days"] = tables["days"].round(6).sort_values("date", kind="stable", ignore_index=True)
    table.insert(0, "date", table.pop("date"))
    tables["leads"] = daily_leads(table)
    del table["revaluation"]
    return tables, converged and len(parts) == len(stretches)


def trading_tables(
    trading: Trading, river: River, imbalance_prices: pd.Series | None, with_foresight: bool
) -> dict[str, pd.DataFrame]:
    """The tables of the finished days, with all stocks booked at the last water value."""
    runs = {name: [day[name] for day in trading.days] for name in trading.bidders}
    waters = trading.water_values[: len(trading.days)]
    real = _end_to_end([step.real for step in runs[trading.bidders[0]]])
    if with_foresight:
        trading.bidding.work.progress(f"Running the days from {real.calendar.first_day} with foresight")
        best = FixedPlan(trading.bidding.dispatch(river, waters[-1], real, None), real.calendar)
        runs[PERFECT] = list(run_policy(river, best, [real.on(day) for day in real.calendar.days()], Stop()))
    water, market = waters[-1], trading.bidding.market
    violation_eur_mwh = violation_price(river, real, water)
    unused = [] if trading.reserves else ["reserve_sales"]
    if not river.committed:
        unused.append("start_cost")

    def settled(step: Step) -> Accounts:
        position = Position.by_period(step.real.calendar, step.dispatch.sold_mw)
        state = RiverState.of(step.opening)
        return settle(
            step.opening,
            state,
            position,
            step.real,
            water,
            market,
            step.dispatch,
            imbalance_prices,
            violation_eur_mwh,
        )[1]

    def tables(steps: Sequence[Step]) -> dict[str, pd.DataFrame]:
        times = steps[0].real.calendar.times.append([step.real.calendar.times for step in steps[1:]])
        operation = whole_operation(steps)
        trades = {
            "price": [step.real.price[0] for step in steps],
            "sold_mw": [rounded(np.asarray(step.dispatch.sold_mw)) for step in steps],
        }
        if imbalance_prices is not None:
            trades["imbalance_price"] = [
                rounded(mean_imbalance_price(imbalance_prices, step.real.calendar)) for step in steps
            ]
        days = accounts_table(list(map(settled, steps)), river, imbalance_prices is not None)
        return {
            **counterflow_in(river, times, operation.discharge_m3s),
            **({"units": unit_table(river, times, operation)} if river.committed else {}),
            **level_tables(river, times, operation),
            "days": days.drop(columns=unused).assign(
                revaluation=_revaluation(steps, waters),
                date=[step.real.calendar.first_day for step in steps],
            ),
            "schedule": schedule_table(river, times, operation),
            "trades": pd.DataFrame(
                {"time": times} | {name: np.concatenate(parts) for name, parts in trades.items()}
            ),
        }

    found = stacked({name: tables(steps) for name, steps in runs.items()}, ["strategy"])
    if trading.reserves:
        found["reserve_trades"] = _reserve_trades(runs[WITH_RESERVES], trading.reserves.price)
    return found


def _end_to_end(days: Sequence[Scenarios]) -> Scenarios:
    """Consecutive days as one path, in the shortest of their periods."""
    first, step = days[0], min(day.calendar.step for day in days)
    series = {
        name: np.hstack([day.series[name].repeat(day.calendar.step // step, axis=1) for day in days])
        for name in first.series
    }
    calendar = replace(first.calendar, step=step, periods=series["price"].shape[1])
    return replace(first, calendar=calendar, series=series)


def _revaluation(steps: Sequence[Step], waters: Sequence[WaterValue]) -> Array:
    """What each day's profit would gain if stocks were booked at that day's water value. It sums to 0."""
    above_last = [
        water.at_start(step.closing) - waters[-1].at_start(step.closing)
        for step, water in zip(steps, waters, strict=True)
    ]
    return np.diff(above_last, prepend=0)


def _reserve_trades(steps: Sequence[Step], prices: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for step in steps:
        held_mw, short_mw, calendar = step.dispatch.held_mw, step.dispatch.short_mw, step.real.calendar
        if held_mw is not None and short_mw is not None:
            sold = pd.DataFrame(rounded(held_mw.sum(axis=1) + short_mw).T, calendar.times, PRODUCT_NAMES)
            hourly = sold[sold.index.isin(prices.index)].stack()
            rows += [
                (name, time, prices.at[time, name], mw) for (time, name), mw in hourly[hourly > 0].items()
            ]
    return pd.DataFrame(rows, columns=["product", "time", "price", "volume_mw"])
