"""A river's state at one time, and the river that starts from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from forecast.series import Calendar
from optimize.watercourse.network import Releases, Route
from optimize.watercourse.physics import Operation
from optimize.watercourse.river import River

SAME_FLOW_M3S = 1e-9


@dataclass(frozen=True)
class RiverState:
    """All that a plan must know of the past. Without a `time`, it is the state at the plan's start."""

    volumes: tuple[float, ...]  # by reservoir, in the river's unit
    discharges_m3s: tuple[float, ...]  # by waterway, from which its ramp starts
    releases: tuple[Releases, ...]  # by route: the water in transit
    running: tuple[bool, ...]  # by machine
    time: pd.Timestamp | None = None

    @classmethod
    def of(cls, river: River, time: pd.Timestamp | None = None) -> Self:
        """The state from which a river starts."""
        return cls(
            tuple(storage.start_volume for storage in river.storages),
            tuple(way.prior_m3s for way in river.waterways),
            tuple(route.released for route in river.routes),
            tuple(machine.unit.running for machine in river.machines),
            time,
        )

    @classmethod
    def after(cls, river: River, calendar: Calendar, operation: Operation) -> Self:
        """The state in which an operation leaves the river."""
        least, most = np.array([(lake.min_volume, lake.max_volume) for lake in river.storages]).T
        releases = []
        for route in river.routes:
            flows = getattr(operation, f"{route.release}_m3s")[route.source, ::-1].clip(min=0)
            latest = flows[: int(route.delay_hours / calendar.step_hours) + 1].tolist()
            spans = (*((calendar.step_hours, flow) for flow in latest), *route.released)
            releases.append(still_in_transit(spans, route.delay_hours))
        ran = (operation.running[:, -1] > 0.5).tolist() or cls.of(river).running
        # Clipping removes only the solver's tolerance.
        volumes, discharges = operation.volume[:, -1].clip(least, most), operation.discharge_m3s[:, -1]
        return cls(
            tuple(volumes.tolist()),
            tuple(discharges.clip(min=0).tolist()),
            tuple(releases),
            tuple(ran),
            calendar.end,
        )

    def applied_to(self, river: River) -> River:
        """The river, starting from this state."""
        if self == RiverState.of(river, self.time):
            return river
        moved = river.starting_from(self.volumes, self.discharges_m3s)
        moved = moved.with_running(dict(enumerate(self.running)))
        if self.releases == RiverState.of(moved).releases:
            return moved
        given = {key: getattr(moved, key) for key in River.model_fields}
        return RiverWithReleases(**given, releases=self.releases).in_the_run_of(river)


class RiverWithReleases(River):
    """A river whose releases before the start were not steady, as a river file takes them to be."""

    releases: tuple[Releases, ...]

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        pairs = zip(self.steady_routes(), self.releases, strict=True)
        return tuple(route._replace(released=released) for route, released in pairs)


def still_in_transit(spans: Releases, delay_hours: float) -> Releases:
    """The releases that have yet to arrive, with equal neighbours joined."""
    kept: list[tuple[float, float]] = []
    left = delay_hours
    for span_hours, flow_m3s in spans:
        if (hours := min(span_hours, left)) < 1e-9:
            continue
        left -= hours
        if kept and abs(kept[-1][1] - flow_m3s) <= SAME_FLOW_M3S:
            kept[-1] = (kept[-1][0] + hours, kept[-1][1])
        else:
            kept.append((hours, flow_m3s))
    return tuple(kept)
