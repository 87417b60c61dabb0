"""The keys of `compare`."""

from typing import ClassVar

from hydroplan.keys.shared import OutputKeys
from hydroplan.keys.values import Location


class Config(OutputKeys):
    writes: ClassVar[tuple[str, ...]] = ("runs.csv",)

    runs: Location | None
    show: tuple[str, ...] | None
