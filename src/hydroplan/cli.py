"""The `hydroplan` command."""

import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from importlib.metadata import version
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from forecast.errors import InputError, SolverError, suggestion
from hydroplan.commands import COMMANDS, Context, execute
from hydroplan.configuration import compose_values, plain_errors, plain_values, quoted
from hydroplan.help import command_help, overview
from hydroplan.output.folder import check_free, check_writable, first_unused
from hydroplan.output.terminal import Terminal
from hydroplan.resources import CONF, home_path


class Status(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    STOPPED = 3


_WORST_FIRST = (Status.FAILED, Status.BAD_INPUT, Status.STOPPED, Status.DONE)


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
            return _run(command, rest)
    except InputError as error:
        return _complain(error, Status.BAD_INPUT)
    except KeyboardInterrupt as interruption:
        print(f"Stopped. {interruption}".strip(), file=sys.stderr)
        return Status.STOPPED
    return Status.DONE


def _run(command: str, arguments: list[str]) -> Status:
    """One job, or a sweep, which goes on past a job that fails and ends with the worst status."""
    statuses = [Status.DONE]

    @hydra.main(config_path=str(CONF), config_name=command, version_base="1.3")
    def job(config: DictConfig) -> None:
        statuses.append(_job(command, config))

    typed = dict(argument.split("=", 1) for argument in arguments if "=" in argument)
    if "resume" in typed and "out" not in typed:
        arguments = [*arguments, f"out={typed['resume']}"]
    sweep = bool({"-m", "--multirun"} & set(arguments))
    if sweep:
        arguments = _with_sweep_folder(command, arguments)
    with _hydra_reading([quoted(argument, sweep) for argument in arguments]), plain_errors(command):
        job()
    return min(statuses, key=_WORST_FIRST.index)


def _with_sweep_folder(command: str, arguments: list[str]) -> list[str]:
    """Hydra writes to it before any job has had its say."""
    typed = dict(argument.split("=", 1) for argument in arguments if "=" in argument)
    if typed.get("out") == "null":
        raise InputError("A sweep needs a folder for its jobs. Give out=DIR, or leave it out.")
    usual = compose_values(command, [], {}, with_out=True)["out"]
    folder = home_path(typed["out"].strip("'\"")) if "out" in typed else first_unused(Path(usual))
    check_writable(folder)
    check_free(folder, ["multirun.yaml"], [], typed.get("overwrite", "").lower() == "true")
    return [*(argument for argument in arguments if not argument.startswith("out=")), f"out={folder}"]


def _job(command: str, config: DictConfig) -> Status:
    values, run = plain_values(config), HydraConfig.get()
    sweep = run.mode == RunMode.MULTIRUN
    if sweep:
        values["out"] = Path(run.sweep.dir, str(run.job.num))
        print(f"\nJob {run.job.num}: {' '.join(run.overrides.task)}", flush=True)
    elif values["out"] and not any(override.startswith("out=") for override in run.overrides.task):
        values["out"] = first_unused(Path(values["out"]))
    terminal = Terminal()
    context = Context(terminal.progress, terminal.stopping_gently, interactive=True)
    try:
        with terminal.showing_the_log():
            outcome = execute(command, values, context)
    except InputError as error:
        return _complain(error, Status.BAD_INPUT)
    except SolverError as error:
        return _complain(error, Status.FAILED)
    terminal.show(outcome.title, outcome.summary, outcome.folder)
    if sweep and terminal.interrupted:
        raise KeyboardInterrupt
    return Status.DONE if outcome.converged else Status.STOPPED


def _complain(error: Exception, status: Status) -> Status:
    print(f"Error: {error}", file=sys.stderr)
    return status


@contextmanager
def _hydra_reading(arguments: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and takes options only before or after all the overrides."""
    overrides = [text for text in arguments if "=" in text and not text.startswith("-")]
    options = [text for text in arguments if text not in overrides]
    argv, full_error = sys.argv, os.environ.get("HYDRA_FULL_ERROR", "0")
    sys.argv = ["hydroplan", *options, *overrides]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, rather than print and exit
    try:
        yield
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, full_error
