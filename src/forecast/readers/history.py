"""What generators and plans take: history by the local day, forward curves, known inputs and scenarios."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from forecast.readers.columns import (
    Column,
    price_units,
    unit_columns,
    units_of,
    value_columns,
    without_flow_unit,
)
from forecast.readers.formats import read_table
from forecast.readers.layout import Anchor
from forecast.readers.quantities import in_euros, in_m3s, price_column
from forecast.readers.series import Observations, SeriesInput, each_input, series_tables
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.stamps import period_as_date, read_stamps, split_stamp, with_whole_dates
from forecast.readers.table import UNNAMED, Table
from forecast.readers.times import Times, in_short_gaps, means, period_lengths
from forecast.series import vocabulary
from forecast.series.calendar import DAY, HOUR, PRICE_COLUMNS, WEEK, Calendar, Scenarios, midnight
from forecast.series.history import History, Issue, KnownArchive, LongPeriod, by_clock_hour
from hydroplan.base import Array, Indices, InputError, folded, is_named, limits, listed, matching, nearest

log = logging.getLogger(__name__)
_FORWARD_HEADERS = ("month", "quarter", "year", "period", "product", "contract", "date", "time")
SHORT_GAP = 3  # hours of prices, or days of inflow


def price_history(prices: Observations, timezone: str, fill: bool = True) -> History:
    hourly = hourly_means(prices)
    hourly = _filled(hourly, "hour", prices.source) if fill else hourly
    history = History.from_prices(hourly["price"], timezone, prices.source)
    return _with_a_complete_day(replace(history, area=prices.area, reserve=prices.capacity))


def inflow_history(inflows: Observations, timezone: str, fill: bool = True) -> History:
    period = _long_period(inflows)
    daily = _spread(inflows, period) if period else _daily(inflows, timezone)
    daily = _filled(daily, "day", inflows.source) if fill else daily
    history = History.from_inflows(daily, timezone, inflows.source)
    return _with_a_complete_day(replace(history, mean_of=period))


def read_forward(given: SeriesInput, area: str | None = None, reading: Reading = UNAIDED) -> pd.Series:
    """`month`, such as 2027-01, and a price. In EUR/MWh, indexed by month, and named by its source."""
    first, *more = each_input(given, "price")
    if more:
        raise InputError("forward= takes one file. Join them, or give the latest.")
    if isinstance(first, pd.DataFrame) and not any(str(name).lower() == "month" for name in first):
        first = first.rename_axis("month")
    anchor = Anchor((*map(folded, reading.items("time_column")), *_FORWARD_HEADERS))
    table = read_table(first, "forward", reading, anchor)
    table = replace(table, chosen=table.named_by("value_column"))
    name = next(filter(None, map(table.find, anchor.names)), table.columns[0])
    complaint = "is not a month. Give a row for each, such as 2027-01, with a quarter's price on all three."
    firsts = pd.DataFrame({name: [period_as_date(cell) for cell in table.text(name)]}, table.frame.index)
    table.refuse(firsts[name].map(split_stamp).isna().to_numpy(), name, complaint)
    days = read_stamps(replace(table, frame=firsts)).wall
    months = days.to_period("M")
    # Under another header, the first of a month may begin a quarter or a year.
    is_month = months.shift(1).isin(months) | months.shift(-1).isin(months) | (name == table.find("month"))
    table.refuse((days != months.start_time) | ~is_month, name, complaint)
    column = price_column(value_columns(table, [name], days), area, "forward")
    prices = pd.Series(in_euros(column).values, months[column.rows], name=table.source)
    rows = table.rows(column.rows)
    rows.refuse(prices.isna().to_numpy(), column.header, "is not a price. Write one, or remove the row.")
    clash = (prices != prices.groupby(level=0).transform("first")).to_numpy()
    rows.refuse(clash, name, "comes twice, with different prices. Remove one of the rows.")
    return prices.groupby(level=0).first()


def hourly_means(series: Observations) -> pd.DataFrame:
    times = series.values.index
    if series.daily or period_lengths(times).min() > HOUR:
        raise InputError(f"{series.source}: its periods are longer than an hour. Give hours or quarters.")
    return means(series.values, times.floor(HOUR), pd.TimedeltaIndex([HOUR]).repeat(len(times))).asfreq(HOUR)


def _long_period(series: Observations) -> LongPeriod | None:
    """The period of which each value is the mean, if that is longer than a day."""
    times = series.values.index
    if (length := period_lengths(times).min()) <= DAY:
        return None
    if length == WEEK and times.day_of_week.nunique() == 1:
        return "week"
    if 28 * DAY <= length <= 31 * DAY and times.to_period("M").is_unique:
        return "month"
    remedy = "Give a mean for each day, week or month."
    raise InputError(f"{series.source}: its values are mostly {length.days} days apart. {remedy}")


def _spread(series: Observations, period: LongPeriod) -> pd.DataFrame:
    """Each mean on every day of its period, which keeps the volume."""
    values = series.values
    if period == "week":
        days = pd.date_range(values.index[0], values.index[-1] + WEEK - DAY)
        periods = days - (days - days[0]) % WEEK
        since = f" Each week begins on its date, a {days[0].day_name()}."
    else:
        values = values.to_period("M")
        days = pd.date_range(values.index[0].start_time, values.index[-1].end_time.normalize())
        periods, since = days.to_period("M"), ""
    log.warning(
        "%s has a mean for each %s, which is taken for all its days.%s Floods are flattened, and a forecast "
        "that starts within a %s knows of the rest of it.",
        *(series.source, period, since, period),
    )
    return values.reindex(periods).set_axis(days)


def _daily(series: Observations, timezone: str) -> pd.DataFrame:
    times = series.values.index
    if series.daily:
        return series.values.asfreq("D")
    days = times.tz_convert(timezone).tz_localize(None).normalize()
    start = days.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
    end = (days + DAY).tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
    # Periods of several hours do not fit a day of 23 or 25.
    lengths = end - start if period_lengths(times).max() <= HOUR else days + DAY - days
    return means(series.values, days, lengths).asfreq("D")


def _filled(values: pd.DataFrame, period: str, source: str) -> pd.DataFrame:
    """By the value before, since a line to the value after would let a forecast see ahead."""
    short = np.column_stack([in_short_gaps(values[name], SHORT_GAP) for name in values])
    if short.any():
        log.warning(
            "%s: %d missing value(s), in gaps of at most %d %ss, repeat the value before, first on %s.",
            *(source, short.sum(), SHORT_GAP, period, values.index[short.any(axis=1)][0].date()),
        )
    filled = values.mask(short, values.ffill())
    if long := int((filled.isna() & filled.ffill().notna() & filled.bfill().notna()).any(axis=1).sum()):
        log.warning("%s: %d %ss lie in longer gaps, and their days are left out.", source, long, period)
    return filled


def _with_a_complete_day(history: History) -> History:
    if not history.complete.any():
        remedy = "Give a price for every hour, or an inflow for every station."
        raise InputError(f"{history.source}: no day is complete. {remedy}")
    return history


_LONG_AGO = pd.Timestamp("1800-01-01", tz="UTC")  # stands for undated, which so comes first


def read_known(given: SeriesInput, timezone: str, reading: Reading = UNAIDED) -> KnownArchive:
    """By the day, the hour or the quarter, with a column of numbers for each input.

    A table may add the columns `issued` and `member`.
    """
    tables = list(series_tables(given, "known", reading))
    parts = [_known_rows(table, timezone) for table in tables]
    source = listed((table.source for table in tables), most=3)
    names: list[str] = []
    for part in parts:
        spellings = {name: matching(name, names) or name for name in part["name"].unique()}
        part["name"] = part["name"].map(spellings)
        names += [name for name in spellings.values() if name not in names]

    issues = []
    for daily in (True, False):
        if alike := [part for part in parts if (part["time"].dt.tz is None) == daily]:
            rows = pd.concat(alike, ignore_index=True)
            for (issued, _), group in rows.groupby(["issued", rows["member"] != ""]):
                issues.append(_issue(issued, group, names, timezone, source))
    if not any(np.isfinite(issue.members).any() for issue in issues):
        raise InputError(f"{source}: every value is missing. Check the file.")
    issues.sort(key=lambda issue: issue.issued or _LONG_AGO)
    return KnownArchive(tuple(names), tuple(issues), timezone, source)


def _known_rows(table: Table, timezone: str) -> pd.DataFrame:
    """A row for each value, with its `issued`, `member`, `time` and `name`."""
    issued, member = table.called(vocabulary.ISSUE_TIME), table.called(vocabulary.MEMBER)
    keys = pd.DataFrame({"issued": _issue_times(table, issued, timezone)})
    keys["member"] = table.text(member) if member else ""
    forecasts = keys.groupby(["issued", "member"]).ngroup().to_numpy()
    table = replace(table, frame=table.frame.drop(columns=[name for name in (issued, member) if name]))
    times = Times.from_table(table, timezone)
    forecast_and_time = keys.groupby([forecasts, times.stamps.wall]).ngroup()
    parts = []
    for column in value_columns(table, times.stamps.spare_columns, pd.Index(forecast_and_time)):
        rows, values = column.rows, column.numbers()
        index = times.starts(rows, ~np.isnan(values), timezone, forecasts[rows])
        part = keys.iloc[rows].assign(time=index, name=column.name, value=values)[index.notna()]
        first = part.groupby(["issued", "member", "time"])["value"].transform("first")
        differs = np.isin(rows, part.index[(part["value"] - first).abs() > 1e-9])
        column.refuse(differs, "differs from an earlier row of the same time, issue and member. Remove one.")
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def _issue_times(table: Table, header: str | None, timezone: str) -> pd.DatetimeIndex:
    times = pd.Series(_LONG_AGO, range(len(table)), dtype="datetime64[us, UTC]")
    if header and len(rows := np.flatnonzero(table.text(header) != "")):
        dated = table.rows(rows)
        clock = Times.from_table(replace(dated, frame=dated.frame[[header]]), timezone)
        wall = clock.stamps.wall
        if not clock.stamps.timed:
            log.warning("%s: '%s' has no time of day, so each is taken as after noon.", table.source, header)
            wall += 23 * HOUR  # so that no bid sees a forecast that may have come after the auction
        # Of a doubled hour, the later.
        local = wall.tz_localize(clock.zone, ambiguous=np.zeros(len(wall), bool), nonexistent="shift_forward")
        stated = (wall - pd.to_timedelta(np.nan_to_num(clock.offsets), "min")).tz_localize("UTC")
        times.iloc[rows] = stated.where(np.isfinite(clock.offsets), local.tz_convert("UTC"))
    return pd.DatetimeIndex(times)


def _issue(issued: pd.Timestamp, rows: pd.DataFrame, names: list[str], timezone: str, source: str) -> Issue:
    cells = rows.groupby(["time", "member", "name"])["value"]
    if (differs := cells.max() - cells.min() > 1e-9).any():
        time, _, name = differs.idxmax()
        raise InputError(f"{source}: the files give different values of {name} for {time}. Remove one.")
    members = rows["member"].unique()
    limits.COLUMNS.check(len(members) * len(names), source)
    wide = cells.first().unstack(["member", "name"])
    series = Observations(wide.reindex(columns=pd.MultiIndex.from_product([members, names])), source)
    if series.daily:
        daily = series.values.asfreq("D")
        first_day = daily.index[0].date()
        values = np.broadcast_to(daily.to_numpy()[..., None], (*daily.shape, 24))
    else:
        first_day, values = by_clock_hour(hourly_means(series), timezone)
    values = values.reshape(len(values), len(members), len(names), 24).swapaxes(0, 1)
    return Issue(None if issued == _LONG_AGO else issued, first_day, values)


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
    rows = _scenario_rows(table, clock.stamps.columns[0], series, scenario * len(times) + period)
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


def _scenario_rows(table: Table, time_column: str, series: dict[str, Array], cell: Indices) -> Indices:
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
