"""The offers' prices: the expected day-ahead profit that is lost by holding each step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyomo.environ import Block, Expression

from forecast.series import Scenarios
from hydroplan_base import Array, Indices
from optimize.engine import Data, Layout, Program, Sample, Stage, Work
from optimize.engine.compile import highs
from optimize.engine.compile.compiler import compile_problem
from optimize.engine.compile.extensive_form import add_scenarios
from optimize.market import OfferCurves, whole_hours
from optimize.models.compiled import NO_DECISION, Compiled
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.models.reserve_room import LeastPower, deliverable_mw
from optimize.reserve_products import LOTS_MW, PRODUCTS

MOST_EXACT_WORK = 5e9  # steps × (scenarios × parts × periods)², which takes a few minutes
SCENARIOS_PER_TASK = 8


class _Rows(NamedTuple):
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


def is_small(day: DayAheadModel, scenarios: Scenarios, steps: int) -> bool:
    """Whether the extensive form can be solved for each of so many steps."""
    return steps * (len(scenarios) * len(day.river.parts) * day.calendar.periods) ** 2 <= MOST_EXACT_WORK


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

    def offers(self, wanted_mw: Array, steps: int, inflows: Scenarios) -> OfferCurves:
        """Curves of up to `wanted_mw` by product, which can all be held at once in any of `inflows`."""
        river, hours = self.day.river, whole_hours(self.day.calendar)
        self.work.progress("Finding how much reserve can be held at once")
        most = deliverable_mw(river, inflows, self.sold_mw, np.tile(wanted_mw[:, None], len(hours)), hours)
        lots = LOTS_MW[:, None, None]
        volume_mw = (lots * np.ceil(most[..., None] / lots * np.arange(1, steps + 1) / steps - 1e-6)).round(9)
        lost_eur, known = np.zeros(volume_mw.shape), {}
        for p in np.flatnonzero(most.any(axis=1)).tolist():
            product = PRODUCTS[p]
            # Products that ask the same of the river cost the same.
            kind = (
                *(product.up, product.down, product.up and product.endurance_hours),
                product.is_fcr and any(plant.units for plant in river.plants),
                *(array.tobytes() for array in (river.qualified_mw()[p], volume_mw[p], self.sold_mw[p])),
            )
            if kind not in known:
                self.work.progress(f"Pricing {product.title}")
                known[kind] = self.losses_eur(list(self._steps(p, volume_mw[p], hours)))
            lost_eur[p] = known[kind].reshape(len(hours), steps)
        return OfferCurves.from_losses(self.day.calendar, volume_mw, lost_eur)

    def _steps(self, product: int, volume_mw: Array, hours: Sequence[Indices]) -> Iterator[Array]:
        for periods, curve in zip(hours, volume_mw, strict=True):
            for mw in curve:
                more = np.zeros(self.sold_mw.shape)
                more[product, periods] = mw
                yield more

    def losses_eur(self, more_mw: Sequence[Array]) -> Array:
        """The expected profit that is lost by holding each of these too, [product, period]."""
        day, sold_mw = self.day, self.sold_mw
        least_power = LeastPower(day.river, day.calendar)
        trials = [sold_mw, *(sold_mw + more for more in more_mw)]
        # One model has the rows of them all, and each trial sets their limits.
        widest = least_power.reserves(np.max(trials, axis=0))
        assert widest is not None
        sell_mw, buy_mw = np.transpose(
            [replace(day, reserves=least_power.reserves(mw)).decided_limits() for mw in trials], (1, 0, 2)
        )[..., widest.periods]
        rows = _Rows(np.array(trials)[:, widest.mw > 0], sell_mw, np.minimum(-buy_mw, sell_mw))
        model = replace(day, reserves=widest)
        profits = self._with_orders(model, rows) if self.exact else self._with_foresight(model, rows)
        return profits[0] - profits[1:]

    def _with_orders(self, model: DayAheadModel, rows: _Rows) -> Array:
        layout = Layout.for_data(data := model.data(self.scenarios))
        whole = _AllScenarios(model, layout, Sample.from_data(layout, data, self.scenarios.probability))
        return _profits(compile_problem(whole, Layout({}), foresight=True).without_data(), rows)

    def _with_foresight(self, model: DayAheadModel, rows: _Rows) -> Array:
        certain, scenarios = model.under_certainty(), self.scenarios
        program = Compiled.from_problem(certain, scenarios, foresight=True).program
        sample = program.sample(certain.data(scenarios), scenarios.probability)
        parts = np.array_split(sample.data, -(-len(sample) // SCENARIOS_PER_TASK))
        found = {}
        for number, profits in self.work.workers.map(_each_alone, [(program, part, rows) for part in parts]):
            self.work.stop.check()
            found[number] = profits
        return sample.probability @ np.vstack([found[number] for number in range(len(parts))])


def _each_alone(program: Program, scenarios: Array, rows: _Rows) -> Array:
    return np.array([_profits(program.in_scenario(numbers, NO_DECISION), rows) for numbers in scenarios])


def _profits(stage: Stage, rows: _Rows) -> Array:
    """The optimum in each trial."""
    needs = [rows for name, rows in stage.rows.items() if name.endswith("reserve_need")]
    changed = np.concatenate([*needs, stage.rows["most_sold"], stage.rows["least_sold"]]).astype(np.int32)
    solver, profits = highs.load(stage), []
    for needed_mw, most_mw, least_mw in zip(*rows, strict=True):
        needed, free = np.tile(needed_mw, len(needs)), np.full(len(most_mw), np.inf)
        lower, upper = np.r_[needed, -free, least_mw], np.r_[needed, most_mw, free]
        highs.check(solver.changeRowsBounds(len(changed), changed, lower, upper))
        profits.append(highs.solve(solver, "the day with more reserves"))
    return np.array(profits)
