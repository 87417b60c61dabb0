"""Scenario files."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from forecast.base import Array, Indices
from forecast.calendar import HOUR, Calendar
from forecast.errors import InputError
from forecast.readers.table import Table
from forecast.scenarios import PRICE_COLUMNS, RESERVED_COLUMNS, Scenarios

ScenarioInput: TypeAlias = Path | pd.DataFrame | Scenarios

PROBABILITY_TOLERANCE = 1e-3  # lets thirds be written as 0.3333


def read_scenarios(given: ScenarioInput, timezone: str, plants: Sequence[str]) -> Scenarios:
    """The price and these plants' inflows. Rows may come in any order."""
    if isinstance(given, Path):
        table = Table.read(given)
    else:
        table = Table.of(given.to_frame() if isinstance(given, Scenarios) else given, "the scenarios table")
    table.refuse(table.column("scenario").isna().to_numpy(), "scenario", "names no scenario. Fill it in.")
    scenario, labels = pd.factorize(table.column("scenario").astype(str))
    period, times = pd.factorize(table.times("time"), sort=True)
    if missing := [plant for plant in plants if plant not in table.columns]:
        unused = [name for name in table.columns if name not in (*plants, *RESERVED_COLUMNS)]
        raise InputError(
            f"{table.source}: there is no inflow column for {', '.join(missing)}. Add a column in m³/s for "
            "each plant of the river."
            + (f" These columns match no plant: {', '.join(unused)}." if unused else "")
        )
    rows = _rows(table, scenario, period, labels, times.tz_convert(timezone))
    calendar = given.calendar if isinstance(given, Scenarios) else _calendar(table, times)
    calendar = Calendar(calendar.start.tz_convert(timezone), calendar.step, calendar.periods)
    prices = ["price", *(name for name in PRICE_COLUMNS[1:] if name in table.columns)]
    series = {name: table.numbers(name) for name in (*prices, *plants)}
    for plant in plants:
        table.refuse(series[plant] < 0, plant, "is a negative inflow. Write 0 or more.")
    series = {name: values[rows] for name, values in series.items()}
    return Scenarios(calendar, series, _probability(table, scenario, rows), tuple(labels), table.source)


def _rows(
    table: Table, scenario: Indices, period: Indices, labels: pd.Index, times: pd.DatetimeIndex
) -> Indices:
    """The table's row for each [scenario, period]."""
    cell = scenario.astype(np.int64) * len(times) + period
    table.refuse(pd.Index(cell).duplicated(), "time", "comes twice in its scenario. Remove one of the rows.")
    short = np.flatnonzero(np.bincount(scenario) < len(times))
    if len(short):
        absent = np.setdiff1d(np.arange(len(times)), period[scenario == short[0]])[0]
        raise InputError(
            f"{table.source}: scenario {labels[short[0]]} has no row for {times[absent].isoformat()}. "
            "Give every scenario the same times."
        )
    return np.argsort(cell).reshape(len(labels), len(times))


def _calendar(table: Table, times: pd.DatetimeIndex) -> Calendar:
    if len(times) == 1:
        raise InputError(
            f"{table.source}: a single time does not say how long a period is. Give two or more."
        )
    steps = times[1:] - times[:-1]
    if len(uneven := np.flatnonzero(steps != steps.min())):
        raise InputError(
            f"{table.source}: {steps[uneven[0]] / HOUR:g} h pass after {times[uneven[0]].isoformat()}, but "
            f"{steps.min() / HOUR:g} h elsewhere. Give periods of equal length, with none missing."
        )
    return Calendar(times[0], steps[0], len(times))


def _probability(table: Table, scenario: Indices, rows: Indices) -> Array:
    named = [name for name in table.columns if name.lower() == "probability"]
    if not named:
        return np.full(len(rows), 1 / len(rows))
    name = named[0]
    cells = table.numbers(name)
    probability = cells[rows[:, 0]]
    table.refuse(cells < 0, name, "is negative. Write a number from 0 to 1.")
    table.refuse(
        cells != probability[scenario],
        name,
        "differs within its scenario. Repeat one number on all its rows.",
    )
    if abs(probability.sum() - 1) > PROBABILITY_TOLERANCE:
        raise InputError(
            f"{table.source}: the scenarios' probabilities sum to {probability.sum():g}. Make them sum to 1, "
            "or remove the column."
        )
    return probability / probability.sum()
