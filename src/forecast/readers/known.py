"""The files of `known=`: plain series, ensembles, and forecasts with their times of issue."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from forecast.readers.columns import value_columns
from forecast.readers.history import hourly_means
from forecast.readers.series import Observations, SeriesInput, series_in, series_tables
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.table import Table
from forecast.readers.times import Times
from forecast.series import Issue, KnownArchive, by_clock_hour, vocabulary
from hydroplan_base import InputError, is_named, limits, listed, matching

log = logging.getLogger(__name__)

_LONG_AGO = pd.Timestamp("1800-01-01", tz="UTC")  # stands for undated, which so comes first


def read_known(given: SeriesInput, timezone: str, reading: Reading = UNAIDED) -> KnownArchive:
    """By the day, the hour or the quarter, with a column of numbers for each input.

    A table may add the columns `issued` and `member`.
    """
    tables = list(series_tables(given, "known", reading))
    plain = [table for table in tables if not any(_forecast_columns(table))]
    parts = [_rows(table, timezone) for table in tables if any(_forecast_columns(table))]
    if plain:
        values = series_in(plain, timezone).values.rename_axis(index="time", columns="name")
        rows = values.stack().rename("value").reset_index()
        parts.insert(0, rows.assign(issued=_LONG_AGO, member=""))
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


def _forecast_columns(table: Table) -> tuple[str | None, str | None]:
    """The headers of the time of issue, and of the member."""
    issued, member = (
        next((name for name in table.columns if is_named(name, pattern)), None)
        for pattern in (vocabulary.ISSUE_TIME, vocabulary.MEMBER)
    )
    return issued, member


def _rows(table: Table, timezone: str) -> pd.DataFrame:
    """A row for each value, with its `issued`, `member`, `time` and `name`."""
    issued, member = headers = _forecast_columns(table)
    keys = pd.DataFrame({"issued": _issue_times(table, issued, timezone)})
    keys["member"] = table.text(member) if member else ""
    forecasts = keys.groupby(["issued", "member"]).ngroup().to_numpy()
    table = replace(table, frame=table.frame.drop(columns=[name for name in headers if name]))
    times = Times.from_table(table, timezone)
    forecast_and_time = keys.groupby([forecasts, times.stamps.wall]).ngroup()
    parts = []
    for column in value_columns(table, times.stamps.spare_columns, pd.Index(forecast_and_time)):
        rows, values = column.rows, column.numbers()
        if times.is_daily(rows):
            index = times.days(rows, timezone)
        else:
            index = times.instants(rows, ~np.isnan(values), forecasts[rows])
        part = keys.iloc[rows].assign(time=index, name=column.name, value=values)[index.notna()]
        first = part.groupby(["issued", "member", "time"])["value"].transform("first")
        if (differs := (part["value"] - first).abs() > 1e-9).any():
            complaint = "differs from an earlier row of the same time, issue and member. Remove one."
            table.fail(int(differs.idxmax()), column.header, complaint)
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def _issue_times(table: Table, header: str | None, timezone: str) -> pd.DatetimeIndex:
    times = pd.Series(_LONG_AGO, range(len(table)), dtype="datetime64[us, UTC]")
    if header and len(rows := np.flatnonzero(table.text(header) != "")):
        dated = table.rows(rows)
        clock = Times.from_table(replace(dated, frame=dated.frame[[header]]), timezone)
        if not clock.stamps.timed:
            log.warning("%s: '%s' has no time of day, so each is taken as before noon.", table.source, header)
        wall = clock.stamps.wall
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
