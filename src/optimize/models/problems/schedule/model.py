"""A production plan without orders, whose first hours may have to be fixed in advance."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Var, quicksum
from scipy import sparse

from forecast.series import Scenarios
from hydroplan_base import Array
from optimize.engine import Data, Recourse, expected_duals
from optimize.models.parts import Limit, WaterValue, add_river, river_data, sales, slack_energy
from optimize.models.planning import Decision, PlanInputs, PlanningProblem
from optimize.models.problems.schedule.settings import Schedule
from optimize.models.problems.schedule.shadow_prices import shadow_price_table
from optimize.models.readout import by_plant_and_time
from optimize.watercourse import segment_limits_m3s, tightest

SAME_PROFIT_EUR = 1e-5


@dataclass(frozen=True, eq=False)
class ScheduleModel(PlanningProblem):
    name: ClassVar[str] = "schedule"

    water_value: WaterValue
    fixed_periods: int = 0
    spill_bound_m3s: float = 0.0  # more than any fixed spill could need

    def add_first_stage(self, first: Block) -> None:
        plants, fixed = range(len(self.river.plants)), range(self.fixed_periods)
        most = [segment_limits_m3s(plant, self.calendar).sum(axis=0).tolist() for plant in self.river.plants]
        first.fixed_discharge = Var(plants, fixed, bounds=lambda _, p, t: (0, most[p][t]))
        first.fixed_spill = Var(plants, fixed, bounds=(0, self.spill_bound_m3s))
        first.profit = Expression(expr=0)

    def add_operation(self, second: Block, first: Block, data: Data) -> None:
        """profit = Σ hours × price × power + W(end) − W(start) − the cost of broken limits.

        Under fixed flows, a slack makes up for the water that a reservoir lacks or cannot hold.
        """
        plants, fixed = range(len(self.river.plants)), range(self.fixed_periods)
        second.shortage_slack = Var(plants, fixed, within=NonNegativeReals)
        second.overflow_slack = Var(plants, fixed, within=NonNegativeReals)
        inflow, energy, lost = data["inflow"].copy(), slack_energy(self.river), []
        for place in second.shortage_slack:
            inflow[place] += second.shortage_slack[place] - second.overflow_slack[place]
            lost.append(energy[place[0]] * (second.shortage_slack[place] + second.overflow_slack[place]))
        add_river(second, self.river, self.calendar, {**data, "inflow": inflow})
        second.discharge_as_fixed = Constraint(
            plants, fixed, rule=lambda _, p, t: second.discharge[p, t] == first.fixed_discharge[p, t]
        )
        second.spill_as_fixed = Constraint(
            plants, fixed, rule=lambda _, p, t: second.spill[p, t] == first.fixed_spill[p, t]
        )
        self.water_value.add_to(second, self.river)
        # Dearer than breaking every limit downstream, or false water would be used to keep them.
        factor = 1 + sum(
            len(limit.plants)
            * (len(limit.periods) if limit.unit == "HE" else limit.slack_he / self.calendar.step_hours)
            for limit in super().limits()
        )
        false_water = factor * data["violation_price"].item() * self.calendar.step_hours * quicksum(lost)
        made_up = quicksum(second.shortage_slack.values()) + quicksum(second.overflow_slack.values())
        second.false_water_he = Expression(expr=self.calendar.step_hours * made_up)
        income = sales(second, self.calendar, data["price"]) + second.water_gain
        second.profit = Expression(expr=income - second.violation_cost - false_water)

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        highest = self.water_value.highest_eur_mwh(self.river)
        return {"price": scenarios.price, **river_data(self.river, scenarios, highest)}

    def limits(self) -> list[Limit]:
        plants, fixed = range(len(self.river.plants)), range(self.fixed_periods)
        return super().limits() + [Limit(name, plants, fixed, "m3/s") for name in ("shortage", "overflow")]

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        if not self.fixed_periods:
            return {}
        columns = {"discharge_m3s": decision["fixed_discharge"], "spill_m3s": decision["fixed_spill"]}
        return {"fixed": by_plant_and_time(self.river, self.calendar.times[: self.fixed_periods], columns)}

    def preferred(self, decision: Array, recourse: Recourse) -> Array:
        """The decision with fixed spill put off until its reservoir is full somewhere, if that is free."""
        first, second = recourse.program.first.layout, recourse.program.second.layout
        volumes = second.unpack(np.arange(second.size))["volume"][:, : self.fixed_periods]
        for plant in self.river.upstream_first():
            later = first.unpack(decision.copy())
            if not (spill := later["fixed_spill"][plant]).any():
                continue
            tracked = sparse.eye_array(second.size, format="csr")[volumes[plant]]
            highest_he = recourse.detail(decision, tracked=tracked, tidy=False).tracked.max(axis=0)
            most = tightest(self.river.plants[plant], "max_volume", self.calendar)[: len(spill), -1]
            room = (self.river.he_per_unit * most - highest_he).clip(min=0) / self.calendar.step_hours
            spill[:] = np.diff(np.maximum.accumulate((spill.cumsum() - room).clip(min=0)), prepend=0)
            if recourse.objective(first.pack(later)) >= recourse.objective(decision) - SAME_PROFIT_EUR:
                decision = first.pack(later)
        return decision

    def sensitivity(self, recourse: Recourse) -> dict[str, pd.DataFrame]:
        duals = expected_duals(recourse)
        return {"shadow_prices": shadow_price_table(self.river, self.calendar, recourse.program, duals)}


def build(settings: Schedule, inputs: PlanInputs) -> ScheduleModel:
    calendar = inputs.pilot.calendar
    fixed = round(settings.fixed_hours / calendar.step_hours)
    # All the water that there could be in the fixed hours, let go in one period.
    inflow = inputs.river.inflow(inputs.pilot)[..., :fixed].sum(axis=(1, 2)).max()
    spill_bound = float(inputs.river.start_stock_he().sum() / calendar.step_hours + 10 * inflow + 1)
    return ScheduleModel(inputs.river, calendar, inputs.water_value, fixed, spill_bound)
