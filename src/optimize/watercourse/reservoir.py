"""A reservoir: as a user gives it, in volumes or in levels, and as the models see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from forecast.series import RESERVED_COLUMNS
from hydroplan_base import Items
from optimize.watercourse.limits import DatedLimit, check_dated
from optimize.watercourse.parts import LevelPoint, NamedPart

VOLUME_UNITS = {"HE": 1.0, "Mm3": 1e6 / 3600}  # in HE
SEA = "sea"
Spill = Literal["overflow", "controlled"]


@dataclass(frozen=True)
class Storage:
    """A listed reservoir or a plant's own, with all its levels as volumes in the river's unit."""

    name: str
    min_volume: float
    max_volume: float
    start_volume: float
    end_volume: float
    limits: tuple[DatedLimit, ...]
    given: "ReservoirKeys"

    @property
    def start_fill(self) -> float:
        return (self.start_volume - self.min_volume) / (self.max_volume - self.min_volume or 1)

    def volume_at(self, fill: float) -> float:
        """The volume at a fill, where 0 is the minimum and 1 the maximum."""
        return min(self.min_volume + fill * (self.max_volume - self.min_volume), self.max_volume)

    @property
    def dated_ranges(self) -> dict[str, tuple[float, float]]:
        """What a dated limit on its volume may be."""
        return dict.fromkeys(("min_volume", "max_volume"), (self.min_volume, self.max_volume))


class ReservoirKeys(NamedPart):
    """The keys of a reservoir, listed or a plant's own. Volumes are in the river's `volume_unit`.

    Args:
        name: Any text. It also names the reservoir's series of inflow.
        max_volume: The most that the reservoir holds.
        start_volume: What it holds at the start.
        min_volume: The least that it may hold.
        end_volume: The least that it is to hold at the end of the horizon.
        max_level_m: A level on the `level_curve`, in place of `max_volume`.
        start_level_m: The same for `start_volume`.
        min_level_m: The same for `min_volume`.
        end_level_m: The same for `end_volume`.
        end_value_eur: The worth of one `volume_unit` at the end, in EUR, for `water_value="river"`.
        spill: overflow, if it spills only when full or for its minimum flow, or controlled, if it has spill
            gates. None is the river's.
        spill_to: The reservoir that its spill runs to, or "sea". None is where its plants lead, or else the
            sea.
        spill_delay_min: The travel time to there, in minutes. None is that of the plant or gate.
        max_spill_m3s: The greatest spill, in m³/s.
        unstorable_inflow_share: Inflow that passes the reservoir by, as a share of the local inflow.
        limits: Limits that hold on some days only.
        mean_inflow_m3s: Its mean local inflow, in m³/s, for `inflow_model="constant"`.
        inflow_from: Series of inflow and their weights, whose sum is its local inflow.
        level_curve: The reservoir's level at each volume.
    """

    max_volume: NonNegativeFloat | None = None
    start_volume: NonNegativeFloat | None = None
    min_volume: NonNegativeFloat = 0
    end_volume: NonNegativeFloat | None = None
    max_level_m: float | None = None
    start_level_m: float | None = None
    min_level_m: float | None = None
    end_level_m: float | None = None
    end_value_eur: NonNegativeFloat | None = None
    spill: Spill | None = None
    spill_to: str | None = None
    spill_delay_min: NonNegativeFloat | None = None
    max_spill_m3s: NonNegativeFloat | None = None
    unstorable_inflow_share: NonNegativeFloat = 0
    limits: Items[DatedLimit] = ()
    mean_inflow_m3s: NonNegativeFloat | None = None
    inflow_from: dict[str, NonNegativeFloat] | None = Field(default=None, min_length=1)
    level_curve: Items[LevelPoint] = ()

    def as_storage(self) -> Storage:
        """The reservoir in volumes."""
        least, most, start, end = (self._volume(self, bound) for bound in ("min", "max", "start", "end"))
        if most is None or start is None:
            raise ValueError(f"the key '{'max' if most is None else 'start'}_volume' is missing. Add it")
        limits = []
        for number, limit in enumerate(self.limits, 1):
            place = f"limits, entry {number}: "
            volumes = {f"{bound}_volume": self._volume(limit, bound, place) for bound in ("min", "max")}
            limits.append(limit.model_copy(update=volumes | {"min_level_m": None, "max_level_m": None}))
        return Storage(self.name, least or 0.0, most, start, end or 0.0, tuple(limits), self)

    def volume_at_level(self, level_m: float) -> float:
        """The volume at a level. A ValueError says what is wrong with the level."""
        if not self.level_curve:
            raise ValueError("needs a level_curve. Add one to the reservoir, or give a volume")
        volumes, levels = np.array([(point.volume, point.level_m) for point in self.level_curve]).T
        if not levels[0] <= level_m <= levels[-1]:
            raise ValueError(f"is outside the level_curve, {levels[0]:g} to {levels[-1]:g} m. Check it")
        if (levels == level_m).sum() > 1:
            raise ValueError("has several volumes on the level_curve. Give a volume")
        return float(np.interp(level_m, levels, volumes))

    def _volume(self, given: Any, bound: str, place: str = "") -> float | None:
        volume, level_m = getattr(given, f"{bound}_volume"), getattr(given, f"{bound}_level_m")
        if level_m is None:
            return volume
        if volume != type(given).model_fields[f"{bound}_volume"].default:
            raise ValueError(f"{place}{bound}_volume and {bound}_level_m say the same thing. Remove one")
        try:
            return self.volume_at_level(level_m)
        except ValueError as error:
            raise ValueError(f"{place}{bound}_level_m {level_m:g} {error}") from None

    def _checked_storage(self) -> Storage:
        if self.name.lower() in RESERVED_COLUMNS:
            raise ValueError(f"'{self.name}' is a column of scenario files. Give it another name")
        curve: Sequence[LevelPoint] = self.level_curve
        for number, (before, point) in enumerate(pairwise(curve), 2):
            if point.volume <= before.volume or point.level_m < before.level_m:
                raise ValueError(
                    f"level_curve, point {number}: volume and level_m must rise from point to point. Sort "
                    "them"
                )
        storage = self.as_storage()
        least, most = storage.min_volume, storage.max_volume
        for bound, volume in (("start", storage.start_volume), ("end", storage.end_volume or least)):
            if volume > most:
                raise ValueError(
                    f"{self._stated(bound, volume)} is above {self._stated('max', most)}. "
                    f"Lower the {bound}, or raise the maximum"
                )
            if volume < least:
                raise ValueError(
                    f"{self._stated(bound, volume)} is below {self._stated('min', least)}. "
                    f"Raise the {bound}, or lower the minimum"
                )
        if curve and (len(curve) < 2 or curve[0].volume > least or curve[-1].volume < most):
            raise ValueError(f"level_curve must reach from volume {least:g} to {most:g}. Add points")
        return storage

    def _stated(self, bound: str, volume: float) -> str:
        level_m = getattr(self, f"{bound}_level_m")
        return f"{bound}_volume {volume:.10g}" if level_m is None else f"{bound}_level_m {level_m:.10g}"


class Reservoir(ReservoirKeys):
    """A reservoir, from which any plants, gates and pumps may draw. Volumes are in the river's `volume_unit`.

    It needs `max_volume` and `start_volume`, or their levels.

    Args:
        min_flow_m3s: The least that its plants, gates and spill release together, in m³/s.
    """

    kind: ClassVar[str] = "reservoir"

    min_flow_m3s: NonNegativeFloat = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        storage = self._checked_storage()
        ranges = storage.dated_ranges | {"min_flow_m3s": (self.min_flow_m3s, inf)}
        check_dated(storage.limits, ranges, "a reservoir")
        return self
