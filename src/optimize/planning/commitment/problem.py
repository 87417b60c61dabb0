"""A scenario to dispatch, and its program under any linearisation."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from pyomo.environ import Block, ConstraintList, NonNegativeReals, Var
from scipy import sparse

from forecast.series import Scenarios
from hydroplan.base import Array, Indices
from optimize.engine import Data, Layout, LinearProgram
from optimize.engine.compiler import compile_problem
from optimize.market import Market, OrderBook
from optimize.models.parts import (
    Curve,
    Linearisation,
    Loading,
    Reserves,
    WaterValue,
    marginal_costs,
    operating_limits,
)
from optimize.models.problems.curves import LIMIT_PRICE, MISS_PRICE
from optimize.models.problems.day_ahead import DayAheadModel
from optimize.watercourse import River

DELIVERED_MW = 2e-3  # within which power counts as what is sold


class _Known(NamedTuple):
    """A problem with one scenario's numbers in place of symbols."""

    problem: DayAheadModel
    numbers: dict[str, Any]
    fixed_m3s: Array

    def add_first_stage(self, first: Block) -> None:
        self.problem.add_first_stage(first)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        """Besides the problem's own: |flow − the fixed one| ≤ off_fixed."""
        self.problem.add_second_stage(second, first, self.numbers)
        fixed, ways = self.fixed_m3s.tolist(), len(second.waterways)
        second.off_fixed = Var(*map(range, self.fixed_m3s.shape), within=NonNegativeReals)
        second.as_fixed = ConstraintList()
        for n, t in np.argwhere(~np.isnan(self.fixed_m3s)).tolist():
            flow = second.discharge[n, t] if n < ways else second.spill[n - ways, t]
            for sign in (1, -1):
                second.as_fixed.add(sign * (flow - fixed[n][t]) <= second.off_fixed[n, t])


@dataclass(frozen=True, eq=False)
class DispatchProblem:
    """A scenario to dispatch. `day` is under certainty. `sold_mw` is NaN where power is sold at the price.

    `fixed_m3s` has the discharges and then the spills that a schedule fixes in its first periods, or NaN.
    """

    day: DayAheadModel
    scenario: Scenarios
    sold_mw: Array
    deliver: bool = True
    fixed_m3s: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def at_the_price(
        cls,
        river: River,
        water: WaterValue,
        scenario: Scenarios,
        market: Market | None = None,
        reserves: Reserves | None = None,
    ) -> Self:
        """The problem of selling all power at the price."""
        book = OrderBook.at_any_price(scenario.calendar, market or Market())
        day = DayAheadModel(river, scenario.calendar, book, water, reserves=reserves)
        return cls(day, scenario, np.full(scenario.calendar.periods, np.nan))

    @property
    def river(self) -> River:
        return self.day.river

    @property
    def delivered_periods(self) -> Indices:
        """Those in which the power must be what is sold."""
        return np.flatnonzero(~np.isnan(self.sold_mw) & self.deliver)

    @property
    def turnover_eur(self) -> float:
        """The worth of all that is sold and bought, as a scale of the money at stake."""
        price = np.maximum(np.abs(self.scenario.price[0]), np.abs(self.numbers["power_value"]))
        return float(self.scenario.calendar.step_hours * price @ np.abs(np.nan_to_num(self.sold_mw)))

    @cached_property
    def numbers(self) -> dict[str, Array]:
        data = {name: values[0, ...] for name, values in self.day.data(self.scenario).items()}
        data["other_sales_mw"] = np.nan_to_num(self.sold_mw)
        data["imbalance_cost"] = np.where(np.isnan(self.sold_mw), 0, data["imbalance_cost"])
        # Where the sales are fixed, a higher head sells no more. It saves water.
        costs = marginal_costs(self.river, self.day.water_value)
        data["power_value"] = data["price"].astype(float)
        data["power_value"][self.delivered_periods] = np.median(
            [costs[plant][0] for plant in range(len(self.river.plants))]
        )
        data["power_value"] -= self.river.production_fee
        return data

    def limit_columns(self, layout: Layout) -> Indices:
        """The slacks of the river's limits, now or surely after the plan, and of a user's hard ones."""
        columns, day = layout.unpack(np.arange(layout.size)), self.day
        slacks = [
            columns[f"{limit.name}_slack"].ravel() for limit in operating_limits(day.river, day.calendar)
        ]
        if ahead := day.horizon.look_ahead:
            slacks.append(columns["later_slack"][ahead.certain])
        if day.terms:
            slacks.append(columns["user_slack"][np.flatnonzero([limit.hard for limit in day.terms.limits])])
        return np.concatenate(slacks)

    def priorities(self, stage: LinearProgram, limits: Indices) -> Array:
        """What each column costs beyond its money, so that these limits and the sales come first."""
        columns, costs = stage.layout.unpack(np.arange(stage.layout.size)), np.zeros(stage.layout.size)
        hours = self.scenario.calendar.step_hours
        costs[limits] = -stage.profit[limits] * max(
            LIMIT_PRICE / float(self.numbers["violation_price"]) - 1, 0
        )
        for name in ("short", "surplus"):
            costs[columns[name][self.delivered_periods]] = MISS_PRICE * hours
        costs[columns["off_fixed"]] = MISS_PRICE * hours * self.river.energy_mwh_per_he().max()
        return costs

    def linearised(self, opening: Array, mw_per_m: Array, **options: Any) -> Linearisation:
        """As `Linearisation.at`, with units loaded evenly while they hold reserves both ways."""
        even = self.day.reserves.is_symmetric if self.day.reserves else None
        return Linearisation.at(self.river, self.scenario.calendar, opening, mw_per_m, even=even, **options)

    def compiled(self, linear: Linearisation) -> LinearProgram:
        numbers = {name: np.asarray(values).astype(object) for name, values in self.numbers.items()}
        known = _Known(replace(self.day, linear=linear), numbers, self.fixed_m3s)
        return compile_problem(known, Layout({})).without_data()

    def stage(self, linear: Linearisation) -> LinearProgram:
        """The same as `compiled`, with whole commitments.

        A search tries dozens of linearisations, and Pyomo would take most of its time. So, unless a curve has
        breaks or units hold reserves, their points are put into a program that is compiled once.
        """
        curves = [loading.curve for loading in linear.loadings.values()]
        if any(curve.breaks for curve in curves) or (curves and self.day.reserves):
            return self.compiled(linear)
        template, periods = self._template, linear.calendar.periods
        columns = template.layout.unpack(np.arange(template.layout.size))
        number, period = np.array(list(linear.loadings), dtype=int).reshape(-1, 2).T
        upper, profit = template.upper.copy(), template.profit.copy()
        upper[columns["on"]] = 0
        upper[columns["on"][number, period]] = 1
        gain_eur_he = (linear.calendar.step_hours * self.numbers["power_value"] * linear.gain_mw_he)[:, 1:]
        profit[columns["volume"][:, :-1]] += gain_eur_he
        offset = template.offset - float((gain_eur_he * linear.opening_he[:, 1:]).sum())
        # Each point is a copy of its curve's one column, with its own discharge and power.
        originals = columns["weight"][number * periods + period].repeat(
            [len(curve.power_mw) for curve in curves]
        )
        points = template.matrix.tocsc()[:, originals].tocoo()
        for rows, values in (
            ("curve_discharges", [c.discharge_m3s for c in curves]),
            ("curve_powers", [c.power_mw for c in curves]),
        ):
            within = np.isin(points.row, template.rows[rows])
            points.data[within] *= np.concatenate([np.zeros(0), *values])[points.col[within]]
        others = np.setdiff1d(np.arange(template.layout.size), columns["weight"])
        kept = np.r_[others, originals]
        shapes = {name: shape for name, shape in template.layout.shapes.items() if name != "weight"}
        return replace(
            template,
            layout=Layout(shapes | {"weight": (len(originals),)}),
            profit=profit[kept],
            offset=offset,
            lower=template.lower[kept],
            upper=upper[kept],
            integer=template.integer[kept],
            matrix=sparse.hstack([template.matrix[:, others], points], format="csr"),
        )

    @cached_property
    def _template(self) -> LinearProgram:
        """The program with no gain from heads, in which every curve is one point of 1 m³/s and 1 MW."""
        river, calendar = self.river, self.scenario.calendar
        one = Loading(Curve(np.ones(1), np.ones(1)), np.zeros(1), *np.ones((3, 1, 1)))
        loadings = {
            (number, t): one for number in range(len(river.combinations)) for t in range(calendar.periods)
        }
        zeros = np.zeros((len(river.storages), calendar.periods))
        return self.compiled(Linearisation(river, calendar, loadings, zeros, zeros, zeros[:0], whole=True))
