"""Today's volumes and recent releases."""

from pathlib import Path

import numpy as np
import pandas as pd

from forecast.readers.anchors import Anchor
from forecast.readers.formats import read_table
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.table import Table
from forecast.readers.units import stated_units
from hydroplan_base import Array, InputError, is_named, listed
from optimize.watercourse.plant import VOLUME_UNITS, Plant
from optimize.watercourse.river import River
from optimize.watercourse.stated_units import check_units, noted_volume_units, volume_unit

COLUMNS = ("plant", "volume", "fill", "discharge_m3s")
_PERCENT = r"%|per ?cent|pct|pro[csz]ent\w*"
_ALIASES = {"name": "plant", "reservoir": "plant", "prior_discharge_m3s": "discharge_m3s"}


def with_state(river: River, given: Path | pd.DataFrame, reading: Reading = UNAIDED) -> River:
    """The river in the state that a table gives.

    `plant`, then `volume` in the river's unit or `fill` from 0 to 1, and optionally `discharge_m3s`.
    """
    anchor = Anchor(("plant", "name", "reservoir"))
    table, units = read_table(given, "state", reading, anchor).keyed(COLUMNS, _ALIASES)
    if "plant" not in units or ("volume" in units) == ("fill" in units):
        raise InputError(
            f"{table.source}: the columns are {listed(table.columns)}. Give plant, either volume or fill, "
            "and optionally discharge_m3s."
        )
    table.refuse_errors()
    positions = np.array(
        [river.position(name, table.place(row)) for row, name in enumerate(table.text("plant"))]
    )
    if missing := [name for position, name in enumerate(river.names) if position not in positions]:
        raise InputError(f"{table.source}: there is no row for {listed(missing)}. Give every plant.")
    plants = [river.plants[position] for position in positions]
    volumes = (
        _filled(table, plants, units["fill"])
        if "fill" in units
        else _volumes(table, plants, river, units["volume"])
    )
    releases = np.array([plant.prior_discharge_m3s for plant in plants])
    if "discharge_m3s" in units:
        check_units(table, {"discharge_m3s": units["discharge_m3s"]})
        releases = table.numbers("discharge_m3s")
        table.refuse(releases < 0, "discharge_m3s", "is negative. Write 0 or more.")
    first = np.unique(positions, return_index=True)[1]
    differs = (volumes != volumes[first][positions]) | (releases != releases[first][positions])
    table.refuse(differs, "plant", "comes twice, with other values. Remove one of the rows.")
    return river.starting_from(volumes[first].tolist(), releases[first].tolist())


def _filled(table: Table, plants: list[Plant], unit: str) -> Array:
    in_percent = any(stated_units(text, _PERCENT) for text in ([unit] if unit else table.remarks))
    if unit and not in_percent and not is_named(unit, "|share|fraction|0 1|0 to 1|andel|osuus|anteil"):
        raise InputError(f"{table.source}: a fill cannot be in {unit}. Give a share, or a column `volume`.")
    fills = table.shares("fill", in_percent)
    table.refuse((fills < 0) | (fills > 1), "fill", "is not a share. Write a number from 0 to 1, or add %.")
    return np.array([plant.volume_at(fill) for plant, fill in zip(plants, fills, strict=True)])


def _volumes(table: Table, plants: list[Plant], river: River, unit: str) -> Array:
    unit = unit or listed(noted_volume_units(table)) or river.volume_unit
    if (known := volume_unit(unit)) not in VOLUME_UNITS:
        raise InputError(f"{table.source}: a volume cannot be in {unit}. Give HE or Mm3, or a column `fill`.")
    volumes = table.numbers("volume") * (VOLUME_UNITS[known] / river.he_per_unit)
    for row, (plant, volume) in enumerate(zip(plants, volumes, strict=True)):
        if not plant.min_volume <= volume <= plant.max_volume:
            span = f"{plant.min_volume:.10g} to {plant.max_volume:.10g} {river.volume_unit}"
            table.fail(row, "volume", f"is outside {plant.name}'s limits, {span}. Check its unit.")
    return volumes
