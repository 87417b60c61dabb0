"""What generators take: history by the local day, and forward curves."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from forecast.readers.anchors import Anchor
from forecast.readers.columns import value_columns
from forecast.readers.dates import period_as_date, split_stamp
from forecast.readers.formats import read_table
from forecast.readers.periods import in_short_gaps, means, period_lengths
from forecast.readers.prices import in_euros, price_column
from forecast.readers.series import Observations, SeriesInput, each_input
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.stamps import read_stamps
from forecast.series import DAY, HOUR, WEEK, History, LongPeriod
from hydroplan_base import InputError, folded

log = logging.getLogger(__name__)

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
    anchor = Anchor(
        (*map(folded, reading.items("time_column")), "month", "quarter", "year", "period", "date", "time")
    )
    table = read_table(first, "forward", reading, anchor)
    table = replace(table, chosen=table.named_by("value_column"))
    name = next(
        filter(None, [*table.named_by("time_column"), *map(table.find, anchor.names)]), table.columns[0]
    )
    complaint = (
        "is not a month. Give a row for each month, such as 2027-01, and a quarter's price on all three."
    )
    firsts = pd.DataFrame({name: [period_as_date(cell) for cell in table.text(name)]}, table.frame.index)
    table.refuse(firsts[name].map(split_stamp).isna().to_numpy(), name, complaint)
    days = read_stamps(replace(table, frame=firsts)).wall
    table.refuse(days.day != 1, name, complaint)
    column = price_column(value_columns(table, [name], days), area, forward=True)
    prices = pd.Series(in_euros(column).values, days[column.rows].to_period("M"), name=table.source)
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
    raise InputError(
        f"{series.source}: its values are mostly {length.days} days apart. "
        "Give a mean for each day, week or month."
    )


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
        raise InputError(
            f"{history.source}: no day is complete. Give a price for every hour, "
            "or an inflow for every station."
        )
    return history
