"""Inflow as a cosine plus an Ornstein-Uhlenbeck process, each fitted anew for three parts of the year."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from forecast.generators.features import harmonics, principal_loadings, ridge, year_phase
from forecast.generators.generator import Description, DirectRecipe, Generator, Magnitudes, Outlook
from forecast.generators.noise import Noise
from forecast.series import History, Quantity
from hydroplan_base import Array, Indices, InputError

Week = Annotated[int, Field(ge=1, le=52)]

FLOOD_SPREADS = 5  # above the cosine, for the greatest flow that it is likely to have seen


@dataclass(frozen=True, eq=False, repr=False)
class OneFactor(Generator):
    """A generator of inflows with one mean-reverting factor.

    inflow = α + γ cos(2π (t + τ)) + A, where dA = −κ A dt + σ dZ. It is cut off at zero, unless the
    history went below that.

    A is carried into the next sub-season in units of its spread, so that a flood's swings end with it.
    """

    name = "one_factor"

    first_weeks: Indices
    cosine: Array  # [sub-season, harmonic, station]
    spread: Array  # [sub-season, station], of A
    persistence: Array  # [sub-season, station], exp(−κ) for a day
    loadings: Array  # [sub-season, factor, station], of unit variance

    def roll_out(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        parts, season = _sub_seasons(self.first_weeks, outlook.first_day - timedelta(1), outlook.days + 1)
        stations = self.spread.shape[1]
        if outlook.recent is None:
            state = noise.normal(stations) @ self.loadings[parts[0]]
        else:
            state = (outlook.recent.values[-1] - season[0] @ self.cosine[parts[0]]) / self.spread[parts[0]]
        for part, inputs in zip(parts[1:], season[1:], strict=True):
            persistence = self.persistence[part]
            shock = noise.normal(stations) @ self.loadings[part]
            state = persistence * state + np.sqrt(1 - persistence**2) * shock
            yield (inputs @ self.cosine[part] + self.spread[part] * state).clip(min=self.description.lowest)

    def magnitudes(self) -> Magnitudes:
        parts, season = _sub_seasons(self.first_weeks, self.description.first_day, 365)
        year = np.einsum("dh,dhs->ds", season, self.cosine[parts]).clip(min=0)
        return Magnitudes(year.mean(axis=0), (year + FLOOD_SPREADS * self.spread[parts]).max(axis=0))


class OneFactorRecipe(DirectRecipe):
    """A one-factor model of weekly inflow, with three seasons.

    Args:
        first_weeks: The weeks in which winter, the filling season and autumn begin.
    """

    quantities: ClassVar[tuple[Quantity, ...]] = ("inflow",)

    name: Literal["one_factor"] = "one_factor"
    first_weeks: tuple[Week, Week, Week] = (1, 18, 41)

    def fit(self, history: History) -> OneFactor:
        self.require(history, 365)
        first_weeks = np.sort(self.first_weeks)
        parts, season = _sub_seasons(first_weeks, history.first_day, len(history))
        fits = []
        for part, week in enumerate(first_weeks):
            days = history.complete & (parts == part)
            pairs = np.flatnonzero(days[:-1] & days[1:])
            if len(pairs) < 10:
                raise InputError(
                    f"{history.source}: too few days in the sub-season from week {week}. "
                    "Give more history, or other model.first_weeks."
                )
            cosine = ridge(season[days], history.values[days], np.ones(days.sum()), 1e-6)
            deviation = history.values - season @ cosine
            spread = deviation[days].std(axis=0) + 1e-9
            before, after = deviation[pairs], deviation[pairs + 1]
            persistence = ((before * after).sum(axis=0) / ((before**2).sum(axis=0) + 1e-12)).clip(0, 0.999)
            shocks = after - persistence * before
            loadings = principal_loadings(shocks / (shocks.std(axis=0) + 1e-9), np.ones(len(pairs)))
            fits.append((cosine, spread, persistence, loadings))
        return OneFactor(
            Description.from_history(history), first_weeks, *map(np.array, zip(*fits, strict=True))
        )


def _sub_seasons(first_weeks: Indices, first_day: date, days: int) -> tuple[Indices, Array]:
    """Each day's sub-season, and the inputs of its cosine."""
    phase = year_phase(first_day, days)
    parts = (np.searchsorted(first_weeks, 1 + 52 * phase, side="right") - 1) % len(first_weeks)
    return parts, harmonics(phase, 1)
