"""From a command's plain values to its checked keys, its run and its files."""

import logging
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hydroplan.catalogue import COMMANDS
from hydroplan.outcome import Context, Outcome, Report
from hydroplan.output.folder import check_free, check_writable, config_bytes, first_unused, present
from hydroplan.output.terminal import collected_warnings
from hydroplan_base import (
    FILES_SECONDS,
    AbandonedError,
    InputError,
    Reported,
    first_fault,
    full_disk_as_error,
    home_path,
    write_together,
)

log = logging.getLogger(__name__)


def execute(command: str, values: dict[str, Any], context: Context) -> Outcome:
    with collected_warnings() as cautions:
        outcome, report = _executed(command, values, context, cautions)
    for value in outcome.value.values() if isinstance(outcome.value, dict) else [outcome.value]:
        if isinstance(value, Reported):
            vars(value).update(warnings=tuple(cautions), _display=report)
        elif value is not None:
            value.attrs["warnings"] = tuple(cautions)
    return outcome


def _executed(
    command: str, values: dict[str, Any], context: Context, cautions: list[str]
) -> tuple[Outcome, Report | None]:
    schema = COMMANDS[command].config
    if isinstance(values.get("resume"), str | PathLike):
        from hydroplan.output.unfinished import saved_keys  # slow to load

        saved_keys(home_path(values["resume"]))  # without which the other keys would seem to be at fault
    try:
        config = schema.model_validate(values)
    except ValidationError as error:
        path, remedy = first_fault(error, values, schema)
        key = ".".join(step for step in path if isinstance(step, str))
        raise InputError(f"{key}: {remedy}" if key else remedy) from None
    from hydroplan.output.unfinished import advice_to_resume, remove_progress  # slow to load

    names = ("config.yaml", "report.html", *COMMANDS[command].writes)
    if config.out is not None:
        check_writable(config.out)
        check_free(config.out, names, config.input_files(), config.overwrite)
    home = (config.resume or config.out) if "resume" in values else None
    with advice_to_resume(home), full_disk_as_error():
        outcome: Outcome = COMMANDS[command].module("run").run(config, context)
        report = None
        if outcome.plotted is not None:
            report = Report(command, outcome.title, outcome.summary, outcome.plotted, cautions)
        if config.out is not None:
            context.progress("Writing the files")
            with context.stoppable() as stop:
                stop.allow(FILES_SECONDS)
                outcome = replace(outcome, folder=_write(outcome, config, names, report))
    if outcome.finished is not None:
        remove_progress(outcome.finished)
    return outcome, report


def _write(outcome: Outcome, config: Any, names: tuple[str, ...], report: Report | None) -> Path:
    """Return the folder that got the files."""
    folder = config.out
    if present(folder, names) and not config.overwrite:
        folder = first_unused(folder)
        log.warning("Another run has written to %s meanwhile, so this one goes to %s.", config.out, folder)
    files = {"config.yaml": config_bytes(config.as_run()), **outcome.files()}
    write_together(folder, files)
    for stale in present(folder, [name for name in names if name not in files]):
        stale.unlink()
    if report is not None:
        # Last, so that a plot that fails, or that a stop leaves no time for, costs no result.
        with suppress(AbandonedError):
            write_together(folder, {"report.html": report.page()})
    return folder
