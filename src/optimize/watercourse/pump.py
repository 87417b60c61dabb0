"""A pump: a lift that takes power."""

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar, Self

from pydantic import Field, model_validator

from hydroplan_base import Items
from optimize.watercourse.limits import DatedLimit, check_dated
from optimize.watercourse.parts import NamedPart, Segment
from optimize.watercourse.units import Starts


class Pump(NamedPart, Starts):
    """A pump, whose water arrives at once.

    Args:
        name: Any text.
        reservoir: The reservoir that it draws from, or "sea", which never runs dry.
        upstream: The reservoir that it delivers to.
        segments: The parts of its flow, with the power that each m³/s takes, the cheapest first.
        fixed_speed: Whether it is either off or at full flow.
        reversible: The unit, or the whole plant, that cannot run at the same time.
        limits: The power that is available on some days or hours.
    """

    kind: ClassVar[str] = "pump"

    reservoir: str
    upstream: str
    segments: Items[Segment] = Field(min_length=1)
    fixed_speed: bool = False
    reversible: str | None = None
    limits: Items[DatedLimit] = ()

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
