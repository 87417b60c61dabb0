"""From a command's values to its checked keys, its run and its files, also as a Python function."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any, ParamSpec, Protocol, TypeVar, cast, get_args, overload

from pydantic import ValidationError

from hydroplan.base import (
    FILES_SECONDS,
    PACKAGES,
    AbandonedError,
    InputError,
    InUseError,
    Reported,
    Schema,
    descriptions,
    first_fault,
    full_disk_as_error,
    with_arguments,
    write_together,
)
from hydroplan.commands import COMMANDS
from hydroplan.commands.long_run import advice_to_resume, remove_progress
from hydroplan.commands.outcome import Context, Outcome, Report
from hydroplan.inputs.folders import completed, input_files
from hydroplan.keys import CommandKeys, ResumeKeys
from hydroplan.reports.files import check_free, check_writable, config_bytes, first_unused, present

log = logging.getLogger(__name__)
K = TypeVar("K", bound=CommandKeys)

P = ParamSpec("P")
T = TypeVar("T")
Returned = TypeVar("Returned", covariant=True)


def execute(keys_class: type[CommandKeys], values: dict[str, Any], context: Context) -> Outcome[Any]:
    """Check the values, run their command, and write all its files or none."""
    keys = checked(keys_class, values)
    names = ("config.yaml", "report.html", *keys.writes)
    if keys.out is not None:
        check_writable(keys.out)
        check_free(keys.out, names, input_files(keys), keys.overwrite)
    home = (keys.resume or keys.out) if isinstance(keys, ResumeKeys) else None
    with collected_warnings() as cautions, advice_to_resume(home), full_disk_as_error():
        outcome = COMMANDS[keys.command].run(keys, context)
        report = outcome.plots and Report(outcome.title, outcome.summary, outcome.plots, cautions)
        if keys.out is not None:
            context.progress("Writing the files")
            with context.stoppable() as stop:
                stop.allow(FILES_SECONDS)
                outcome = replace(outcome, folder=_publish(keys.out, outcome, keys, names, report))
    if outcome.finished is not None:
        remove_progress(outcome.finished)
    for value in outcome.value.values() if isinstance(outcome.value, dict) else [outcome.value]:
        if isinstance(value, Reported):
            vars(value).update(warnings=tuple(cautions), _display=report)
        elif value is not None:
            value.attrs["warnings"] = tuple(cautions)
    return outcome


def checked(keys_class: type[K], values: dict[str, Any]) -> K:
    try:
        return keys_class.model_validate(values)
    except ValidationError as error:
        path, remedy = first_fault(error, values, keys_class)
        key = ".".join(step for step in path if isinstance(step, str))
        raise InputError(f"{key}: {remedy}" if key else remedy) from None


def _publish(
    out: Path, outcome: Outcome[Any], keys: CommandKeys, names: tuple[str, ...], report: Report | None
) -> Path:
    """Return the folder that got the files."""
    folder = out
    if present(out, names) and not keys.overwrite:
        folder = first_unused(out)
        log.warning("Another run has written to %s meanwhile, so this one goes to %s.", out, folder)
    files = {"config.yaml": config_bytes(outcome.keys or keys.as_run()), **outcome.files()}
    try:
        write_together(folder, files, [name for name in dict.fromkeys(names) if name not in files])
    except InUseError as error:
        # The work is kept. It is still an error, or a script would go on to send the old orders.
        _write_page(spare := first_unused(out), files, report)
        raise InUseError(f"{error} This run's files are in {spare}.") from None
    _write_page(folder, {}, report)
    return folder


def _write_page(folder: Path, files: dict[str, bytes], report: Report | None) -> None:
    """The page comes last, so that a plot that fails, or that a stop leaves no time for, costs no result."""
    write_together(folder, files)
    with suppress(AbandonedError):
        if report is not None:
            write_together(folder, {"report.html": report.page()})


@contextmanager
def handled_by(handler: logging.Handler) -> Iterator[None]:
    for package in PACKAGES:
        logging.getLogger(package).addHandler(handler)
    try:
        yield
    finally:
        for package in PACKAGES:
            logging.getLogger(package).removeHandler(handler)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    messages: list[str] = []
    # Python prints warnings itself only where there is no handler at all, and ours would count as one.
    unheard = not logging.getLogger("hydroplan").hasHandlers()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.getMessage() in messages:
                return
            messages.append(record.getMessage())
            if unheard and logging.lastResort:
                logging.lastResort.handle(record)

    with handled_by(Collector(logging.WARNING)):
        yield messages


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
    overridden = {tuple(text.partition("=")[0].lstrip("+").split(".")) for text in overrides}
    values = _over(values, changes, overridden)
    stated = [
        key
        for key, value in given.items()
        if value is not None or not isinstance(usual.get(key), dict | None)
    ]
    return completed(keys, values, [*overrides, *stated])


def _over(values: Any, given: Any, overridden: set[tuple[str, ...]]) -> Any:
    """What is given, over a key's values so far. `overridden` has the paths of the overrides below the key.

    An object of settings stays as it is, unless an override or the problem sets a key that it leaves out.
    """

    def below(key: str, change: Any) -> Any:
        return _over(values.get(key), change, {path[1:] for path in overridden if path[:1] == (key,)})

    if not isinstance(values, dict):
        return given
    if isinstance(given, Mapping):
        return values | {key: below(key, change) for key, change in given.items()}
    if not isinstance(given, Schema):
        return given
    ours: Any = next(kind for kind in type(given).__mro__ if kind.__module__.partition(".")[0] in PACKAGES)
    if any(field.is_required() for field in ours.model_fields.values()):
        return given  # no settings of this key, as the check will say
    defaults, named = ours().model_dump(mode="json"), {path[0] for path in overridden if path}
    changes = {
        key: below(key, getattr(given, key)) if key in given.model_fields_set else value
        for key, value in values.items()
        if key != "name" and (key in named or value != defaults.get(key, value))
    }
    return given.changed(**changes) if changes else given
