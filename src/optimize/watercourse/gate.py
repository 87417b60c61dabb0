"""A gate: a release without power."""

from math import inf
from typing import ClassVar, Self

from pydantic import NonNegativeFloat, model_validator

from hydroplan_base import Items
from optimize.watercourse.limits import DatedLimit, check_dated
from optimize.watercourse.parts import NamedPart


class Gate(NamedPart):
    """A release without power: a lake's outlet, a transfer, or a bypass.

    Args:
        name: Any text.
        reservoir: The reservoir that it draws from.
        downstream: The reservoir that it runs to. None is the sea.
        max_flow_m3s: Its greatest flow, in m³/s. None is no limit.
        min_flow_m3s: Its least flow, in m³/s, towards which no turbine and no spill counts.
        delay_min: The travel time to `downstream`, in minutes.
        prior_flow_m3s: The steady flow before the start, in m³/s, which is still on its way.
        limits: Limits on its flow that hold on some days or hours only.
    """

    kind: ClassVar[str] = "gate"

    reservoir: str
    downstream: str | None = None
    max_flow_m3s: NonNegativeFloat | None = None
    min_flow_m3s: NonNegativeFloat = 0
    delay_min: NonNegativeFloat = 0
    prior_flow_m3s: NonNegativeFloat = 0
    limits: Items[DatedLimit] = ()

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
