"""A river: its plants, their reservoirs, and where their water goes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from html import escape
from os import PathLike
from typing import Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
import yaml
from pydantic import ConfigDict, Field, ValidationError, model_validator

from forecast.readers.settings import UNAIDED, Reading
from forecast.series import Scenarios, Timezone
from hydroplan_base import (
    FORMAT,
    Array,
    InputError,
    Items,
    Mask,
    Schema,
    home_path,
    listed,
    matching,
    river_path,
    suggestion,
    write_together,
)
from optimize.watercourse.plant import SEA, VOLUME_UNITS, Plant
from optimize.watercourse.river_file import TABLE_SUFFIXES, fault_in, read_content

T = TypeVar("T")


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
    """A river: its plants, their reservoirs, and where their water goes.

    It is immutable. `filled`, `with_plant` and `changed` give changed copies, and `save` writes a river file.

    Args:
        name: Any text.
        timezone: The zone of its days, such as Europe/Oslo.
        volume_unit: Mm3, or HE: the hour equivalent, one m³/s for an hour.
        plants: Its plants, in any order.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str
    timezone: Timezone
    volume_unit: Literal["HE", "Mm3"]
    plants: Items[Plant] = Field(min_length=1)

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

    @classmethod
    def load(cls, source: str | PathLike[str], read: Reading = UNAIDED) -> Self:
        """Read a river.

        Args:
            source: A bundled river's name, such as "skellefte", or the path of a YAML file or a table.
            read: What a table does not say itself.
        """
        content = read_content(path := river_path(source), read)
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise fault_in(path, content, error) from None

    def save(self, path: str | PathLike[str]) -> None:
        """Write the river as YAML, in place of any file there."""
        file = home_path(path)
        if file.suffix.lower() in TABLE_SUFFIXES:
            raise InputError(f"{file}: a river is saved as YAML. End the name with .yaml.")
        write_together(file.parent, {file.name: self.to_yaml().encode()})

    def to_yaml(self) -> str:
        """The text of its river file."""
        content = {"format": FORMAT} | self.model_dump(mode="json", exclude_defaults=True)
        return yaml.safe_dump(content, allow_unicode=True, sort_keys=False)

    def plant(self, name: str) -> Plant:
        """The plant of this name."""
        return self.plants[self.position(name, self.name)]

    def with_plant(self, name: str, /, **changes: Any) -> Self:
        """A copy in which one plant is changed, as in `river.with_plant("Rebnis", capacity_mw=80)`."""
        old = self.plant(name)
        return self.changed(
            plants=[old.changed(**changes) if plant is old else plant for plant in self.plants]
        )

    def filled(self, fill: float) -> "River":
        """A copy whose reservoirs all start at this share, from 0 at their minimum to 1 at their maximum."""
        if not 0 <= fill <= 1:
            raise InputError(f"{self.name}: it cannot be filled to {fill:g}. Give a share from 0 to 1.")
        return self.starting_from([plant.volume_at(fill) for plant in self.plants])

    def __repr__(self) -> str:
        return f"<River {self.name}: {self.capacity_mw:,.0f} MW in {listed(self.names, 3)}>"

    def _repr_html_(self) -> str:
        columns = ("name", "full_power_mw", "full_discharge_m3s", "max_volume", "start_fill", "downstream")
        table = pd.DataFrame([{key: getattr(plant, key) for key in columns} for plant in self.plants])
        title = escape(f"{self.name}, with volumes in {self.volume_unit}")
        return f"<p>{title}</p>{table.round(2).fillna(SEA).to_html(index=False)}"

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
        """The weight of each station in each plant's inflow, [plant, station]."""
        weights = [plant.inflow_from or {plant.name: 1.0} for plant in self.plants]
        return np.array([[shares.get(name, 0.0) for name in self.stations] for shares in weights])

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
        """The position of a plant that the user names at `place`, with or without capitals and accents."""
        if (known := matching(name, self.names)) is None:
            raise InputError(f"{place}: there is no plant '{name}'. {suggestion(name, self.names)}")
        return self.names.index(known)

    def by_position(self, values: Mapping[str, T] | None, place: str) -> dict[int, T]:
        return {self.position(name, place): value for name, value in (values or {}).items()}

    def starting_from(self, volumes: Sequence[float], releases_m3s: Sequence[float] | None = None) -> "River":
        """A copy with these start volumes, after these steady releases."""
        releases = releases_m3s or [plant.prior_discharge_m3s for plant in self.plants]
        plants = [
            plant.model_dump() | {"start_volume": volume, "prior_discharge_m3s": release}
            for plant, volume, release in zip(self.plants, volumes, releases, strict=True)
        ]
        return River.model_validate(self.model_dump(include=set(River.model_fields)) | {"plants": plants})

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
                prior = (plant.prior_discharge_m3s,)
                routes.append(Route("discharge", source, position[plant.downstream], hours, prior, hours))
            if (target := plant.spill_to or plant.downstream) in position:
                minutes = (
                    plant.discharge_delay_min if plant.spill_delay_min is None else plant.spill_delay_min
                )
                routes.append(Route("spill", source, position[target], minutes / 60, (), 0.0))
        return tuple(routes)

    @property
    def outlets(self) -> dict[int, Route]:
        """The route of each plant's discharge, unless that is to the sea."""
        return {route.source: route for route in self.routes if route.release == "discharge"}

    def upstream_first(self) -> list[int]:
        sources: dict[int, list[int]] = {plant: [] for plant in range(len(self.plants))}
        for route in self.routes:
            sources[route.target].append(route.source)
        return list(TopologicalSorter(sources).static_order())

    def energy_mwh_per_he(self) -> Array:
        """What one HE at each plant yields at best efficiency, from there to the sea."""
        energy = np.array([plant.curve[0].mw_per_m3s for plant in self.plants])
        below = self.outlets
        for plant in reversed(self.upstream_first()):
            if plant in below:
                energy[plant] += energy[below[plant].target]
        return energy

    def segment_owners(self) -> Mask:
        """Which plant each segment belongs to, [plant, segment], with all plants' segments in one row."""
        return np.eye(len(self.plants), dtype=bool).repeat(
            [len(plant.curve) for plant in self.plants], axis=1
        )

    def segment_mw_per_m3s(self) -> Array:
        return np.array([segment.mw_per_m3s for plant in self.plants for segment in plant.curve])

    def volume_limits_he(self) -> Array:
        """Each reservoir's limits, [plant, least or most]."""
        return self.he_per_unit * np.array([(plant.min_volume, plant.max_volume) for plant in self.plants])

    def fills(self, volume_he: Array) -> Array:
        """The fills from 0 to 1, of volumes that end with [plant, period]."""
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
