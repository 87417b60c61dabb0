"""The one interface of all scenario generators, and of the recipes that fit them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from forecast.base import Array, Schema, WithWarnings
from forecast.calendar import Timezone
from forecast.errors import InputError
from forecast.history import History, Quantity
from forecast.known import KnownInputs
from forecast.noise import Noise
from forecast.quarters import Quarters

Product = Literal["energy", "reserve"]


class Description(Schema):
    """What a generator generates, the days that it learned from, and the known columns that it needs."""

    quantity: Quantity
    channels: tuple[str, ...]
    timezone: Timezone
    first_day: date
    last_day: date
    known: tuple[str, ...] = ()
    quarters: Quarters | None = None
    area: str | None = None  # the bidding zone of its prices, where their file or `area=` named one
    product: Product | None = None  # what its prices are paid for; release 1.0.0 did not record it

    @classmethod
    def of(cls, history: History, known: tuple[str, ...] = ()) -> Self:
        shared = ("quantity", "channels", "timezone", "first_day", "last_day", "area")
        product: Product | None = None
        if history.quantity == "price":
            product = "reserve" if history.reserve else "energy"
        return cls(**{name: getattr(history, name) for name in shared}, known=known, product=product)


class Magnitudes(NamedTuple):
    """The size of the values that a generator has learned, by channel."""

    typical: Array
    greatest: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        """Of [day, channel]."""
        return cls(np.nanmean(np.abs(values), axis=0), np.nanmax(np.abs(values), axis=0))


@dataclass(frozen=True, eq=False)
class Outlook:
    """The days to generate, and what is known on their eve.

    `recent` ends with a complete day, the one before `first_day`. Without it, only the season is known.
    `years` limits a generator that replays the past.
    """

    first_day: date
    days: int
    recent: History | None = None
    known: KnownInputs | None = None
    years: tuple[int, ...] | None = None

    @property
    def last_day(self) -> date:
        return self.first_day + timedelta(self.days - 1)


@dataclass(frozen=True, eq=False, repr=False)
class Generator(WithWarnings, ABC):
    """Turns noise into consecutive local days, in the channels and units of `History`."""

    name: ClassVar[str]
    # How far ahead its paths stay realistic, where that has a limit.
    reach_days: ClassVar[int | None] = None
    uses_recent: ClassVar[bool] = True

    description: Description

    def __repr__(self) -> str:
        made = self.description
        return f"<{self.name} generator of {made.quantity}s, trained on {made.first_day} to {made.last_day}>"

    def described_as(self, **changes: Any) -> Self:
        return replace(self, description=self.description.model_copy(update=changes))

    @abstractmethod
    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        """Yield an array [scenario, channel] for each day."""

    def years(self, outlook: Outlook) -> tuple[int, ...] | None:
        """The past years that it can replay, if that is how it works."""
        return None

    def magnitudes(self) -> Magnitudes | None:
        """None where it cannot tell."""
        return None

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as NumPy arrays and plain values in dictionaries."""
        own = fields(self)[len(fields(Generator)) :]
        return {field.name: getattr(self, field.name) for field in own}

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        return cls(description, **state)


@dataclass(frozen=True)
class Job:
    """Training may hold out the days from `split`, and keep its progress in `folder`."""

    split: date
    seed: int
    folder: Path
    known: KnownInputs | None = None
    progress_bar: bool = False


class Recipe(Schema):
    """The keys under `model.`."""

    quantities: ClassVar[tuple[Quantity, ...]] = ("price", "inflow")
    # Whether it learns how one day follows another, which means over weeks or months cannot show.
    needs_daily_values: ClassVar[bool] = True

    name: str

    @abstractmethod
    def train(self, history: History, job: Job) -> tuple[Generator, Generator]:
        """One generator fitted to the days before the split, to be scored on the rest, and one to all."""


class DirectRecipe(Recipe):
    """A recipe that fits in one quick step."""

    @abstractmethod
    def fit(self, history: History) -> Generator: ...

    def train(self, history: History, job: Job) -> tuple[Generator, Generator]:
        if job.known is not None:
            raise InputError(f"model={self.name} takes no known inputs. Remove known=, or use model=rnn.")
        return self.fit(history.before(job.split)), self.fit(history)

    def require(self, history: History, days: int) -> None:
        if history.complete.sum() < days:
            raise InputError(
                f"{history.source}: model={self.name} needs {days} complete days before the validation "
                f"period, and has {history.complete.sum()}. Give more history."
            )
