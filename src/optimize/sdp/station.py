"""The week's model, compiled once for each head, and filled with a week's numbers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forecast.base import Array, Indices
from forecast.calendar import Calendar
from forecast.errors import InputError
from optimize.engine import highs
from optimize.engine.compiler import compile_problem
from optimize.engine.parcels import Resident
from optimize.engine.program import Layout, Program
from optimize.engine.solver import ABSOLUTE_GAP
from optimize.models.limits import tightest
from optimize.models.unit_week import UnitWeek
from optimize.rivers.plant import Plant
from optimize.rivers.river import River
from optimize.rivers.units import concave_envelope

FIRST_WEEKEND_DAY = 5
GAP_SHARE = 0.1  # of the tolerance, that the solver aims for


class Week(NamedTuple):
    """By the period. `min_flow` is what the inflow that cannot be stored leaves to the plant, in m³/s."""

    price: Array
    reserve_price: Array
    inflow: Array
    min_flow: Array


class Solved(NamedTuple):
    """`value` includes the future's, and `bound` is the most that it can be. The rest is as in the model."""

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
class Station(Resident):
    """A week has the head of the grid's volume that is nearest to its opening one."""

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
        return self.plant.head_share(self.volumes_he / self.river.he_per_unit)

    @cached_property
    def blocks(self) -> Indices:
        """The same hours of all working days form one block, and those of the weekend another."""
        hours = np.arange(self.calendar.periods) * self.calendar.step_hours
        weekend = (self.calendar.start.weekday() + hours // 24) % 7 >= FIRST_WEEKEND_DAY
        return np.unique(24 * weekend + hours % 24 // self.block_hours, return_inverse=True)[1]

    def is_proven(self, solved: Solved) -> bool:
        """Within the tolerance, though the solver may have reached its limit."""
        return solved.bound - solved.value <= self.gap_eur / GAP_SHARE + ABSOLUTE_GAP

    def levels(self, volume_he: Array) -> Indices:
        return np.searchsorted((self.volumes_he[1:] + self.volumes_he[:-1]) / 2, volume_he)

    def as_seen(self, future: Array) -> Array:
        """Values on the grid, which the relaxation sees as their concave envelope."""
        if not self.relaxed:
            return future
        return np.apply_along_axis(lambda values: concave_envelope(self.volumes_he, values), -1, future)

    def start_costs(self, on: Array) -> Array:
        """From [..., unit, period] to [..., period]."""
        costs = np.array([unit.start_cost_eur for unit in self.plant.machines])
        return costs @ (on - np.roll(on, 1, axis=-1)).clip(min=0)

    def discharge_m3s(self, on: Array, output: Array, head: float) -> Array:
        """The least that gives this output: from [..., unit, period] to [..., period]."""
        total = np.zeros(on[..., 0, :].shape)
        for g, unit in enumerate(self.plant.machines):
            (discharge, power), running = unit.points, on[..., g, :]
            curve = concave_envelope(discharge, power) if self.relaxed else power
            total += running * np.interp(output[..., g, :] / running.clip(min=1e-12) / head, curve, discharge)
        return total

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
            self._programs[head] = compile_problem(model, Layout.of(data))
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
            values["output"].clip(min=0) * (on > 0),
            values["reserve"][self.blocks],
            week.inflow - np.diff(volume, prepend=opening_he) / self.calendar.step_hours,
            volume.clip(self.volumes_he[0], self.volumes_he[-1]),
            values["shortfall"],
            self.start_costs(on),
        )


def left_to_release_m3s(plant: Plant, calendar: Calendar, inflow: Array) -> Array:
    """From inflows that end with the period."""
    least = tightest(plant, "min_flow_m3s", calendar).mean(axis=1)
    return (least - plant.unstorable_inflow_share * inflow).clip(min=0)


def check_river(river: River) -> None:
    """Refuse what the week's model would pass over."""
    if len(river.plants) > 1:
        raise InputError(
            f"sdp takes one reservoir, and {river.name} has {len(river.plants)}. Reduce it to one with "
            "`hydroplan equivalent`, and give the river.yaml that it writes."
        )
    plant = river.plants[0]
    if plant.max_volume == plant.min_volume:
        raise InputError(f"{river.name} can store no water, so sdp has none to value. Raise max_volume.")
    unkept = [key for key in ("max_spill_m3s", "max_ramp_m3s_per_h") if getattr(plant, key) is not None]
    unkept += [
        f"a dated {key}"
        for key in ("min_volume", "max_volume", "available_mw")
        if any(getattr(limit, key) is not None for limit in plant.limits)
    ]
    if unkept:
        raise InputError(
            f"{river.name}, plant '{plant.name}': sdp cannot keep {' or '.join(unkept)}. "
            "Remove it, or use another method."
        )
