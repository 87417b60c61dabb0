"""From a table's clock to periods: the zone, the hours that it skips and doubles, and their lengths."""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property
from typing import NamedTuple, NoReturn, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from forecast.readers.stamps import (
    Stamps,
    date_columns,
    marks_ends,
    offset_minutes,
    parse_clock,
    range_end,
    read_stamps,
    split_dates,
    split_stamp,
)
from forecast.readers.table import Table
from forecast.series import vocabulary
from forecast.series.calendar import DAY, HOUR, QUARTER
from hydroplan.base import Array, Indices, Mask, is_named, says

log = logging.getLogger(__name__)

# Exchanges write CET all year, and mean the local clock.
_NAMED_ZONES = {
    "ces?t|mes?z|(?:norsk|svensk|dansk) tid|(?:norwegian|swedish|central european) time": "Europe/Stockholm",
    r"ees?t|suomen \w*aika\w*|finsk tid|(?:finnish|eastern european) time": "Europe/Helsinki",
}
_STANDARD_TIME = (
    r"standard time|winter time|normaltid|vintertid|(?:normaali|talvi)aika\w*|(?:winter|normal)zeit"
)
_LOCAL_TIME = r"(?:local|lokal)(?! (?:inflow|flow|till))|lokaltid|ortszeit|paikallis\w*aika\w*"
_ZONE_COLUMN = "time ?zone|tz(?: cd)?|tids?sone|tidszon|aikavyohyke|zeitzone"
_ABBREVIATIONS = {"cet": 60, "mez": 60, "cest": 120, "mesz": 120, "eet": 120, "eest": 180}
_SUMMER = {"cest", "mesz", "eest"}
_IN_ORDER = 0.9  # the share of rows that must follow in turn for a file to count as sorted
_FAR = 300 * DAY
_ASK = "Name the file's zone with read.timezone=, such as UTC, or Etc/GMT-1 for CET without summer time."


@dataclass(frozen=True, eq=False)
class Times:
    """A table's timestamps, with the zone that places them in UTC.

    `offsets` are minutes ahead of UTC. Where they are NaN, the clock is that of `zone`.
    """

    table: Table
    stamps: Stamps
    offsets: Array
    zone: tzinfo
    assumed: bool

    @classmethod
    def from_table(cls, table: Table, local_zone: str) -> Self:
        stamps = read_stamps(table)
        written = list(stamps.zones.categories)
        fixed = _ABBREVIATIONS if _SUMMER & set(written) else {}
        offsets = np.array([fixed.get(zone, offset_minutes(zone)) for zone in written], dtype=float)
        columns = [name for name in table.columns if is_named(name, _ZONE_COLUMN)]
        beside = [cells[0] for name in columns if len(cells := table.sample(name)) == 1]
        notes = [line for line in table.remarks if not re.search(r"\d:\d\d(?<![+-]\d\d:\d\d)", line)]
        named = [zone for zone in written if zone in _ABBREVIATIONS]
        texts = [*stamps.columns, *named, *beside, *notes]
        stated = next(filter(None, (_stated_zone(text, local_zone) for text in texts)), None)
        asked = ZoneInfo(table.reading.timezone) if table.reading.timezone else None
        zone = stated if isinstance(stated, timezone) else asked or stated
        return cls(table, stamps, offsets[stamps.zones.codes], zone or ZoneInfo(local_zone), zone is None)

    @property
    def basis(self) -> str:
        """How the zone is known, in words."""
        if not np.isnan(self.offsets).any():
            return "as each time gives it"
        return f"{self.zone}, assumed" if self.assumed else str(self.zone)

    @cached_property
    def doubled(self) -> Mask:
        """The rows whose time comes twice on the clock."""
        return self.in_utc(self.stamps.wall, True) < self.in_utc(self.stamps.wall, False)

    def starts(
        self, rows: Indices, filled: Mask, local_zone: str, groups: Indices | None = None
    ) -> pd.DatetimeIndex:
        """The periods of one series: dates without a zone if it is daily, and else its `instants`."""
        self._refuse_mistyped_years(rows)
        if self._is_daily(rows):
            return self._days(rows, local_zone)
        instants = self.instants(rows, filled, groups)
        self._warn_of_unmarked_ends(rows)
        return instants

    def _is_daily(self, rows: Indices) -> bool:
        """Whether these rows have a day or more each, whatever time of day they are stamped with."""
        wall = self.stamps.wall[rows]
        return not self.stamps.timed if wall.nunique() == 1 else _shortest(wall) >= DAY - HOUR

    def _days(self, rows: Indices, local_zone: str) -> pd.DatetimeIndex:
        """A time late in the evening, UTC, is a local midnight."""
        wall, offsets = self.stamps.wall[rows], self.offsets[rows]
        if self.stamps.ends:
            complaint = "ends a period of a day or more. Give the days themselves."
            if wall.nunique() > 1 and _shortest(wall) > DAY:
                self._fail(rows[0], complaint)
            self.refuse(rows, wall != wall.normalize(), complaint)
            return (wall - DAY).as_unit("us")
        if self.zone is UTC:
            offsets = np.nan_to_num(offsets)
        universal = (wall - pd.to_timedelta(np.nan_to_num(offsets), "min")).tz_localize("UTC")
        local = universal.tz_convert(local_zone).tz_localize(None)
        return local.where((offsets == 0) & (local == local.normalize()), wall).normalize().as_unit("us")

    def instants(self, rows: Indices, filled: Mask, groups: Indices | None = None) -> pd.DatetimeIndex:
        """The periods' starts in UTC, and NaT for a row that is left out, in an hour that does not exist.

        Each group, such as a scenario, passes through the doubled hour on its own.
        """
        wall = self.stamps.wall[rows]
        groups = np.zeros(len(rows), dtype=int) if groups is None else groups
        if not self.stamps.ends:
            return self._placed(wall, rows, filled, groups)
        if wall.nunique() == 1:
            self._fail(rows[0], "ends a period of unknown length. Give its start.")
        # As the clock changes, an end is written either by the new clock or by the old.
        if self._ends_follow_the_clock(wall, rows, groups):
            ends = self._placed(wall, rows, filled, groups)
            return ends - lengths_before(ends)
        return self._placed(wall - lengths_before(wall), rows, filled, groups)

    def _refuse_mistyped_years(self, rows: Indices) -> None:
        """A time far from all others, which but for its year would fit among the rows beside it."""
        wall = self.stamps.wall[rows]
        distinct = wall.unique().sort_values()
        far = np.r_[True, distinct[1:] - distinct[:-1] > _FAR, True]
        alone = distinct[far[:-1] & far[1:]]
        if 4 * len(alone) > len(distinct):  # a value a year
            return
        for position in np.flatnonzero(wall.isin(alone)):
            for neighbour in wall[max(position - 1, 0) : position + 2]:
                apart = abs(wall[position].day_of_year - neighbour.day_of_year)
                if neighbour not in alone and min(apart, 365 - apart) <= 2:
                    complaint = f"lies among the rows of {neighbour.year}. Correct its year."
                    self.table.fail(rows[position], self.stamps.columns[0], complaint)

    def _warn_of_unmarked_ends(self, rows: Indices) -> None:
        """Whole days that run from 01:00 to midnight. With offsets, they are only another zone's days."""
        stamps, wall = self.stamps, self.stamps.wall[rows].unique().sort_values()
        if stamps.ends or stamps.counted is not None or len(wall) < 23 or wall[-1] != wall[-1].normalize():
            return
        step = wall[1] - wall[0]
        if wall[0] - wall[0].normalize() == step and (step < HOUR or np.isnan(self.offsets).all()):
            log.warning(
                "%s runs from %s to midnight, so its times may be the periods' ends. They are taken as "
                "starts. If they are ends, call their column `end`.",
                *(self.table.source, f"{wall[0]:%H:%M}"),
            )

    def _ends_follow_the_clock(self, wall: pd.DatetimeIndex, rows: Indices, groups: Indices) -> bool:
        """Whether each exists, and comes twice only in the doubled hour."""
        earlier, later = self.in_utc(wall, summer=True), self.in_utc(wall, summer=False)
        repeated = pd.MultiIndex.from_arrays([groups, wall]).duplicated()
        follows_doubled = (wall - HOUR).isin(wall[earlier != later])
        wrong = np.isnat(earlier) | (repeated & (earlier == later) & follows_doubled)
        return not (wrong & np.isnan(self.offsets[rows])).any()

    def _placed(
        self, wall: pd.DatetimeIndex, rows: Indices, filled: Mask, groups: Indices
    ) -> pd.DatetimeIndex:
        offsets = self.offsets[rows]
        universal = (wall - pd.to_timedelta(offsets, "min")).to_numpy("datetime64[us]", copy=True)
        if (local := np.isnan(offsets)).any():
            universal[local] = self._localised(wall, rows, local, filled, groups)[local]
        return pd.DatetimeIndex(universal).tz_localize("UTC")

    def _localised(
        self, wall: pd.DatetimeIndex, rows: Indices, local: Mask, filled: Mask, groups: Indices
    ) -> np.ndarray:
        earlier, later = self.in_utc(wall, summer=True), self.in_utc(wall, summer=False)
        if self.stamps.counted is not None:
            elapsed, counted = self._counted(wall, self.stamps.counted[rows], filled)
            earlier[elapsed] = later[elapsed] = counted[elapsed]
        skipped = np.isnat(earlier) & local
        doubled = (earlier != later) & ~np.isnat(earlier) & local
        self._check_skipped(rows, skipped & filled)
        if doubled.any():
            # A database that takes each time once gets the second 02:00 as 02:01 or 02:00:01.
            excess = wall - wall.floor(QUARTER)
            shifted = doubled & (excess <= HOUR / 60) & (excess[~doubled] == 0 * HOUR).all()
            nudge = np.where(shifted, excess.to_numpy("timedelta64[us]"), np.timedelta64(0, "us"))
            wall, earlier, later = wall - nudge, earlier - nudge, later - nudge
        visits = pd.Series(0, range(doubled.sum())).groupby([groups[doubled], wall[doubled]])
        if self.assumed and self.stamps.timed:
            alone = (visits.transform("size") == 1).to_numpy()
            self.refuse(rows[doubled], alone, f"comes once, but twice on the clock of {self.zone}. {_ASK}")
            if len(np.unique((wall.to_numpy() - earlier)[~np.isnat(earlier)])) == 1:
                log.warning(
                    "%s names no time zone, so its times are taken as %s. read.timezone= sets another.",
                    *(self.table.source, self.zone),
                )
        if (visits.cumcount() > 0).any():
            by_group = np.argsort(groups, kind="stable")
            steps = np.diff(wall.asi8[by_group])[(np.diff(groups[by_group]) == 0) & ~doubled[by_group][1:]]
            rising = 1 - (steps < 0).sum() / max((steps != 0).sum(), 1)
            complaint = "is in the doubled hour, and the rows are in no order. Sort them, or add offsets."
            if 1 - _IN_ORDER < rising < _IN_ORDER:
                self.refuse(rows, doubled & filled, complaint)
            second = np.flatnonzero(doubled)[visits.cumcount(ascending=bool(rising > 0.5)) % 2 == 1]
            earlier[second] = later[second]
        return earlier

    def _check_skipped(self, rows: Indices, skipped: Mask) -> None:
        """A value there is either a filler, or a sign that the file keeps another clock."""
        if self.table.reading.timezone != str(self.zone):
            remedy = f"{_ASK} If the row only fills the day, read.timezone={self.zone} leaves it out."
            self.refuse(rows, skipped, f"does not exist in {self.zone}, whose clock skips it. {remedy}")
        elif skipped.any():
            log.warning(
                "%s: its time does not exist in %s, so it is left out as a filler (%d such in all).",
                *(self.table.place(rows[skipped.argmax()]), self.zone, skipped.sum()),
            )

    def _counted(self, wall: pd.DatetimeIndex, numbers: Array, filled: Mask) -> tuple[Mask, np.ndarray]:
        """The rows whose numbers count the periods since midnight, whatever the clock says, and their times.

        Quarters do, unless their day has all of 1 to 96. Hours do if they count to their day's 23 or 25.
        """
        step = self.stamps.step
        elapsed = pd.to_timedelta((numbers - 1) * step.total_seconds(), "s")
        days = wall - elapsed
        midnight = self.in_utc(days, summer=True)
        count = (self.in_utc(days + DAY, summer=True) - midnight) / step
        by_day = pd.Series(np.where(filled, numbers, np.nan)).groupby(days)
        times = (midnight + elapsed).where(numbers <= count).to_numpy("datetime64[us]")
        if step == QUARTER:
            return (by_day.transform("nunique").to_numpy() != 96) | (numbers > 96), times
        return (by_day.transform("max").to_numpy() == count) | ((numbers == 25) & (count < 25)), times

    def in_utc(self, wall: pd.DatetimeIndex, summer: bool) -> np.ndarray:
        """With the first or the second of a doubled hour, and NaT in a skipped one."""
        local = wall.tz_localize(self.zone, ambiguous=summer, nonexistent="NaT")
        return local.tz_convert(None).to_numpy("datetime64[us]", copy=True)

    def refuse(self, rows: Indices, bad: Mask, complaint: str) -> None:
        if bad.any():
            self._fail(rows[bad.argmax()], complaint)

    def _fail(self, row: int, complaint: str) -> NoReturn:
        clock = f"at {self.stamps.wall[row]:%H:%M} " if self.stamps.columns[1:] else ""
        self.table.fail(row, self.stamps.columns[0], clock + complaint)


_NEAR_ZERO_EUR_MWH = 5


def warn_of_zeros_in_the_doubled_hour(prices: pd.Series, timezone: str, source: str) -> None:
    """Systems with 24 hours to a day often fill the 25th so."""
    zeros = prices.index[prices == 0]
    wall = zeros.tz_convert(timezone).tz_localize(None)
    for time in zeros[wall.tz_localize(timezone, ambiguous="NaT").isna()]:
        hour = time.floor(HOUR)
        around = prices.reindex([hour - HOUR, hour + HOUR]).dropna()
        around = around[around != 0] if (around != 0).any() else around
        if len(around) and (around.abs() > _NEAR_ZERO_EUR_MWH).all():
            log.warning(
                "%s: the price is zero at %s, in the hour that the clock doubles, unlike those around it. "
                "If it only fills the hour, empty the cell.",
                *(source, time.tz_convert(timezone).isoformat()),
            )
            return


def _shortest(wall: pd.DatetimeIndex) -> pd.Timedelta:
    distinct = wall.unique().sort_values()
    return (distinct[1:] - distinct[:-1]).min()


def _stated_zone(text: str, local_zone: str) -> tzinfo | None:
    if match := re.search(r"Europe/[A-Z][a-z]+", text):
        with suppress(KeyError):
            return ZoneInfo(match[0])
    if match := re.search(r"(?:utc|gmt) ?[+-] ?(?:1[0-4]|0?\d)(?::?[0-5]\d)?", text.lower()):
        return timezone(timedelta(minutes=offset_minutes(match[0].replace(" ", ""))))
    if says(text, "utc|gmt"):
        return UTC
    named = next((zone for pattern, zone in _NAMED_ZONES.items() if says(text, pattern)), None)
    if says(text, _STANDARD_TIME):
        winter = datetime(2000, 1, 1, tzinfo=ZoneInfo(named or local_zone))
        return timezone((winter.utcoffset() or timedelta()) - (winter.dst() or timedelta()))
    return ZoneInfo(named or local_zone) if named or says(text, _LOCAL_TIME) else None


def period_lengths(times: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """The commonest distance between the times. Hours may turn to quarters, or to other parts of an hour."""
    steps = pd.Series(times[1:] - times[:-1])
    if times.tz is None or steps.empty or steps.min() >= HOUR:
        usual = steps.mode().min() if len(steps) else DAY if times.tz is None else HOUR
        return pd.TimedeltaIndex(np.full(len(times), usual.to_timedelta64()))
    hours = times.floor(HOUR)
    divided = hours[times != hours].unique()
    # A lone value between two divided hours is one part of an hour whose other parts are missing.
    in_parts = hours.isin(divided) | ((hours - HOUR).isin(divided) & (hours + HOUR).isin(divided))
    seconds = (times - hours).total_seconds().unique().astype(int)
    part = pd.Timedelta(seconds=int(np.gcd.reduce([3600, *seconds])))
    return pd.TimedeltaIndex(np.where(in_parts, part.to_timedelta64(), HOUR.to_timedelta64()))


def lengths_before(ends: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """Of the periods that end at these times, which may repeat and come in any order."""
    mirrored = pd.DatetimeIndex(-ends.as_unit("us").asi8.view("m8[us]") + np.datetime64(0, "us"), tz="UTC")
    starts = mirrored.unique().sort_values()
    return period_lengths(starts)[starts.get_indexer(mirrored)]


def means(values: pd.DataFrame, starts: pd.DatetimeIndex, lengths: pd.TimedeltaIndex) -> pd.DataFrame:
    """Over longer periods, of which `starts` and `lengths` give each row's. NaN unless all of it is known."""
    shares = (period_lengths(values.index) / lengths).to_numpy()
    covered = values.notna().mul(shares, axis=0).groupby(starts).sum()
    return values.mul(shares, axis=0).groupby(starts).sum().where((covered - 1).abs() < 1e-9)


def gaps(values: pd.Series) -> pd.DataFrame:
    """The `start` and `end` of each interval without a value, between the first value and the last."""
    known = values.notna().to_numpy()
    times, lengths = values.index[known], period_lengths(values.index)[known]
    ends = (times + lengths)[:-1]
    # Months differ in length.
    open_after = times[1:] - ends > np.where(lengths[:-1] >= 28 * DAY, 3 * DAY, 0 * DAY)
    return pd.DataFrame({"start": ends[open_after], "end": times[1:][open_after]})


def in_short_gaps(values: pd.Series, longest: int) -> Mask:
    """Which rows lie in a run of at most `longest` missing values, with known ones on both sides."""
    missing = values.isna()
    run = missing.groupby((~missing).cumsum()).transform("sum")
    return (missing & (run <= longest) & values.ffill().notna() & values.bfill().notna()).to_numpy()


class Intervals(NamedTuple):
    """In UTC. The ends are `stated` by the rows, or else follow from the table's step."""

    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    stated: bool


def intervals(times: Times, series: Indices) -> Intervals:
    """`series` numbers each row's product, which has its own way through the doubled hour."""
    table, stamps = times.table, times.stamps
    name, rows = stamps.columns[-1], np.arange(len(table))
    if stamps.counted is None:
        visits = pd.Series(rows).groupby([series, stamps.wall]).transform("size").to_numpy()
        in_doubt = times.doubled & np.isnan(times.offsets) & ((visits != 2) | any(visits[~times.doubled] > 1))
        table.refuse(in_doubt, name, "is in the hour that the clock doubles. Add offsets, such as +02:00.")
    starts = times.instants(rows, np.ones(len(rows), dtype=bool), series)
    table.refuse(starts != starts.floor(QUARTER), name, "does not start an hour or a quarter. Correct it.")
    if (ends := _stated_ends(times, starts)) is not None:
        return Intervals(starts, ends, stated=True)
    return Intervals(starts, starts + _steps(times, starts, series), stated=False)


_ADD_ENDS = "Add a column `end`."


def _steps(times: Times, starts: pd.DatetimeIndex, series: Indices) -> pd.TimedeltaIndex:
    """An hour, or a quarter if the table has rows by the quarter. A whole day of it may be by the hour."""
    table, stamps, name = times.table, times.stamps, times.stamps.columns[-1]
    apart = set(np.diff(distinct := starts.unique().sort_values()))
    if stamps.counted is not None:
        return pd.TimedeltaIndex([stamps.step] * len(starts))
    for other in table.frame.columns.difference([*stamps.columns, *table.chosen], sort=False):
        # A column in UTC may have its twin on the local clock.
        is_time = other in stamps.spare_columns and times.zone is not UTC and np.isnan(times.offsets).all()
        if says(other, vocabulary.DURATION) or (is_time and not says(other, vocabulary.ISSUED)):
            table.fail(0, other, "may tell the row's period. Give `start` and `end`, or remove it.")
    if not stamps.timed:
        table.fail(0, name, f"may be a whole day. Give a row for each hour or quarter. {_ADD_ENDS}")
    is_even = len(apart) == 1 and len(distinct) > 2
    if (stamps.ends and min(apart) > HOUR) or (is_even and HOUR < min(apart) < DAY):
        table.fail(0, name, f"may last an hour, or as long as the rows are apart. {_ADD_ENDS}")
    if is_even and min(apart) == 2 * QUARTER:
        return pd.TimedeltaIndex([2 * QUARTER] * len(starts))
    within, days = pd.Series(starts != starts.floor(HOUR)), stamps.wall.normalize()
    counts = pd.Series(starts).groupby([series, days]).transform("nunique")
    hourly = ~within.groupby([series, days]).transform("any") & ((counts > 1) | (not within.any()))
    whole = starts[~within.groupby([series, starts.floor(HOUR)]).transform("any").to_numpy()]
    in_turn = starts.isin(whole) & (starts + HOUR).isin(whole)
    mixed = (hourly | in_turn) & within.groupby(days).transform("any")
    table.refuse(mixed.to_numpy(), name, f"may last an hour, or a quarter as other rows do. {_ADD_ENDS}")
    return pd.TimedeltaIndex(np.where(hourly, HOUR, QUARTER))


def _stated_ends(times: Times, starts: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """From columns of ends, with a date or a time of day or one of each, or else from ranges."""
    table, stamps = times.table, times.stamps
    names = [name for name in stamps.spare_columns if marks_ends(name) and name not in stamps.columns]
    name = (names or stamps.columns)[-1]
    cells = table.text(name).tolist()
    if not names:
        cells = [range_end(cell) for cell in cells]
        if not any(cells) or any(zone.startswith("-") for zone in stamps.zones.categories):
            return None
    days, is_dated = stamps.wall.normalize(), any(map(split_stamp, cells))
    if is_dated:
        days, cells = split_dates(replace(table, frame=table.frame.assign(**{name: cells})), name)
        cells = [cell or ("00:00" if stamps.timed or any(cells) else "") for cell in cells]
    elif names[1:] and (is_dated := names[0] in date_columns(table)):
        days, _ = split_dates(table, names[0])
    clocks = [parse_clock(cell) for cell in cells]
    table.refuse(np.array([not clock for clock in clocks]), name, "has no time of day at its end. Add one.")
    wall = days + pd.to_timedelta([clock.seconds for clock in clocks if clock], "s")
    offsets = pd.to_timedelta([offset_minutes(clock.zone) for clock in clocks if clock], "min")
    if not is_dated:  # past midnight, unless the clock has just been put back
        wall = wall.where((wall > stamps.wall) | (times.doubled & (wall > stamps.wall - HOUR)), wall + DAY)
    ends = (wall - offsets).tz_localize("UTC").where(offsets.notna(), _next_on_the_clock(times, starts, wall))
    table.refuse(~(ends > starts), name, "does not end after its start. Correct it.")
    table.refuse(ends != ends.floor(QUARTER), name, "does not end on a quarter. Write 09:00, not 08:59.")
    return ends


def _next_on_the_clock(times: Times, starts: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """When the clock first reads `wall` after each start."""
    first, second = (pd.DatetimeIndex(times.in_utc(wall, summer), tz="UTC") for summer in (True, False))
    lengths = wall - times.stamps.wall
    # An hour that ends just as the clock changes may be written by the old clock.
    is_short = (lengths > 0 * HOUR) & (lengths <= HOUR)
    is_elapsed = is_short | first.isna() | np.isfinite(times.offsets)
    return (starts + lengths).where(is_elapsed, first.where(first > starts, second))
