"""A command's defaults as plain values, read from its function's signature and its classes of settings."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from inspect import isclass, signature
from typing import Any, get_args

from hydroplan.catalogue import COMMANDS
from hydroplan_base.schema import Schema

GROUPS = (
    "model",
    "method",
    "solver",
    "market",
    "problem",
)  # a later one may change an earlier one's defaults
PYTHON_ONLY = ("overrides", "terms")  # the arguments that are no keys


def dotted_keys(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        yield f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from dotted_keys(value, f"{prefix}{key}.")


def merged(values: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(values)
    for key, change in changes.items():
        nested = isinstance(change, Mapping) and isinstance(values.get(key), dict)
        result[key] = merged(values[key], change) if nested else change
    return result


def signature_defaults(command: str) -> dict[str, Any]:
    """With a group's default choice by its name, and None for a section."""
    parameters = signature(COMMANDS[command].function).parameters
    return {key: parameter.default for key, parameter in parameters.items() if key not in PYTHON_ONLY}


def settings_of(command: str, key: str) -> dict[Any, type[Schema]]:
    """The classes of a group by their names, or a section's one class under None. Empty for any other key."""
    annotation: Any = COMMANDS[command].config.model_fields[key].annotation
    if key in GROUPS and (choices := get_args(annotation)):
        return {choice.default_name(): choice for choice in choices}
    if get_args(annotation) or not (isclass(annotation) and issubclass(annotation, Schema)):
        return {}
    return {signature_defaults(command)[key]: annotation}


def values_of(key: str, settings: type[Schema]) -> dict[str, Any]:
    """The defaults of these settings under their key, and those of other keys that they change."""
    return {key: settings().model_dump(mode="json")} | deepcopy(getattr(settings, "other_defaults", {}))


def default_values(command: str, chosen: Mapping[str, type[Schema]] | None = None) -> dict[str, Any]:
    """With these choices in place of their groups' default ones."""
    values = signature_defaults(command)
    for key in sorted(values, key=lambda key: key == "problem"):  # last, since it may change the others
        if classes := settings_of(command, key):
            values = merged(values, values_of(key, (chosen or {}).get(key) or classes[values[key]]))
    return {key: list(value) if isinstance(value, tuple) else value for key, value in values.items()}
