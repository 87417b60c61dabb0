"""From a command's plain values to its checked keys, its run and its files."""

import logging
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from forecast.control import FILES_SECONDS, AbandonedError
from forecast.errors import InputError, first_fault
from hydroplan.catalogue import COMMANDS
from hydroplan.commands import Context, Outcome
from hydroplan.configuration import compose_values, dotted_keys
from hydroplan.output.cautions import collected_warnings, with_warnings
from hydroplan.output.folder import (
    check_free,
    check_writable,
    config_bytes,
    first_unused,
    full_disk_as_error,
    present,
    write_together,
)
from hydroplan.resources import home_path

log = logging.getLogger(__name__)


def _resumed(command: str, values: dict[str, Any]) -> dict[str, Any]:
    """The interrupted run's keys, where these are the defaults. What it wrote may be replaced."""
    from hydroplan.output.unfinished import saved_keys

    folder, usual = home_path(values["resume"]), compose_values(command, [], {})
    anew = ("out", "resume", "overwrite", "cluster", *["workers"] * bool(values.get("cluster")))
    saved = {key: value for key, value in saved_keys(folder).items() if key not in anew}
    plain = {
        key for key, value in values.items() if isinstance(value, str | float | int | list | dict | None)
    }
    recalled = {key: saved[key] for key in plain & set(saved) if values[key] == usual.get(key)}
    same_folder = values["out"] is not None and home_path(values["out"]) == folder
    return values | recalled | {"overwrite": values["overwrite"] or same_folder}


def execute(command: str, values: dict[str, Any], context: Context) -> Outcome:
    with collected_warnings() as cautions:
        outcome = _executed(command, values, context, cautions)
    return replace(outcome, value=with_warnings(outcome.value, cautions))


def _executed(command: str, values: dict[str, Any], context: Context, cautions: list[str]) -> Outcome:
    from hydroplan.output.unfinished import advice_to_resume, remove_progress  # pandas is slow to load

    module = import_module(f"hydroplan.commands.{command.replace('-', '_')}")
    if values.get("resume"):
        values = _resumed(command, values)
    try:
        config = module.Config.model_validate(values)
    except ValidationError as error:
        known = [
            *module.Config.model_fields,
            *(key.split(".")[-1] for key in dotted_keys(values) if "." in key),
        ]
        path, remedy = first_fault(error, values, known)
        key = ".".join(step for step in path if isinstance(step, str))
        raise InputError(f"{key}: {remedy}" if key else remedy) from None
    names = ("config.yaml", "report.html", *COMMANDS[command].writes)
    if config.out is not None:
        check_writable(config.out)
        check_free(config.out, names, config.input_files(), config.overwrite)
    home = (config.resume or config.out) if "resume" in values else None
    with advice_to_resume(home), full_disk_as_error():
        outcome: Outcome = module.run(config, context)
        if config.out is not None:
            context.progress("Writing the files")
            with context.stoppable() as stop:
                stop.allow(FILES_SECONDS)
                outcome = replace(outcome, folder=_write(outcome, config, names, cautions))
    if outcome.finished is not None:
        remove_progress(outcome.finished)
    return outcome


def _write(outcome: Outcome, config: Any, names: tuple[str, ...], cautions: list[str]) -> Path:
    """Return the folder that got the files."""
    folder = config.out
    if present(folder, names) and not config.overwrite:
        folder = first_unused(folder)
        log.warning("Another run has written to %s meanwhile, so this one goes to %s.", config.out, folder)
    files = {"config.yaml": config_bytes(config.as_run()), **outcome.files()}
    write_together(folder, files)
    for stale in present(folder, [name for name in names if name not in files]):
        stale.unlink()
    if outcome.details is not None:
        # Last, so that a plot that fails, or that a stop leaves no time for, costs no result.
        with suppress(AbandonedError):
            from hydroplan.report.page import page_bytes  # Matplotlib is slow to load

            report = page_bytes(outcome.title, [*outcome.summary, *outcome.details()], cautions)
            write_together(folder, {"report.html": report})
    return folder
