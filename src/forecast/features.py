"""What is known of a day in advance, and the regression that generators fit on it."""

from datetime import date

import numpy as np
import pandas as pd

from forecast.base import Array

YEAR_DAYS = 365.2425


def year_phase(first_day: date, days: int) -> Array:
    """The share of the year that has passed, from 0 to 1."""
    return ((first_day - date(2000, 1, 1)).days + np.arange(days)) / YEAR_DAYS % 1


def harmonics(phase: Array, count: int) -> Array:
    """A constant, and `count` sines and cosines of the year: [day, 1 + 2 × count]."""
    angle = 2 * np.pi * np.outer(phase, np.arange(1, count + 1))
    return np.hstack([np.ones((len(phase), 1)), np.sin(angle), np.cos(angle)])


def weekdays(first_day: date, days: int) -> Array:
    """Indicators of Monday, Friday, Saturday and Sunday: [day, 4]."""
    weekday = pd.date_range(first_day, periods=days).day_of_week.to_numpy()
    return (weekday[:, None] == [0, 4, 5, 6]).astype(float)


def ridge(inputs: Array, targets: Array, weights: Array, penalty: float | Array) -> Array:
    """The coefficients that minimise Σ weight × error² + Σ penalty × coefficient²."""
    weighted = inputs.T * weights
    gram = weighted @ inputs + penalty * np.eye(inputs.shape[1])
    return np.linalg.solve(gram, weighted @ targets).astype(float)


def principal_loadings(residuals: Array, weights: Array) -> Array:
    """L with LᵀL the residuals' weighted covariance: [factor, channel], the largest factor first."""
    variance, directions = np.linalg.eigh((residuals.T * weights) @ residuals / weights.sum())
    return (directions * np.sqrt(variance.clip(0))).T[::-1].copy()
