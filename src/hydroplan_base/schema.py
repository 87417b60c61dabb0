"""Checked, immutable values: settings, rivers and the content of files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias, TypeVar, Union

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from hydroplan_base.errors import InputError, first_fault

T = TypeVar("T")
if TYPE_CHECKING:
    Items: TypeAlias = Sequence[T]  # a caller may give a list, which is kept as a tuple
    _Meta = type
else:
    Items = tuple[T, ...]
    _Meta = type(BaseModel)


# For a list, in whose place one value may be given.
OR_ONE = BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)


class _PlainErrors(_Meta):
    """Rewords the faults of a class that is called directly. Within another, the outer one reports them."""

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
    """Checked, immutable values, in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)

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

    def module(self, name: str) -> ModuleType:
        """A module beside these settings. It loads on first use, so that keys are checked without Pyomo."""
        home = next(kind for kind in type(self).__mro__ if kind.__module__.endswith(".settings"))
        return import_module(home.__module__.removesuffix("settings") + name)


def choices_in(package: str) -> list[Any]:
    """The choices that are folders of a package. Each `settings.py` has one class with the folder's name."""
    folders = [found.name for found in iter_modules(import_module(package).__path__) if found.ispkg]
    return [
        kind
        for folder in folders
        for kind in vars(import_module(f"{package}.{folder}.settings")).values()
        if isinstance(kind, _Meta) and issubclass(kind, Choice) and kind.default_name() == folder
    ]


@dataclass(frozen=True, eq=False)
class OneOf:
    """Marks a key that holds any of these choices, which their names tell apart."""

    choices: Sequence[Any]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return handler.generate_schema(Annotated[Union[*self.choices], Field(discriminator="name")])
