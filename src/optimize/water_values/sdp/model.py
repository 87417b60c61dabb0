"""One reservoir's week with unit commitment and reserves, after Helseth et al. Volumes are in HE."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from pyomo.environ import Binary, Block, Constraint, Expression, NonNegativeReals, Set, Var, quicksum

from forecast.series import Calendar
from hydroplan_base import Array, Indices
from optimize.engine import Data
from optimize.models.parts import add_water_balance, sales
from optimize.watercourse import River, Unit


@dataclass(frozen=True, eq=False)
class UnitWeek:
    """A known week, and so with no first stage. `head` is a share of the reference head.

    Its numbers are, by the period, `price`, `reserve_price`, `inflow` and `min_flow`, and besides them
    `opening_he`, `violation_eur_he`, and the future value's `slopes_eur_he` between the `volumes_he`.
    """

    river: River
    calendar: Calendar
    blocks: Indices  # the reserve block of each period
    max_reserve_mw: float
    volumes_he: Array
    head: float

    def add_first_stage(self, first: Block) -> None:
        first.profit = Expression(expr=0)

    def add_second_stage(self, model: Block, first: Block, data: Data) -> None:
        """profit = energy sales + reserve sales − start costs − the cost of shortfalls + the future value."""
        units, hours = self.river.plants[0].machines, self.calendar.step_hours
        model.reservoirs, model.waterways = Set(initialize=[0]), Set(initialize=[0])
        model.units = Set(initialize=range(len(units)))
        model.periods = Set(initialize=range(self.calendar.periods))
        model.on = Var(model.units, model.periods, within=Binary)
        model.spill = Var(model.reservoirs, model.periods, within=NonNegativeReals)
        add_units(model, units, self.head)
        add_water_balance(model, self.river, self.calendar, data["inflow"][None], [data["opening_he"].item()])
        add_min_flow(model, data["min_flow"])
        add_reserves(model, units, self.head, self.blocks.tolist(), self.max_reserve_mw)
        add_starts(model, units)
        add_future_value(model, self.volumes_he, data["slopes_eur_he"])
        reserves = quicksum(data["reserve_price"][t] * model.reserve[b] for t, b in enumerate(self.blocks))
        shortfalls = data["violation_eur_he"].item() * quicksum(model.shortfall.values())
        model.profit = Expression(
            expr=sales(model, self.calendar, data["price"])
            + hours * (reserves - shortfalls)
            - model.start_cost
            + model.future_value
        )


def add_pieces(block: Block, widths: Sequence[float], ordered: Sequence[bool], available: Any = 1) -> None:
    """0 ≤ piece ≤ width × available, where an `ordered` piece can begin only once all before it are full.

    This stands in for an SOS2 set. Its relaxation is the function's concave envelope.
    """
    runs = list(accumulate(map(int, ordered)))
    block.piece = Var(range(len(widths)), bounds=lambda _, n: (0, widths[n]))
    block.reached = Var(range(1, runs[-1] + 1), within=Binary)
    block.begins = Constraint(
        range(len(widths)),
        rule=lambda _, n: block.piece[n] <= widths[n] * (block.reached[runs[n]] if runs[n] else available),
    )
    block.fills = Constraint(
        [n for n, run in enumerate(runs) if run < runs[-1]],
        rule=lambda _, n: block.piece[n] >= widths[n] * block.reached[runs[n] + 1],
    )


def add_units(model: Block, units: Sequence[Unit], head: float) -> None:
    """discharge = on × the curve's first + Σ piece, and output = head × (on × its first + Σ slope × piece).

    on × least ≤ output ≤ on × most. Where the slope falls, the pieces need no order: out of it, they
    only waste water, as spill does.
    """
    model.output = Var(model.units, model.periods, within=NonNegativeReals)

    def running(block: Block, g: int, t: int) -> None:
        (discharge, power), (least, most) = units[g].points, units[g].range_mw(head)
        slopes, on, output = np.diff(power) / np.diff(discharge), model.on[g, t], model.output[g, t]
        add_pieces(block, np.diff(discharge).tolist(), [False, *(np.diff(slopes) > 1e-12)], on)
        block.discharge = Expression(expr=float(discharge[0]) * on + quicksum(block.piece.values()))
        gained = quicksum(slope * block.piece[n] for n, slope in enumerate(slopes.tolist()))
        block.produces = Constraint(expr=output == head * (float(power[0]) * on + gained))
        block.least = Constraint(expr=output >= least * on)
        block.most = Constraint(expr=output <= most * on)

    model.unit = Block(model.units, model.periods, rule=running)
    model.discharge = Expression(
        model.waterways,
        model.periods,
        rule=lambda _, plant, t: quicksum(model.unit[g, t].discharge for g in model.units),
    )
    model.power = Expression(model.periods, rule=lambda _, t: quicksum(model.output[:, t]))


def add_min_flow(model: Block, least_m3s: Any) -> None:
    """discharge + spill + shortfall ≥ the minimum flow, less the inflow that cannot be stored."""
    model.shortfall = Var(model.periods, within=NonNegativeReals)
    model.min_flow = Constraint(
        model.periods,
        rule=lambda _, t: model.discharge[0, t] + model.spill[0, t] + model.shortfall[t] - least_m3s[t] >= 0,
    )


def add_reserves(model: Block, units: Sequence[Unit], head: float, blocks: list[int], most_mw: float) -> None:
    """A block's reserve ≤ power − Σ on × least, and ≤ Σ on × most − power, in each of its periods."""
    model.reserve = Var(range(max(blocks) + 1), bounds=(0, most_mw))

    def margin(_: Block, upward: bool, t: int) -> Any:
        limit = quicksum(unit.range_mw(head)[upward] * model.on[g, t] for g, unit in enumerate(units))
        return model.reserve[blocks[t]] <= (limit - model.power[t] if upward else model.power[t] - limit)

    model.margin = Constraint([False, True], model.periods, rule=margin)


def add_starts(model: Block, units: Sequence[Unit]) -> None:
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
    """The last volume = the grid's first + Σ piece, and future value = Σ slope × piece, all in order."""
    widths, closing = np.diff(volumes_he).tolist(), model.volume[0, len(model.periods) - 1]
    model.future = Block()
    add_pieces(model.future, widths, [n > 0 for n in range(len(widths))])
    model.closes = Constraint(expr=closing == float(volumes_he[0]) + quicksum(model.future.piece.values()))
    model.future_value = Expression(
        expr=quicksum(slopes_eur_he[n] * piece for n, piece in model.future.piece.items())
    )
