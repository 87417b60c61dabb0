"""The errors that end a run with a plain message, and help in wording them."""

import re
import reprlib
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from hydroplan_base.names import folded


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


def first_fault(error: ValidationError, given: Any, keys: Iterable[str]) -> tuple[list[str | int], str]:
    """The path of keys into `given` at which a schema failed, and a sentence on what to do there.

    `keys` are those to suggest for a mistyped one.
    """
    faults = error.errors()
    # A mistyped key also shows as a missing one, and the typing is the cause.
    fault = next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    path = _path_in(given, fault["loc"])
    if fault["type"] == "missing":
        return path, f"the key '{fault['loc'][-1]}' is missing. Add it."
    if fault["type"] == "extra_forbidden":
        unknown = {other["loc"][-1] for other in faults if other["type"] == "extra_forbidden"}
        known = [key for key in keys if key not in unknown]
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


def _path_in(given: Any, location: Iterable[str | int]) -> list[str | int]:
    """Leave out the steps that name a type rather than a key."""
    path: list[str | int] = []
    for step in location:
        is_key = isinstance(given, dict) and step in given
        if is_key or (isinstance(given, list | tuple) and isinstance(step, int)):
            given = given[step]
            path.append(step)
    return path
