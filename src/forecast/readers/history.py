"""What generators take: history by the local day, forward curves, and inputs that are known ahead."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from forecast.readers.columns import value_columns
from forecast.readers.formats import read_table
from forecast.readers.layout import Anchor
from forecast.readers.quantities import in_euros, price_column
from forecast.readers.series import Observations, SeriesInput, each_input, series_tables
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.stamps import period_as_date, read_stamps, split_stamp
from forecast.readers.table import Table
from forecast.readers.times import Times, in_short_gaps, means, period_lengths
from forecast.series import DAY, HOUR, WEEK, History, Issue, KnownArchive, LongPeriod, by_clock_hour
from forecast.series.vocabulary import ISSUE_TIME, MEMBER
from hydroplan.base import InputError, folded, limits, listed, matching

log = logging.getLogger(__name__)

_FORWARD_HEADERS = ("month", "quarter", "year", "period", "product", "contract", "date", "time")
SHORT_GAP = 3  # hours of prices, or days of inflow
_LONG_AGO = pd.Timestamp("1800-01-01", tz="UTC")  # stands for undated, which so comes first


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


def read_known(given: SeriesInput, timezone: str, reading: Reading = UNAIDED) -> KnownArchive:
    """By the day, the hour or the quarter, with a column of numbers for each input.

    A table may add the columns `issued` and `member`.
    """
    tables = list(series_tables(given, "known", reading))
    parts = [_rows(table, timezone) for table in tables]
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


def _rows(table: Table, timezone: str) -> pd.DataFrame:
    """A row for each value, with its `issued`, `member`, `time` and `name`."""
    issued, member = headers = table.called(ISSUE_TIME), table.called(MEMBER)
    keys = pd.DataFrame({"issued": _issue_times(table, issued, timezone)})
    keys["member"] = table.text(member) if member else ""
    forecasts = keys.groupby(["issued", "member"]).ngroup().to_numpy()
    table = replace(table, frame=table.frame.drop(columns=[name for name in headers if name]))
    times = Times.from_table(table, timezone)
    forecast_and_time = keys.groupby([forecasts, times.stamps.wall]).ngroup()
    parts = []
    for column in value_columns(table, times.stamps.spare_columns, pd.Index(forecast_and_time)):
        rows, values = column.rows, column.numbers()
        times.refuse_mistyped_years(rows)
        if times.is_daily(rows):
            index = times.days(rows, timezone)
        else:
            index = times.instants(rows, ~np.isnan(values), forecasts[rows])
            times.warn_of_unmarked_ends(rows)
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
