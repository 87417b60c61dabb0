"""The jobs of a command line, which Hydra reads: one, or a sweep."""

import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import hydra
from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from loky import cpu_count
from omegaconf import DictConfig

from hydroplan.base import CONF, InputError, SolverError, home_path, write_together
from hydroplan.cli.signals import Status, complain, heeding, interrupted, stopping_gently, telling_the_jobs
from hydroplan.cli.terminal import Terminal
from hydroplan.commands.execution import execute
from hydroplan.commands.outcome import Context
from hydroplan.inputs.folders import completed
from hydroplan.keys import CommandKeys
from hydroplan.overrides import composed, plain_errors, plain_values, quoted, stored_defaults
from hydroplan.reports.files import JOB_FILE, check_free, check_writable, first_unused, json_bytes

_WORST_FIRST = (Status.FAILED, Status.BAD_INPUT, Status.STOPPED, Status.DONE)


def run_jobs(keys: type[CommandKeys], arguments: list[str]) -> Status:
    """One job, or a sweep, which goes on past a job that fails and ends with the worst status."""
    typed = dict(argument.split("=", 1) for argument in arguments if "=" in argument)
    sweep = bool({"-m", "--multirun"} & set(arguments))
    folder = None
    if "resume" in typed and "out" not in typed:
        arguments = [*arguments, f"out={typed['resume']}"]
    elif sweep:
        arguments = [text for text in arguments if not text.startswith("out=")]
        arguments.append(f"out={(folder := sweep_folder(keys, typed))}")
    # Hydra returns nothing from its jobs, which may run in other processes.
    with TemporaryDirectory() as statuses:
        notice = Path(statuses, "stop")

        @hydra.main(config_path=str(CONF), config_name=keys.command, version_base="1.3")
        def job(config: DictConfig) -> None:
            if notice.exists():
                return
            with heeding(notice, Status.STOPPED):
                status = (_sweep_job if sweep else _single_job)(keys, plain_values(config), typed)
                Path(statuses, status.name).touch()

        with (
            _hydra_reading([quoted(keys, argument, sweep) for argument in arguments]),
            _without_earlier_jobs(folder) if folder else nullcontext(),
            stored_defaults(keys),
            plain_errors(keys),
            telling_the_jobs(notice) if typed.get("hydra/launcher") == "joblib" else nullcontext(),
        ):
            job()
        return next((status for status in _WORST_FIRST if Path(statuses, status.name).exists()), Status.DONE)


def _single_job(keys: type[CommandKeys], values: dict[str, Any], typed: Iterable[str]) -> Status:
    if values["out"] and not any(text.startswith("out=") for text in HydraConfig.get().overrides.task):
        values["out"] = first_unused(Path(values["out"]))
    return _job(keys, values, typed, Terminal())[0]


def _sweep_job(keys: type[CommandKeys], values: dict[str, Any], typed: Iterable[str]) -> Status:
    run, terminal = HydraConfig.get(), Terminal()
    folder = Path(run.sweep.dir, str(run.job.num))
    print(f"\nJob {run.job.num}: {' '.join(run.overrides.task[:-1])}", flush=True)
    record_job(folder, keys.command, run, None)
    try:
        status, error = _job(keys, with_its_cores(values, run) | {"out": folder}, typed, terminal)
    except KeyboardInterrupt:
        record_job(folder, keys.command, run, Status.STOPPED)
        raise
    except Exception as failure:
        traceback.print_exc()
        status, error = Status.FAILED, repr(failure)
    record_job(folder, keys.command, run, status, error)
    if interrupted():
        raise KeyboardInterrupt
    return status


def _job(
    keys: type[CommandKeys], values: dict[str, Any], typed: Iterable[str], terminal: Terminal
) -> tuple[Status, str | None]:
    context = Context(terminal.progress, lambda: stopping_gently(terminal.announce_stop), interactive=True)
    try:
        with terminal.showing_the_log():
            outcome = execute(keys, completed(keys, values, typed), context)
    except (InputError, SolverError) as error:
        status = Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED
        return complain(error, status), str(error)
    terminal.show(outcome.title, outcome.summary, outcome.folder)
    return Status.DONE if outcome.converged and not interrupted() else Status.STOPPED, None


@contextmanager
def _hydra_reading(arguments: list[str]) -> Iterator[None]:
    """Put the arguments in `sys.argv`, with the options first, as Hydra wants them."""
    overrides = [text for text in arguments if "=" in text and not text.startswith("-")]
    options = [text for text in arguments if text not in overrides]
    argv, full_error = sys.argv, os.environ.get("HYDRA_FULL_ERROR", "0")
    sys.argv = ["hydroplan", *options, *overrides]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, rather than print and exit
    try:
        yield
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, full_error


def sweep_folder(keys: type[CommandKeys], typed: dict[str, str]) -> Path:
    """A sweep's folder, checked now since Hydra writes to it before any job runs."""
    if typed.get("out") == "null":
        raise InputError("A sweep needs a folder for its jobs. Give out=DIR, or leave it out.")
    usual = composed(keys, [])["out"]
    folder = home_path(typed["out"].strip("'\"")) if "out" in typed else first_unused(Path(usual))
    check_writable(folder)
    check_free(folder, ["multirun.yaml"], [], typed.get("overwrite", "").lower() == "true")
    return folder


@contextmanager
def _without_earlier_jobs(folder: Path) -> Iterator[None]:
    """Remove the records of the sweep that this one replaces, and put them back if Hydra refuses its keys."""
    records = {path: path.read_bytes() for path in folder.glob(f"*/{JOB_FILE}")}
    for path in records:
        path.unlink()
    try:
        yield
    except InputError:
        if not any(folder.glob(f"*/{JOB_FILE}")):
            for path, record in records.items():
                path.write_bytes(record)
        raise


def record_job(
    folder: Path, command: str, run: HydraConf, status: int | None, error: str | None = None
) -> None:
    """Write job.json. It has no status when the job begins, so that one that is killed is seen too."""
    overrides = OverridesParser.create().parse_overrides(list(run.overrides.task))
    keys = {override.key_or_group: str(override.value()) for override in overrides}
    record = {"command": command, "keys": keys, "status": status, "message": error}
    write_together(folder, {JOB_FILE: json_bytes(record)})


def with_its_cores(values: dict[str, Any], run: HydraConf) -> dict[str, Any]:
    """A job's values, with its share of the cores where joblib runs jobs side by side."""
    asked = run.launcher.get("n_jobs")
    if asked is None or values.get("workers", 1) is not None or values["cluster"]:
        return values
    # joblib limits their threads itself.
    side_by_side = asked if asked > 0 else max(cpu_count() + 1 + asked, 1)
    return values | {"workers": max(cpu_count() // side_by_side, 1)}
