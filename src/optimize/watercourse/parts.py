"""A river's parts as a user gives them: reservoirs, plants, gates and pumps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Any, ClassVar, Literal, Self

import numpy as np
import scipy
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from forecast.series.calendar import RESERVED_COLUMNS
from hydroplan.base import Array, Items, Schema, suggestion
from optimize.reserve_products import ProductName
from optimize.watercourse.limits import DatedLimit, check_dated
from optimize.watercourse.units import Penstock, Starts, Unit

VOLUME_UNITS = {"HE": 1.0, "Mm3": 1e6 / 3600}  # in HE
SEA = "sea"
Spill = Literal["overflow", "controlled"]


class LevelPoint(Schema):
    """A point on a level curve."""

    volume: NonNegativeFloat
    """A volume, in the river's unit."""
    level_m: float
    """The surface's level at that volume, in m."""


def level_points(curve: Sequence[LevelPoint]) -> Array:
    """The curve as an array, [volume or level, point]."""
    return np.array([(point.volume, point.level_m) for point in curve]).T


def level_and_slope(curve: Sequence[LevelPoint], volume: Array) -> tuple[Array, Array]:
    """The level in m, and its slope in m per unit of volume."""
    volumes, levels = level_points(curve)
    piece = (np.searchsorted(volumes, volume) - 1).clip(0, len(curve) - 2)
    return np.interp(volume, volumes, levels), (np.diff(levels) / np.diff(volumes))[piece]


def concave_envelope(x: Array, y: Array) -> Array:
    """At each x, the least concave function that is nowhere below y."""
    widths = np.diff(x)
    slopes = scipy.optimize.isotonic_regression(np.diff(y) / widths, weights=widths, increasing=False).x
    return y[0] + np.r_[0, np.cumsum(slopes * widths)]


class Segment(Schema):
    """A part of a plant's or a pump's flow, at one efficiency."""

    discharge_m3s: PositiveFloat
    """Its width, in m³/s."""
    mw_per_m3s: PositiveFloat
    """The power that each m³/s of it gives in a plant, or takes in a pump, in MW."""


class NamedPart(Schema):
    """A reservoir, a plant, a gate or a pump."""

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    kind: ClassVar[str]

    name: str = Field(min_length=1)
    """Any text. A reservoir's also names its series of inflow."""

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Leave out what is not given."""
        return ((name, value) for name, value in self if value != type(self).model_fields[name].default)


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
    """The keys of a reservoir, listed or a plant's own. Volumes are in the river's `volume_unit`."""

    max_volume: NonNegativeFloat | None = None
    """The most that the reservoir holds."""
    start_volume: NonNegativeFloat | None = None
    """What it holds at the start."""
    min_volume: NonNegativeFloat = 0
    """The least that it may hold."""
    end_volume: NonNegativeFloat | None = None
    """The least that it is to hold at the end of the horizon."""
    max_level_m: float | None = None
    """A level on the `level_curve`, in place of `max_volume`."""
    start_level_m: float | None = None
    """The same for `start_volume`."""
    min_level_m: float | None = None
    """The same for `min_volume`."""
    end_level_m: float | None = None
    """The same for `end_volume`."""
    end_value_eur: NonNegativeFloat | None = None
    """The worth of one `volume_unit` at the end, in EUR, for `water_value="river"`."""
    spill: Spill | None = None
    """overflow, if it spills only when full or for its minimum flow, or controlled, if it has spill gates.
    None is the river's."""
    spill_to: str | None = None
    """The reservoir that its spill runs to, or "sea". None is where its plants lead, or else the sea."""
    spill_delay_min: NonNegativeFloat | None = None
    """The travel time to there, in minutes. None is that of the plant or gate."""
    max_spill_m3s: NonNegativeFloat | None = None
    """The greatest spill, in m³/s."""
    unstorable_inflow_share: NonNegativeFloat = 0
    """Inflow that passes the reservoir by, as a share of the local inflow."""
    limits: Items[DatedLimit] = ()
    """Limits that hold on some days only."""
    mean_inflow_m3s: NonNegativeFloat | None = None
    """Its mean local inflow, in m³/s, for `inflow_model="constant"`."""
    inflow_from: dict[str, NonNegativeFloat] | None = Field(default=None, min_length=1)
    """Series of inflow and their weights, whose sum is its local inflow."""
    level_curve: Items[LevelPoint] = ()
    """The reservoir's level at each volume."""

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
        volumes, levels = level_points(self.level_curve)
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
    """

    kind: ClassVar[str] = "reservoir"

    min_flow_m3s: NonNegativeFloat = 0
    """The least that its plants, gates and spill release together, in m³/s."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        storage = self._checked_storage()
        ranges = storage.dated_ranges | {"min_flow_m3s": (self.min_flow_m3s, inf)}
        check_dated(storage.limits, ranges, "a reservoir")
        return self


RESERVOIR_KEYS = tuple(key for key in ReservoirKeys.model_fields if key not in ("name", "limits"))


class Plant(ReservoirKeys):
    """A plant. It draws from `reservoir`, or else has its own, of its name and with a `Reservoir`'s keys.

    Its power is given by `capacity_mw` and `max_discharge_m3s`, or by `segments`, or by `units`.
    """

    kind: ClassVar[str] = "plant"

    reservoir: str | None = None
    """The reservoir that it draws from, which other plants may share."""
    capacity_mw: PositiveFloat | None = None
    """Its power at full discharge, in MW."""
    max_discharge_m3s: PositiveFloat | None = None
    """That discharge, in m³/s."""
    segments: Items[Segment] | None = None
    """The parts of its discharge, the most efficient first."""
    units: Items[Unit] = ()
    """Its generating units."""
    penstocks: Items[Penstock] = ()
    """The pipes to its units, each with its loss of head."""
    downstream: str | None = None
    """The reservoir that its discharge runs to. None is the sea."""
    discharge_delay_min: NonNegativeFloat = 0
    """The travel time to there, in minutes."""
    prior_discharge_m3s: NonNegativeFloat = 0
    """The steady release before the start, in m³/s, which is still on its way."""
    min_flow_m3s: NonNegativeFloat = 0
    """The least of its discharge plus its reservoir's spill, in m³/s."""
    max_ramp_m3s_per_h: PositiveFloat | None = None
    """The greatest change of discharge, in m³/s per hour."""
    maintenance_hours: NonNegativeFloat = 0
    """The length of its stop, in hours."""
    tailwater_m: float | None = None
    """The level at the plant's outlet, in m. With a level curve, that gives it a head."""
    reference_head_m: PositiveFloat | None = None
    """The head at which its power is stated, in m. None is the head when half full."""
    qualified_mw: dict[ProductName, NonNegativeFloat] | None = None
    """The most that it may hold of each reserve product, such as {fcr_n: 10}. Once a plant has this key, none
    holds a product that it does not name."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        rated = [self.capacity_mw is not None, self.max_discharge_m3s is not None]
        if any(rated) != all(rated) or [all(rated), bool(self.segments), bool(self.units)].count(True) != 1:
            raise ValueError("give either capacity_mw and max_discharge_m3s, or segments, or units")
        self._check_units()
        if any(later.mw_per_m3s > earlier.mw_per_m3s for earlier, later in pairwise(self.curve)):
            raise ValueError("mw_per_m3s rises from one segment to the next. List the best segment first")
        units_mw = {unit.name: unit.max_mw for unit in self.units}
        most_mw = self.full_power_mw + sum(units_mw.values())
        ranges = {"min_flow_m3s": (self.min_flow_m3s, inf), "available_mw": (0, most_mw + 1e-6)}
        if self.reservoir is not None:
            for key in RESERVOIR_KEYS:
                if getattr(self, key) != Plant.model_fields[key].default:
                    raise ValueError(f"{key} is a key of its reservoir, '{self.reservoir}'. Move it there")
            check_dated(self.limits, ranges, "a plant without its own reservoir", units_mw)
            return self
        if self.max_volume is None and self.max_level_m is None:
            raise ValueError("the key 'max_volume' is missing. Add it, or name the plant's `reservoir`")
        storage = self._checked_storage()
        check_dated(storage.limits, ranges | storage.dated_ranges, "a plant", units_mw)
        self.check_head(self)
        # A curve that gives no level either was meant for the head.
        given = [key for key, value in self if value is not None]
        given += [key for limit in self.limits for key in limit.limited]
        if self.level_curve and not any(key.endswith(("_level_m", "tailwater_m")) for key in given):
            raise ValueError(
                "give tailwater_m, the level at the plant's outlet. Or, for levels without a head, give "
                "start_level_m"
            )
        return self

    def _check_units(self) -> None:
        for kind, parts in (("units", self.units), ("penstocks", self.penstocks)):
            if len({part.name for part in parts}) < len(parts):
                raise ValueError(f"two {kind} have the same name. Rename one")
        names = [penstock.name for penstock in self.penstocks]
        for unit in self.units:
            if unit.penstock not in (*names, None):
                remedy = suggestion(str(unit.penstock), names) if names else "Add it to the plant's penstocks"
                raise ValueError(f"unit '{unit.name}': there is no penstock '{unit.penstock}'. {remedy}")
            if (unit.efficiency or unit.penstock) and self.tailwater_m is None:
                raise ValueError(
                    f"unit '{unit.name}': its {'efficiency' if unit.efficiency else 'penstock'} needs a "
                    "head. Give the plant tailwater_m, and its reservoir a level_curve"
                )
        if unused := [name for name in names if name not in [unit.penstock for unit in self.units]]:
            raise ValueError(
                f"no unit is on the penstock '{unused[0]}'. Name it as a unit's penstock, or remove it"
            )

    def check_head(self, reservoir: ReservoirKeys) -> None:
        """Refuse levels that give it no head at the reservoir that it draws from."""
        if not reservoir.level_curve:
            for key in ("reference_head_m", "tailwater_m"):
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} has no use without a level_curve. Add one, or remove it")
        elif self.tailwater_m is None:
            if self.reference_head_m:
                raise ValueError("reference_head_m has no use without tailwater_m. Add it, or remove this")
        elif self.tailwater_m >= reservoir.level_curve[0].level_m:
            raise ValueError(
                "give tailwater_m, the level at the plant's outlet, below all of its level_curve"
            )

    @property
    def curve(self) -> Sequence[Segment]:
        """The segments, or 75% of the discharge at best efficiency and 25% at 95%. Units have their own."""
        if self.segments or self.units:
            return self.segments or ()
        assert self.capacity_mw is not None
        assert self.max_discharge_m3s is not None
        best = self.capacity_mw / (0.9875 * self.max_discharge_m3s)
        return (
            Segment(discharge_m3s=0.75 * self.max_discharge_m3s, mw_per_m3s=best),
            Segment(discharge_m3s=0.25 * self.max_discharge_m3s, mw_per_m3s=0.95 * best),
        )

    @property
    def full_power_mw(self) -> float:
        """That of its `curve`."""
        return sum(segment.discharge_m3s * segment.mw_per_m3s for segment in self.curve)

    @property
    def full_discharge_m3s(self) -> float:
        return sum(segment.discharge_m3s for segment in self.curve)


class Gate(NamedPart):
    """A release without power: a lake's outlet, a transfer, or a bypass."""

    kind: ClassVar[str] = "gate"

    reservoir: str
    """The reservoir that it draws from."""
    downstream: str | None = None
    """The reservoir that it runs to. None is the sea."""
    max_flow_m3s: NonNegativeFloat | None = None
    """Its greatest flow, in m³/s. None is no limit."""
    min_flow_m3s: NonNegativeFloat = 0
    """Its least flow, in m³/s, towards which no turbine and no spill counts."""
    delay_min: NonNegativeFloat = 0
    """The travel time to `downstream`, in minutes."""
    prior_flow_m3s: NonNegativeFloat = 0
    """The steady flow before the start, in m³/s, which is still on its way."""
    limits: Items[DatedLimit] = ()
    """Limits on its flow that hold on some days or hours only."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        most = inf if self.max_flow_m3s is None else self.max_flow_m3s
        if self.min_flow_m3s > most:
            raise ValueError(
                f"min_flow_m3s {self.min_flow_m3s:g} is above max_flow_m3s {most:g}. "
                "Lower the minimum, or raise the maximum"
            )
        check_dated(
            self.limits, {"min_flow_m3s": (self.min_flow_m3s, most), "max_flow_m3s": (0, most)}, "a gate"
        )
        return self


class Pump(NamedPart, Starts):
    """A pump, whose water arrives at once."""

    kind: ClassVar[str] = "pump"

    reservoir: str
    """The reservoir that it draws from, or "sea", which never runs dry."""
    upstream: str
    """The reservoir that it delivers to."""
    segments: Items[Segment] = Field(min_length=1)
    """The parts of its flow, with the power that each m³/s takes, the cheapest first."""
    fixed_speed: bool = False
    """Whether it is either off or at full flow."""
    reversible: str | None = None
    """The unit, or the whole plant, that cannot run at the same time."""
    limits: Items[DatedLimit] = ()
    """The power that is available on some days or hours."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(later.mw_per_m3s < earlier.mw_per_m3s for earlier, later in pairwise(self.segments)):
            raise ValueError("mw_per_m3s falls from one segment to the next. List the cheapest segment first")
        check_dated(self.limits, {"available_mw": (0, self.full_power_mw + 1e-6)}, "a pump")
        return self

    @property
    def curve(self) -> Sequence[Segment]:
        """The segments, or at a fixed speed one for the full flow."""
        if not self.fixed_speed:
            return self.segments
        flow = sum(segment.discharge_m3s for segment in self.segments)
        return (Segment(discharge_m3s=flow, mw_per_m3s=self.full_power_mw / flow),)

    @property
    def full_power_mw(self) -> float:
        """The power that it takes at full flow."""
        return sum(segment.discharge_m3s * segment.mw_per_m3s for segment in self.segments)
