"""What the parts of a river share: a name, segments, and a level curve."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
import scipy
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat

from hydroplan_base import Array, Schema


class LevelPoint(Schema):
    """A point on a level curve.

    Args:
        volume: A volume, in the river's unit.
        level_m: The surface's level at that volume, in m.
    """

    volume: NonNegativeFloat
    level_m: float


def level_and_slope(curve: Sequence[LevelPoint], volume: Array) -> tuple[Array, Array]:
    """The level in m, and its slope in m per unit of volume."""
    volumes, levels = np.array([(point.volume, point.level_m) for point in curve]).T
    piece = (np.searchsorted(volumes, volume) - 1).clip(0, len(curve) - 2)
    return np.interp(volume, volumes, levels), (np.diff(levels) / np.diff(volumes))[piece]


def concave_envelope(x: Array, y: Array) -> Array:
    """At each x, the least concave function that is nowhere below y."""
    widths = np.diff(x)
    slopes = scipy.optimize.isotonic_regression(np.diff(y) / widths, weights=widths, increasing=False).x
    return y[0] + np.r_[0, np.cumsum(slopes * widths)]


class Segment(Schema):
    """A part of a plant's or a pump's flow, at one efficiency.

    Args:
        discharge_m3s: Its width, in m³/s.
        mw_per_m3s: The power that each m³/s of it gives in a plant, or takes in a pump, in MW.
    """

    discharge_m3s: PositiveFloat
    mw_per_m3s: PositiveFloat


class NamedPart(Schema):
    """A reservoir, a plant, a gate or a pump."""

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    kind: ClassVar[str]

    name: str = Field(min_length=1)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Leave out what is not given."""
        return ((name, value) for name, value in self if value != type(self).model_fields[name].default)
