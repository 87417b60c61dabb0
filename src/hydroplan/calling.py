"""How a command's Python function gets its arguments, and does its work."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from inspect import signature
from os import PathLike
from typing import Any, TypeAlias, TypeVar, cast

from hydroplan_base import InputError, suggestion

File: TypeAlias = str | PathLike[str]
Files: TypeAlias = File | Sequence[File]  # each may be a glob
Keys: TypeAlias = Mapping[str, Any]  # changes to a section's defaults
Function = TypeVar("Function", bound=Callable[..., Any])


def command(function: Function) -> Function:
    """Complete the function's arguments from its overrides, and from the defaults that its problem sets."""
    names = [name for name in signature(function).parameters if name != "overrides"]

    @wraps(function)
    def called(*overrides: str, **given: Any) -> Any:
        from hydroplan.configuration import compose_values

        for override in overrides:
            if not isinstance(override, str):
                raise InputError(f"{function.__name__}: give a {type(override).__name__} by keyword.")
        values = compose_values(_name(function), overrides, given)
        for key in values.keys() - names:
            raise InputError(f"{key}: there is no such key. {suggestion(key, names)}")
        return function(**values)

    return cast(Function, called)


def executed(function: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    """What the command of this function gives for its complete arguments."""
    from hydroplan.execution import execute
    from hydroplan.outcome import Context

    values = {key: value for key, value in arguments.items() if key != "overrides"}
    return execute(_name(function), values, Context()).value


def _name(function: Callable[..., Any]) -> str:
    return function.__name__.replace("_", "-")
