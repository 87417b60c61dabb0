"""A river: its plants, their reservoirs, and where their water goes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from math import inf
from typing import Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from forecast.base import Array, Schema
from forecast.calendar import Timezone
from forecast.errors import InputError, suggestion
from forecast.names import matching
from forecast.scenarios import RESERVED_COLUMNS, Scenarios
from optimize.dated_limits import DatedLimit
from optimize.level_curve import LevelPoint, check_levels, level_and_slope
from optimize.units import CurvePoint, Unit, envelope_segments

VOLUME_UNITS = {"HE": 1.0, "Mm3": 1e6 / 3600}  # in HE
SEA = "sea"

T = TypeVar("T")


class Segment(Schema):
    discharge_m3s: PositiveFloat
    mw_per_m3s: PositiveFloat


@lru_cache(maxsize=512)
def _envelope(units: tuple[Unit, ...]) -> tuple[Segment, ...]:
    return tuple(Segment(discharge_m3s=width, mw_per_m3s=slope) for width, slope in envelope_segments(units))


class Plant(Schema):
    """A plant as the river file gives it, with volumes in the river's `volume_unit`."""

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    name: str = Field(min_length=1)
    capacity_mw: PositiveFloat | None = None
    max_discharge_m3s: PositiveFloat | None = None
    segments: tuple[Segment, ...] | None = None
    units: tuple[Unit, ...] = ()
    max_volume: NonNegativeFloat
    start_volume: NonNegativeFloat
    min_volume: NonNegativeFloat = 0
    downstream: str | None = None
    discharge_delay_min: NonNegativeFloat = 0
    spill_to: str | None = None
    spill_delay_min: NonNegativeFloat | None = None
    max_spill_m3s: NonNegativeFloat | None = None
    prior_discharge_m3s: NonNegativeFloat = 0
    min_flow_m3s: NonNegativeFloat = 0
    unstorable_inflow_share: NonNegativeFloat = 0
    max_ramp_m3s_per_h: PositiveFloat | None = None
    limits: tuple[DatedLimit, ...] = ()
    maintenance_hours: NonNegativeFloat = 0
    mean_inflow_m3s: NonNegativeFloat | None = None
    inflow_from: dict[str, NonNegativeFloat] | None = Field(default=None, min_length=1)
    level_curve: tuple[LevelPoint, ...] = ()
    tailwater_m: float | None = None
    reference_head_m: PositiveFloat | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name.lower() in RESERVED_COLUMNS:
            raise ValueError(f"'{self.name}' is a column of scenario files. Give the plant another name")
        rated = [self.capacity_mw is not None, self.max_discharge_m3s is not None]
        if any(rated) != all(rated) or all(rated) + bool(self.segments) + bool(self.units) != 1:
            raise ValueError("give either capacity_mw and max_discharge_m3s, or segments, or units")
        if len({unit.name for unit in self.units}) < len(self.units):
            raise ValueError("two units have the same name. Rename one")
        if self.reference_head_m and not self.level_curve:
            raise ValueError("reference_head_m has no use without a level_curve. Add one, or remove it")
        if any(later.mw_per_m3s > earlier.mw_per_m3s for earlier, later in pairwise(self.curve)):
            raise ValueError("mw_per_m3s rises from one segment to the next. List the best segment first")
        if self.start_volume > self.max_volume:
            raise ValueError(
                f"start_volume {self.start_volume:.10g} is above max_volume {self.max_volume:.10g}. "
                "Lower the start, or raise the maximum"
            )
        if self.start_volume < self.min_volume:
            raise ValueError(
                f"start_volume {self.start_volume:.10g} is below min_volume {self.min_volume:.10g}. "
                "Raise the start, or lower the minimum"
            )
        for number, limit in enumerate(self.limits, 1):
            self._check_dated(limit, f"limits, entry {number}")
        check_levels(self.level_curve, self.tailwater_m, self.min_volume, self.max_volume)
        return self

    def _check_dated(self, limit: DatedLimit, place: str) -> None:
        """One that is looser than the plant's own would be passed over without a word."""
        ranges = {
            "min_volume": (
                self.min_volume,
                self.max_volume if limit.max_volume is None else limit.max_volume,
            ),
            "max_volume": (self.min_volume, self.max_volume),
            "min_flow_m3s": (self.min_flow_m3s, inf),
            "available_mw": (0, self.full_power_mw + 1e-6),
        }
        for key, (least, most) in ranges.items():
            if (value := getattr(limit, key)) is not None and not least <= value <= most:
                raise ValueError(
                    f"{place}: {key} {value:g} is outside {least:g} to {most:g}. A dated limit can only "
                    "tighten the plant's own, so give the plant the loosest"
                )

    @property
    def curve(self) -> tuple[Segment, ...]:
        """The segments, the units' envelope, or 75% of the discharge at best efficiency and 25% at 95%."""
        if self.segments:
            return self.segments
        if self.units:
            return _envelope(self.units)
        assert self.capacity_mw is not None
        assert self.max_discharge_m3s is not None
        best = self.capacity_mw / (0.9875 * self.max_discharge_m3s)
        return (
            Segment(discharge_m3s=0.75 * self.max_discharge_m3s, mw_per_m3s=best),
            Segment(discharge_m3s=0.25 * self.max_discharge_m3s, mw_per_m3s=0.95 * best),
        )

    @property
    def machines(self) -> tuple[Unit, ...]:
        """The units, or else the whole plant as one that has no minimum and starts for free."""
        if self.units:
            return self.units
        steps = [(own.discharge_m3s, own.discharge_m3s * own.mw_per_m3s) for own in self.curve]
        points = [CurvePoint(discharge_m3s=q, power_mw=p) for q, p in np.cumsum([(0, 0), *steps], axis=0)]
        return (Unit(name=self.name, min_mw=0, max_mw=self.full_power_mw, curve=tuple(points)),)

    def head_share(self, volume: Array) -> Array:
        """The head as a share of the reference head, which by default is that when half full."""
        if self.tailwater_m is None:
            return np.ones(len(volume))
        heads = level_and_slope(self.level_curve, np.r_[self.volume_at(0.5), volume])[0] - self.tailwater_m
        return heads[1:] / (self.reference_head_m or heads[0])

    @property
    def full_power_mw(self) -> float:
        return sum(segment.discharge_m3s * segment.mw_per_m3s for segment in self.curve)

    @property
    def full_discharge_m3s(self) -> float:
        return sum(segment.discharge_m3s for segment in self.curve)

    @property
    def start_fill(self) -> float:
        return (self.start_volume - self.min_volume) / (self.max_volume - self.min_volume or 1)

    def volume_at(self, fill: float) -> float:
        """A fill of 0 is the minimum, and 1 the maximum."""
        return min(self.min_volume + fill * (self.max_volume - self.min_volume), self.max_volume)


class Route(NamedTuple):
    """A way that water takes from one plant to another, by their positions in the river."""

    release: Literal["discharge", "spill"]
    source: int
    target: int
    delay_hours: float
    prior_m3s: tuple[float, ...]  # the releases before the horizon, the latest first,
    prior_step_hours: float  # each for so long

    def on_its_way_he(self, hours: float = 0.0) -> float:
        """What was released before the horizon, and has not arrived so many hours into it."""
        ages = self.prior_step_hours * np.arange(len(self.prior_m3s) + 1)
        released = self.prior_step_hours * np.cumsum([0, *self.prior_m3s])
        return float(np.interp(self.delay_hours - hours, ages, released))


class River(Schema):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str
    timezone: Timezone
    volume_unit: Literal["HE", "Mm3"]
    plants: tuple[Plant, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise ValueError(f"two plants are named '{name}'. Rename one")
        for plant in self.plants:
            for key in ("downstream", "spill_to"):
                if (target := getattr(plant, key)) not in (*self.names, SEA, None):
                    raise ValueError(
                        f"plant '{plant.name}', {key}: there is no plant '{target}'. "
                        + suggestion(target, [*self.names, SEA])
                    )
        try:
            self.upstream_first()
        except CycleError as error:
            circle = " → ".join(self.names[plant] for plant in error.args[1])
            raise ValueError(
                f"water runs in a cycle: {circle}. Change downstream or spill_to so that it reaches the sea"
            ) from None
        for route in self.routes:
            if (plant := self.plants[route.target]).unstorable_inflow_share:
                raise ValueError(
                    f"plant '{plant.name}': unstorable_inflow_share is only for a plant with none above it. "
                    "Remove it, and lower min_flow_m3s instead"
                )
        return self

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(plant.name for plant in self.plants)

    @property
    def stations(self) -> tuple[str, ...]:
        """The series of inflow that it needs: each plant's own, or those that its `inflow_from` names."""
        return tuple(
            dict.fromkeys(name for plant in self.plants for name in plant.inflow_from or [plant.name])
        )

    def inflow_weights(self) -> Array:
        """[plant, station]"""
        weights = [plant.inflow_from or {plant.name: 1.0} for plant in self.plants]
        return np.array([[own.get(name, 0.0) for name in self.stations] for own in weights])

    def inflow(self, scenarios: Scenarios) -> Array:
        """Local inflows in m³/s, [scenario, plant, period]."""
        measured = scenarios.inflow(self.stations)
        return self.inflow_weights() @ measured if any(p.inflow_from for p in self.plants) else measured

    @property
    def capacity_mw(self) -> float:
        return sum(plant.full_power_mw for plant in self.plants)

    @property
    def he_per_unit(self) -> float:
        """HE (one m³/s for an hour) in one `volume_unit`."""
        return VOLUME_UNITS[self.volume_unit]

    def position(self, name: str, place: str) -> int:
        """Of a plant that the user names at `place`, with or without its capitals and accents."""
        if (known := matching(name, self.names)) is None:
            raise InputError(f"{place}: there is no plant '{name}'. {suggestion(name, self.names)}")
        return self.names.index(known)

    def by_position(self, values: Mapping[str, T] | None, place: str) -> dict[int, T]:
        return {self.position(name, place): value for name, value in (values or {}).items()}

    def starting_from(self, volumes: Sequence[float], releases_m3s: Sequence[float] | None = None) -> "River":
        """With steady releases before the horizon."""
        releases = releases_m3s or [plant.prior_discharge_m3s for plant in self.plants]
        plants = [
            plant.model_dump() | {"start_volume": volume, "prior_discharge_m3s": release}
            for plant, volume, release in zip(self.plants, volumes, releases, strict=True)
        ]
        return River.model_validate(self.model_dump(include=set(River.model_fields)) | {"plants": plants})

    def filled(self, fill: float) -> "River":
        return self.starting_from([plant.volume_at(fill) for plant in self.plants])

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        """All routes that end at a plant. Water with none goes to the sea."""
        return self.steady_routes()

    def steady_routes(self) -> tuple[Route, ...]:
        position = {name: index for index, name in enumerate(self.names)}
        routes = []
        for source, plant in enumerate(self.plants):
            if plant.downstream in position:
                hours = plant.discharge_delay_min / 60
                routes.append(
                    Route(
                        "discharge",
                        source,
                        position[plant.downstream],
                        hours,
                        (plant.prior_discharge_m3s,),
                        hours,
                    )
                )
            if (target := plant.spill_to or plant.downstream) in position:
                minutes = (
                    plant.discharge_delay_min if plant.spill_delay_min is None else plant.spill_delay_min
                )
                routes.append(Route("spill", source, position[target], minutes / 60, (), 0.0))
        return tuple(routes)

    def upstream_first(self) -> list[int]:
        sources: dict[int, list[int]] = {plant: [] for plant in range(len(self.plants))}
        for route in self.routes:
            sources[route.target].append(route.source)
        return list(TopologicalSorter(sources).static_order())

    def energy_mwh_per_he(self) -> Array:
        """What one HE at each plant yields at best efficiency, from there to the sea."""
        energy = np.array([plant.curve[0].mw_per_m3s for plant in self.plants])
        below = {route.source: route.target for route in self.routes if route.release == "discharge"}
        for plant in reversed(self.upstream_first()):
            if plant in below:
                energy[plant] += energy[below[plant]]
        return energy

    def volume_limits_he(self) -> Array:
        """[plant, least or most]"""
        return self.he_per_unit * np.array([(plant.min_volume, plant.max_volume) for plant in self.plants])

    def fills(self, volume_he: Array) -> Array:
        """From volumes that end with [plant, period]."""
        least, most = self.volume_limits_he().T[..., None]
        return (volume_he - least) / np.where(most > least, most - least, 1)

    def start_volume_he(self) -> Array:
        return np.array([plant.start_volume * self.he_per_unit for plant in self.plants])

    def start_stock_he(self) -> Array:
        """Each reservoir at the start, with the water on its way to it."""
        stock = self.start_volume_he()
        for route in self.routes:
            stock[route.target] += route.on_its_way_he()
        return stock
