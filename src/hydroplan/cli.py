"""The `hydroplan` command."""

import io
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from enum import IntEnum
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from hydroplan.catalogue import COMMANDS
from hydroplan.configuration import (
    completed,
    plain_errors,
    plain_values,
    quoted,
    refuse_mistyped_keys,
    stored_defaults,
)
from hydroplan.execution import execute
from hydroplan.help import command_help, overview
from hydroplan.interrupts import handling_signals, heeding, interrupted, stopping_gently, telling_the_jobs
from hydroplan.outcome import Context
from hydroplan.output.folder import first_unused
from hydroplan.output.terminal import Terminal
from hydroplan_base import (
    CONF,
    InputError,
    SolverError,
    collect_garbage_seldom,
    full_disk_as_error,
    suggestion,
)


class Status(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    STOPPED = 3


_WORST_FIRST = (Status.FAILED, Status.BAD_INPUT, Status.STOPPED, Status.DONE)


def script() -> int:
    """`main`, as a process of its own."""
    collect_garbage_seldom()
    return main()


def main(arguments: Sequence[str] | None = None) -> int:
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show is no reason to fail
    try:
        if command in ("-h", "--help", "--version"):
            print(version("hydroplan") if command == "--version" else overview())
        elif command not in COMMANDS:
            raise InputError(f"'{command}' is not a command. {suggestion(command, COMMANDS)}")
        elif {"-h", "--help"} & set(rest):
            print(command_help(command))
        else:
            with handling_signals(Status.STOPPED), full_disk_as_error():
                return _run(command, rest)
    except InputError as error:
        return _complain(error, Status.BAD_INPUT)
    except KeyboardInterrupt as interruption:
        print(f"Stopped. {interruption}".strip(), file=sys.stderr)
        return Status.STOPPED
    return Status.DONE


def _run(command: str, arguments: list[str]) -> Status:
    """One job, or a sweep, which goes on past a job that fails and ends with the worst status."""
    refuse_mistyped_keys(command, arguments)
    typed = dict(argument.split("=", 1) for argument in arguments if "=" in argument)
    sweep = bool({"-m", "--multirun"} & set(arguments))
    if "resume" in typed and "out" not in typed:
        arguments = [*arguments, f"out={typed['resume']}"]
    elif sweep:
        from hydroplan.sweep import sweep_folder

        arguments = [text for text in arguments if not text.startswith("out=")]
        arguments.append(f"out={sweep_folder(command, typed)}")
    # Hydra returns nothing from its jobs, which may run in other processes.
    with TemporaryDirectory() as statuses:
        notice = Path(statuses, "stop")

        @hydra.main(config_path=str(CONF), config_name=command, version_base="1.3")
        def job(config: DictConfig) -> None:
            if notice.exists():
                return
            with heeding(notice, Status.STOPPED):
                values = completed(command, plain_values(config), typed)
                status = (_sweep_job if sweep else _single_job)(command, values)
                Path(statuses, status.name).touch()

        with (
            _hydra_reading([quoted(argument, sweep) for argument in arguments]),
            stored_defaults(command),
            plain_errors(command),
            telling_the_jobs(notice) if typed.get("hydra/launcher") == "joblib" else nullcontext(),
        ):
            job()
        return next((status for status in _WORST_FIRST if Path(statuses, status.name).exists()), Status.DONE)


def _single_job(command: str, values: dict[str, Any]) -> Status:
    if values["out"] and not any(text.startswith("out=") for text in HydraConfig.get().overrides.task):
        values["out"] = first_unused(Path(values["out"]))
    return _job(command, values, Terminal())[0]


def _sweep_job(command: str, values: dict[str, Any]) -> Status:
    from hydroplan.sweep import record_job, with_its_cores

    run, terminal = HydraConfig.get(), Terminal()
    folder = Path(run.sweep.dir, str(run.job.num))
    print(f"\nJob {run.job.num}: {' '.join(run.overrides.task[:-1])}", flush=True)
    record_job(folder, command, run, None)
    try:
        status, error = _job(command, with_its_cores(values, run) | {"out": folder}, terminal)
    except KeyboardInterrupt:
        record_job(folder, command, run, Status.STOPPED)
        raise
    except Exception as failure:
        traceback.print_exc()
        status, error = Status.FAILED, repr(failure)
    record_job(folder, command, run, status, error)
    if interrupted():
        raise KeyboardInterrupt
    return status


def _job(command: str, values: dict[str, Any], terminal: Terminal) -> tuple[Status, str | None]:
    context = Context(terminal.progress, lambda: stopping_gently(terminal.announce_stop), interactive=True)
    try:
        with terminal.showing_the_log():
            outcome = execute(command, values, context)
    except (InputError, SolverError) as error:
        return _complain(error, Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED), str(
            error
        )
    terminal.show(outcome.title, outcome.summary, outcome.folder)
    return Status.DONE if outcome.converged and not interrupted() else Status.STOPPED, None


def _complain(error: Exception, status: Status) -> Status:
    print(f"Error: {error}", file=sys.stderr)
    return status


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
