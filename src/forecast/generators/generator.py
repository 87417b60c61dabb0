"""The one interface of all scenario generators, with their noise and the recipes that fit them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy, deepcopy
from dataclasses import dataclass, fields
from datetime import date, timedelta
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy
from pydantic import model_validator

from forecast.generators.features import principal_loadings, ridge
from forecast.series.calendar import HOUR, Timezone
from forecast.series.history import CLOCK_HOURS, History, KnownInputs, Quantity
from hydroplan.base import Array, Choice, Indices, InputError, Reported, Schema, abandon_if_overdue

Sampling = Literal["sobol", "plain"]
# Far below SciPy's limit of 21,201: later dimensions cost time to scramble and gain nothing.
SOBOL_DIMENSIONS = 256
SOBOL_BITS = 30


class Noise:
    """Standard normal numbers for `scenarios` scenarios. Ask first for the noise that matters most.

    Each request gets a scrambled Sobol set of its own, in shuffled order so that requests are
    independent of each other, until the Sobol dimensions are spent. The rest is drawn plainly.
    """

    def __init__(
        self,
        scenarios: int,
        random: np.random.Generator,
        sampling: Sampling = "plain",
        batches: int = 1,
        common: Array | None = None,
        stratified: bool = False,
    ) -> None:
        """The scenarios form `batches` independent runs of equal length.

        `common` is a uniform number per scenario that other sources see too. Only `stratified` noise heeds
        the strata of a request.
        """
        self.scenarios = scenarios
        self.random = random
        self.sampling: Sampling = sampling
        self.batches = batches
        self._common, self._stratified = common, stratified
        self._leader: tuple[Noise, float] | None = None
        self._sobol_left = SOBOL_DIMENSIONS if sampling == "sobol" else 0
        self._aside_seed = int(random.integers(2**63))

    def aside(self, stream: int) -> "Noise":
        """Independent noise, whose use leaves this noise as it is."""
        return Noise(
            self.scenarios, np.random.default_rng([self._aside_seed, stream]), self.sampling, self.batches
        )

    def slow(self) -> "Noise":
        """The noise behind the factor that makes whole years wet or dry, dear or cheap."""
        if self._leader is None:
            return self.aside(2)
        leader, correlation = self._leader
        return _Correlated(self.aside(2), leader.slow(), correlation)

    def follow(self, leader: "Noise", correlation: float) -> None:
        """Give the slow noise this correlation with that of another source."""
        self._leader = leader, correlation

    def ensemble_members(self, count: int) -> Indices:
        """The member of the known inputs that each scenario follows, the same in every source."""
        return (self.aside(3) if self._common is None else self).choice(count, common=True)

    def uniform(self) -> Array:
        """A uniform number from 0 to 1 for each scenario."""
        return scipy.special.ndtr(self.normal(1)[:, 0])

    def choice(self, count: int, common: bool = False) -> Indices:
        """One of `count` for each scenario. A common choice is the same in every source."""
        uniform = self._common if common and self._common is not None else self.uniform()
        return np.minimum((uniform * count).astype(int), count - 1)

    def normal(self, dimensions: int, strata: Indices | None = None) -> Array:
        """Standard normal numbers, [scenario, dimension].

        Scenarios with the same number in `strata` get one run of the Sobol sequence, which is even by itself.
        """
        even = min(dimensions, self._sobol_left)
        self._sobol_left -= even
        plain = self.random.standard_normal((self.scenarios, dimensions - even))
        if not even:
            return plain
        strata = strata if self._stratified and strata is not None else np.zeros(self.scenarios, dtype=int)
        return np.hstack(
            [np.vstack([self._sobol(even, own) for own in np.split(strata, self.batches)]), plain]
        )

    def _sobol(self, dimensions: int, strata: Indices) -> Array:
        engine, count = scipy.stats.qmc.Sobol(dimensions, bits=SOBOL_BITS, rng=self.random), len(strata)
        points = engine.random_base2((count - 1).bit_length())[:count]
        places = np.lexsort((self.random.permutation(count), strata)).argsort()
        # The middle of each cell, since a point at exactly 0 would map to minus infinity.
        return scipy.special.ndtri(points[places] + 0.5 ** (SOBOL_BITS + 1))


class _Correlated(Noise):
    """Noise with a given correlation to another's."""

    def __init__(self, own: Noise, other: Noise, correlation: float) -> None:
        super().__init__(own.scenarios, own.random, own.sampling, own.batches)
        self._other, self._correlation = other, correlation

    def normal(self, dimensions: int, strata: Indices | None = None) -> Array:
        shared = self._correlation * self._other.normal(dimensions)
        return shared + np.sqrt(1 - self._correlation**2) * super().normal(dimensions)


LEAST_DAYS = 14  # of prices by the quarter, to fit `Quarters` to
_Matrix = tuple[tuple[float, ...], ...]


class Quarters(Schema):
    """quarter − hour = ramp × the steps to the neighbouring hours + size × (the hour's pattern + noise).

    Size grows with those steps and with the price. Each term sums to zero over the hour.
    """

    ramp: _Matrix  # [neighbour, quarter]
    size: tuple[float, ...]
    pattern: _Matrix  # [hour, quarter]
    loadings: _Matrix  # [factor, quarter]
    tail: float  # the spread of the logarithm of an hour's own factor on its noise

    @classmethod
    def fit(cls, prices: pd.Series, timezone: str) -> Self | None:
        """Fit it to prices at times with a zone, if enough days of them are by the quarter."""
        hours = prices.index.floor(HOUR)
        if (prices.index != hours).sum() < LEAST_DAYS * 72:
            return None
        table = prices.set_axis([hours, prices.index.minute // 15]).unstack().reindex(columns=range(4))
        values = np.stack(
            [History.from_prices(table[part], timezone, "").values for part in range(4)], axis=-1
        )
        values = values[np.isfinite(values).all(axis=(1, 2))]
        if len(values) < LEAST_DAYS:
            return None
        hourly = values.mean(axis=-1)
        steps, sizes = (part.reshape(hourly.size, -1) for part in _steps_and_sizes(hourly))
        rest = (values - hourly[..., None]).reshape(-1, 4)
        ramp = ridge(steps, rest, 1 / sizes.sum(axis=1), 1e-6)
        rest -= steps @ ramp
        weight = sizes.sum(axis=1) ** -0.5
        size = scipy.optimize.nnls(sizes * weight[:, None], rest.std(axis=1) * weight)[0] + 1e-9
        standard = (rest / (sizes @ size)[:, None]).reshape(-1, 24, 4)
        pattern = standard.mean(axis=0)
        noise = (standard - pattern).reshape(-1, 4)
        # Normal noise times a lognormal factor has E|x| / σ = √(2/π) × exp(−tail² / 2).
        peakedness = np.sqrt(2 / np.pi) * (noise.std() + 1e-12) / (np.abs(noise).mean() + 1e-12)
        return cls(
            ramp=ramp.tolist(),
            size=size.tolist(),
            pattern=pattern.tolist(),
            loadings=principal_loadings(noise, np.ones(len(noise)))[:3].tolist(),
            tail=np.sqrt(2 * np.log(max(peakedness, 1))),
        )

    def refine(self, hourly: Array, noise: Noise) -> Array:
        """From a day's prices [scenario, 24] to [scenario, 96], with each hour's mean unchanged."""
        steps, sizes = _steps_and_sizes(hourly)
        normal = noise.normal(96).reshape(-1, 24, 4)
        shock = normal[..., :3] @ np.array(self.loadings) * np.exp(self.tail * (normal[..., 3:] - self.tail))
        size = (sizes @ np.array(self.size))[..., None]
        inside = steps @ np.array(self.ramp) + size * (shock + self.pattern)
        return (hourly[..., None] + inside - inside.mean(axis=-1, keepdims=True)).reshape(-1, 96)


def _steps_and_sizes(hourly: Array) -> tuple[Array, Array]:
    """The steps to the hours before and after, and what sets the noise's size: each [day, hour, input]."""
    padded = np.pad(hourly, ((0, 0), (1, 1)), mode="reflect", reflect_type="odd")
    steps = np.stack([padded[:, :-2] - hourly, padded[:, 2:] - hourly], axis=-1)
    return steps, np.stack([np.ones_like(hourly), np.abs(steps).sum(axis=-1), np.abs(hourly)], axis=-1)


Product = Literal["energy", "reserve"]


class Description(Schema):
    """What a generator generates."""

    quantity: Quantity
    """price, in EUR/MWh, or inflow, in m³/s."""
    channels: tuple[str, ...] = CLOCK_HOURS
    """For an inflow, its stations. A price has the 24 hours of the local clock."""
    timezone: Timezone
    """The zone of its days."""
    first_day: date = date.min
    """The first of the days that it learned from, on which a run warns that it knows too much."""
    last_day: date = date.min
    """The last of them."""
    known: tuple[str, ...] = ()
    """The columns of the known inputs that it uses."""
    quarters: Quarters | None = None
    area: str | None = None  # the bidding zone of its prices, where their file or `area=` named one
    product: Product | None = None  # what its prices are paid for; release 1.0.0 did not record it
    negative_inflows: bool = False
    """Whether an inflow may be below zero, as one that is computed from levels is."""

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

    def overlaps(self, first_day: date, last_day: date) -> bool:
        """Whether it learned from any of these days."""
        return first_day <= self.last_day and self.first_day <= last_day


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
            abandon_if_overdue()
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
    def fit(self, history: History, known: KnownInputs | None) -> Generator:
        """Fit it to the history, and to the known inputs if it takes any."""

    def takes_known(self, quantity: Quantity) -> bool:
        return False

    def train(self, history: History, job: Job) -> tuple[Generator, Generator]:
        if job.known is not None and not self.takes_known(history.quantity):
            raise InputError(f"model={self.name} takes no known inputs. Remove known=, or use model=rnn.")
        if job.others or job.init is not None:
            raise InputError("init= and other_prices= are for model=rnn. Remove them, or use that.")
        trial = self.fit(history.before(job.split), job.known)
        if job.known is not None and not trial.description.known:
            raise InputError(
                f"{job.known.source} covers too few days before {job.split}. Give more, or remove known=."
            )
        return trial, self.fit(history, job.known)

    def require(self, history: History, days: int) -> None:
        if history.complete.sum() < days:
            raise InputError(
                f"{history.source}: model={self.name} needs {days} complete days before the validation "
                f"period, and has {history.complete.sum()}. Give more history."
            )
