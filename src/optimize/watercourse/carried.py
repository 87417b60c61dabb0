"""A river from one step of a simulation to the next."""

from functools import cached_property
from math import ceil
from typing import Self

import numpy as np

from hydroplan_base import Array
from optimize.watercourse.network import Route
from optimize.watercourse.physics import Operation
from optimize.watercourse.river import River


class CarriedRiver(River):
    """A river that remembers its latest releases, so that water in transit arrives on time."""

    step_hours: float
    discharge_m3s: tuple[tuple[float, ...], ...]  # [waterway, period], the latest first
    spill_m3s: tuple[tuple[float, ...], ...]

    @classmethod
    def from_steady_releases(cls, river: River, step_hours: float) -> Self:
        periods = ceil(max((route.delay_hours for route in river.routes), default=0) / step_hours) + 1
        return cls(
            **{key: getattr(river, key) for key in River.model_fields},
            step_hours=step_hours,
            discharge_m3s=tuple((way.prior_m3s,) * periods for way in river.waterways),
            spill_m3s=((0.0,) * periods,) * len(river.storages),
        )

    def after(self, operation: Operation, steps: int = 1) -> Self:
        """The river at the end of an operation, each of whose periods is so many of its steps."""
        # Clipping removes only the solver's tolerance.
        volumes = operation.volume[:, -1].clip(
            *np.array([(p.min_volume, p.max_volume) for p in self.storages]).T
        )
        moved = self.starting_from(volumes.tolist(), operation.discharge_m3s[:, -1].clip(min=0).tolist())
        moved = moved.with_running(dict(enumerate((operation.running[:, -1] > 0.5).tolist())))
        kept = len(self.spill_m3s[0])

        def latest(released: Array, earlier: tuple[tuple[float, ...], ...]) -> list[list[float]]:
            return np.hstack([released[:, ::-1].repeat(steps, axis=1), earlier])[:, :kept].tolist()

        return self.changed(
            reservoirs=moved.reservoirs,
            plants=moved.plants,
            gates=moved.gates,
            pumps=moved.pumps,
            discharge_m3s=latest(operation.discharge_m3s, self.discharge_m3s),
            spill_m3s=latest(operation.spill_m3s, self.spill_m3s),
        )

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        return tuple(
            route._replace(
                prior_m3s=getattr(self, f"{route.release}_m3s")[route.source],
                prior_step_hours=self.step_hours,
            )
            for route in self.steady_routes()
        )
