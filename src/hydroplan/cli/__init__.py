"""The command line: its help, its sweeps, its signals and its terminal."""

import io
import sys
from collections.abc import Sequence
from importlib.metadata import version

from hydroplan.base import InputError, collect_garbage_seldom, full_disk_as_error, suggestion
from hydroplan.cli.help import command_help, overview
from hydroplan.cli.signals import Status, complain, handling_signals
from hydroplan.commands import COMMANDS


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
                from hydroplan.cli.jobs import run_jobs  # slow to load, and so after the signals are handled

                return run_jobs(COMMANDS[command].keys, rest)
    except InputError as error:
        return complain(error, Status.BAD_INPUT)
    except KeyboardInterrupt as interruption:
        print(f"Stopped. {interruption}".strip(), file=sys.stderr)
        return Status.STOPPED
    return Status.DONE
