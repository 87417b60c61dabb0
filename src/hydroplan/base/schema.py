"""Types: arrays, checked and immutable values such as settings and rivers, and results."""

import ast
import inspect
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol, Self, TypeAlias, TypeVar, Union

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from hydroplan.base.errors import InputError, first_fault
from hydroplan.base.files import FORMAT

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer]
Mask: TypeAlias = NDArray[np.bool_]

PACKAGES = ("forecast", "optimize", "hydroplan")
T = TypeVar("T")
if TYPE_CHECKING:
    Items: TypeAlias = Sequence[T]  # a caller may give a list, which is kept as a tuple
    _Meta = type
else:
    Items = tuple[T, ...]
    _Meta = type(BaseModel)
# For a list, in whose place one value may be given.
OR_ONE = BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)
if TYPE_CHECKING:
    from matplotlib.figure import Figure


def rounded(values: Any) -> Any:
    """An array or a table without the solver's noise. Adding zero turns -0.0 into 0.0."""
    return values.round(6) + 0


class _PlainErrors(_Meta):
    # Rewords the faults of a class that is called directly. Within another, the outer one reports them.

    @property
    def __doc__(cls: Any) -> str | None:  # type: ignore[override]  # noqa: N805
        """For `help`. It is made on demand, since the keys' descriptions are read from the source."""
        own = vars(cls).get("__doc__")
        return own and with_arguments(own, descriptions(cls))

    def __call__(cls: Any, /, *positional: Any, **values: Any) -> Any:  # noqa: N805
        if positional:
            raise InputError(f"{cls.__name__}: give each argument by keyword.")
        try:
            return super().__call__(**values)
        except ValidationError as error:
            path, remedy = first_fault(error, values, cls)
            raise InputError(f"{', '.join([cls.__name__, *map(str, path)])}: {remedy}") from None


if TYPE_CHECKING:
    _Model = BaseModel
else:

    class _Model(BaseModel, metaclass=_PlainErrors):
        pass


class Schema(_Model):
    """Checked, immutable values, in which an unknown key is an error. A key's docstring describes it."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_truths_as_numbers(cls, values: Any) -> Any:
        """Python would take True for 1."""
        for key, value in values.items() if isinstance(values, dict) else ():
            if isinstance(value, bool) and key in cls.model_fields:
                kinds = re.findall(r"\b(?:bool|int|float)\b", str(cls.model_fields[key].annotation))
                if kinds and "bool" not in kinds:
                    raise ValueError(f"{key} is a number, and cannot be {str(value).lower()}. Give a number")
        return values

    def __str__(self) -> str:
        return repr(self)

    def changed(self, **changes: Any) -> Self:
        """A copy with these changes, checked anew."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)


class Choice(Schema):
    """The settings of one choice in a group, such as `problem=schedule`. Its `name` has a default."""

    name: str

    @classmethod
    def default_name(cls) -> str:
        return cls.model_fields["name"].default


@dataclass(frozen=True, eq=False)
class OneOf:
    """Marks a key that holds any of these choices, which their names tell apart."""

    choices: Sequence[Any]

    @property
    def by_name(self) -> dict[str, Any]:
        return {choice.default_name(): choice for choice in self.choices}

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        first, *others = self.choices
        kinds = Annotated[Union[*self.choices], Field(discriminator="name")] if others else first
        return handler.generate_schema(Annotated[kinds, BeforeValidator(self._named)])

    def _named(self, value: Any) -> Any:
        return self.by_name[value]() if isinstance(value, str) and value in self.by_name else value


def descriptions(schema: Any) -> dict[str, str]:
    """The docstrings of a class's keys, from the nearest class that has one, with its own keys first."""
    found: dict[str, str] = {}
    for kind in schema.__mro__:
        if kind.__module__.partition(".")[0] in PACKAGES:
            own = _docstrings_in(kind.__module__).get(kind.__name__, {})
            found |= {key: text for key, text in own.items() if key not in found}
    return found


@cache
def _docstrings_in(module: str) -> dict[str, dict[str, str]]:
    """By class and key. Pydantic can read them too, but would parse the file for each class, on import."""
    return {
        kind.name: {
            ast.unparse(key.target): " ".join(str(below.value.value).split())
            for key, below in pairwise(kind.body)
            if isinstance(key, ast.AnnAssign)
            and isinstance(below, ast.Expr)
            and isinstance(below.value, ast.Constant)
        }
        for kind in ast.parse(inspect.getsource(sys.modules[module])).body
        if isinstance(kind, ast.ClassDef)
    }


def with_arguments(docstring: str, arguments: Mapping[str, str]) -> str:
    lines = [
        fill(f"{key}: {text}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for key, text in arguments.items()
    ]
    return "\n".join([inspect.cleandoc(docstring), "\nArgs:", *lines]) if lines else docstring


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
