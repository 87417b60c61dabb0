"""From a command's plain values to its checked keys, its run and its files."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hydroplan.base import (
    FILES_SECONDS,
    PACKAGES,
    AbandonedError,
    InputError,
    InUseError,
    Reported,
    first_fault,
    full_disk_as_error,
    write_together,
)
from hydroplan.commands import COMMANDS
from hydroplan.commands.long_run import advice_to_resume, remove_progress
from hydroplan.commands.outcome import Context, Outcome, Report
from hydroplan.inputs.folders import input_files
from hydroplan.keys import CommandKeys, ResumeKeys
from hydroplan.reports.files import check_free, check_writable, config_bytes, first_unused, present

log = logging.getLogger(__name__)

K = TypeVar("K", bound=CommandKeys)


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
