"""A command as a Python function, whose signature and help come from its keys."""

from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter, Signature
from typing import Any, ParamSpec, Protocol, TypeVar, cast, get_args, overload

from hydroplan.base import PACKAGES, InputError, Schema, descriptions, with_arguments
from hydroplan.commands import COMMANDS
from hydroplan.commands.execution import execute
from hydroplan.commands.outcome import Context, Outcome
from hydroplan.inputs.folders import completed
from hydroplan.keys import CommandKeys

P = ParamSpec("P")
T = TypeVar("T")
Returned = TypeVar("Returned", covariant=True)
K = TypeVar("K", bound=CommandKeys)


class Function(Protocol[P, Returned]):
    """Any number of overrides, and then the keys. Python's types can only say that by counting."""

    @overload
    def __call__(self, *args: P.args, **keys: P.kwargs) -> Returned: ...
    @overload
    def __call__(self, a: str, /, *args: P.args, **keys: P.kwargs) -> Returned: ...
    @overload
    def __call__(self, a: str, b: str, /, *args: P.args, **keys: P.kwargs) -> Returned: ...
    @overload
    def __call__(self, a: str, b: str, c: str, /, *args: P.args, **keys: P.kwargs) -> Returned: ...
    @overload
    def __call__(self, a: str, b: str, c: str, d: str, /, *more: str, **keys: Any) -> Returned: ...


def command(keys: Callable[P, K], run: Callable[[K, Context], Outcome[T]]) -> Function[P, T]:
    keys_class = cast(type[CommandKeys], keys)
    name = keys_class.command.replace("-", "_")

    def function(*overrides: str, **given: Any) -> Any:
        for override in overrides:
            if not isinstance(override, str):
                raise InputError(f"{name}: give a {type(override).__name__} by keyword.")
        return execute(keys_class, compose_values(keys_class, overrides, given), Context()).value

    notes, fields = descriptions(keys_class), keys_class.model_fields
    arguments = [
        Parameter(
            key,
            Parameter.KEYWORD_ONLY,
            default=None if fields[key].default == {} else fields[key].default,
            annotation=fields[key].annotation,
        )
        for key in notes
    ]
    [returned] = get_args(run.__annotations__["return"])
    overriding = Parameter("overrides", Parameter.VAR_POSITIONAL, annotation=str)
    vars(function)["__signature__"] = Signature([overriding, *arguments], return_annotation=returned)
    function.__module__, function.__name__, function.__qualname__ = "hydroplan", name, name
    function.__doc__ = with_arguments(
        f"{COMMANDS[keys_class.command].job}\n\n{vars(keys_class)['__doc__']}",
        {"*overrides": 'Keys as on the command line, such as "out=run".', **notes},
    )
    return cast(Function[P, T], function)


def compose_values(
    keys: type[CommandKeys], overrides: Sequence[str], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The values for a call from Python: the defaults, then the overrides, and then the keywords."""
    usual, named, chosen, changes = keys.default_values(), {}, {}, {}
    for key, value in given.items():
        choices = keys.choices(key) if key in usual else {}
        name = value.get("name") if isinstance(value, Mapping) else getattr(value, "name", None)
        if choices and isinstance(value, str):
            named[key] = value
        elif value is not None or not isinstance(usual.get(key), dict):
            changes[key] = value
        if isinstance(name, str) and name in choices:
            chosen[key] = name
    if overrides or any(name not in keys.choices(key) for key, name in named.items()):
        from hydroplan.overrides import composed  # Hydra is slow to load

        first, last = ([f"{key}={name}" for key, name in names.items()] for names in (named, chosen))
        values = composed(keys, ["out=null", *first, *overrides, *last])
    else:
        values = keys.default_values({key: keys.choices(key)[name] for key, name in (named | chosen).items()})
    values |= {key: _over(values.get(key), change) for key, change in changes.items()}
    stated = [
        key
        for key, value in given.items()
        if value is not None or not isinstance(usual.get(key), dict | None)
    ]
    return completed(keys, values, [*overrides, *stated])


def _over(values: Any, given: Any) -> Any:
    """What is given, over a key's values so far.

    An object of settings stays as it is, unless an override or the problem sets a key that it leaves out.
    """
    if not isinstance(values, dict):
        return given
    if isinstance(given, Mapping):
        return values | {key: _over(values.get(key), change) for key, change in given.items()}
    if not isinstance(given, Schema):
        return given
    ours: Any = next(kind for kind in type(given).__mro__ if kind.__module__.partition(".")[0] in PACKAGES)
    if any(field.is_required() for field in ours.model_fields.values()):
        return given  # no settings of this key, as the check will say
    changes = {
        key: _over(values[key], getattr(given, key)) if key in given.model_fields_set else values[key]
        for key, default in ours().model_dump(mode="json").items()
        if values.get(key, default) != default and key != "name"
    }
    return given.changed(**changes) if changes else given
