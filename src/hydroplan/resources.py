"""What goes with each bundled river."""

from typing import NamedTuple

from hydroplan_base.files import CHECKPOINTS as CHECKPOINTS
from hydroplan_base.files import CONF as CONF
from optimize.watercourse import River


class BundledRiver(NamedTuple):
    name: str  # in its file, by which a changed copy in Python is known too
    inflow_model: str
    area: str


BUNDLED_RIVERS = {
    "skellefte": BundledRiver("Skellefteälven", "skellefte", "SE1"),
    "lule": BundledRiver("Luleälven", "lule", "SE1"),
    "maudal_a": BundledRiver("Maudal A", "bulken", "NO2"),
    "maudal_b": BundledRiver("Maudal B", "bulken", "NO2"),
    "pumped": BundledRiver("Fictional pumped river", "constant", "SE1"),
}


def bundled_river(given: object) -> BundledRiver | None:
    """The one that the key `river` names, or holds."""
    if isinstance(given, River):
        return next((river for river in BUNDLED_RIVERS.values() if river.name == given.name), None)
    return BUNDLED_RIVERS.get(given) if isinstance(given, str) else None
