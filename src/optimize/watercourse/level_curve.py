"""How high a reservoir's surface stands at each volume."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from pydantic import NonNegativeFloat

from hydroplan_base.arrays import Array
from hydroplan_base.schema import Schema


class LevelPoint(Schema):
    """A point on a level curve: a volume in the river's unit, and the surface's level in m."""

    volume: NonNegativeFloat
    level_m: float


def check_levels(curve: Sequence[LevelPoint], tailwater_m: float | None, least: float, most: float) -> None:
    if not curve:
        if tailwater_m is not None:
            raise ValueError("tailwater_m has no use without a level_curve. Add one, or remove it")
        return
    if any(b.volume <= a.volume or b.level_m < a.level_m for a, b in pairwise(curve)):
        raise ValueError("level_curve: volume and level_m must rise from point to point. Sort them")
    if len(curve) < 2 or curve[0].volume > least or curve[-1].volume < most:
        raise ValueError(f"level_curve must reach from volume {least:g} to {most:g}. Add points")
    if tailwater_m is None or tailwater_m >= curve[0].level_m:
        raise ValueError("give tailwater_m, the level at the plant's outlet, below all of its level_curve")


def level_and_slope(curve: Sequence[LevelPoint], volume: Array) -> tuple[Array, Array]:
    """In m, and in m per unit of volume."""
    volumes, levels = np.array([(point.volume, point.level_m) for point in curve]).T
    piece = (np.searchsorted(volumes, volume) - 1).clip(0, len(curve) - 2)
    return np.interp(volume, volumes, levels), (np.diff(levels) / np.diff(volumes))[piece]
