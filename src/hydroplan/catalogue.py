"""The commands, which are the folders of `commands/`."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, NamedTuple


class Command(NamedTuple):
    """One command. Its modules load on first use."""

    python_name: str

    def module(self, name: str = "") -> Any:
        return import_module(f"hydroplan.commands.{self.python_name}.{name}".rstrip("."))

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(self.module(), self.python_name)

    @property
    def examples(self) -> tuple[str, ...]:
        return self.module().EXAMPLES

    @property
    def config(self) -> Any:
        """The schema of its keys."""
        return self.module("keys").Config

    @property
    def writes(self) -> tuple[str, ...]:
        """The files that it may write, besides config.yaml and report.html."""
        return self.config.writes


COMMANDS = {
    folder.name.replace("_", "-"): Command(folder.name)
    for folder in iter_modules([str(Path(__file__).with_name("commands"))])
}
