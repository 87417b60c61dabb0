"""The one interface of all scenario generators."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from datetime import date
from typing import Any, ClassVar, Self

from forecast.base import Array, Schema
from forecast.calendar import Timezone
from forecast.history import History, Quantity
from forecast.noise import Noise


class Description(Schema):
    """What a generator generates, and the days that it learned from."""

    quantity: Quantity
    channels: tuple[str, ...]
    timezone: Timezone
    first_day: date
    last_day: date

    @classmethod
    def of(cls, history: History) -> Self:
        return cls(**{name: getattr(history, name) for name in cls.model_fields})


class Generator(ABC):
    """Turns noise into consecutive local days, in the channels and units of `History`."""

    name: ClassVar[str]
    description: Description

    @abstractmethod
    def roll_out(self, first_day: date, days: int, noise: Noise, recent: History | None) -> Iterator[Array]:
        """Yield `days` arrays [scenario, channel].

        `recent` ends with a complete day, the one before `first_day`. Without it, only the season is known.
        """

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as NumPy arrays and plain values in dictionaries."""

    @classmethod
    @abstractmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self: ...
