"""A plant, which may have a reservoir of its own."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf
from typing import ClassVar, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from hydroplan_base import Items, suggestion
from optimize.reserve_products import ProductName
from optimize.watercourse.limits import check_dated
from optimize.watercourse.parts import Segment
from optimize.watercourse.reservoir import ReservoirKeys
from optimize.watercourse.units import Penstock, Unit

RESERVOIR_KEYS = tuple(key for key in ReservoirKeys.model_fields if key not in ("name", "limits"))


class Plant(ReservoirKeys):
    """A plant. It draws from `reservoir`, or else has its own, of its name and with a `Reservoir`'s keys.

    Its power is given by `capacity_mw` and `max_discharge_m3s`, or by `segments`, or by `units`.

    Args:
        reservoir: The reservoir that it draws from, which other plants may share.
        capacity_mw: Its power at full discharge, in MW.
        max_discharge_m3s: That discharge, in m³/s.
        segments: The parts of its discharge, the most efficient first.
        units: Its generating units.
        penstocks: The pipes to its units, each with its loss of head.
        downstream: The reservoir that its discharge runs to. None is the sea.
        discharge_delay_min: The travel time to there, in minutes.
        prior_discharge_m3s: The steady release before the start, in m³/s, which is still on its way.
        min_flow_m3s: The least of its discharge plus its reservoir's spill, in m³/s.
        max_ramp_m3s_per_h: The greatest change of discharge, in m³/s per hour.
        maintenance_hours: The length of its stop, in hours.
        tailwater_m: The level at the plant's outlet, in m. With a level curve, that gives it a head.
        reference_head_m: The head at which its power is stated, in m. None is the head when half full.
        qualified_mw: The most that it may hold of each reserve product, such as {fcr_n: 10}. Once a plant
            has this key, none holds a product that it does not name.
    """

    kind: ClassVar[str] = "plant"

    reservoir: str | None = None
    capacity_mw: PositiveFloat | None = None
    max_discharge_m3s: PositiveFloat | None = None
    segments: Items[Segment] | None = None
    units: Items[Unit] = ()
    penstocks: Items[Penstock] = ()
    downstream: str | None = None
    discharge_delay_min: NonNegativeFloat = 0
    prior_discharge_m3s: NonNegativeFloat = 0
    min_flow_m3s: NonNegativeFloat = 0
    max_ramp_m3s_per_h: PositiveFloat | None = None
    maintenance_hours: NonNegativeFloat = 0
    tailwater_m: float | None = None
    reference_head_m: PositiveFloat | None = None
    qualified_mw: dict[ProductName, NonNegativeFloat] | None = None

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
