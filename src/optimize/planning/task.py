"""A scenario to dispatch, and its program under any linearisation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from pyomo.environ import Block
from scipy import sparse

from forecast.series import Scenarios
from hydroplan_base import Array
from optimize.engine import Data, Layout, Stage
from optimize.engine.compile.compiler import compile_problem
from optimize.models.parts import Availability, Curve, Linearisation, Loading
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.watercourse import River


class _Known(NamedTuple):
    """A problem with one scenario's numbers in place of symbols."""

    problem: DayAheadModel
    numbers: dict[str, Any]

    def add_first_stage(self, first: Block) -> None:
        self.problem.add_first_stage(first)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        self.problem.add_second_stage(second, first, self.numbers)


@dataclass(frozen=True, eq=False)
class Task:
    """A scenario to dispatch. `day` is under certainty. `sold_mw` is NaN where power is sold at the price."""

    day: DayAheadModel
    scenario: Scenarios
    sold_mw: Array

    @property
    def river(self) -> River:
        return self.day.river

    def meeting(self, sold_mw: Array, stops: Availability) -> Self:
        """The task with these sales, and these plants' stops."""
        return replace(self, day=replace(self.day, running=stops), sold_mw=sold_mw)

    def linearised(self, opening: Array, mw_per_m: Array, **options: Any) -> Linearisation:
        """As `Linearisation.at`, with units loaded evenly while they hold reserves both ways."""
        even = self.day.reserves.is_symmetric if self.day.reserves else None
        return Linearisation.at(self.river, self.scenario.calendar, opening, mw_per_m, even=even, **options)

    def compiled(self, linear: Linearisation) -> Stage:
        data = {name: values[0, ...] for name, values in self.day.data(self.scenario).items()}
        data["other_sales_mw"] = np.nan_to_num(self.sold_mw)
        data["imbalance_cost"] = np.where(np.isnan(self.sold_mw), 0, data["imbalance_cost"])
        known = _Known(
            replace(self.day, linear=linear), {name: values.astype(object) for name, values in data.items()}
        )
        return compile_problem(known, Layout({})).without_data()

    def stage(self, linear: Linearisation) -> Stage:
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
        gain_eur_he = (linear.calendar.step_hours * self.scenario.price[0] * linear.gain_mw_he)[:, 1:]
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
    def _template(self) -> Stage:
        """The program with no gain from heads, in which every curve is one point of 1 m³/s and 1 MW."""
        river, calendar = self.river, self.scenario.calendar
        one = Loading(Curve(np.ones(1), np.ones(1)), np.zeros(1), *np.ones((3, 1, 1)))
        loadings = {
            (number, t): one for number in range(len(river.combinations)) for t in range(calendar.periods)
        }
        zeros = np.zeros((len(river.storages), calendar.periods))
        return self.compiled(Linearisation(river, calendar, loadings, zeros, zeros, zeros[:0], whole=True))
