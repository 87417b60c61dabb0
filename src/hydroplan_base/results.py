"""What the results of all commands offer in Python."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Protocol

from hydroplan_base.errors import InputError
from hydroplan_base.files import FORMAT

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Display(Protocol):
    """A run's summary and plots."""

    def html(self) -> str: ...

    def figures(self) -> dict[str, "Figure"]: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Reported:
    """What a command returns, with the `warnings` of the run that made it."""

    warnings: tuple[str, ...] = field(default=(), repr=False)
    # Not a field, so that a changed copy does not show the original's plots.
    _display: ClassVar[Display | None] = None

    def figures(self) -> dict[str, "Figure"]:
        """The plots of report.html as Matplotlib figures, by name. Each call draws them anew."""
        if self._display is None:
            raise InputError(
                "Only what a function of hydroplan returns has figures, and no copy or part of it."
            )
        return self._display.figures()

    def _repr_html_(self) -> str | None:
        return None if self._display is None else self._display.html()


class Versioned:
    """A result that has all the fields of its file, and so the file's `format` too."""

    format: ClassVar[int] = FORMAT
