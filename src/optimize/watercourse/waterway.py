"""Plants, gates and pumps as the models see them: a flow in segments from one reservoir to another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Literal, Self

import numpy as np

from forecast.series import Calendar
from hydroplan_base import Array
from optimize.watercourse.combinations import rated_segments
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

    @property
    def max_flow_m3s(self) -> float:
        return sum(self.widths_m3s)

    @property
    def available_mw(self) -> float:
        """What it gives or takes at full flow, at the reference head."""
        return 0.0 if self.kind == "gate" else abs(float(np.dot(self.widths_m3s, self.mw_per_m3s)))

    def segment_limits_m3s(self, calendar: Calendar) -> Array:
        """[segment, period]: the available power goes to the best segments first."""
        if self.kind == "gate":
            return tightest(self, "max_flow_m3s", calendar).mean(axis=1)[None]
        left, limits = tightest(self, "available_mw", calendar), []
        whole = left >= self.available_mw
        for width, mw_per_m3s in zip(self.widths_m3s, map(abs, self.mw_per_m3s), strict=True):
            flow = np.where(whole, width, (left / mw_per_m3s).clip(0, width))
            limits.append(flow.mean(axis=1))
            left = left - flow * mw_per_m3s
        return np.array(limits)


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
