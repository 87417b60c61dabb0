"""Reserve offers, priced at the day-ahead profit that is lost by holding each step, and all together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from pyomo.environ import Block, Expression

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, Indices
from optimize.engine.compiler import add_scenarios, compile_problem
from optimize.engine.lp import load_batch
from optimize.engine.lp.program import Data, Layout, LinearProgram, Sample, TwoStageProgram, picking
from optimize.engine.workers import InProcess, Work
from optimize.market.position import Position
from optimize.market.reserve_offers import OfferCurves, whole_hours
from optimize.market.rules import Market
from optimize.models.parts.limits import operating_limits
from optimize.models.parts.water_value import WaterValue
from optimize.models.planning import NO_DECISION, Compiled
from optimize.models.problems.day_ahead import DayAheadModel, across_prices, model_before_reserves
from optimize.models.problems.settings import Offering, ReserveOffers
from optimize.models.reserve_room import LeastPower, OfferRoom, in_lots
from optimize.planning.bidding import Terms, day_at_any_price, plan_inputs
from optimize.reserve_products import (
    AUTOMATIC_UPWARD,
    DOWNWARD,
    LEAST_LOAD_SHARE,
    LOTS_MW,
    PRODUCT_NAMES,
    PRODUCTS,
    UPWARD,
)
from optimize.watercourse.river import River
from optimize.watercourse.state import RiverState

MOST_EXACT_WORK = 5e9  # steps × (scenarios × parts × periods)², which takes a few minutes
SCENARIOS_PER_TASK = 8
# Of all offers, at which their marginal losses are taken. At the very last MW, the river may have no more.
SHARES_HELD = (0.25, 0.5, 0.75, 0.999)
ROUNDING_EUR, NO_LOSS_EUR = 1e-4, 1e-6


@dataclass(frozen=True, eq=False)
class PricedOffers(OfferCurves):
    """Curves that together ask at least their joint loss."""

    room: OfferRoom
    loss_if_all_accepted: float
    exact: bool  # whether the orders were solved for anew with each step

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"reserve_offers": self.table(), "reserve_bids": self.bids(), "offer_cuts": self.cuts()}

    def bids(self) -> pd.DataFrame:
        """The offers as bids that add up. The plant that holds the most takes the cheapest steps."""
        rows, ways, times = [], self.room.river.waterways, self.times
        at_plants_mw = self.room.by_plant_mw(self.most_mw) if self.most_mw.any() else np.zeros(0)
        for p, hour in np.argwhere(self.most_mw > 0).tolist():
            order = np.argsort(-at_plants_mw[p, hour], kind="stable")
            plants_mw = at_plants_mw[p, hour, order].cumsum().round(6)
            steps_mw = self.volume_mw[p, hour].round(6)
            edges_mw = np.unique(np.r_[0, plants_mw, steps_mw].clip(max=plants_mw[-1]))
            for low, high in pairwise(edges_mw):
                plant, step = order[np.searchsorted(plants_mw, high)], np.searchsorted(steps_mw, high)
                rows.append(
                    (PRODUCT_NAMES[p], times[hour], ways[plant].name, self.price[p, hour, step], high - low)
                )
        keys = ["product", "time", "plant", "price"]
        table = pd.DataFrame(rows, columns=[*keys, "volume_mw"])
        return table.groupby(keys, sort=False, as_index=False).sum().round({"volume_mw": 6})

    def cuts(self) -> pd.DataFrame:
        """A row for each product and hour in which less is offered than was wanted, with its cause."""
        wanted_mw = in_lots(self.room.wanted_mw[:, None])
        cut = product, hour = np.nonzero(self.most_mw < wanted_mw)
        causes = np.where(self.most_mw < self.room.deliverable_mw, "price limit", self.room.causes())
        return pd.DataFrame(
            {
                "product": np.array(PRODUCT_NAMES, dtype=object)[product],
                "time": self.times[hour],
                "wanted_mw": wanted_mw[product, 0],
                "offered_mw": self.most_mw[cut],
                "cause": causes[cut],
            }
        )


def offer_reserves(
    river: River,
    state: RiverState,
    position: Position,
    scenarios: Scenarios,
    water: WaterValue,
    market: Market,
    offering: Offering,
    work: Work,
    terms: Terms = None,
    *,
    priced_on: Scenarios | None = None,
    orders: ReserveOffers | None = None,
) -> PricedOffers:
    """Offers of capacity that can all be held at once, beside the position's, in any of the scenarios.

    They are priced with foresight, in some of the scenarios or in those of `priced_on`. With the settings
    of the day-ahead `orders`, and a problem that is small enough, those are solved for anew with each step.
    """
    inputs = plan_inputs(river, state, position, scenarios, water, market, terms)
    wanted_mw, calendar = offering.wanted_mw(inputs.river, "offers"), scenarios.calendar
    steps = (wanted_mw > 0).sum() * calendar.hours * offering.steps
    if orders and steps * (len(scenarios) * len(river.parts) * calendar.periods) ** 2 <= MOST_EXACT_WORK:
        pricing = Pricing(inputs.completed(model_before_reserves(orders, inputs)), scenarios, True, work)
    else:
        market.check_prices(scenarios)
        few = priced_on or across_prices(scenarios, offering.pricing_scenarios)[1]
        pricing = Pricing(day_at_any_price(inputs), few, False, work)
    return pricing.offers(wanted_mw, offering.steps, scenarios)


class _ReserveLimits(NamedTuple):
    """The limits that the reserves set, each [trial, row]."""

    needed_mw: Array
    most_mw: Array
    least_mw: Array


class _AllScenarios(NamedTuple):
    """A problem with every scenario in its second stage."""

    problem: DayAheadModel
    layout: Layout
    sample: Sample

    def add_first_stage(self, first: Block) -> None:
        self.problem.add_first_stage(first)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        second.profit = Expression(expr=add_scenarios(second, first, self.problem, self.layout, self.sample))


@dataclass(frozen=True, eq=False)
class Pricing:
    """What more reserves cost a day that may hold some already.

    With `exact`, the orders are solved for anew on all the scenarios. Else each is solved with foresight.
    """

    day: DayAheadModel
    scenarios: Scenarios
    exact: bool
    work: Work

    @property
    def sold_mw(self) -> Array:
        nothing = np.zeros((len(PRODUCTS), self.day.calendar.periods))
        return self.day.reserves.mw if self.day.reserves else nothing

    @cached_property
    def _least_power(self) -> LeastPower:
        return LeastPower(self.day.river, self.day.calendar)

    def offers(self, wanted_mw: Array, steps: int, inflows: Scenarios) -> PricedOffers:
        """Curves of up to `wanted_mw` by product, which can all be held at once in any of `inflows`."""
        self.work.progress("Finding how much reserve can be held at once")
        room = OfferRoom(self.day.river, inflows, self.sold_mw, wanted_mw, whole_hours(self.day.calendar))
        curves = self._each_alone(room.deliverable_mw, steps)
        self.work.progress("Pricing all the offers together")
        while True:  # again only if the surcharge takes a step past the highest price
            before, (loss_eur, shares_eur) = curves, self._joint_loss(curves)
            curves = before.surcharged(_surcharge_eur_mw(before, loss_eur, shares_eur))
            if (curves.most_mw == before.most_mw).all():
                break
        return PricedOffers(curves.calendar, curves.price, curves.volume_mw, room, loss_eur, self.exact)

    def _each_alone(self, most: Array, steps: int) -> OfferCurves:
        """Curves of up to `most`, [product, hour], each priced as if no other were accepted."""
        hours = whole_hours(self.day.calendar)
        lots = LOTS_MW[:, None, None]
        volume_mw = (lots * np.ceil(most[..., None] / lots * np.arange(1, steps + 1) / steps - 1e-6)).round(9)
        lost_eur, known = np.zeros(volume_mw.shape), {}
        for p in np.flatnonzero(most.any(axis=1)).tolist():
            if (kind := (*self._kind(p), volume_mw[p].tobytes())) not in known:
                self.work.progress(f"Pricing {PRODUCTS[p].title}")
                known[kind], _ = self._losses(list(self._steps(p, volume_mw[p], hours)), marginal=False)
            lost_eur[p] = known[kind].reshape(len(hours), steps)[:, ::-1]
        return OfferCurves.from_losses(self.day.calendar, volume_mw, lost_eur)

    def _kind(self, p: int) -> tuple[Any, ...]:
        """What a product asks of this river. Those that ask the same cost the same."""
        river, product = self.day.river, PRODUCTS[p]
        limited = {limit.name for limit in operating_limits(river, self.day.calendar) if limit.parts}
        flowing = bool(limited & {"min_flow", "min_release"})
        filling = bool(limited & {"max_spill", "max_volume"})
        return (
            *(product.up, product.down),
            (product.up or flowing) and product.is_automatic,
            (product.up or flowing or filling) and product.endurance_hours,
            "ramp" in limited and product.activation_hours,
            product.is_fcr and any(plant.units for plant in river.plants),
            *(array.tobytes() for array in (river.qualified_mw()[p], self.sold_mw[p])),
        )

    def _joint_loss(self, curves: OfferCurves) -> tuple[float, Array]:
        """What holding all the offers loses, and each curve's share of it, [product, hour].

        A share is the curve's MW × its mean marginal loss as all grow together (Aumann–Shapley). Those losses
        are duals, so they take only a few more solves.
        """
        if not (everything := curves.accepted_mw()).any():
            return 0.0, np.zeros(curves.most_mw.shape)
        losses_eur, marginal_eur_mw = self._losses([share * everything for share in (*SHARES_HELD, 1)])
        shares_eur = marginal_eur_mw[:-1].mean(axis=0) * everything
        by_hour = [shares_eur[:, periods].sum(axis=1) for periods in whole_hours(curves.calendar)]
        return float(losses_eur[-1]), np.transpose(by_hour)

    def _steps(self, product: int, volume_mw: Array, hours: Sequence[Indices]) -> Iterator[Array]:
        """Each curve from its top, since below a step that loses nothing, none needs a solve."""
        for periods, curve in zip(hours, volume_mw, strict=True):
            for mw in curve[::-1]:
                more = np.zeros(self.sold_mw.shape)
                more[product, periods] = mw
                yield more

    def _losses(self, more_mw: Sequence[Array], marginal: bool = True) -> tuple[Array, Array]:
        """The expected profit that is lost by holding each of these too, [product, period].

        With `marginal`, also what a further MW would add to that, [trial, product, period].
        """
        day, sold_mw, least_power = self.day, self.sold_mw, self._least_power
        trials = [sold_mw, *(sold_mw + more for more in more_mw)]
        # One model has the rows of them all, and each trial sets their limits.
        widest = least_power.reserves(np.max(trials, axis=0))
        assert widest is not None
        sell_mw, buy_mw = np.transpose(
            [replace(day, reserves=least_power.reserves(mw)).decided_limits() for mw in trials], (1, 0, 2)
        )[..., widest.periods]
        rows = _ReserveLimits(np.array(trials)[:, widest.mw > 0], sell_mw, np.minimum(-buy_mw, sell_mw))
        model = replace(day, reserves=widest)
        solved = (self._with_orders if self.exact else self._with_foresight)(model, rows, marginal)
        marginal_eur_mw = np.zeros((len(more_mw), *sold_mw.shape))
        if marginal:
            ends = np.cumsum([rows.needed_mw.shape[1], rows.most_mw.shape[1]])
            needed, most, least = np.split(solved[1:, 1:], ends, axis=1)
            marginal_eur_mw[:, widest.mw > 0] = -needed
            # A MW also narrows the room that the orders have.
            raises_least = np.maximum(DOWNWARD, LEAST_LOAD_SHARE * AUTOMATIC_UPWARD)
            of_orders = UPWARD[:, None] * most[:, None] - raises_least[:, None] * least[:, None]
            marginal_eur_mw[..., widest.periods] += of_orders
        return solved[0, 0] - solved[1:, 0], marginal_eur_mw

    def _with_orders(self, model: DayAheadModel, rows: _ReserveLimits, duals: bool) -> Array:
        layout = Layout.for_data(data := model.data(self.scenarios))
        whole = _AllScenarios(model, layout, Sample.from_data(layout, data, self.scenarios.probability))
        return _profits(compile_problem(whole, Layout({}), foresight=True).without_data(), rows, duals)

    def _with_foresight(self, model: DayAheadModel, rows: _ReserveLimits, duals: bool) -> Array:
        certain, scenarios = model.under_certainty(), self.scenarios
        compiled = Compiled.from_problem(certain, scenarios, foresight=True)
        program, sample = compiled.program, compiled.sample(scenarios)
        parts = np.array_split(sample.data, -(-len(sample) // SCENARIOS_PER_TASK))
        found = {}
        tasks = [(program, part, rows, duals) for part in parts]
        for number, profits in self.work.workers.map(_in_each_scenario, tasks):
            self.work.stop.check()
            found[number] = profits
        by_scenario = np.concatenate([found[number] for number in range(len(parts))])
        return np.tensordot(sample.probability, by_scenario, 1)


def _surcharge_eur_mw(curves: OfferCurves, loss_eur: float, shares_eur: Array) -> Array:
    """[product, hour]: what they lack of their joint loss, put on those that ask less than their share."""
    if (lacking_eur := loss_eur - curves.asked_eur.sum()) <= ROUNDING_EUR:
        return np.zeros(shares_eur.shape)
    weights = (shares_eur - curves.asked_eur).clip(min=0)
    if weights.sum() <= ROUNDING_EUR:  # the start of a whole unit shows in no dual
        weights = curves.most_mw
    return lacking_eur * weights / weights.sum() / curves.most_mw.clip(min=LOTS_MW[:, None])


def _in_each_scenario(program: TwoStageProgram, scenarios: Array, rows: _ReserveLimits, duals: bool) -> Array:
    return np.array([_profits(program.in_scenario(data, NO_DECISION), rows, duals) for data in scenarios])


def _profits(stage: LinearProgram, rows: _ReserveLimits, duals: bool) -> Array:
    """A row for each trial: its optimum, and with `duals`, what a MW more in each limit adds to it."""
    batch = load_batch(
        _deciding_the_limits(stage), np.ones((1, 1)), InProcess(), None, False, "the day with more reserves"
    )
    solved, lossless = list[list[float]](), 0
    tightness = np.c_[rows.needed_mw, -rows.most_mw, rows.least_mw]
    for trial, limits_mw in enumerate(np.hstack(rows)):
        is_between = (tightness[0] <= tightness[trial]) & (tightness[trial] <= tightness[lossless])
        if trial and not duals and is_between.all():
            solved.append(solved[0])
            continue
        solution = batch.solve(limits_mw, slopes=duals)
        solved.append([solution.value[0], *(solution.slopes[0] if duals else ())])
        if solved[0][0] - solved[-1][0] <= NO_LOSS_EUR:
            lossless = trial
    return np.array(solved)


def _deciding_the_limits(stage: LinearProgram) -> TwoStageProgram:
    """The day as a second stage, whose first is the limits that the reserves set, end to end."""
    needs = [rows for name, rows in stage.rows.items() if name.endswith("reserve_need")]
    most, least = stage.rows["most_sold"], stage.rows["least_sold"]
    rows, count = np.concatenate([*needs, most, least]), len(needs[0]) + len(most) + len(least)
    lower, upper = stage.row_lower.copy(), stage.row_upper.copy()
    lower[rows], upper[rows], lower[most], upper[least] = 0, 0, -np.inf, np.inf
    # Every scenario of an extensive form has the same needs.
    variables = np.r_[np.tile(np.arange(len(needs[0])), len(needs)), len(needs[0]) : count]
    return replace(
        TwoStageProgram.around(replace(stage, row_lower=lower, row_upper=upper), Layout({}), count),
        moved_rows=rows,
        data_to_move=scipy.sparse.csr_array((len(rows), 1)),
        link_number=np.zeros(count, dtype=int),
        link_variable=np.arange(count),
        link_to_move=picking(variables, count),
    )
