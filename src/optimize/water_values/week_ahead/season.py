"""The volumes that suit a day of the year, for the end of the week-ahead problem."""

from dataclasses import dataclass

import numpy as np
from pyomo.environ import Block, Constraint, Expression, Var

from forecast.series import Calendar, Scenarios
from hydroplan_base import Array
from optimize.engine import Data, Layout, Recourse, Workers
from optimize.engine.compile.compiler import compile_problem
from optimize.models.compiled import NO_DECISION
from optimize.models.parts import add_river, river_data, sales
from optimize.watercourse import River, natural_flows_m3s, tightest

MOST_CHANGE = 0.25  # from today's volume, as a share of the water that reaches a reservoir in a year


@dataclass(frozen=True, eq=False)
class RepeatingYear:
    """A year that ends with the stock that it began with, and may choose that stock."""

    river: River
    year: Calendar

    def add_first_stage(self, first: Block) -> None:
        first.profit = Expression(expr=0)

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        second.stock = Var(range(len(self.river.storages)), bounds=(0, None))
        add_river(second, self.river, self.year, data, start_stock=list(second.stock.values()))
        second.repeats = Constraint(
            second.reservoirs, rule=lambda _, r: second.end_stock[r] >= second.stock[r]
        )
        second.profit = Expression(expr=sales(second, self.year, data["price"]) - second.violation_cost)


def seasonal_volumes_he(river: River, years: Scenarios, workers: Workers) -> Array:
    """The mean volumes at which weekly `years` end, if each were run in the best way again and again.

    A reservoir with room to spare would do as well higher or lower, and is kept midway. One that holds
    years of inflow, or has none, cannot get there in one, so no volume is far from today's.
    """
    data = river_data(river, years, 0) | {
        "price": years.price,
        "end_volume": np.zeros((len(years), len(river.storages))),
    }
    program = compile_problem(RepeatingYear(river, years.calendar), Layout.for_data(data))
    tracked = program.second.layout.picking("volume")
    with Recourse(program, program.sample(data, years.probability), workers) as recourse:
        detail = recourse.detail(NO_DECISION, tracked=tracked, tidy=False)
    volumes = detail.tracked.reshape(len(years), len(river.storages), -1)
    least, most = (
        river.he_per_unit * np.array([tightest(lake, key, years.calendar)[:, -1] for lake in river.storages])
        for key in ("min_volume", "max_volume")
    )
    above, below = (most - volumes).min(axis=2).clip(min=0), (volumes - least).min(axis=2).clip(min=0)
    target = years.probability @ (volumes[..., -1] + (above - below) / 2)
    flows_m3s = natural_flows_m3s(river, river.inflow(years.mean())[0].mean(axis=1))
    today, reach = river.start_volume_he(), MOST_CHANGE * years.calendar.hours * flows_m3s.clip(min=0)
    return target.clip(today - reach, today + reach)
