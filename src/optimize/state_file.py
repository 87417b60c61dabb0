"""Today's volumes and recent releases."""

from pathlib import Path

import numpy as np
import pandas as pd

from forecast.errors import InputError
from forecast.readers.table import Table
from optimize.river import River

COLUMNS = ("plant", "volume", "fill", "discharge_m3s")


def with_state(river: River, given: Path | pd.DataFrame) -> River:
    """`plant`, then `volume` in the river's unit or `fill` from 0 to 1, and optionally `discharge_m3s`."""
    table = Table.read(given) if isinstance(given, Path) else Table.of(given, "the state table")
    if set(table.columns) - set(COLUMNS) or ("volume" in table.columns) == ("fill" in table.columns):
        raise InputError(
            f"{table.source}: the columns are {', '.join(table.columns)}. Give plant, either volume or fill, "
            "and optionally discharge_m3s."
        )
    positions = np.array([river.position(str(name), table.source) for name in table.column("plant")])
    table.refuse(pd.Index(positions).duplicated(), "plant", "comes twice. Remove one of the rows.")
    if missing := [name for position, name in enumerate(river.names) if position not in positions]:
        raise InputError(f"{table.source}: there is no row for {', '.join(missing)}. Give every plant.")
    plants = [river.plants[position] for position in positions]
    if "fill" in table.columns:
        fills = table.numbers("fill")
        table.refuse((fills < 0) | (fills > 1), "fill", "is not a share. Write a number from 0 to 1.")
        volumes = np.array([plant.volume_at(fill) for plant, fill in zip(plants, fills, strict=True)])
    else:
        volumes = table.numbers("volume")
    for row, (plant, volume) in enumerate(zip(plants, volumes, strict=True)):
        if not plant.min_volume <= volume <= plant.max_volume:
            limits = f"{plant.min_volume:.10g} to {plant.max_volume:.10g} {river.volume_unit}"
            table.fail(row, "volume", f"is outside {plant.name}'s limits, {limits}. Check its unit.")
    releases = np.array([plant.prior_discharge_m3s for plant in plants])
    if "discharge_m3s" in table.columns:
        releases = table.numbers("discharge_m3s")
        table.refuse(releases < 0, "discharge_m3s", "is negative. Write 0 or more.")
    order = np.argsort(positions)
    return river.starting_from(volumes[order].tolist(), releases[order].tolist())
