"""A river as users build, change, load and save it."""

from collections.abc import Mapping, Sequence
from html import escape
from os import PathLike
from typing import Any, Self, TypeVar

import pandas as pd
import yaml
from pydantic import ValidationError, model_validator

from forecast.readers.settings import UNAIDED, Reading
from hydroplan.base import (
    FORMAT,
    InputError,
    home_path,
    listed,
    matching,
    river_path,
    suggestion,
    write_together,
)
from optimize.watercourse.network import Network, check_network
from optimize.watercourse.parts import SEA, Plant
from optimize.watercourse.river_file import TABLE_SUFFIXES, fault_in, read_content

T = TypeVar("T")


class River(Network):
    """A river: its reservoirs, and the plants, gates and pumps between them.

    It is immutable. `filled`, `with_plant`, `with_part` and `changed` give changed copies, and `save` writes
    a river file.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_network(self)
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
        content = {"format": FORMAT} | self.model_dump(
            mode="json", include=set(River.model_fields), exclude_defaults=True
        )
        return yaml.safe_dump(content, allow_unicode=True, sort_keys=False)

    def plant(self, name: str) -> Plant:
        """The plant of this name."""
        return self.plants[self.plant_position(name, self.name)]

    def with_plant(self, name: str, /, **changes: Any) -> Self:
        """A copy in which one plant is changed, as in `river.with_plant("Rebnis", capacity_mw=80)`."""
        return self._with("plants", self.plant(name).name, changes)

    def with_part(self, name: str, /, **changes: Any) -> Self:
        """The same for any part. Of a listed reservoir and a plant of one name, it is the reservoir."""
        kinds = {
            part.name: key
            for key in ("pumps", "gates", "plants", "reservoirs")
            for part in getattr(self, key)
        }
        known = list(kinds)[position_in(list(kinds), name, self.name, "part")]
        return self._with(kinds[known], known, changes)

    def _with(self, key: str, name: str, changes: dict[str, Any]) -> Self:
        parts = [part.changed(**changes) if part.name == name else part for part in getattr(self, key)]
        return self.changed(**{key: parts})

    def filled(self, fill: float) -> "River":
        """A copy whose reservoirs all start at this share, from 0 at their minimum to 1 at their maximum."""
        if not 0 <= fill <= 1:
            raise InputError(f"{self.name}: it cannot be filled to {fill:g}. Give a share from 0 to 1.")
        return self.starting_from([storage.volume_at(fill) for storage in self.storages])

    def starting_from(self, volumes: Sequence[float], releases_m3s: Sequence[float] | None = None) -> "River":
        """A copy whose reservoirs start at these volumes, after these steady flows in its waterways."""
        content = self.model_dump(include=set(River.model_fields))
        owners = [plant for plant in content["plants"] if plant["reservoir"] is None]
        for reservoir, volume in zip([*content["reservoirs"], *owners], volumes, strict=True):
            reservoir |= {"start_volume": volume, "start_level_m": None}
        for part, release in zip([*content["plants"], *content["gates"]], releases_m3s or (), strict=False):
            part["prior_flow_m3s" if "prior_flow_m3s" in part else "prior_discharge_m3s"] = release
        return River.model_validate(content).in_the_run_of(self)

    def with_running(self, running: Mapping[int, bool]) -> Self:
        """A copy in which these machines, by position, ran or stood still just before the start."""
        plants, pumps = list(self.plants), list(self.pumps)
        for position, machine in enumerate(self.machines):
            if (ran := running.get(position, machine.unit.running)) == machine.unit.running:
                continue
            if machine.is_pump:
                number = machine.waterway - len(plants) - len(self.gates)
                pumps[number] = pumps[number].changed(running=ran)
            elif (plant := plants[machine.waterway]).units:
                units = [
                    unit.changed(running=ran) if unit.name == machine.unit.name else unit
                    for unit in plant.units
                ]
                plants[machine.waterway] = plant.changed(units=units)
        return self.changed(plants=plants, pumps=pumps)

    def plant_position(self, name: str, place: str) -> int:
        """The position of a plant that the user names at `place`."""
        return position_in([plant.name for plant in self.plants], name, place, "plant")

    def by_plant_position(self, values: Mapping[str, T] | None, place: str) -> dict[int, T]:
        return {self.plant_position(name, place): value for name, value in (values or {}).items()}

    def __repr__(self) -> str:
        plants = listed((plant.name for plant in self.plants), 3)
        pumps = f", and {self.pump_capacity_mw:,.0f} MW of pumps" if self.pumps else ""
        return f"<River {self.name}: {self.capacity_mw:,.0f} MW in {plants}{pumps}>"

    def _repr_html_(self) -> str:
        rows, names = [], dict(enumerate(self.names))
        for part in self.parts:
            row: dict[str, Any] = {"name": part.name, "kind": part.kind}
            if part.reservoir is not None:
                storage = self.storages[part.reservoir]
                row |= {"max_volume": storage.max_volume, "start_fill": storage.start_fill}
            if part.waterway is not None:
                way = self.waterways[part.waterway]
                row |= {"power_mw": way.available_mw, "max_flow_m3s": way.max_flow_m3s}
                row |= {
                    key: SEA if end is None else names[end]
                    for key, end in (("from", way.source), ("to", way.target))
                }
            rows.append(row)
        title = escape(f"{self.name}, with volumes in {self.volume_unit}")
        return f"<p>{title}</p>{pd.DataFrame(rows).round(2).to_html(index=False, na_rep='')}"


def position_in(names: Sequence[str], name: str, place: str, kind: str) -> int:
    """The position of a name that the user gives at `place`, with or without capitals and accents."""
    if (known := matching(name, names)) is None:
        raise InputError(f"{place}: there is no {kind} '{name}'. {suggestion(name, names)}")
    return names.index(known)
