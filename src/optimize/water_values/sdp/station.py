"""The week's model, compiled once for each head, and filled with a week's numbers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forecast.series import Calendar
from hydroplan_base import Array, Indices
from optimize.engine import ABSOLUTE_GAP, Cached, Layout, Program
from optimize.engine.compile import highs
from optimize.engine.compile.compiler import compile_problem
from optimize.water_values.sdp.model import UnitWeek
from optimize.watercourse import Plant, River, concave_envelope, heads_m, tightest, unit_discharge_m3s

FIRST_WEEKEND_DAY = 5
GAP_SHARE = 0.1  # of the tolerance, that the solver aims for


class Week(NamedTuple):
    """A week's numbers by the period. `min_flow` is what unstorable inflow leaves to the plant, in m³/s."""

    price: Array
    reserve_price: Array
    inflow: Array
    min_flow: Array


class Solved(NamedTuple):
    """A solved week. `value` includes the future's, and `bound` is the most that it can be."""

    value: float
    bound: float
    on: Array
    output: Array
    reserve: Array  # [period]
    release: Array
    volume: Array
    shortfall: Array
    start_cost: Array


@dataclass(frozen=True, eq=False)
class Station(Cached):
    """The plant and its grid. A week has the head of the grid's volume that is nearest to its opening one."""

    river: River
    calendar: Calendar
    block_hours: int
    max_reserve_mw: float
    volumes_he: Array
    relaxed: bool
    violation_eur_he: float
    gap_eur: float
    _programs: dict[float, Program] = field(default_factory=dict, init=False)

    @property
    def plant(self) -> Plant:
        return self.river.plants[0]

    @cached_property
    def heads(self) -> Array:
        """The head at each volume of the grid, as a share of the reference head."""
        if self.plant.head_m is None:
            return np.ones(len(self.volumes_he))
        return heads_m(self.river, self.volumes_he[None] / self.river.he_per_unit)[0] / self.plant.head_m

    @cached_property
    def blocks(self) -> Indices:
        """The same hours of all working days form one block, and those of the weekend another."""
        hours = np.arange(self.calendar.periods) * self.calendar.step_hours
        weekend = (self.calendar.start.weekday() + hours // 24) % 7 >= FIRST_WEEKEND_DAY
        return np.unique(np.where(weekend, 24, 0) + hours % 24 // self.block_hours, return_inverse=True)[1]

    def is_proven(self, solved: Solved) -> bool:
        """Whether a week is within the tolerance, though the solver may have reached its limit."""
        return solved.bound - solved.value <= self.gap_eur / GAP_SHARE + ABSOLUTE_GAP

    def levels(self, volume_he: Array) -> Indices:
        return np.searchsorted((self.volumes_he[1:] + self.volumes_he[:-1]) / 2, volume_he)

    def as_seen(self, future: Array) -> Array:
        """Values on the grid, which the relaxation sees as their concave envelope."""
        if not self.relaxed:
            return future
        return np.apply_along_axis(lambda values: concave_envelope(self.volumes_he, values), -1, future)

    def start_costs(self, on: Array) -> Array:
        """The cost of starts, from [..., unit, period] to [..., period]."""
        costs = np.array([unit.start_cost_eur for unit in self.plant.machines])
        return costs @ (on - np.roll(on, 1, axis=-1)).clip(min=0)

    def discharge_m3s(self, on: Array, output: Array, head: float) -> Array:
        """The least that gives this output: from [..., unit, period] to [..., period]."""
        return unit_discharge_m3s(self.plant, on, output, head, self.relaxed).sum(axis=-2)

    def solve(self, week: Week, opening_he: float, future: Array, violation_eur_he: float = 0) -> Solved:
        slopes = np.diff(future) / np.diff(self.volumes_he)
        scalars = {"opening_he": opening_he, "violation_eur_he": max(self.violation_eur_he, violation_eur_he)}
        given = week._asdict() | scalars | {"slopes_eur_he": slopes}
        data = {name: np.asarray(values)[None] for name, values in given.items()}
        head = float(self.heads[self.levels(np.array(opening_he))])
        if head not in self._programs:
            model = UnitWeek(
                self.river, self.calendar, self.blocks, self.max_reserve_mw, self.volumes_he, head
            )
            self._programs[head] = compile_problem(model, Layout.for_data(data))
        program = self._programs[head]
        stage = program.in_scenario(program.sample(data, np.ones(1)).data[0], np.zeros(0))
        what = "a week's commitment of the units"
        if self.relaxed:
            value = bound = highs.solve(solver := highs.load(stage), what)
        else:
            solver = highs.searched(stage, self.gap_eur, what)
            value, bound = solver.getObjectiveValue(), solver.getInfo().mip_dual_bound
        values = stage.layout.unpack(np.array(solver.getSolution().col_value))
        on, volume = values["on"].clip(0, 1).round(9 if self.relaxed else 0), values["volume"][0]
        return Solved(
            value + future[0],
            bound + future[0],
            on,
            np.where(on > 0, values["output"].clip(min=0), 0),
            values["reserve"][self.blocks],
            week.inflow - np.diff(volume, prepend=opening_he) / self.calendar.step_hours,
            volume.clip(self.volumes_he[0], self.volumes_he[-1]),
            values["shortfall"],
            self.start_costs(on),
        )


def left_to_release_m3s(plant: Plant, calendar: Calendar, inflow: Array) -> Array:
    """The minimum flow less the unstorable inflow, from inflows that end with the period."""
    least = tightest(plant, "min_flow_m3s", calendar).mean(axis=1)
    return (least - plant.unstorable_inflow_share * inflow).clip(min=0)
