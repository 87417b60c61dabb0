"""One reservoir's week with unit commitment and reserves, after Helseth et al. Volumes are in HE."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.environ import (
    Binary,
    Block,
    Constraint,
    ConstraintList,
    Expression,
    NonNegativeReals,
    Set,
    Var,
    quicksum,
)

from forecast.series import Calendar
from hydroplan_base import Array, Indices
from optimize.engine import Data
from optimize.models.parts import Curve, add_curves, add_water_balance, sales
from optimize.watercourse import River, Unit


@dataclass(frozen=True, eq=False)
class UnitWeek:
    """A known week, and so with no first stage. The `units` have their curves at the week's head.

    Its numbers are, by the period, `price`, `reserve_price`, `inflow` and `min_flow`, and besides them
    `opening_he`, `violation_eur_he`, and the future value's `slopes_eur_he` between the `volumes_he`.
    """

    river: River
    calendar: Calendar
    blocks: Indices  # the reserve block of each period
    max_reserve_mw: float
    volumes_he: Array
    units: Sequence[Unit]

    def add_first_stage(self, first: Block) -> None:
        first.profit = Expression(expr=0)

    def add_second_stage(self, model: Block, first: Block, data: Data) -> None:
        """profit = energy sales + reserve sales − start costs − the cost of shortfalls + the future value."""
        units, hours = self.units, self.calendar.step_hours
        model.reservoirs, model.waterways = Set(initialize=[0]), Set(initialize=[0])
        model.units = Set(initialize=range(len(units)))
        model.periods = Set(initialize=range(self.calendar.periods))
        model.on = Var(model.units, model.periods, within=Binary)
        model.spill = Var(model.reservoirs, model.periods, within=NonNegativeReals)
        add_outputs(model, units)
        model.production_fee = Expression(
            model.periods, rule=lambda _, t: self.river.production_fee * model.power[t]
        )
        flows = {key: data[key][None] for key in ("inflow", "loss") if key in data}
        add_water_balance(model, self.river, self.calendar, flows, [data["opening_he"].item()])
        add_min_flow(model, data["min_flow"])
        add_reserves(model, units, self.blocks.tolist(), self.max_reserve_mw)
        add_weekly_starts(model, units)
        add_future_value(model, self.volumes_he, data["slopes_eur_he"])
        reserves = quicksum(data["reserve_price"][t] * model.reserve[b] for t, b in enumerate(self.blocks))
        lacking = quicksum([*model.shortfall.values(), *model.negative_inflow_slack.values()])
        shortfalls = data["violation_eur_he"].item() * lacking
        model.profit = Expression(
            expr=sales(model, self.calendar, data["price"])
            + hours * (reserves - shortfalls)
            - model.start_cost
            + model.future_value
        )


def add_outputs(model: Block, units: Sequence[Unit]) -> None:
    """Each unit runs on its curve, with on × least ≤ output ≤ on × most.

    A curve needs a break only where its slope rises. Elsewhere, mixing points only wastes water, as spill
    does.
    """
    curves = []
    for unit in units:
        discharge, power = unit.points
        rises = np.flatnonzero(np.diff(np.diff(power) / np.diff(discharge)) > 1e-12)
        curves.append(Curve(discharge, power, tuple((rises + 1).tolist())))
    sums = add_curves(model, {(g, t): curves[g] for g, t in model.on}, model.on)
    model.output, model.outputs = Var(model.units, model.periods, within=NonNegativeReals), ConstraintList()
    for (g, t), output in model.output.items():
        least, most = units[g].range_mw()
        model.outputs.add(output == sums[g, t][1])
        model.outputs.add(output >= least * model.on[g, t])
        model.outputs.add(output <= most * model.on[g, t])
    model.discharge = Expression(
        model.waterways, model.periods, rule=lambda _, way, t: quicksum(sums[g, t][0] for g in model.units)
    )
    model.power = Expression(model.periods, rule=lambda _, t: quicksum(model.output[:, t]))


def add_min_flow(model: Block, least_m3s: Any) -> None:
    """discharge + spill + shortfall ≥ the minimum flow, less the inflow that cannot be stored."""
    model.shortfall = Var(model.periods, within=NonNegativeReals)
    model.min_flow = Constraint(
        model.periods,
        rule=lambda _, t: model.discharge[0, t] + model.spill[0, t] + model.shortfall[t] - least_m3s[t] >= 0,
    )


def add_reserves(model: Block, units: Sequence[Unit], blocks: list[int], most_mw: float) -> None:
    """A block's reserve ≤ power − Σ on × least, and ≤ Σ on × most − power, in each of its periods."""
    model.reserve = Var(range(max(blocks) + 1), bounds=(0, most_mw))

    def margin(_: Block, upward: bool, t: int) -> Any:
        limit = quicksum(unit.range_mw()[upward] * model.on[g, t] for g, unit in enumerate(units))
        return model.reserve[blocks[t]] <= (limit - model.power[t] if upward else model.power[t] - limit)

    model.margin = Constraint([False, True], model.periods, rule=margin)


def add_weekly_starts(model: Block, units: Sequence[Unit]) -> None:
    """start[t] ≥ on[t] − on[t−1], where the week's last period comes before its first."""
    last = len(model.periods) - 1
    model.start = Var(model.units, model.periods, within=NonNegativeReals)
    model.starts = Constraint(
        model.units,
        model.periods,
        rule=lambda _, g, t: model.start[g, t] >= model.on[g, t] - model.on[g, t - 1 if t else last],
    )
    model.start_cost = Expression(
        expr=quicksum(units[g].start_cost_eur * start for (g, _), start in model.start.items())
    )


def add_future_value(model: Block, volumes_he: Array, slopes_eur_he: Any) -> None:
    """The last volume = the grid's first + Σ piece, and future value = Σ slope × piece.

    The value need not be concave, so a piece can begin only once the one before it is full, by a binary.
    """
    widths, closing = np.diff(volumes_he).tolist(), model.volume[0, len(model.periods) - 1]
    later = range(1, len(widths))
    model.piece = Var(range(len(widths)), bounds=lambda _, n: (0, widths[n]))
    model.reached = Var(later, within=Binary)
    model.begins = Constraint(later, rule=lambda _, n: model.piece[n] <= widths[n] * model.reached[n])
    model.fills = Constraint(later, rule=lambda _, n: model.piece[n - 1] >= widths[n - 1] * model.reached[n])
    model.closes = Constraint(expr=closing == float(volumes_he[0]) + quicksum(model.piece.values()))
    model.future_value = Expression(
        expr=quicksum(slopes_eur_he[n] * piece for n, piece in model.piece.items())
    )
