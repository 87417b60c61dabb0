"""The one interface of all scenario generators, and of the recipes that fit them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy, deepcopy
from dataclasses import dataclass, fields
from datetime import date, timedelta
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from forecast.generators.noise import Noise
from forecast.generators.quarters import Quarters
from forecast.series import CLOCK_HOURS, History, KnownInputs, Quantity, Timezone
from hydroplan_base import Array, Choice, InputError, Reported, Schema

Product = Literal["energy", "reserve"]


class Description(Schema):
    """What a generator generates.

    Args:
        quantity: price, in EUR/MWh, or inflow, in m³/s.
        timezone: The zone of its days.
        channels: For an inflow, its stations. A price has the 24 hours of the local clock.
        first_day: The first of the days that it learned from, on which a run warns that it knows too much.
        last_day: The last of them.
        known: The columns of the known inputs that it uses.
        negative_inflows: Whether an inflow may be below zero, as one that is computed from levels is.
    """

    quantity: Quantity
    channels: tuple[str, ...] = CLOCK_HOURS
    timezone: Timezone
    first_day: date = date.min
    last_day: date = date.min
    known: tuple[str, ...] = ()
    quarters: Quarters | None = None
    area: str | None = None  # the bidding zone of its prices, where their file or `area=` named one
    product: Product | None = None  # what its prices are paid for; release 1.0.0 did not record it
    negative_inflows: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.quantity == "inflow" and "channels" not in self.model_fields_set:
            raise ValueError("an inflow needs its stations. Give their names as channels")
        return self

    @classmethod
    def from_history(cls, history: History, known: tuple[str, ...] = ()) -> Self:
        shared = ("quantity", "channels", "timezone", "first_day", "last_day", "area")
        product: Product | None = None
        if history.quantity == "price":
            product = "reserve" if history.reserve else "energy"
        negative = history.quantity == "inflow" and bool((history.values < 0).any())
        given = {name: getattr(history, name) for name in shared}
        return cls(**given, known=known, product=product, negative_inflows=negative)

    @property
    def lowest(self) -> float:
        """The bound below its values."""
        return 0.0 if self.quantity == "inflow" and not self.negative_inflows else -np.inf


class Magnitudes(NamedTuple):
    """The size of the values that a generator has learned, by channel."""

    typical: Array
    greatest: Array

    @classmethod
    def from_values(cls, values: Array) -> Self:
        """The magnitudes of values [day, channel]."""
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
class Generator(Reported, ABC):
    """Turns noise into consecutive local days of prices or of inflows.

    `train` returns one. For one of your own, subclass it, write `roll_out`, and give it a `Description`.
    """

    name: ClassVar[str] = "user"
    # How far ahead its paths stay realistic, where that has a limit.
    reach_days: ClassVar[int | None] = None
    uses_recent: ClassVar[bool] = True

    description: Description

    def __repr__(self) -> str:
        made = self.description
        trained = "" if made.last_day == date.min else f", trained on {made.first_day} to {made.last_day}"
        return f"<{self.name} generator of {made.quantity}s{trained}>"

    def described_as(self, **changes: Any) -> Self:
        changed = copy(self)  # a user's subclass may have a constructor of its own
        object.__setattr__(changed, "description", self.description.model_copy(update=changes))
        return changed

    @abstractmethod
    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        """Yield an array [scenario, channel] for each of the outlook's days, with chance from `noise`."""

    def checked_days(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        """The days of `roll_out`, which is refused if it is a user's and breaks the interface."""
        # It gets and gives copies, since it may change its arrays in place.
        made, days = self.description, iter(self.roll_out(deepcopy(outlook), noise))
        shape = noise.scenarios, len(CLOCK_HOURS if made.quantity == "price" else made.channels)
        for number in range(outlook.days):
            place = f"{type(self).__name__}.roll_out, day {number + 1} of {outlook.days}"
            if np.shape(day := np.array(next(days, ()))) != shape:
                raise InputError(
                    f"{place}: it has the shape {day.shape}. Yield an array of {shape} for each day."
                )
            if not np.isfinite(day).all() or day.min() < made.lowest:
                raise InputError(
                    f"{place}: a value is not finite, or is a negative inflow. Correct it, or give its "
                    "Description negative_inflows=True."
                )
            yield day

    def years(self, outlook: Outlook) -> tuple[int, ...] | None:
        """The past years that it can replay, if that is how it works."""
        return None

    def magnitudes(self) -> Magnitudes | None:
        """The size of the values that it has learned, or None where it cannot tell."""
        return None

    @property
    def allows_gaps(self) -> bool:
        """Whether it has learned to do without its known inputs, and then widens its spread."""
        return False

    @property
    def known_sizes(self) -> Array | None:
        """About the root mean square of each known input that it learned from, where it can tell."""
        return None

    @property
    def slow_share(self) -> float:
        """The correlation of a year's mean with the factor that it draws from `Noise.slow`."""
        return 0.0

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as NumPy arrays and plain values in dictionaries."""
        added = fields(self)[len(fields(Generator)) :]
        return {field.name: getattr(self, field.name) for field in added}

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        return cls(description, **state)


@dataclass(frozen=True)
class Job:
    """A training job, which may hold out the days from `split`, and keep its progress in `folder`.

    A network may also learn from the prices of `others`, and start from the weights of `init`.
    """

    split: date
    seed: int
    folder: Path
    known: KnownInputs | None = None
    progress_bar: bool = False
    others: tuple[History, ...] = ()
    init: Generator | None = None


class Recipe(Choice):
    """How a kind of generator is fitted: the keys under `model.`."""

    quantities: ClassVar[tuple[Quantity, ...]] = ("price", "inflow")
    # Whether it learns how one day follows another, which means over weeks or months cannot show.
    needs_daily_values: ClassVar[bool] = True

    @abstractmethod
    def train(self, history: History, job: Job) -> tuple[Generator, Generator]:
        """One generator fitted to the days before the split, to be scored on the rest, and one to all."""


class DirectRecipe(Recipe):
    """A recipe that fits in one quick step."""

    @abstractmethod
    def fit(self, history: History) -> Generator: ...

    def takes_known(self, quantity: Quantity) -> bool:
        return False

    def fit_with(self, history: History, known: KnownInputs | None) -> Generator:
        """Fit it with the known inputs, if it takes any."""
        return self.fit(history)

    def train(self, history: History, job: Job) -> tuple[Generator, Generator]:
        if job.known is not None and not self.takes_known(history.quantity):
            raise InputError(f"model={self.name} takes no known inputs. Remove known=, or use model=rnn.")
        if job.others or job.init is not None:
            raise InputError("init= and other_prices= are for model=rnn. Remove them, or use that.")
        trial = self.fit_with(history.before(job.split), job.known)
        if job.known is not None and not trial.description.known:
            raise InputError(
                f"{job.known.source} covers too few days before {job.split}. Give more, or remove known=."
            )
        return trial, self.fit_with(history, job.known)

    def require(self, history: History, days: int) -> None:
        if history.complete.sum() < days:
            raise InputError(
                f"{history.source}: model={self.name} needs {days} complete days before the validation "
                f"period, and has {history.complete.sum()}. Give more history."
            )
