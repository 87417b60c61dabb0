"""A command's values, from its defaults, the overrides as typed and the arguments from Python."""

from collections.abc import Mapping, Sequence
from typing import Any

from hydroplan.default_values import GROUPS as GROUPS
from hydroplan.default_values import default_values, merged, settings_of, signature_defaults
from hydroplan.default_values import dotted_keys as dotted_keys
from hydroplan_base.schema import Choice, Schema

# A problem changes their defaults, so only what was given to such an object counts.
MERGED_KEYS = ("saa", "solver")


def compose_values(command: str, overrides: Sequence[str], keys: Mapping[str, Any]) -> dict[str, Any]:
    """The values for a call from Python, which by default has no folder."""
    usual = signature_defaults(command)
    named, chosen, changes = [], {}, {}
    for key, value in keys.items():
        classes = settings_of(command, key) if key in usual else {}
        if classes and key in GROUPS and isinstance(value, str):
            named.append(f"{key}={value}")
        elif value is not None or not classes:
            changes[key] = value
        if isinstance(value, Schema) and isinstance(value, tuple(classes.values())):
            if isinstance(value, Choice):
                chosen[key] = type(value)
            if key in MERGED_KEYS:
                changes[key] = value.model_dump(exclude_unset=True)
    if not overrides and not named:
        return merged(default_values(command, chosen), changes)
    from hydroplan.overrides import composed  # Hydra is needed only for text

    # An object's kind holds too, so it comes after an override of its group.
    kinds = [f"{key}={kind.default_name()}" for key, kind in chosen.items()]
    return merged(composed(command, ["out=null", *named, *overrides, *kinds]), changes)
