"""Plants, gates and pumps as the models see them: a flow in segments from one reservoir to another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Literal, Self

import numpy as np

from forecast.series import Calendar
from hydroplan_base import Array
from optimize.watercourse.combinations import derated_machines, rated_segments
from optimize.watercourse.gate import Gate
from optimize.watercourse.limits import DatedLimit, tightest
from optimize.watercourse.machines import Machine
from optimize.watercourse.plant import Plant
from optimize.watercourse.pump import Pump


@dataclass(frozen=True)
class Waterway:
    """A plant, a gate or a pump. `source` and `target` are reservoirs' positions, and None is the sea."""

    kind: Literal["plant", "gate", "pump"]
    name: str
    source: int | None
    target: int | None
    widths_m3s: tuple[float, ...]  # of its segments, the best first
    mw_per_m3s: tuple[float, ...]  # zero in a gate, and negative in a pump
    limits: Sequence[DatedLimit]
    delay_hours: float = 0.0
    prior_m3s: float = 0.0
    min_flow_m3s: float = 0.0
    max_ramp_m3s_per_h: float | None = None
    machines: tuple[Machine, ...] = ()  # a plant's
    turbine: "Waterway | None" = None  # a reversible pump's plant, with only the machines that reverse

    @classmethod
    def from_plant(
        cls, plant: Plant, machines: tuple[Machine, ...], positions: Mapping[str | None, int]
    ) -> Self:
        given = [(segment.discharge_m3s, segment.mw_per_m3s) for segment in plant.curve]
        segments = given or rated_segments(machines)
        return cls(
            "plant",
            plant.name,
            positions[plant.reservoir or plant.name],
            positions.get(plant.downstream),
            tuple(width for width, _ in segments),
            tuple(slope for _, slope in segments),
            plant.limits,
            plant.discharge_delay_min / 60,
            plant.prior_discharge_m3s,
            plant.min_flow_m3s,
            plant.max_ramp_m3s_per_h,
            machines,
        )

    @classmethod
    def from_gate(cls, gate: Gate, positions: Mapping[str | None, int]) -> Self:
        return cls(
            "gate",
            gate.name,
            positions[gate.reservoir],
            positions.get(gate.downstream),
            (inf if gate.max_flow_m3s is None else gate.max_flow_m3s,),
            (0.0,),
            gate.limits,
            gate.delay_min / 60,
            gate.prior_flow_m3s,
            gate.min_flow_m3s,
        )

    @classmethod
    def from_pump(cls, pump: Pump, positions: Mapping[str | None, int]) -> Self:
        return cls(
            "pump",
            pump.name,
            positions.get(pump.reservoir),
            positions[pump.upstream],
            tuple(segment.discharge_m3s for segment in pump.curve),
            tuple(-segment.mw_per_m3s for segment in pump.curve),
            pump.limits,
        )

    def reversing(self, plant: "Waterway", unit: int | None) -> Self:
        """This pump as the reverse of a plant's unit, by its position there, or of the whole plant."""
        return replace(
            self, turbine=plant if unit is None else replace(plant, machines=(plant.machines[unit],))
        )

    @property
    def max_flow_m3s(self) -> float:
        return sum(self.widths_m3s)

    @property
    def available_mw(self) -> float:
        """What it gives or takes at full flow, at the reference head."""
        return 0.0 if self.kind == "gate" else abs(float(np.dot(self.widths_m3s, self.mw_per_m3s)))

    def turbine_uptime(self, calendar: Calendar) -> Array:
        """The share of each period in which a reversible pump's turbine is not out. It is 1 for any other."""
        if (turbine := self.turbine) is None:
            return np.ones(calendar.periods)
        units_mw = sum(machine.hourly_mw(calendar) for machine in turbine.machines)
        return ((tightest(turbine, "available_mw", calendar) > 0) & (units_mw > 0)).mean(axis=1)

    def segment_limits_m3s(self, calendar: Calendar) -> Array:
        """[segment, period]: the available power goes to the best segments first, of those its units have."""
        if self.kind == "gate":
            return tightest(self, "max_flow_m3s", calendar).mean(axis=1)[None]
        left, limits = tightest(self, "available_mw", calendar), []
        whole = left >= self.available_mw
        for width, mw_per_m3s in zip(self._widths_left_m3s(calendar), map(abs, self.mw_per_m3s), strict=True):
            flow = np.where(whole, width, (left / mw_per_m3s).clip(0, width))
            limits.append(flow.mean(axis=1))
            left = left - flow * mw_per_m3s
        # Where a turbine is out for only some of a period, the pair's shared time limits its pump.
        return np.array(limits) * (self.turbine_uptime(calendar) > 0)

    def _widths_left_m3s(self, calendar: Calendar) -> Array:
        """[segment, period, piece]: what its units' own limits leave of each segment."""
        if not any(machine.limits for machine in self.machines):
            return np.reshape(self.widths_m3s, (-1, 1, 1))
        hourly = np.array(np.broadcast_arrays(*(machine.hourly_mw(calendar) for machine in self.machines)))
        states, which = np.unique(hourly.reshape(len(hourly), -1), axis=1, return_inverse=True)
        widths = [self._widths_of(derated_machines(self.machines, state)) for state in states.T.tolist()]
        return np.transpose(widths)[:, which.reshape(hourly.shape[1:])]

    def _widths_of(self, machines: tuple[Machine, ...]) -> Array:
        """Its segments as far as these machines fill them. Their power goes to the nearest in efficiency."""
        if machines == self.machines:
            return np.array(self.widths_m3s)
        slopes, power_mw = np.array(self.mw_per_m3s), np.zeros(len(self.mw_per_m3s))
        for width, slope in rated_segments(machines):
            left_mw = width * slope
            for segment in np.argsort(np.abs(slopes - slope)):
                taken_mw = min(left_mw, self.widths_m3s[segment] * slopes[segment] - power_mw[segment])
                power_mw[segment] += taken_mw
                left_mw -= taken_mw
        # Rounding spares the solver a sliver of a segment.
        return np.minimum((power_mw / slopes).round(9), self.widths_m3s)


@dataclass(frozen=True)
class Reversible:
    """A turbine, and the pumps that cannot run at the same time. They are positions among the waterways."""

    plant: int
    pumps: tuple[int, ...]
    machines: tuple[int, ...]  # the turbine's, by their positions in the river
    shares: tuple[float, ...]  # the turbine's, of each of its plant's segments


def by_end(values: Array) -> dict[int | None, float]:
    """The reservoirs' values by a waterway's `source` or `target`, with zero for the sea."""
    return {None: 0.0, **dict(enumerate(values.tolist()))}
