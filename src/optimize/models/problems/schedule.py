"""A production plan without orders, whose first hours may be fixed in advance, and its shadow prices."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Var, quicksum

from forecast.series.calendar import Calendar, Scenarios
from hydroplan.base import Array, Indices, Mask
from optimize.engine.lp.program import Data, TwoStageProgram, picking
from optimize.engine.recourse import Duals, Recourse, expected_duals
from optimize.models.parts.limits import NEGATIVE_INFLOW, Limit, operating_limits, slack_energy
from optimize.models.parts.linearisation import Linearisation
from optimize.models.parts.river import add_river, sales, shared_waterways
from optimize.models.parts.water_value import WaterValue
from optimize.models.planning import Decision, PlanInputs, PlanningProblem
from optimize.models.problems.settings import Schedule
from optimize.models.readout import by_part_and_time, of_reservoirs, of_waterways
from optimize.watercourse.physics import overflowing, volume_range_he
from optimize.watercourse.river import River

SAME_PROFIT_EUR, SAME_PROFIT_SHARE = 1e-5, 1e-7  # what the solvers' rounding may amount to


@dataclass(frozen=True, eq=False)
class ScheduleModel(PlanningProblem):
    name: ClassVar[str] = "schedule"

    water_value: WaterValue
    fixed_periods: int = 0
    spill_bound_m3s: float = 0.0  # more than any fixed spill could need

    def add_first_stage(self, first: Block) -> None:
        ways, fixed = self.river.waterways, range(self.fixed_periods)
        limits = self.river.flow_limits_m3s(self.calendar)
        if self.linear:
            committed = list(self.river.committed)
            limits[committed] = self.linear.greatest("discharge_m3s")[committed]
        most = np.nan_to_num(limits, posinf=self.spill_bound_m3s).tolist()
        first.fixed_discharge = Var(range(len(ways)), fixed, bounds=lambda _, way, t: (0, most[way][t]))
        gated = self._gated()
        first.fixed_spill = Var(
            range(len(self.river.storages)),
            fixed,
            bounds=lambda _, r, t: (0, self.spill_bound_m3s if r in gated else 0),
        )
        first.profit = Expression(expr=0)

    def add_operation(self, second: Block, first: Block, data: Data) -> None:
        """profit = Σ hours × price × power + W(end) − W(start) − the cost of limits broken now or later.

        Under fixed flows, a slack makes up for the water that a reservoir lacks or cannot hold, and
        another for the flow that a reversible pump has no time for, or that units cannot take.
        """
        reservoirs, fixed = range(len(self.river.storages)), range(self.fixed_periods)
        second.shortage_slack = Var(reservoirs, fixed, within=NonNegativeReals)
        second.overflow_slack = Var(reservoirs, fixed, within=NonNegativeReals)
        may_miss = self._may_miss()
        second.missed_flow_slack = Var(list(may_miss.values()), fixed, within=NonNegativeReals)
        inflow, energy, lost = data["inflow"].copy(), slack_energy(self.river), []
        for place in second.shortage_slack:
            inflow[place] += second.shortage_slack[place] - second.overflow_slack[place]
            lost.append(energy[place[0]] * (second.shortage_slack[place] + second.overflow_slack[place]))
        add_river(second, self.river, self.calendar, {**data, "inflow": inflow}, linear=self.linear)
        # Dearer than false water at both its ends, so that no scenario chooses to miss it.
        lost += [3 * max(energy) * slack for slack in second.missed_flow_slack.values()]

        def as_fixed(_: Block, way: int, t: int) -> Any:
            missed = second.missed_flow_slack[may_miss[way], t] if way in may_miss else 0
            return second.discharge[way, t] + missed == first.fixed_discharge[way, t]

        second.discharge_as_fixed = Constraint(second.waterways, fixed, rule=as_fixed)
        second.spill_as_fixed = Constraint(
            self._gated(), fixed, rule=lambda _, r, t: second.spill[r, t] == first.fixed_spill[r, t]
        )
        self.water_value.add_to(second, self.river)
        # Dearer than breaking every limit downstream, or false water would be used to keep them.
        factor = 1 + sum(
            len(limit.parts)
            * (len(limit.periods) if limit.unit == "HE" else limit.slack_he / self.calendar.step_hours)
            for limit in super().limits()
        )
        false_water = factor * data["violation_price"].item() * self.calendar.step_hours * quicksum(lost)
        made_up = quicksum(second.shortage_slack.values()) + quicksum(second.overflow_slack.values())
        second.false_water_he = Expression(expr=self.calendar.step_hours * made_up)
        income = sales(second, self.calendar, data["price"]) + second.water_gain + second.unit_gain
        income -= self.horizon.later_cost(second, data)
        second.profit = Expression(expr=income - second.violation_cost - false_water)

    def data(self, scenarios: Scenarios) -> dict[str, Array]:
        highest = self.water_value.highest_eur_mwh(self.river)
        return {"price": scenarios.price, **self.horizon.data(scenarios, highest)}

    def limits(self) -> list[Limit]:
        reservoirs, fixed = range(len(self.river.storages)), range(self.fixed_periods)
        return [
            *super().limits(),
            *(Limit(name, reservoirs, fixed, "m3/s") for name in ("shortage", "overflow")),
            Limit("missed_flow", list(self._may_miss().values()), fixed, "m3/s"),
        ]

    def _gated(self) -> list[int]:
        """The reservoirs whose spill can be fixed. The others overflow as each scenario has it."""
        return sorted(set(range(len(self.river.storages))) - set(overflowing(self.river, self.calendar)))

    def _may_miss(self) -> dict[int, int]:
        """The waterways that may be unable to keep a fixed flow, with their positions among the parts."""
        ways = {pump for pair in self.river.reversibles for pump in pair.pumps}
        ways |= set(self.river.committed if self.linear else ())
        return {way: part for way, part in self.river.waterway_parts().items() if way in ways}

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        if not self.fixed_periods:
            return {}
        river, times = self.river, self.calendar.times[: self.fixed_periods]
        spill = decision["fixed_spill"].copy()
        spill[overflowing(river, self.calendar)] = np.nan
        columns = {
            "discharge_m3s": of_waterways(river, decision["fixed_discharge"]),
            "spill_m3s": of_reservoirs(river, spill),
        }
        return {"fixed": by_part_and_time(river, times, columns)}

    def preferred(self, decision: Array, recourse: Recourse) -> Array:
        """The decision with fixed spill put off until its reservoir is full somewhere, if that is free."""
        first, second = recourse.program.first.layout, recourse.program.second.layout
        volumes = second.places["volume"][:, : self.fixed_periods]
        for reservoir in self.river.upstream_first():
            later = first.unpack(decision.copy())
            if not (spill := later["fixed_spill"][reservoir]).any():
                continue
            tracked = picking(volumes[reservoir], second.size)
            highest_he = recourse.report(decision, tracked=tracked, tidy=False).tracked.max(axis=0)
            most_he = volume_range_he(self.river, self.calendar)[1][reservoir, : len(spill)]
            room = (most_he - highest_he).clip(min=0) / self.calendar.step_hours
            spill[:] = np.diff(np.maximum.accumulate((spill.cumsum() - room).clip(min=0)), prepend=0)
            profit = recourse.objective(decision)
            if profit - recourse.objective(first.pack(later)) <= SAME_PROFIT_EUR + SAME_PROFIT_SHARE * abs(
                profit
            ):
                decision = first.pack(later)
        return decision

    def sensitivity(self, recourse: Recourse) -> dict[str, pd.DataFrame]:
        duals = expected_duals(recourse, shared_time_entries(self.river, self.linear, recourse.program))
        table = shadow_price_table(self.river, self.calendar, self.linear, recourse.program, duals)
        return {"shadow_prices": table}


def schedule_model(settings: Schedule, inputs: PlanInputs) -> ScheduleModel:
    calendar = inputs.pilot.calendar
    fixed = round(settings.fixed_hours / calendar.step_hours)
    # All the water that there could be in the fixed hours, let go in one period.
    inflow = inputs.river.inflow(inputs.pilot)[..., :fixed].sum(axis=(1, 2)).max()
    pumped = sum(way.max_flow_m3s for way in inputs.river.waterways if way.kind == "pump")
    stock = inputs.river.start_stock_he().sum() / calendar.step_hours
    spill_bound = float(stock + 10 * inflow + fixed * pumped + 1)
    return ScheduleModel(inputs.river, calendar, inputs.water_value, fixed, spill_bound)


RELAXATIONS = {
    "min_volume": "Lowering {plant}'s minimum volume after period {period}",
    "max_volume": "Raising {plant}'s maximum volume after period {period}",
    "max_discharge": "Raising {plant}'s maximum discharge in period {period}",
    "max_spill": "Raising {plant}'s maximum spill in period {period}",
    "min_flow": "Lowering {plant}'s minimum flow in period {period}",
    "min_release": "Lowering {plant}'s minimum flow in period {period}",
    "end_volume": "Lowering {plant}'s end volume",
    "ramp": "Allowing {plant} a steeper change of discharge into period {period}",
    "water_balance": "More water at {plant} in period {period}",
}


def shadow_price_table(
    river: River, calendar: Calendar, linear: Linearisation | None, program: TwoStageProgram, duals: Duals
) -> pd.DataFrame:
    """The limits that bind, dearest first for the same amount of water, and then the water balance."""
    lower, upper = map(program.second.layout.unpack, (duals.lower, duals.upper))
    discharge = _next_segment(
        river, calendar, upper["flow"] + _of_shared_time(river, calendar, linear, duals.earnings)
    )
    if linear:
        discharge[list(river.committed)] = _of_larger_units(linear, program, duals)[list(river.committed)]
    fixed = program.first.layout.unpack(duals.first_upper)["fixed_discharge"]
    discharge[:, : fixed.shape[1]] += fixed
    shape = len(river.parts), calendar.periods
    balance = duals.rows[program.second.rows["water_balance"]].reshape(upper["volume"].shape)
    per_he = {
        "min_volume": of_reservoirs(river, -lower["volume"], 0),
        "max_volume": of_reservoirs(river, upper["volume"], 0),
        "water_balance": balance,
    }
    per_flow = {"max_discharge": of_waterways(river, discharge, 0)}
    for limit in operating_limits(river, calendar):
        if limit.name == NEGATIVE_INFLOW:  # which the water balance prices
            continue
        gains = (per_he if limit.unit == "HE" else per_flow).setdefault(limit.name, np.zeros(shape))
        if limit.parts:
            magnitudes = np.abs(duals.rows[program.second.rows[limit.name]])
            by_part = magnitudes.reshape(-1, len(limit.parts), len(limit.periods)).sum(axis=0)
            gains[limit.parts, limit.periods[0] :] += by_part

    def rows(name: str, gains: Array, unit: str, he_per_unit: float) -> pd.DataFrame:
        periods = np.broadcast_to(1.0 + np.arange(shape[1]), gains.shape)
        table = by_part_and_time(river, calendar.times, {"shadow_price": gains, "period": periods})
        table = table if name == "water_balance" else table[table["shadow_price"] > 0]
        meaning = [
            f"{RELAXATIONS[name].format(plant=row.plant, period=int(row.period))} "
            f"gains {row.shadow_price:,.2f} EUR per {unit}"
            for row in table.itertuples()
        ]
        rank = -table["shadow_price"] / he_per_unit if name != "water_balance" else np.inf
        return table.assign(limit=name, unit=f"EUR per {unit}", meaning=meaning, rank=rank)

    unit = river.he_per_unit
    parts = [rows(name, unit * gains, river.volume_unit, unit) for name, gains in per_he.items()]
    parts += [rows(name, gains, "m3/s", calendar.step_hours) for name, gains in per_flow.items()]
    table = pd.concat([part for part in parts if len(part)]).sort_values(
        "rank", kind="stable", ignore_index=True
    )
    return table[["limit", "plant", "time", "shadow_price", "unit", "meaning"]]


def shared_time_entries(river: River, linear: Linearisation | None, program: TwoStageProgram) -> Indices:
    """The rows of `shared_time`, and the flow that each limits, [row or column, entry]."""
    second = program.second
    flows = second.layout.places["flow"][_shared_segments(river, linear)]
    return np.array([second.rows.get("shared_time", []), flows.ravel()], dtype=int)


def _shared_segments(river: River, linear: Linearisation | None) -> Mask:
    return np.isin(river.segment_owners().argmax(axis=0), shared_waterways(river, linear))


def _of_shared_time(river: River, calendar: Calendar, linear: Linearisation | None, earnings: Array) -> Array:
    """[segment, period]: a wider segment gains its row's dual for the share of the time that it has."""
    limits, shared = river.segment_limits_m3s(calendar), _shared_segments(river, linear)
    gains = np.zeros(limits.shape)
    gains[shared] = earnings.reshape(-1, calendar.periods) / np.where(limits > 0, limits, np.inf)[shared]
    return gains


def _of_larger_units(linear: Linearisation, program: TwoStageProgram, duals: Duals) -> Array:
    """[waterway, period]: the gain per m³/s from making all its units larger in proportion."""
    combinations, most = linear.river.combinations, linear.greatest("discharge_m3s")
    groups = list({one.group: one.waterway for one in combinations}.values())
    gains = np.zeros(most.shape)
    np.add.at(gains, groups, duals.rows[program.second.rows["one_at_a_time"]].reshape(len(groups), -1))
    # The bound on being on says the same as that row, so either may have the dual.
    np.add.at(gains, [one.waterway for one in combinations], program.second.layout.unpack(duals.upper)["on"])
    return gains / np.where(most > 0, most, np.inf)


def _next_segment(river: River, calendar: Calendar, gains: Array) -> Array:
    """The gain from more discharge, in the best segment that is not all available, or else the last."""
    chosen = []
    for position, way in enumerate(river.waterways):
        whole = way.widths_m3s <= way.segment_limits_m3s(calendar).T
        chosen.append(river.segments_of(position).start + whole[:, :-1].sum(axis=1))
    return np.take_along_axis(gains, np.array(chosen), axis=0)
