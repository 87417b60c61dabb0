"""The errors that end a run with a plain message, and help in wording them."""

import re
import reprlib
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import ValidationError

from hydroplan.base.names import folded


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""


class SolverError(RuntimeError):
    """A solver did not reach an answer that we can trust."""


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists them."""
    names = list(valid)
    close = nearest(name, names)
    return f"Did you mean '{close}'?" if close else f"Choose from: {listed(names)}."


def nearest(name: str, valid: Iterable[str]) -> str | None:
    by_folding = {folded(other): other for other in valid}
    return next((by_folding[close] for close in get_close_matches(folded(name), by_folding, n=1)), None)


def listed(names: Iterable[str], most: int = 40) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:most]) + (f" and {len(distinct) - most} more" if distinct[most:] else "")


def first_fault(error: ValidationError, given: Any, schema: Any) -> tuple[list[str | int], str]:
    """The path of keys into `given` at which the schema failed, and a sentence on what to do there."""
    faults = error.errors()
    # A mistyped key also shows as a missing one, and the typing is the cause.
    fault = next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    # A wrong key in a mapping also fails as each other type that the value may have.
    fault = next((other for other in faults if other["loc"][-1:] == ("[key]",)), fault)
    path = _path_in(given, fault["loc"])
    if fault["type"] == "missing":
        return path, f"the key '{fault['loc'][-1]}' is missing. Add it."
    if fault["type"] == "extra_forbidden":
        known = _keys_at(schema, fault["loc"][:-1])
        return path, f"there is no such key. {suggestion(str(path[-1]), known)}"
    if fault["type"].startswith("union_tag"):
        return path, f"{reprlib.repr(fault['input'])} is not a choice here. Give one's name, or its settings."
    if fault["type"] == "value_error":
        sentence = str(fault["ctx"]["error"])
        return path, sentence if sentence.endswith((".", "?")) else f"{sentence}."
    # A key that takes several types fails once for each.
    wishes = [other["msg"] for other in faults if _path_in(given, other["loc"]) == path]
    wishes = [re.sub(r"^\w+ should (be )?|, unable to .*| after validation.*", "", wish) for wish in wishes]
    wanted = " or ".join(dict.fromkeys(wishes))
    wanted = re.sub(r"(a valid )?dictionary( or (an )?instance of \w+)?", "keys with values", wanted)
    wanted = wanted.replace("a valid tuple", "a list").replace("have at least", "at least")
    return path, f"{reprlib.repr(fault['input'])} is not allowed. Give {wanted}."


def _keys_at(schema: Any, location: Iterable[str | int]) -> list[str]:
    """Those of the part of a schema that this path leads to. A step may name one of a group's choices."""
    kinds = [schema]
    for step in location:
        if fields := [kind.model_fields[step] for kind in kinds if step in kind.model_fields]:
            choices = [choice for mark in fields[0].metadata for choice in getattr(mark, "choices", ())]
            kinds = choices or _schemas_in(fields[0].annotation)
        else:
            named = [kind for kind in kinds if "name" in kind.model_fields]
            kinds = [kind for kind in named if kind.model_fields["name"].default == step] or kinds
    return [key for kind in kinds for key in kind.model_fields]


def _schemas_in(annotation: Any) -> list[Any]:
    inner = [schema for argument in get_args(annotation) for schema in _schemas_in(argument)]
    return inner or ([annotation] if hasattr(annotation, "model_fields") else [])


def _path_in(given: Any, location: Iterable[str | int]) -> list[str | int]:
    """Leave out the steps that name a type rather than a key."""
    path: list[str | int] = []
    for step in location:
        is_key = isinstance(given, dict) and step in given
        if is_key or (isinstance(given, list | tuple) and isinstance(step, int)):
            given = given[step]
            path.append(step)
    return path
