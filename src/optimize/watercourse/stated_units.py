"""The units that a table of plants states, in its headers, its title or its notes."""

import re

from forecast.readers.table import Table
from forecast.readers.units import flow_units, stated_units
from hydroplan_base import InputError, matching, says, words
from optimize.watercourse.reservoir import VOLUME_UNITS

# For each ending of a key, the units that a title or a note could give for it instead.
_OTHER_UNITS = {"_mw": "[kg]w", "_min": "hours|timer|timmar|stunden|tuntia|tunteina|seconds"}
_DELAYS = r"delay\w*|forsink\w*|fordroj\w*|viive\w*|(?:lauf|fliess)zeit\w*|(?:gang|rinn)tid\w*"
_MILLION = r"1000000|mill\w*|milj\w*|mio"
_VOLUMES = rf"(?:(?:{_MILLION}|1000|tusen|thousand) )?(?:[mh]?m3|dam3)|(?:(?<=in )|(?<=i )|(?<=, ))he|[gm]wh"
_SAME_AS_MM3 = rf"hm3|(?:{_MILLION}) m3"


def check_units(table: Table, units: dict[str, str]) -> None:
    """Refuse a column in another unit than its key's.

    A key ends with its unit. Its brackets may only repeat that, and no note may give another.
    """
    for key, unit in units.items():
        parts = words(key)
        endings = {"".join(parts[first:]).replace("per", "") for first in range(len(parts))}
        if (
            unit
            and "".join(words(unit)).replace("per", "") not in endings
            and (parts[-1], unit) not in (("hours", "h"), ("eur", "€"))
        ):
            raise InputError(
                f"{table.source}, column '{key}': it cannot be in {unit}. Convert it to the unit in its name."
            )
        if not unit and (remark := next((line for line in table.remarks if _contradicts(line, key)), None)):
            raise InputError(
                f"{table.source}, column '{key}': the file also says '{remark.strip()}'. Convert the column "
                "to the unit in its name, and remove those words."
            )


def noted_volume_units(table: Table) -> list[str]:
    """The volume units in a table's notes, spelled as in a river file where it has them."""
    found = [unit for line in table.remarks for unit in stated_units(line, _VOLUMES)]
    return [volume_unit(unit) for unit in found]


def volume_unit(text: str) -> str:
    is_mm3 = re.fullmatch(_SAME_AS_MM3, " ".join(words(text)))
    return "Mm3" if is_mm3 else matching(text, VOLUME_UNITS) or text


def _contradicts(line: str, key: str) -> bool:
    if key.endswith("_m3s"):
        return any(unit.m3s != 1 for unit in flow_units(line))
    if key.endswith("_min") and not says(line, _DELAYS):
        return False
    return any(key.endswith(ending) and stated_units(line, other) for ending, other in _OTHER_UNITS.items())
