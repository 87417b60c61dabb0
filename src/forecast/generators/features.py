"""A day's calendar and season, the regression on those, and quantiles by season."""

from datetime import date, timedelta
from functools import cache
from statistics import NormalDist

import numpy as np

from hydroplan.base import Array, Mask

YEAR_DAYS = 365.2425


def year_phase(first_day: date, days: int) -> Array:
    """The share of the year that has passed, from 0 to 1."""
    return ((first_day - date(2000, 1, 1)).days + np.arange(days)) / YEAR_DAYS % 1


def season_distance(phases: Array, phase: float) -> Array:
    """The distance between seasons in years, the shorter way round."""
    return np.abs((phases - phase + 0.5) % 1 - 0.5)


def recency_weights(days: int, half_life_years: float | None) -> Array:
    if half_life_years is None:
        return np.ones(days)
    return 0.5 ** (np.arange(days)[::-1] / YEAR_DAYS / half_life_years)


def harmonics(first_day: date, days: int, count: int) -> Array:
    """A constant, and `count` sines and cosines of the year: [day, 1 + 2 × count]."""
    angle = 2 * np.pi * np.outer(year_phase(first_day, days), np.arange(1, count + 1))
    return np.hstack([np.ones((days, 1)), np.sin(angle), np.cos(angle)])


def weekdays(first_day: date, days: int) -> Array:
    """Indicators of Monday, Friday, Saturday and Sunday: [day, 4]."""
    weekday = (first_day.weekday() + np.arange(days)) % 7
    return (weekday[:, None] == [0, 4, 5, 6]).astype(float)


@cache
def holiday_dates(country: str | None, year: int) -> frozenset[date]:
    """A country's holidays, with the days that are so in practice, such as Midsummer Eve."""
    if country is None:
        return frozenset()
    import holidays  # slow to load

    try:
        offered = holidays.country_holidays(country).supported_categories
    except NotImplementedError:
        raise ValueError(f"'{country}' is not a country. Write a code such as SE or NO, or null") from None
    categories = [category for category in ("public", "de_facto") if category in offered]
    return frozenset(holidays.country_holidays(country, years=year, categories=categories))


def weekdays_and_holidays(country: str | None, first_day: date, days: int) -> Array:
    """The `weekdays`, and whether the day and its eve are holidays from Monday to Friday: [day, 6]."""
    dates = (first_day + timedelta(day) for day in range(-1, days))
    is_holiday = [day.weekday() < 5 and day in holiday_dates(country, day.year) for day in dates]
    return np.column_stack([weekdays(first_day, days), is_holiday[1:], is_holiday[:-1]])


def ridge(inputs: Array, targets: Array, weights: Array, penalty: float | Array) -> Array:
    """The coefficients that minimise Σ weight × error² + Σ penalty × coefficient²."""
    weighted = inputs.T * weights
    gram = weighted @ inputs + penalty * np.eye(inputs.shape[1])
    return np.linalg.solve(gram, weighted @ targets).astype(float)


def sparing_the_constant(inputs: Array, penalty: float) -> Array:
    """Penalties for all inputs but the first."""
    return np.r_[0.0, np.full(inputs.shape[1] - 1, penalty)]


def principal_loadings(residuals: Array, weights: Array) -> Array:
    """L with LᵀL the residuals' weighted covariance: [factor, channel], the largest factor first."""
    variance, directions = np.linalg.eigh((residuals.T * weights) @ residuals / weights.sum())
    return (directions * np.sqrt(variance.clip(0))).T[::-1].copy()


SEASONS = 26
NORMAL_SCORES = np.linspace(-3, 3, 21)
PROBABILITIES = np.array([NormalDist().cdf(score) for score in NORMAL_SCORES])


def near_season(phases: Array, season: int, window_days: int) -> Mask:
    """Which days count for a season. One that a short history lacks takes the nearest days."""
    distance = season_distance(phases, season / SEASONS)
    return distance <= distance.min() + window_days / YEAR_DAYS


def quantiles_by_season(
    values: Array, phases: Array, window_days: int, weights: Array | None = None
) -> Array:
    """From [day, path, channel] to [season, channel, probability]."""
    tables = []
    for season in range(SEASONS):
        near = near_season(phases, season, window_days)
        chosen = None if weights is None else weights[near]
        pooled = values[near].reshape(-1, values.shape[2])
        tables.append(np.quantile(pooled, PROBABILITIES, axis=0, weights=chosen, method="inverted_cdf").T)
    return np.array(tables, dtype=np.float32)


def in_season(table: Array, phase: float) -> Array:
    """A table [season, ...] between its two nearest seasons."""
    season, part = divmod(phase * SEASONS, 1)
    return (1 - part) * table[int(season) % SEASONS] + part * table[(int(season) + 1) % SEASONS]
