"""Scenario files."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from forecast.readers.columns import Column, price_units, unit_columns, units_of, without_flow_unit
from forecast.readers.formats import read_table
from forecast.readers.quantities import in_euros, in_m3s
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.shapes import with_whole_dates
from forecast.readers.table import UNNAMED, Table
from forecast.readers.times import Times
from forecast.series import DAY, HOUR, PRICE_COLUMNS, Calendar, Scenarios, midnight, vocabulary
from hydroplan.base import Array, Indices, InputError, is_named, limits, listed, matching, nearest

log = logging.getLogger(__name__)

ScenarioInput: TypeAlias = Path | pd.DataFrame | Scenarios

PROBABILITY_TOLERANCE = 1e-3  # lets thirds be written as 0.3333


def read_scenarios(
    given: ScenarioInput, timezone: str, plants: Sequence[str], reading: Reading = UNAIDED
) -> Scenarios:
    """The price and these plants' inflows. Rows may come in any order."""
    table = read_table(given.to_frame() if isinstance(given, Scenarios) else given, "scenarios", reading)
    table = with_whole_dates(table)
    names = table.text(named := table.require("scenario"))
    table.refuse(names == "", named, "names no scenario. Fill it in.")
    scenario, labels = pd.factorize(pd.Series(names, dtype=object).str.normalize("NFC"))
    limits.SCENARIOS.check(len(labels), table.source)
    clock = Times.from_table(table, timezone)
    prices, inflows = _price_headers(table), _inflow_headers(table, plants)
    used = {named, *clock.stamps.spare_columns, *prices.values(), *inflows.values()}
    units = unit_columns(table, [name for name in table.columns if name not in used])
    unused = [name for name in table.columns if name not in (*used, *units)]
    weights = _probability_header(table, unused, scenario)
    unused = [name for name in unused if name != weights]
    _check_plants(table, [plant for plant in plants if plant not in inflows], unused)
    table.warn_if_unused(unused)
    series = _series(table, prices, inflows, units)
    instants = _instants(clock, scenario, timezone)
    table.refuse(instants.isna(), clock.stamps.columns[0], "is a time that the clock skips. Remove its rows.")
    period, times = pd.factorize(instants, sort=True)
    limits.PERIODS.check(len(times), table.source)
    rows = _rows(table, clock.stamps.columns[0], series, scenario * len(times) + period)
    _check_complete(table, scenario[rows], period[rows], labels, times.tz_convert(timezone))
    rows = rows.reshape(len(labels), len(times))
    calendar = given.calendar if isinstance(given, Scenarios) else _calendar(table, times)
    calendar = Calendar(calendar.start.tz_convert(timezone), calendar.step, calendar.periods)
    series = {name: values[rows] for name, values in series.items()}
    probability = _probability(table, weights, scenario, rows)
    return Scenarios(calendar, series, probability, tuple(labels), table.source)


def _price_headers(table: Table) -> dict[str, str]:
    others = {name: found for name in PRICE_COLUMNS[1:] if (found := table.find(name))}
    return {"price": table.chosen[0] if table.chosen else table.require("price")} | others


def _inflow_headers(table: Table, plants: Sequence[str]) -> dict[str, str]:
    """By plant, for those that have a column."""
    bare = {without_flow_unit(name): name for name in table.columns}
    headers = {plant: table.find(plant) or bare.get(matching(plant, bare) or "") for plant in plants}
    # A column that two plants could claim belongs to the one that is spelled like it.
    claims = list(headers.values())
    return {
        plant: name for plant, name in headers.items() if name and (claims.count(name) == 1 or name == plant)
    }


def _probability_header(table: Table, unused: list[str], scenario: Indices) -> str | None:
    if name := table.find("probability"):
        return name
    for name in (name for name in unused if is_named(name, vocabulary.PROBABILITY)):
        if table.holds_numbers(name) and (pd.Series(table.text(name)).groupby(scenario).nunique() == 1).all():
            log.warning("%s: the column '%s' is taken as each scenario's probability.", table.source, name)
            return name
    if close := nearest("probability", unused) or matching("prob", unused):
        raise InputError(f"{table.source}: is '{close}' the probability? Call it so, or remove it.")
    return None


def _check_plants(table: Table, missing: list[str], unused: list[str]) -> None:
    if missing:
        named = [name for name in unused if not name.startswith(UNNAMED)]
        raise InputError(
            f"{table.source}: there is no inflow column for {listed(missing)}. Add a column in m³/s for "
            "each reservoir of the river."
            + (f" These columns match no reservoir: {listed(named)}." if named else "")
        )


def _series(
    table: Table, prices: dict[str, str], inflows: dict[str, str], units: list[str]
) -> dict[str, Array]:
    """Each row's prices in EUR and inflows in m³/s, from their headers."""
    headers, every = prices | inflows, np.arange(len(table))
    stated = {name: _only_unit(table, name) for name in units}

    def column(header: str, priced: bool) -> Column:
        found = [stated[name] for name in units_of(header, units, headers.values())]
        unit = " ".join(text for text in found if bool(price_units(text)) == priced)
        return Column(table, header, every, unit=unit)

    series = {name: in_euros(column(header, True)).values for name, header in prices.items()}
    flows = {plant: in_m3s(column(inflows[plant], False), measured=False).values_m3s for plant in inflows}
    for name, header in headers.items():
        table.refuse(np.isnan((series | flows)[name]), header, "is not a number. A scenario has no gaps.")
    return series | flows


def _only_unit(table: Table, name: str) -> str:
    cells = table.text(name)
    first = next(filter(None, cells), "")
    table.refuse((cells != first) & (cells != ""), name, f"differs from '{first}' above. Use one unit.")
    return first


def _instants(clock: Times, scenario: Indices, timezone: str) -> pd.DatetimeIndex:
    """Steps of days are elapsed time, so local midnights count from the first."""
    every, wall = np.arange(len(scenario)), clock.stamps.wall
    if not clock.stamps.timed and (np.isnan(clock.offsets).all() or np.ptp(clock.offsets) > 0):
        first = midnight(wall.min().date(), timezone).tz_convert("UTC")
        return first + (wall - wall.min()) // DAY * DAY
    return clock.instants(every, np.ones(len(every), dtype=bool), scenario)


def _rows(table: Table, time_column: str, series: dict[str, Array], cell: Indices) -> Indices:
    """The table's row for each scenario and period, in order. Rows that repeat one must agree with it."""
    _, rows, first = np.unique(cell, return_index=True, return_inverse=True)
    if len(rows) < len(cell):
        differs = np.any([values != values[rows[first]] for values in series.values()], axis=0)
        table.refuse(differs, time_column, "comes twice in its scenario, with other values. Remove one.")
    return rows


def _check_complete(
    table: Table, scenario: Indices, period: Indices, labels: Sequence[str], times: pd.DatetimeIndex
) -> None:
    if len(short := np.flatnonzero(np.bincount(scenario) < len(times))):
        absent = np.setdiff1d(np.arange(len(times)), period[scenario == short[0]])[0]
        raise InputError(
            f"{table.source}: scenario {labels[short[0]]} has no row for {times[absent].isoformat()}. "
            "Give every scenario the same times."
        )


def _calendar(table: Table, times: pd.DatetimeIndex) -> Calendar:
    if len(times) == 1:
        raise InputError(f"{table.source}: a single time does not say how long a period is. Give two.")
    steps = times[1:] - times[:-1]
    if len(uneven := np.flatnonzero(steps != steps.min())):
        raise InputError(
            f"{table.source}: {steps[uneven[0]] / HOUR:g} h pass after {times[uneven[0]].isoformat()}, but "
            f"{steps.min() / HOUR:g} h elsewhere. Give periods of equal length, with none missing."
        )
    return Calendar(times[0], steps[0], len(times))


def _probability(table: Table, name: str | None, scenario: Indices, rows: Indices) -> Array:
    if name is None:
        return np.full(len(rows), 1 / len(rows))
    cells = table.shares(name, in_percent="%" in name)
    probability = cells[rows[:, 0]]
    table.refuse(cells < 0, name, "is negative. Write a number from 0 to 1.")
    complaint = "differs within its scenario. Repeat one number on all its rows."
    table.refuse(cells != probability[scenario], name, complaint)
    relative = is_named(name, vocabulary.WEIGHT) and probability.sum() > 0
    if not relative and abs(probability.sum() - 1) > PROBABILITY_TOLERANCE:
        raise InputError(
            f"{table.source}: the scenarios' probabilities sum to {probability.sum():g}. Make them sum to 1, "
            "or remove the column."
        )
    return probability / probability.sum()
